"""What a field's candidates know of the next cheaper level."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cvae_gprr.core.scaling import FieldData
from cvae_gprr.model.basis import PodBasis
from cvae_gprr.model.fidelity import Latents, Level


@dataclass(frozen=True)
class Cheaper:
    fit: Callable[[frozenset[int]], Latents]
    """From all cheaper runs but those with some ties."""
    runs: FieldData
    """With their latents as values."""
    basis: PodBasis
    """At the points of the level above, if its runs share them."""
    inputs: np.ndarray
    """The leading latents that can be predicted."""
    errors: np.ndarray
    """(n, k): examples of the latents' errors."""
    levels: list[Level]
    """This one and those below it, with their shares of these errors."""
    hidden: frozenset[int] = frozenset()

    def without(self, data: FieldData) -> "Cheaper":
        """A new design has no cheap twin, so a run that is held out must not have one either."""
        return replace(self, hidden=self.hidden | ties_of(data))

    @property
    def latents(self) -> Latents:
        return self.fit(self.hidden)


def ties_of(data: FieldData) -> frozenset[int]:
    return frozenset(() if data.ties is None else data.ties.tolist())


def tied(data: FieldData, ties: frozenset[int]) -> np.ndarray:
    return np.isin(np.asarray(data.ties), list(ties))
