"""The arguments of a prediction, as a model takes them."""

from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any, NamedTuple

import numpy as np

from cvae_gprr.core.errors import InputError
from cvae_gprr.io.mesh import Mesh
from cvae_gprr.io.reading import requests
from cvae_gprr.io.reading.arguments import as_table
from cvae_gprr.io.reading.named_arrays import TextOptions
from cvae_gprr.model.model import Model
from cvae_gprr.model.shaped import warn_of_one_mesh

PLAIN = TextOptions()


class Asked(NamedTuple):
    model: Model
    """With the inputs set."""
    cases: np.ndarray
    points: np.ndarray
    mesh: Mesh | None
    """If the points came in a mesh file."""


def ask(
    model: Model,
    parameters: Any,
    coordinates: Any,
    inputs: Any = None,
    input_coordinates: Any = None,
    text: TextOptions = PLAIN,
) -> Asked:
    """One row of parameters serves for all inputs, and one of inputs for all parameters."""
    cases = cases_of(model, parameters, text)
    points, mesh = places(model, coordinates, text)
    if coordinates is None:
        model.require_shape()
        warn_of_one_mesh(model)
    elif model.follows_shape:
        from cvae_gprr.io.mesh.cells import cells_of  # Slow to import.

        model = model.on(points, cells_of(mesh) if mesh else None)
    if input_coordinates is None and coordinates is not None:
        input_coordinates = input_places(model, inputs, points)
    model = _driven(model, inputs, input_coordinates, text)
    if model.driven and (count := len(model.driven.codes)) > 1:
        if len(cases) not in (1, count):
            raise InputError(f"There are {len(cases):,} cases, but inputs for {count:,}.")
        cases = np.broadcast_to(cases, (count, cases.shape[1]))
    return Asked(model, cases, points, mesh)


def cases_of(model: Model, parameters: Any, text: TextOptions = PLAIN) -> np.ndarray:
    if not model.parameter_names:
        if parameters is not None and np.size(parameters):
            raise InputError("The model has no parameters. Pass None for them.")
        return np.empty((1, 0))
    if parameters is None:
        raise InputError(f"The model needs parameters: {model.describe_parameters()}.")
    return _table(model, "parameters", parameters, text)


def held(model: Model, inputs: Any) -> Model:
    """For a question about the parameters, which holds any inputs still."""
    if not model.parameter_names:
        raise InputError(
            "This question is about the parameters, and the model has none: its runs differ in "
            "their shapes or inputs alone."
        )
    model.require_shape("This question is about the parameters alone.")
    model = _driven(model, inputs)
    if model.driven and len(model.driven.codes) > 1:
        raise InputError("A question holds the inputs still, so it takes those of one run.")
    return model


def _driven(model: Model, inputs: Any, coordinates: Any = None, text: TextOptions = PLAIN) -> Model:
    if inputs is None and coordinates is None and not model.input_points:
        return model
    known = model.input_points, model.coordinate_names, model.about
    return model.given(requests.as_inputs(inputs, coordinates, *known, text))


def input_places(model: Model, inputs: Any, points: np.ndarray | None = None) -> Any:
    """Where arrays of inputs lie, if the user does not say: as in training.

    One that lay on the fields' points then lies on these `points`, if it has a value for each.
    """
    found = {}
    for name, values in inputs.items() if isinstance(inputs, Mapping) else ():
        if (own := model.input_points.get(name)) is None:
            continue
        if not np.array_equal(own, model.points):
            found[name] = own
        elif points is not None and len(points) in np.shape(values)[-1:]:
            if model.about.shared_points and len(own) == len(points) and (own != points).any():
                raise InputError(
                    f"The input {name} could lie on these coordinates or on those of training, "
                    "as they are as many. Give input_coordinates."
                )
            found[name] = points
    return found or None


def places(
    model: Model, coordinates: Any, text: TextOptions = PLAIN
) -> tuple[np.ndarray, Mesh | None]:
    if coordinates is None:
        return model.points, None
    if isinstance(coordinates, str | PathLike):
        times = (model.about.mesh or {}).get("times")
        if mesh := requests.read_mesh(fspath(coordinates), model.coordinate_names, times):
            return mesh.points, mesh
    return _table(model, "coordinates", coordinates, text), None


def _table(model: Model, what: str, given: Any, text: TextOptions) -> np.ndarray:
    wanted = model.coordinate_names if what == "coordinates" else model.parameter_names
    clocks, units = model.about.clocks, model.about.units
    if isinstance(given, str | PathLike):
        return requests.read_columns(fspath(given), wanted, model.levels, clocks, text, units)
    return as_table(what, given, wanted, model.levels, clocks, units)
