"""A learned operator, for a field that depends on what an input is like around each point.

A small U-Net (Ronneberger et al., 2015) gathers the input's features at every scale on a coarse
grid. A pointwise network reads them at any point, beside the input at that very point.
"""

from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from cvae_gprr.core.arrays import Array, affine, beside, by_rows, combine, gather, silu
from cvae_gprr.core.grid import Grid
from cvae_gprr.core.parts import Part
from cvae_gprr.model.form import Form, Sites
from cvae_gprr.model.network import Moments, Network

READINGS_AT_ONCE = 2**13


class Level(NamedTuple):
    """One grid of the U. Each of these holds rows of nodes."""

    around: np.ndarray
    """(1, K, 1 + 2 m): each node and its neighbours."""
    children: np.ndarray
    """(1, K of the next, 2^m): those that make up each node of the next grid."""
    parents: np.ndarray
    """(1, K): the node of the next grid that each is part of."""


def levels_of(grid: Grid) -> list[Level]:
    """Each has half the nodes of the last along every axis. The grid after the last has one."""
    size, levels = len(grid.shape), []
    steps = np.vstack([np.zeros(size, int), np.eye(size, dtype=int), -np.eye(size, dtype=int)])
    sides = np.array(list(product((0, 1), repeat=size)))
    while max(grid.shape) > 1:
        half = Grid(grid.low, grid.high, [-(-n // 2) for n in grid.shape])
        around, children = grid.index[:, None] + steps, 2 * half.index[:, None] + sides
        found = grid.rows(around), grid.rows(children), half.rows(grid.index // 2)
        levels.append(Level(*(rows[None] for rows in found)))
        grid = half
    return levels


class LocalNetwork(Network, kind="local_network"):
    """Its latents are the inputs on `grid`, one after another. A site is a point and the inputs."""

    grid: Grid

    @cached_property
    def _levels(self) -> list[Level]:
        return levels_of(self.grid)

    def decode(self, latents: Array, parameters: Array, embedding: Array) -> Moments:
        size = len(self.grid.shape)
        return self.read(latents, parameters, embedding[:, :, :size], embedding[:, :, size:]), None

    def read(self, latents: Array, parameters: Array, points: Array, inputs: Array) -> Array:
        """(S, P), for `points` (1 or S, P, m) at which the inputs are (S, P, c)."""
        weights, (rows, shares) = self.weights, self.grid.corners(points)
        features = (gather(self._features(latents, parameters), rows) * shares[..., None]).sum(2)
        hidden = features + affine(inputs, weights["here"]) + affine(points, weights["place"])
        hidden = silu(affine(silu(affine(silu(hidden), weights["first"])), weights["second"]))
        return affine(beside(hidden, features), weights["last"])[:, :, 0]

    def _features(self, latents: Array, parameters: Array) -> Array:
        """(S, K, width)"""
        weights, count = self.weights, len(self.grid.index)

        def mixed(hidden: Array, rows: np.ndarray, name: str) -> Array:
            together = gather(silu(hidden), rows)
            shape = rows.shape[1], rows.shape[2] * hidden.shape[2]
            return affine(together.reshape(-1, *shape), weights[name])

        inputs = (latents[:, i : i + count, None] for i in range(0, latents.shape[1], count))
        hidden = affine(beside(*inputs), weights["lift"]) + weights["nodes"]
        if "case" in weights:
            hidden = hidden + affine(parameters, weights["case"])[:, None]
        skipped = []
        for i, level in enumerate(self._levels):
            skipped.append(hidden := hidden + mixed(hidden, level.around, f"down.{i}"))
            hidden = mixed(hidden, level.children, f"pool.{i}")
        for i, level in reversed(list(enumerate(self._levels))):
            coarse = affine(silu(hidden), weights[f"spread.{i}"])
            hidden = skipped[i] + gather(coarse, level.parents)
            hidden = hidden + mixed(hidden, level.around, f"up.{i}")
        return hidden


class LocalOperator(Part, kind="local_operator"):
    network: LocalNetwork
    grid: Grid
    """Of the inputs as they come, which may be finer than the network's."""
    columns: int
    """How many of the parameters it takes: not the codes of these inputs."""

    @cached_property
    def _averaging(self) -> object:
        return self.network.grid.averaging(self.grid)

    def latents(self, *inputs: Array) -> Array:
        return beside(*(combine(one, self._averaging) for one in inputs))

    def inputs_at(self, points: Array, *inputs: Array) -> Array:
        """(S, P, c), for `points` (1 or S, P, m)."""
        rows, shares = self.grid.corners(points)
        return (gather(beside(*(x[:, :, None] for x in inputs)), rows) * shares[..., None]).sum(2)

    def at(self, sites: Sites) -> Form:
        points = sites.coordinates[None]

        def means(x: Array, *inputs: Array) -> Array:
            latents, here = self.latents(*inputs), self.inputs_at(points, *inputs)
            return self.network.read(latents, x[:, : self.columns], points, here)

        height = READINGS_AT_ONCE // max(points.shape[1], len(self.network.grid.index))
        function = partial(sites.runner, means) if sites.runner else means
        return Form(direct=(lambda x: by_rows(function, height, x, *sites.inputs_of(x)),))
