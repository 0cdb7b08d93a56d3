"""Which observations each step sees. A batch depends on the seed and the step number alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import torch

# Random indices go to the device in bulk: each copy makes it wait.
_STEPS_PER_DRAW = 500
_ITEMS_PER_COPY = 20_000


@dataclass(frozen=True)
class Observations:
    """One scaled field, resident on the training device."""

    parameters: torch.Tensor
    """(D, d)"""
    sites: torch.Tensor
    """(1, M, f), or (D, M, f) where each snapshot has its own points."""
    values: torch.Tensor
    """(D, M), NaN where nothing was observed."""


@dataclass(frozen=True)
class Batch:
    rows: torch.Tensor
    """(S,)"""
    sites: torch.Tensor | None
    """(1 or S, P, f), or None for whole snapshots."""
    values: torch.Tensor
    """(S, P)"""
    weights: torch.Tensor | None = None
    """(1 or S, P): zero where nothing was observed. None if all values count alike."""


def shuffled(
    items: torch.Tensor, size: int, *, seed: list[int], start: int
) -> Iterator[torch.Tensor]:
    """Endless epochs of `items` in pieces of `size`, from piece number `start`."""
    pieces, epochs = -(-len(items) // size), _ITEMS_PER_COPY // max(len(items), 50) or 1
    first, skip = divmod(start, pieces)
    for epoch in count(first, epochs):
        rngs = (np.random.default_rng([*seed, epoch + i]) for i in range(epochs))
        orders = torch.from_numpy(np.stack([rng.permutation(len(items)) for rng in rngs]))
        for order in items[orders.to(items.device)]:
            yield from order.split(size)[skip:]
            skip = 0


def point_batches(data: Observations, size: int, *, seed: int, start: int) -> Iterator[Batch]:
    """The paper's batches: epochs over all (snapshot, point) pairs."""
    points = data.values.shape[1]
    values, sites = data.values.reshape(-1, 1), data.sites.flatten(0, 1)[:, None]
    for index in shuffled(values[:, 0].isfinite().nonzero()[:, 0], size, seed=[seed], start=start):
        yield Batch(
            rows=index // points,
            sites=sites.index_select(0, index % len(sites)),
            values=values.index_select(0, index),
        )


def snapshot_batches(data: Observations, size: int, *, seed: int, start: int) -> Iterator[Batch]:
    """Whole snapshots, for the discrete network."""
    everything = torch.arange(len(data.values), device=data.values.device)
    gaps = bool(data.values.isnan().any())
    if len(everything) <= size:
        whole = _masked(everything, None, data.values, gaps)
        while True:
            yield whole
    for rows in shuffled(everything, size, seed=[seed], start=start):
        yield _masked(rows, None, data.values[rows], gaps)


def grid_batches(
    data: Observations, shape: tuple[int, int], density: np.ndarray, *, seed: int, start: int
) -> Iterator[Batch]:
    """Some snapshots at the same random points, so that the network encodes each of them once.

    Points are drawn in proportion to `density` (M,), of mean one, and weighted by its inverse.
    """
    device, gaps = data.values.device, bool(data.values.isnan().any())
    everything = torch.arange(len(data.values), device=device)
    # Equal pieces, so that an epoch does not end in a batch of one or two snapshots.
    size = -(-len(everything) // max(1, round(len(everything) / shape[0])))
    snapshots = shuffled(everything, size, seed=[seed, 1], start=start)
    inverse = torch.tensor(1 / density[None], dtype=torch.float32, device=device)
    first, skip = divmod(start, _STEPS_PER_DRAW)
    for draw in count(first):
        rng = np.random.default_rng([seed, 2, draw])
        points = rng.choice(len(density), (_STEPS_PER_DRAW, shape[1]), p=density / density.sum())
        for columns, rows in zip(
            torch.tensor(points[skip:], device=device), snapshots, strict=False
        ):
            shared = len(data.sites) == 1
            sites = data.sites[:, columns] if shared else data.sites[rows[:, None], columns]
            values, weights = data.values[rows[:, None], columns], inverse[:, columns]
            if gaps:
                values, weights = values.nan_to_num(), weights * values.isfinite()
            yield Batch(rows, sites, values, weights)
        skip = 0


def _masked(
    rows: torch.Tensor, sites: torch.Tensor | None, values: torch.Tensor, gaps: bool
) -> Batch:
    if not gaps:
        return Batch(rows, sites, values)
    return Batch(rows, sites, values.nan_to_num(), values.isfinite().float())
