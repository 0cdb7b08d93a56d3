"""A field as a correction of what cheaper runs predict, and what is kept of those runs."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cvae_gprr.core.arrays import Array, beside, linear
from cvae_gprr.core.parts import Part
from cvae_gprr.model.basis import PodBasis
from cvae_gprr.model.covariates import Novelty
from cvae_gprr.model.form import Blend, Form, Function, Member, Sites


class Latents(Part, kind="latents"):
    """The cheaper level's POD coefficients, by least squares from its model at a few points."""

    model: Member
    points: np.ndarray
    """(P, m)"""
    projection: np.ndarray
    """(k, P)"""
    offset: np.ndarray

    @cached_property
    def _values(self) -> Form:
        return self.model.at(Sites(self.points))

    def extended(self, x: Array) -> Array:
        """[x, 0, z(x)]. The zero is the level, which is -1 for a cheaper run."""
        return beside(x, 0 * x[:, :1], linear(self._values(x), self.projection, self.offset))


class OnColumns(Part, kind="on_columns"):
    """A member whose parameters are some of the columns that it is given."""

    member: Member
    columns: np.ndarray

    def at(self, sites: Sites) -> Form:
        return _after(lambda x: x[:, self.columns], self.member.at(sites))


class Corrected(Part, kind="corrected"):
    """u(x) = factor * basis z(x) + correction(x, 0, z(x)), for the cheaper level's latents z."""

    cheaper: Latents
    basis: PodBasis
    factor: float
    correction: Member

    def at(self, sites: Sites) -> Form:
        return _after(self.cheaper.extended, self.given_latents(sites))

    def given_latents(self, sites: Sites) -> Form:
        """As a function of `Latents.extended`."""
        if not self.factor:
            return self.correction.at(sites)
        return Blend([Decoded(self.basis), self.correction], [self.factor, 1.0]).at(sites)

    @classmethod
    def blend(cls, members: Sequence["Corrected"], weights: Sequence[float]) -> "Corrected":
        """Of some that share their cheaper level, which is then held and evaluated once."""
        shares = (np.array(weights) / sum(weights)).tolist()
        factor = float(np.dot(shares, [one.factor for one in members]))
        correction = Blend([one.correction for one in members], shares)
        return cls(members[0].cheaper, members[0].basis, factor, correction)


class Decoded(Part):
    """The cheaper field, from the last columns of `Latents.extended`."""

    basis: PodBasis

    def at(self, sites: Sites) -> Form:
        columns, rank = self.basis.columns(sites), self.basis.table.shape[1] - 2
        return Form((lambda x: x[:, x.shape[1] - rank :],), columns[2:], columns[0])


def _after(first: Function, form: Form) -> Form:
    def features(x: Array) -> Array:
        x = first(x)
        return beside(*(function(x) for function in form.features))

    direct = (lambda x: Form(direct=form.direct)(first(x)),) * bool(form.direct)
    return Form((features,) * bool(form.features), form.table, form.offset, direct)


class Level(Part, kind="level"):
    """One cheaper level that a field leans on."""

    fidelity: float
    runs: int
    left_out: int
    share: float
    """Of the field's squared error: the part that more runs of this level could remove."""
    novelty: Novelty


class Help(Part, kind="help"):
    """What the cheaper runs did for one field."""

    ratio: float = 1.0
    """Of the held-out error with them to that without."""
    weight: float = 0.0
    """Of the candidates that use them."""
    levels: Sequence[Level] = ()

    def describe(self, error: float) -> str:
        """`error` is the field's held-out error."""
        if not self.levels:
            return "not used: they do not help to predict the top level"
        used = ", ".join(
            f"{one.runs:,} of fidelity {one.fidelity:g}"
            + f" ({one.left_out:,} more left out as bad)" * bool(one.left_out)
            for one in self.levels
        )
        if self.ratio > 0.9:
            return f"{used}; they hardly lower the held-out error"
        alone = f"{error / self.ratio:.2g}, {1 / self.ratio:.1f} times as much"
        return f"{used}; without them the held-out error would be about {alone}"
