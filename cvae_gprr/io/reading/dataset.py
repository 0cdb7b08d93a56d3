"""A data set that has been read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cvae_gprr.core import names, units
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.records import Origin
from cvae_gprr.core.snapshots import Levels, Snapshots, word_codes
from cvae_gprr.core.tree import Tree
from cvae_gprr.io.mesh import Mesh

if TYPE_CHECKING:
    import pandas as pd

NO_PARAMETERS = (
    "--parameters is needed: columns or keys of the data file, or files. Only runs that differ in "
    "their meshes or their inputs need none."
)


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """D snapshots of M points, as `read` gives them and `Surrogate.fit` takes them."""

    snapshots: Snapshots
    notes: Sequence[str] = ()
    """What the reader decided or left aside, for the user to check."""
    about: Origin = field(default_factory=Origin)
    """What a model keeps in order to read and write files like these."""
    named_parameters: bool = True
    """Whether the parameters' names come from the user rather than from their positions."""
    mesh: Mesh | None = None
    dropped: int = 0
    """The missing readings of the runs that were left out."""
    named_columns: tuple[bool, bool] = (False, False)
    """Whether the coordinates, and the fields, came as labelled tables."""
    meshes: Sequence[Mesh] = ()
    """Each run's, if they differ. `mesh` is the largest."""

    @property
    def parameters(self) -> "pd.DataFrame":
        """A row per snapshot."""
        import pandas as pd

        return pd.DataFrame(self.snapshots.parameter_columns(), range(len(self.snapshots.values)))

    @property
    def coordinates(self) -> np.ndarray:
        """(M, m), or (D, M, m) padded with NaN where each snapshot has its own points."""
        return self.snapshots.coordinates[..., : len(self.coordinate_names)]

    @property
    def values(self) -> np.ndarray:
        """(D, M, fields), with NaN for missing readings."""
        return np.asarray(self.snapshots.values)

    @property
    def coordinate_names(self) -> list[str]:
        return names.shown(self.snapshots.coordinate_names)

    @property
    def field_names(self) -> list[str]:
        return list(self.snapshots.field_names)

    def summary(self) -> str:
        """What was understood: counts, ranges and notes."""
        return self.snapshots.describe(self.dropped) + "".join(
            f"\n  {'note':<17}{n}" for n in self.notes
        )

    def __repr__(self) -> str:
        return f"Data\n{self.summary()}"


def shared_cells(data: Data) -> Tree | None:
    """Those of the one mesh that all runs lie on."""
    from cvae_gprr.io.mesh.cells import cells_of  # Slow to import.

    mesh = data.mesh
    return (
        cells_of(mesh) if mesh and np.array_equal(mesh.points, data.snapshots.coordinates) else None
    )


def mesh_on(data: Data, points: np.ndarray) -> Mesh | None:
    """The one that a model with these points keeps."""
    return next((one for one in data.meshes if np.array_equal(one.points, points)), data.mesh)


def require_differences(data: Data) -> Data:
    """For a fit. Runs to score may well be alike."""
    runs = data.snapshots
    if not (runs.parameter_names or runs.inputs):
        points = np.nan_to_num(runs.coordinates)
        if runs.shared_points or (points == points[0]).all():
            raise InputError(NO_PARAMETERS)
    return data


def stated_units(snapshots: Snapshots, stated: Sequence[str]) -> dict[str, str]:
    """By name, from those of the parameters, coordinates and fields in turn, or from the names."""
    labels = [*snapshots.parameter_names, *snapshots.coordinate_names, *snapshots.field_names]
    for name, unit in zip(labels, stated, strict=True):
        units.check(name, unit, units.of(name), "The data", "its new name")
    found = {name: unit or units.of(name) for name, unit in zip(labels, stated, strict=True)}
    return {name: unit for name, unit in found.items() if unit and name not in snapshots.levels}


def in_order_of(
    data: Data,
    parameters: Sequence[str],
    coordinates: Sequence[str],
    fields: Sequence[str],
    levels: Levels,
    about: Origin,
    inputs: Sequence[str] = (),
    meshed: bool = False,
) -> Snapshots:
    """As a model takes them. Columns are matched by name, and unnamed arrays taken in order.

    With `meshed`, each run gets its cells, even if all share them.
    """
    snapshots = data.snapshots

    def order(what: str, present: Sequence[str], wanted: Sequence[str], named: bool) -> list[int]:
        places = _order(what, present, [names.in_any_unit(n, present) for n in wanted], named)
        for name, i in zip(wanted, places, strict=True):
            stated = units.expected(present[i], data.about.units)
            units.check(name, stated, units.expected(name, about.units), "The data")
            own, given = (x.headings.get(name) for x in (about, data.about))
            if own and given and names.normal(own) != names.normal(given):
                raise InputError(f"{name} is {given!r} in the data, but {own!r} in the model.")
        return places

    rows = order("parameter", snapshots.parameter_names, parameters, data.named_parameters)
    given: Mapping[str, Any] = snapshots.parameter_columns()
    table = [
        word_codes(name, given[snapshots.parameter_names[i]], levels.get(name))
        for name, i in zip(parameters, rows, strict=True)
    ]
    axes = order("coordinate", snapshots.coordinate_names, coordinates, data.named_columns[0])
    columns = order("field", snapshots.field_names, fields, data.named_columns[1])
    present = list(snapshots.inputs)
    drivers = [
        snapshots.inputs[present[i]] for i in names.locate(inputs, present, "The data", "input")
    ]
    drivers = [  # Those on the fields' kind of points follow their order.
        replace(x, coordinates=x.coordinates[..., axes])
        if x.aligned and x.coordinates is not None
        else x
        for x in drivers
    ]
    cells = snapshots.cells or ([shared_cells(data)] * len(snapshots.values) if meshed else None)
    cells = cells and [c and {**c, "extra": c["extra"][:, axes]} for c in cells]
    return replace(
        snapshots,
        inputs=dict(zip(inputs, drivers, strict=True)),
        cells=cells,
        parameters=np.column_stack([snapshots.parameters[:, :0], *table]),
        coordinates=snapshots.coordinates[..., axes],
        values=snapshots.values[..., columns],
        parameter_names=parameters,
        coordinate_names=coordinates,
        field_names=fields,
        levels=levels,
        failed=None,
    )


def _order(what: str, present: Sequence[str], wanted: Sequence[str], named: bool) -> list[int]:
    if all(names.matches(name, present) for name in wanted) or (named and len(wanted) > 1):
        return names.locate(wanted, present, "The data", what)
    counts = [len(names.shown(group)) for group in (wanted, present)]
    if counts[0] != counts[1]:
        raise InputError(f"The model has {counts[0]} {what}s, and the data have {counts[1]}.")
    for i, name in enumerate(wanted):
        if names.matches(name, present) not in ([], [i]):  # Then the order is not to be trusted.
            return names.locate(wanted, present, "The data", what)
    return list(range(len(wanted)))
