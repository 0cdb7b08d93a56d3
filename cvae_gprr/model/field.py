"""The fitted model of one field, and that model made ready for some points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cvae_gprr.core.arrays import Array, clip, combine
from cvae_gprr.core.parts import Part
from cvae_gprr.core.prediction import LARGEST_LOG
from cvae_gprr.core.records import Summary
from cvae_gprr.core.scaling import Scaler
from cvae_gprr.model.bands import TOLERATED, Bands
from cvae_gprr.model.bands_v1 import TwinBands
from cvae_gprr.model.fidelity import Help
from cvae_gprr.model.form import Form, Member, Sites
from cvae_gprr.model.predictor import Predictor

if TYPE_CHECKING:
    from cvae_gprr.core.between import Stencil


class Nodes(Part, kind="nodes"):
    """The points that all runs shared. A field is predicted there, and interpolated between."""

    rows: np.ndarray
    """(M,): the row of each in the field's basis, or -1 where it was never read."""
    signal: np.ndarray
    """As `Interpolation` keeps it."""


class FieldModel(Part, kind="field"):
    """Its answers are in standard units, which `scaler` turns into the field's."""

    scaler: Scaler
    predictor: Member
    bands: Bands | TwinBands | None
    """None under the paper's recipe, whose variances are the predictor's own."""
    summary: Summary
    log: bool = False
    """Whether `scaler` gives the logarithm of the field, as do the sizes in `summary`."""
    nodes: Nodes | None = None
    cheaper: Help | None = None
    """None unless there were runs of a lower fidelity."""

    @property
    def draws(self) -> int:
        """Of the latents, over which the paper's networks average."""
        return getattr(self.predictor, "draws", 0)

    def restore(self, values: Array) -> Array:
        """In the field's units. It overwrites `values`."""
        values *= self.scaler.spread
        values += self.scaler.centre
        return np.exp(clip(values, -LARGEST_LOG, LARGEST_LOG)) if self.log else values


@dataclass(frozen=True)
class FieldAt:
    """Functions of standardised parameters (S, d) that give (S, P), in standard units."""

    field: FieldModel
    sites: Sites
    """Where the predictor is evaluated: at the points themselves, or at the stencil's nodes."""
    stencil: "Stencil | None"
    coordinates: np.ndarray
    """The points, standardised."""
    overshoot: np.ndarray
    """(P,): how far they are outside the training range, as a fraction of that range."""

    @cached_property
    def at_sites(self) -> Form:
        return self.field.predictor.at(self.sites)

    @cached_property
    def mean(self) -> Form:
        return self.at_sites.combined(self.stencil.weights) if self.stencil else self.at_sites

    @cached_property
    def _moments_at_sites(self) -> Callable[[Array], tuple[Array, ...]]:
        field = self.field
        if field.bands is None:
            assert isinstance(field.predictor, Predictor)
            return field.predictor.moments(self.sites)
        variances = field.bands.at(field.predictor, self.sites)
        return lambda x: (self.at_sites(x), *variances(x))

    @cached_property
    def _outside(self) -> np.ndarray | None:
        bands = self.field.bands
        beyond = (self.overshoot - (bands.tolerated if bands else TOLERATED)).clip(0)
        return beyond**2 if (bands or self.stencil) and beyond.any() else None

    def of(self, rows: slice) -> "FieldAt":
        """For some of the cases, where each has inputs of its own."""
        if not any(len(one) > 1 for one in self.sites.inputs):
            return self
        inputs = tuple(one[rows] for one in self.sites.inputs)
        return replace(self, sites=replace(self.sites, inputs=inputs))

    def moments(self, x: Array, overshoot: np.ndarray | None = None) -> tuple[Array, ...]:
        """The mean, the field's variance and the noise's. `overshoot` (S,) is that of x."""
        mean, field, noise = self._moments_at_sites(x)
        if stencil := self.stencil:
            field = combine(field, stencil.linear) + stencil.variance(mean)
            mean, noise = combine(mean, stencil.weights), combine(noise, stencil.linear)
        # No data say how wrong the mean is out there. One range away, it is taken to be unknown.
        if overshoot is not None and (bands := self.field.bands):
            field += (bands.variation * (overshoot[:, None] - bands.tolerated).clip(0)) ** 2
        return mean, field if self._outside is None else field + self._outside, noise

    def sample(
        self, x: np.ndarray, overshoot: Any, count: int, noisy: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """(count, S, P). One draw has the same error of the field at every parameter vector."""
        (mean, field, noise), bands = self.moments(x, overshoot), self.field.bands
        if bands is not None:
            draws = mean + np.sqrt(field) * bands.field_draws(self.coordinates, count, rng)[:, None]
            if noisy:
                draws += np.sqrt(noise) * bands.noise_draws(self.coordinates, (count, len(x)), rng)
            return draws
        predictor = self.field.predictor
        assert isinstance(predictor, Predictor)
        deviates = rng.standard_normal((count, predictor.recognition.rank))
        draws = predictor.drawn(self.sites, x, deviates)
        if self.stencil:
            draws = combine(np.vstack(list(draws)), self.stencil.weights).reshape(count, len(x), -1)
        return draws + np.sqrt(noise) * rng.standard_normal(draws.shape) if noisy else draws

    def following(self, x: Array, coordinates: Array, steps: Array) -> Array:
        """`mean`, with derivatives by the points too: `steps` are zero, but carry them."""
        if self.stencil is None:
            return self.field.predictor.at(replace(self.sites, coordinates=coordinates))(x)
        at_nodes = self.at_sites(x)
        mean = combine(at_nodes, self.stencil.weights)
        for i, slope in enumerate(self.stencil.slopes()):
            mean += steps[:, i] * combine(at_nodes, slope)
        # A second derivative by the points is not known. This makes it NaN, and not zero.
        return mean + 0 * np.power(np.absolute(steps), 1.5).sum(1)
