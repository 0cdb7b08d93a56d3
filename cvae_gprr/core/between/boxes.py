"""A hierarchy of bounding boxes, which finds thin cells where the nearest centres would not."""

from collections.abc import Iterator

import numpy as np

_PAIRS = 200_000
"""Tested at once."""


class Boxes:
    def __init__(self, vertices: np.ndarray, cells: np.ndarray) -> None:
        """`cells` (C, corners) are rows of `vertices` (V, m)."""
        depth = (len(cells) - 1).bit_length()
        # The tree is full. Its spare leaves are NaN, which is near nothing.
        low, high = np.full((2, vertices.shape[1], 2**depth), np.nan)
        for axis, column in enumerate(vertices.T):
            corners = column[cells.T]
            low[axis, : len(cells)], high[axis, : len(cells)] = corners.min(0), corners.max(0)
        centres = low + high
        order: np.ndarray = np.arange(2**depth)
        # Ties and NaN slow a partition many times over.
        keys = np.nan_to_num(centres, nan=1e3) * (
            1 + 1e-10 * np.random.default_rng(0).random(len(order))
        )
        for level in range(depth - 1):
            order = order.reshape(2**level, -1)
            some = np.linspace(0, order.shape[1] - 1, min(order.shape[1], 32)).astype(int)
            sample = centres[:, np.ascontiguousarray(order.T[some])]
            widest = (np.fmax.reduce(sample, 1) - np.fmin.reduce(sample, 1)).argmax(0)
            halves = keys[widest[:, None], order].argpartition(order.shape[1] // 2)
            order = np.take_along_axis(order, halves, 1)
        self._order = order.ravel()
        self._levels = [(low[:, self._order], high[:, self._order])]
        for _ in range(depth):
            low, high = self._levels[0]
            parents = np.fmin(low[:, ::2], low[:, 1::2]), np.fmax(high[:, ::2], high[:, 1::2])
            self._levels.insert(0, parents)

    def near(self, queries: np.ndarray, radii: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """In batches, the pairs of a query (P, m) and a cell whose box is within its radius."""
        pending = [(0, np.arange(len(queries)), np.zeros(len(queries), int))]
        columns, limits = np.ascontiguousarray(queries.T), radii**2
        while pending:
            level, query, box = pending.pop()
            if len(query) > _PAIRS:
                half = len(query) // 2
                pending += [(level, query[half:], box[half:]), (level, query[:half], box[:half])]
                continue
            squared = np.zeros(len(query))
            for column, low, high in zip(columns, *self._levels[level], strict=True):
                x = column[query]
                squared += np.maximum(np.maximum(low[box] - x, x - high[box]), 0) ** 2
            close = squared <= limits[query]
            query, box = query[close], box[close]
            if level + 1 < len(self._levels):
                pending.append((level + 1, query.repeat(2), (2 * box[:, None] + [0, 1]).ravel()))
            elif len(query):
                yield query, self._order[box]
