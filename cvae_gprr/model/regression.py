"""Posterior means of the default Gaussian processes."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from cvae_gprr.core.arrays import Array, beside, by_rows
from cvae_gprr.core.parts import Part
from cvae_gprr.model.form import Form, Function, Sites
from cvae_gprr.model.kernel import Kernel

ENTRIES = 2**15
"""Of a kernel matrix at once, which then stays in the processor's cache."""


class Regression(Part, kind="regression"):
    """The posterior mean of k outputs that share a kernel."""

    kernel: Kernel
    centres: np.ndarray
    """(C, d)"""
    weights: np.ndarray
    """(C, k)"""

    @cached_property
    def function(self) -> Function:
        return self.kernel.towards(self.centres, self.weights)

    def __call__(self, inputs: Array) -> Array:
        return by_rows(self.function, ENTRIES // len(self.centres), inputs)


class ModalRegressions(Part, kind="modal_regressions"):
    """A recognition: the sum of regressions, each of which gives a range of the latents."""

    regressions: Sequence[Regression]
    firsts: list[int]
    """The first latent of each regression."""
    rank: int

    @cached_property
    def _places(self) -> np.ndarray:
        pairs = zip(self.regressions, self.firsts, strict=True)
        return np.vstack([np.eye(one.weights.shape[1], self.rank, first) for one, first in pairs])

    def mean(self, parameters: Array) -> Array:
        return beside(*(one(parameters) for one in self.regressions)) @ self._places


class JointRegression(Part, kind="joint_regression"):
    """One regression over parameters and coordinates, for runs that have their own points."""

    regression: Regression

    def at(self, sites: Sites) -> Form:
        (count, m), (centres, size) = sites.coordinates.shape, self.regression.centres.shape
        points, spread = sites.coordinates @ np.eye(m, size, size - m), np.eye(size - m, size)
        width = min(count, max(32, ENTRIES // centres))

        def means(x: Array) -> Array:
            cases, blocks = (x @ spread)[:, None], []
            for block in (points[i : i + width] for i in range(0, count, width)):
                inputs = (cases + block).reshape(-1, size)
                blocks.append(self.regression.function(inputs).reshape(-1, block.shape[0]))
            return beside(*blocks)

        return Form(direct=(partial(by_rows, means, ENTRIES // (width * centres)),))
