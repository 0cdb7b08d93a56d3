"""The Python interface: fit, predict, evaluate, report, save, load."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cvae_gprr.core import checks, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.prediction import Prediction
from cvae_gprr.fitting.recipes import Settings, load_recipe, recipe_from
from cvae_gprr.io import files
from cvae_gprr.io.mesh import Mesh
from cvae_gprr.io.model_file import load_model, save_model
from cvae_gprr.io.reading.arguments import as_data, as_tensor
from cvae_gprr.io.reading.asked import ask, cases_of, held, input_places, places
from cvae_gprr.io.reading.dataset import Data, in_order_of, mesh_on, shared_cells
from cvae_gprr.io.reading.formats import objects
from cvae_gprr.io.reading.named_arrays import TextOptions
from cvae_gprr.io.reading.read import read, read_like
from cvae_gprr.io.writing import predictions
from cvae_gprr.model.model import Located, Model
from cvae_gprr.model.shaped import warn_of_one_mesh
from cvae_gprr.report.summary import describe_model

if TYPE_CHECKING:  # A prediction does without these, and starts sooner.
    import pandas as pd
    import torch

    from cvae_gprr.analysis.infer.posterior import Posterior


class Surrogate:
    """A model of fields u(parameters, coordinates), learned from noisy snapshots.

    Args:
        model: `auto`, `gp`, `cvae_gprr`, `gpr_rom`, `cvae`, `discrete` or `normal_prior`.
        recipe: `tuned`, `paper` or `smoke`.
        seed: Draws the weights, the batches and the held-out snapshots.
        device: `auto`, `cpu`, `cuda`, `cuda:N` or `mps`.
        n_pod: The number of latents, or `auto`.
        pod_tolerance: The paper's energy tolerance. If given, it overrules `n_pod`.
        options: Changes to the recipe, such as `{"steps": 20000}`.
        robust: Spikes and bad runs lose their weight, and the summary names them.
        scale: `linear`, `log` or `auto`, or one of them by field. `auto` fits a positive field that
            spans decades on its logarithm, if cross-validation prefers that.
    """

    def __init__(
        self,
        model: str = "auto",
        recipe: str = "tuned",
        seed: int = 0,
        *,
        device: str = "auto",
        n_pod: int | str = "auto",
        pod_tolerance: float | None = None,
        options: Mapping[str, Any] | None = None,
        robust: bool = True,
        scale: str | Mapping[str, str] = "auto",
    ) -> None:
        self._settings = Settings(
            model,
            load_recipe(recipe, options or {}),
            seed,
            n_pod,
            pod_tolerance,
            robust=bool(robust),
            scale=scale,
        )
        self._device = _checked(str(device))
        self._fitted: Model | None = None

    def fit(
        self,
        data: Any = None,
        /,
        coordinates: Any = None,
        values: Any = None,
        *,
        parameters: Any = None,
        groups: Any = None,
        fidelity: Any = None,
        inputs: Any = None,
        input_coordinates: Any = None,
        parameter_names: Sequence[str] | None = None,
        coordinate_names: Sequence[str] | None = None,
        field_names: Sequence[str] | None = None,
        validate: bool = False,
    ) -> "Surrogate":
        """Learn from D snapshots of M points, given in one of three ways::

            fit(parameters, coordinates, values)
            fit(table, parameters=["k", "material"], coordinates="x", values="u")
            fit(cvae_gprr.read(...))

        The table is a data frame, an xarray Dataset or a file, as for `read`.

        Args:
            parameters: (D, d). A data frame or a dictionary gives names, and may hold words. None
                if the runs differ in their meshes or their inputs alone.
            coordinates: (M, m), or (D, M, m) if each snapshot has its own points. None for scalar
                outputs, whose values are (D,) or (D, fields).
            values: (D, M) or (D, M, fields), or a dictionary of fields. NaN is a missing reading.
            groups: (D,) labels of the runs that are held out together, such as the specimens of a
                lot, or the name of their column. The bands are then for a new group.
            fidelity: (D,) numbers, or the name of their column. The greatest is the level to
                predict, and the others are cheaper runs that may help.
            inputs: By name, (D, K) for each curve or field that drives a run. With a table, names.
            input_coordinates: (K, m), or those by name. By default, the fields' own.
            validate: Hold snapshots out for scores even under the paper's recipe, which needs none.
        """
        from cvae_gprr.core.devices import resolve_device  # These are slow to import.
        from cvae_gprr.fitting.streaming.model import fit_any

        labels = {
            "parameter_names": parameter_names,
            "coordinate_names": coordinate_names,
            "field_names": field_names,
        }
        more = {"fidelity": fidelity, "inputs": inputs, "input_coordinates": input_coordinates}
        runs = as_data(read, data, (parameters, coordinates, values), labels, {}, groups, **more)
        model = fit_any(
            runs.snapshots,
            self._settings,
            resolve_device(self._device),
            validate=validate,
            cells=shared_cells(runs),
        )
        mesh, notes = mesh_on(runs, model.points), list(runs.notes)
        origin = replace(runs.about, notes=notes, mesh=mesh.to_tree() if mesh else None)
        model.about = replace(model.about, **vars(origin))
        self._fitted = model
        return self

    def predict(
        self,
        parameters: Any,
        coordinates: Any = None,
        *,
        inputs: Any = None,
        input_coordinates: Any = None,
        mean_only: bool = False,
    ) -> Prediction:
        """The mean and two deviations, each (S, P) or (S, P, fields) like the training values.

        Args:
            parameters: (S, d). A data frame or a dictionary is matched by name. None if the model
                has none.
            coordinates: (P, m), or a mesh file. By default, the training points, which follow
                the shape: see `shape`.
            inputs: By name, (S, K) or one (K,) for all cases. Or a file that holds them.
            input_coordinates: Their points, if those are not the ones of training.
            mean_only: Skip the cost of the deviations.
        """
        asked = ask(self._model, parameters, coordinates, inputs, input_coordinates)
        result = asked.model.predict(asked.cases, asked.points, mean_only=mean_only)
        parts = (result.mean, result.std, result.field_std, self._model.logarithmic)
        return Prediction(*map(self._laid_out, parts[:1] if mean_only else parts))

    def predict_to(
        self,
        path: str | PathLike[str],
        parameters: Any,
        coordinates: Any = None,
        *,
        inputs: Any = None,
        input_coordinates: Any = None,
        mean_only: bool = False,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> Path:
        """Predict into a .csv, .tsv, .npz, .h5 or .vtu file, as `cvae-gprr predict` does.

        The inputs are those of `predict`, or files, or a mesh for the coordinates. A .vtu file gets
        that mesh, or else the one fitted on. Returns the file to open: for several, their .pvd.
        """
        target, text = files.expanded(path), TextOptions(encoding, decimal)
        predictions.check_format(target)
        model, cases, points, mesh = ask(
            self._model, parameters, coordinates, inputs, input_coordinates, text
        )
        if coordinates is None and model.about.mesh and files.suffix(target) == ".vtu":
            mesh = Mesh.from_tree(model.about.mesh, model.points)
            points = points if np.array_equal(points, mesh.points) else mesh.points
        return predictions.write(predictions.of(model, cases, points, mesh, mean_only), target)

    def shape(self, parameters: Any) -> np.ndarray:
        """(S, P, m): where the points of `predict(parameters)` lie.

        They move if the parameters changed the shape of the training runs.
        """
        model, cases = self._model, cases_of(self._model, parameters)
        model.require_shape()
        warn_of_one_mesh(model)
        model.check(cases, Located(model.points[:1], None, {}, [], []), warn=True)
        model.check_shapes(cases)
        return np.array(model.moved(cases, model.points)[..., : len(self.coordinate_names)])

    def sample(
        self,
        parameters: Any,
        coordinates: Any = None,
        *,
        inputs: Any = None,
        input_coordinates: Any = None,
        draws: int = 1,
        noise: bool = False,
        seed: int = 0,
    ) -> np.ndarray:
        """Plausible fields, (draws, S, P) or (draws, S, P, fields).

        Their spread is `field_std` or, with `noise`, `std`.
        """
        checks.whole("draws", draws, 1)
        model, cases, points, _ = ask(
            self._model, parameters, coordinates, inputs, input_coordinates
        )
        return self._laid_out(model.sample(cases, points, draws=draws, noise=noise, seed=seed))

    def predict_torch(
        self, parameters: Any, coordinates: Any = None, *, inputs: Any = None
    ) -> "torch.Tensor":
        """The mean as a float64 tensor, differentiable in the parameters and the coordinates.

        Either may be a tensor, or a list or dictionary that holds tensors. Where the model
        interpolates, a second derivative by the coordinates is NaN. On a moving shape, only first
        derivatives at given places are right.
        """
        from cvae_gprr.core.devices import plain_torch

        model, known = held(self._model, inputs), (self._clocks, self._units)
        model, points = (
            (model.unmoved, model.points) if coordinates is None else (model, coordinates)
        )
        with plain_torch():
            mean = model.mean(
                as_tensor("parameters", parameters, self._labels[0], model.levels, *known),
                as_tensor("coordinates", points, self._labels[1], {}, *known),
            ).held
        on_gpu = getattr(parameters, "is_cuda", False)
        return self._laid_out(mean.to(parameters.device) if on_gpu else mean)

    def read(self, data: Any = None, **options: Any) -> Data:
        """Read more runs as the training runs were read, but for `options`."""
        return read_like(self._model.about, self._labels, data, options)

    def evaluate(
        self,
        data: Any = None,
        /,
        coordinates: Any = None,
        values: Any = None,
        *,
        parameters: Any = None,
        fidelity: Any = None,
        inputs: Any = None,
        input_coordinates: Any = None,
    ) -> "pd.DataFrame":
        """Score on more runs, given as to `fit`. A file or a table is read as the training one was.

        Returns a row per field: `readings`, `error` (relative), `rms_error`, `coverage` (of the 95%
        bands), `crps`, and the `worst_error` of a snapshot with its `worst_case`.
        """
        from cvae_gprr.report.scores import score

        model = self._model
        if input_coordinates is None:
            input_coordinates = input_places(model, inputs)
        more = {"fidelity": fidelity, "inputs": inputs, "input_coordinates": input_coordinates}
        runs = as_data(self.read, data, (parameters, coordinates, values), {}, self._clocks, **more)
        wanted, meshed = list(model.input_points), model.follows_shape
        ordered = in_order_of(runs, *self._labels, model.levels, model.about, wanted, meshed)
        return score(model, ordered)

    def infer(
        self,
        values: Any,
        coordinates: Any = None,
        fixed: Mapping[str, Any] | None = None,
        bounds: Mapping[str, Any] | None = None,
        seed: int = 0,
        *,
        noise: float | Mapping[str, float] | None = None,
        inputs: Any = None,
        **options: Any,
    ) -> "Posterior":
        """Which parameters gave these readings of one run?

        Args:
            values: (P,) or (P, fields) with NaN for no reading, or a dictionary of some fields. Or
                a table or a file, which may hold the coordinates too.
            coordinates: (P, m). By default, the training points.
            fixed: The parameters that are known, by name.
            bounds: By name, `(low, high)` or a list of words. By default, the training range.
            noise: The deviation of any noise that the readings have beyond that of the training
                runs, as when those were simulated. One number, or one by field.
            inputs: The curves or fields that drove this run, if the model has any.
            options: `columns`, `missing`, `encoding` and `decimal`, as for `read`.
        """
        from cvae_gprr.analysis.infer import infer, prepare
        from cvae_gprr.analysis.space import space_of
        from cvae_gprr.io.reading.sensors import measurements

        checks.whole("seed", seed, 0)
        model = held(self._model, inputs)
        space = space_of(model, self._named("bounds", bounds), self._named("fixed", fixed))
        measured = measurements(model, values, coordinates, options)
        return infer(prepare(model, space, measured, self._named("noise", noise)), measured, seed)

    def suggest(
        self,
        count: int,
        bounds: Mapping[str, Any] | None = None,
        *,
        minimize: Any = None,
        maximize: Any = None,
        subject_to: Any = None,
        costs: Mapping[float, float] | None = None,
        inputs: Any = None,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """The `count` new runs that should lower the error most: a row each, the best first.

        With a goal, as for `optimize`, they are those that should improve most on the best run.

        Args:
            bounds, inputs: As for `sensitivity`.
            costs: Of one run of each fidelity, such as `{0: 1, 1: 50}`. A column then gives the
                level to run. Without them, it is the top one.
        """
        from cvae_gprr.analysis.improve import next_runs
        from cvae_gprr.analysis.space import space_of

        checks.whole("seed", seed, 0)
        model = held(self._model, inputs)
        space = space_of(model, self._named("bounds", bounds))
        return next_runs(model, space, (minimize, maximize, subject_to), count, seed, costs)

    def optimize(
        self,
        minimize: Any = None,
        *,
        maximize: Any = None,
        subject_to: Any = None,
        bounds: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        confidence: float = 0.95,
        inputs: Any = None,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """The best design whose constraints hold together at this `confidence`.

        Several objectives give a Pareto front, in the order of the first. A row has the parameters,
        each objective with its 95% interval, the chance that each constraint holds, and the
        `chance` that all do. If no design is feasible, it warns, and gives the nearest.

        Args:
            minimize: A quantity such as `"max(stress)"` or a function, or a list. So is `maximize`.
            subject_to: Comparisons, such as `["max(stress) <= 250"]`.
            bounds, fixed, inputs: As for `infer`.
        """
        from cvae_gprr.analysis.optimize import optimize
        from cvae_gprr.analysis.search import goal_of
        from cvae_gprr.analysis.space import space_of

        checks.whole("seed", seed, 0)
        model = held(self._model, inputs)
        space = space_of(model, self._named("bounds", bounds), self._named("fixed", fixed))
        goal = goal_of(model, minimize, maximize, subject_to)
        return optimize(model, space, goal, confidence, seed)

    def propagate(
        self, parameters: Any, of: Any, *, inputs: Any = None, seed: int = 0
    ) -> "pd.DataFrame":
        """What scatter in the parameters does to some quantities: a row for each.

        `mean` (of a comparison, its chance), `std` and the percentiles are of that scatter. `low`
        and `high` are a 95% interval for the mean, given the model's error and the sampling.
        `model_error` is that of one case, and `outside` the share of cases beyond the runs.

        Args:
            parameters: By name, a SciPy distribution, a value or a column of samples. Or a table.
            of: A quantity such as `"max(stress) > 250"` or a function, or a list.
        """
        from cvae_gprr.analysis.propagate import propagate

        checks.whole("seed", seed, 0)
        return propagate(held(self._model, inputs), self._named("parameters", parameters), of, seed)

    def sensitivity(
        self,
        bounds: Mapping[str, Any] | None = None,
        *,
        of: Any = None,
        maps: str | PathLike[str] | None = None,
        inputs: Any = None,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """Sobol indices: the share of each field's variance that each parameter causes.

        Returns a row per field and parameter: `field`, `parameter`, `first` (alone), `total` (with
        its interactions), and their sampling errors `first_error` and `total_error`.

        Args:
            bounds: By name, `(low, high)`, a list of words, or one value to hold. By default, the
                training range.
            of: Quantities such as `"max(stress)"`, to take the place of the fields.
            maps: A .csv, .tsv or .vtu file for the indices at every point.
            inputs: The curves or fields to hold, if the model has any.
        """
        from cvae_gprr.analysis.sensitivity import sensitivity
        from cvae_gprr.analysis.space import space_of
        from cvae_gprr.io.writing.tables import mesh_for, write_maps

        checks.whole("seed", seed, 0)
        model = held(self._model, inputs)
        space = space_of(model, self._named("bounds", bounds))
        if maps is None:
            return sensitivity(model, space, seed, of=of).table
        mesh = mesh_for(model, target := files.expanded(maps))
        found = sensitivity(model, space, seed, (mesh or model).points, of)
        write_maps(model, found.maps, mesh, target)
        return found.table

    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page that works offline: a verdict, sliders, and the held-out runs."""
        from cvae_gprr.analysis.sensitivity import rough_totals
        from cvae_gprr.analysis.space import space_of
        from cvae_gprr.report.html import write_report

        model = self._model.typical()
        totals = rough_totals(model.unmoved, space_of(model)) if model.parameter_names else {}
        write_report(model, files.expanded(path), totals)

    def export(self, path: str | PathLike[str], coordinates: Any = None) -> str:
        """Write the mean as an ONNX file, once ONNX Runtime has been seen to agree with `predict`.

        The points are fixed: `coordinates`, as for `predict_to`, or else the training points.
        Returns a line per field with the difference that the check found.
        """
        for module in ("onnx", "onnxruntime"):
            files.optional(module, "onnx", "onnx onnxruntime")
        from cvae_gprr.io.export.writing import export

        return export(self._model, places(self._model, coordinates)[0], files.expanded(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Write one HDF5 file. A failed write leaves an earlier file whole."""
        save_model(self._model, files.expanded(path))

    @classmethod
    def load(cls, path: str | PathLike[str], *, device: str = "auto") -> "Surrogate":
        surrogate = cls.__new__(cls)  # The file has the settings, so no recipe is read.
        surrogate._device = _checked(str(device))
        surrogate._fitted = load_model(files.expanded(path), surrogate._device)
        stored = surrogate._fitted.about.settings
        surrogate._settings = replace(Settings(**stored), recipe=recipe_from(stored["recipe"]))
        return surrogate

    def summary(self) -> str:
        """What was fitted, which model each field got and why, and the held-out scores."""
        return describe_model(self._model)

    @property
    def parameter_names(self) -> list[str]:
        return list(self._model.parameter_names)

    @property
    def coordinate_names(self) -> list[str]:
        return names.shown(self._model.coordinate_names)

    @property
    def field_names(self) -> list[str]:
        return list(self._model.fields)

    @property
    def coordinates(self) -> np.ndarray:
        """(M, m): where predictions are made by default."""
        return self._model.points[:, : len(self.coordinate_names)].copy()

    @property
    def _model(self) -> Model:
        if self._fitted is None:
            raise InputError(
                "This surrogate has not been fitted. Call fit or Surrogate.load first."
            )
        return self._fitted

    @property
    def _labels(self) -> tuple[Sequence[str], Sequence[str], Sequence[str]]:
        return self._model.parameter_names, self._model.coordinate_names, list(self._model.fields)

    @property
    def _clocks(self) -> dict[str, list[float]]:
        return self._model.about.clocks

    @property
    def _units(self) -> dict[str, str]:
        return self._model.about.units

    def _named(self, what: str, given: Any) -> Any:
        """Values by name, under the model's own names once their units are seen to agree."""
        given = objects.plain(given)
        if not hasattr(given, "items"):
            return given
        own, found = self._labels[2 if what == "noise" else 0], {}
        for key, value in given.items():
            name = objects.with_unit(str(key), objects.unit_in(value))
            found[names.as_known(name, own, self._units, what)] = value
        return found if len(found) == len(given) else given  # Which is then refused.

    def _laid_out(self, array: Any) -> Any:
        has_axis = self._model.has_field_axis
        return array if has_axis else array[..., 0]


def _checked(device: str) -> str:
    """Only a GPU that is asked for by name is worth loading torch for."""
    if device not in ("auto", "cpu"):
        from cvae_gprr.core.devices import resolve_device

        resolve_device(device)
    return device
