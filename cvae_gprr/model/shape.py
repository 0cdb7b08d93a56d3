"""What a model keeps of shapes that change from run to run. See docs/shapes.md."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cvae_gprr.core.arrays import Array
from cvae_gprr.core.grid import Grid
from cvae_gprr.core.parts import Part
from cvae_gprr.core.snapshots import Input
from cvae_gprr.core.tree import Tree
from cvae_gprr.model.form import Form, Member, Sites

if TYPE_CHECKING:
    from cvae_gprr.core.morph.body import Body
    from cvae_gprr.core.morph.mover import Mover


class Motion(Part, kind="motion"):
    """Where the parameters take the common mesh's vertices."""

    predictor: Member
    centre: np.ndarray
    """(V, a)"""
    spread: float
    error: float
    """How far the boundary was off in a typical held-out run, at its worst place, in cells."""

    @cached_property
    def form(self) -> Form:
        rows = np.arange(self.centre.size)
        return self.predictor.at(Sites(rows[:, None], rows))

    def __call__(self, x: Array) -> Array:
        """(S, V a), for standardised parameters."""
        return self.form(x) * self.spread + self.centre.ravel()


class Morph(Part, kind="morph"):
    """The fields live on one run's mesh, which is moved onto each shape."""

    axes: np.ndarray
    """(a,): the coordinates that move."""
    vertices: np.ndarray
    blocks: Tree
    power: float
    shared: bool
    """Whether all runs had the same cells on the same nodes."""
    motion: Motion | None = None
    """None if the parameters do not settle the shape, which is then an input."""

    @cached_property
    def mover(self) -> "Mover":
        from cvae_gprr.core.morph.body import Body, blocks_of  # Slow to import.
        from cvae_gprr.core.morph.mover import Mover

        return Mover(Body(self.vertices, blocks_of(self.blocks)), self.power)

    def as_input(self, moved: np.ndarray) -> Input:
        """The boundary's displacement, for `moved` (S, V, a)."""
        steps = (moved - self.vertices)[:, self.mover.body.rim]
        return Input(steps.reshape(len(steps), -1), None)


class Outline(Part, kind="outline"):
    """No mesh fits all runs. The fields take the distance to the boundary as an input."""

    axes: np.ndarray
    grid: Grid
    topologies: np.ndarray
    """(n, 2): those of the training runs."""

    def as_input(self, bodies: "list[Body]") -> Input:
        points = self.grid.points
        return Input(np.array([one.depths(points[:, self.axes]) for one in bodies]), points)
