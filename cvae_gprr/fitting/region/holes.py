"""Rectangles in two parameters that hold no run."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from cvae_gprr.fitting.region.evidence import SIGNIFICANT, Hole, log_choose

BINS = 12


def find_holes(runs: np.ndarray, varies: np.ndarray, worded: np.ndarray) -> Iterator[Hole]:
    """Empty rectangles in two parameters, between quantiles, by Fisher's exact test."""
    columns = np.flatnonzero(varies).tolist()
    if len(runs) < 12:
        return
    cuts = {i: _Cuts.of(runs[:, i], worded=worded[i]) for i in columns}
    factorials = special.gammaln(1 + np.arange(len(runs) + 1))
    for i, j in combinations(columns, 2):
        a, b = cuts[i], cuts[j]
        rows = np.arange(len(runs))
        if len(runs) > max(a.levels, b.levels) > BINS // 2:  # A lot counts once.
            rows = np.unique(runs[:, i] + 1j * runs[:, j], return_index=True)[1]
        cells = np.bincount(a.bins[rows] * b.size + b.bins[rows], minlength=a.size * b.size)
        if (counts := cells.reshape(a.size, b.size)).all():
            continue
        x, y, n = (
            (a.spans @ counts.sum(1)).astype(int),
            (b.spans @ counts.sum(0)).astype(int),
            len(rows),
        )
        p, q = np.nonzero(a.spans @ counts @ b.spans.T == 0)
        evidence = factorials[n] + factorials[n - x[p] - y[q]] - factorials[n - x[p]]
        evidence -= factorials[n - y[q]] + a.costs[p] + b.costs[q] + log_choose(len(columns), 2)
        covered = np.zeros(counts.shape, dtype=bool)
        for k in sorted(np.flatnonzero(evidence > SIGNIFICANT), key=lambda k: -evidence[k]):
            cover = np.outer(a.spans[p[k]], b.spans[q[k]]) > 0
            if covered[cover].mean() <= 0.5:
                covered |= cover
                yield Hole((i, j), np.array([a.ends[p[k]], b.ends[q[k]]]), evidence[k])


class _Cuts(NamedTuple):
    """A parameter in bins, and the stretches of those that can be the side of a hole."""

    bins: np.ndarray
    size: int
    levels: int
    spans: np.ndarray
    """(K, size): ones in each stretch."""
    ends: np.ndarray
    costs: np.ndarray
    """The evidence that the choice takes. Few stretches reach an end of the range."""

    @classmethod
    def of(cls, values: np.ndarray, *, worded: bool) -> "_Cuts":
        levels = np.unique(values)
        size = len(levels) if worded else min(BINS, len(levels))
        heads = np.arange(size) * len(levels) // size
        first, last = (np.arange(size),) * 2 if worded else np.triu_indices(size)
        spans = (first[:, None] <= np.arange(size)) & (np.arange(size) <= last[:, None])
        inner = (first > 0).astype(int) + (last < size - 1)
        if worded:
            ends, costs = levels[:, None] + [-0.5, 0.5], np.full(size, np.log(size))
        else:
            edges = np.r_[-np.inf, (levels[heads[1:] - 1] + levels[heads[1:]]) / 2, np.inf]
            ends = np.column_stack([edges[first], edges[last + 1]])
            costs = np.log(2 * np.bincount(inner)[inner])
        bins = np.searchsorted(levels[heads], values, side="right") - 1
        return cls(bins, size, len(levels), spans.astype(float), ends, costs)
