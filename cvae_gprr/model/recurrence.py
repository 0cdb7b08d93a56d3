"""A history that a load drives: each step follows from the last few, and never from later ones.

It is a polynomial NARX model (Leontaritis and Billings, 1985), whose coefficients are polynomials
in the parameters. Its memory can be as long as the history.
"""

from collections.abc import Sequence

import numpy as np

from cvae_gprr.core.arrays import Array, beside, by_rows, clip, gather
from cvae_gprr.core.grid import Grid
from cvae_gprr.core.parts import Part
from cvae_gprr.model.form import Form, Sites

FIRST_STEPS = 2
"""They have terms of their own, which make up for the unknown past."""


class Recurrence(Part, kind="recurrence"):
    """y_t = coefficients(x) . products(z_t), where z_t = [y_(t-1) .. y_(t-order), known_t]."""

    grid: Grid
    order: int
    factors: np.ndarray
    """(3, n): the columns of z that make each product. Column `order` is one."""
    powers: np.ndarray
    """(2, f): the columns of [1, x] that make each term of a coefficient."""
    weights: np.ndarray
    """(f, n)"""
    start: float
    most: float
    """The history is held within this, lest a load beyond those seen make it overflow."""

    def known(self, inputs: Sequence[Array]) -> Array:
        """(S, T, .): one, a flag for each first step, and each input now and `order` steps back."""
        steps = np.arange(self.grid.shape[0])[:, None]
        flags = np.hstack([np.ones_like(steps), steps == np.arange(FIRST_STEPS)]).astype(float)
        lags = (steps - np.arange(self.order + 1)).clip(0)
        return beside(0 * inputs[0][:, :, None] + flags, *(x[:, lags] for x in inputs))

    def terms(self, x: Array, inputs: Sequence[Array]) -> Array:
        """(S, f)"""
        table = beside(0 * inputs[0][:, :1] + 1, x)
        return table[:, self.powers[0]] * table[:, self.powers[1]]

    def products(self, z: Array) -> Array:
        first, second, third = self.factors
        return z[..., first] * z[..., second] * z[..., third]

    def simulate(self, x: Array, *inputs: Array) -> Array:
        """(S, T)"""
        known, coefficients = self.known(inputs), self.terms(x, inputs) @ self.weights
        past, history = 0 * known[:, 0, :1] + np.full(self.order, self.start), []
        for t in range(self.grid.shape[0]):
            now = (self.products(beside(past, known[:, t])) * coefficients).sum(1)[:, None]
            history.append(now := clip(now, -self.most, self.most))
            past = beside(now, past)[:, :-1]
        return beside(*history)

    def at(self, sites: Sites) -> Form:
        rows, shares = self.grid.corners(sites.coordinates[None])

        def means(x: Array, *inputs: Array) -> Array:
            return (gather(self.simulate(x, *inputs)[:, :, None], rows)[..., 0] * shares).sum(2)

        return Form(direct=(lambda x: by_rows(means, 256, x, *sites.inputs_of(x)),))
