"""Every kind of model, through save, load, the page, the export and each question."""

from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
import waves

from cvae_gprr import InputError, Surrogate
from cvae_gprr.fitting.recipes import VARIANTS
from cvae_gprr.model.basis import Probes

STORED = Path(__file__).parent / "data"
P, X, U = waves.snapshots(14, 12, noise=0.02)
OWN = np.random.default_rng(0).random((14, 12, 1))
BRIEF = {"steps": 30, "width": 6, "depth": 1}
KINDS = {
    **{model: lambda m=model: Surrogate(m, options=BRIEF).fit(P, X, U) for model in VARIANTS},
    "gp": lambda: Surrogate("gp").fit(P, X, U, groups=np.arange(14) // 2),
    "logarithms": lambda: Surrogate("gp").fit(1e5**P, X, np.exp(4 * U)),
    "scalars": lambda: Surrogate("gp").fit(P, None, U[:, 5]),
    "own points": lambda: Surrogate("gp").fit(P, OWN, waves.wave(P, OWN)),
    "fidelities": lambda: Surrogate("gp").fit(P, X, U, fidelity=np.arange(14) % 2),
    "reduced": lambda: Surrogate("cvae_gprr", options=BRIEF).fit(*waves.snapshots(14, 90, 0.02)),
    "paper": lambda: Surrogate("cvae_gprr", "smoke").fit(P, X, U),
    "paper's basis": lambda: Surrogate("gpr_rom", "smoke").fit(P, X, U),
    "version 1": lambda: Surrogate.load(STORED / "v1-twin.h5"),
    "version 2": lambda: Surrogate.load(STORED / "v2-tuned-cvae_gprr.h5"),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_model_answers_everything_alike_after_a_save(kind):
    fitted = KINDS[kind]()
    low, high = fitted._model.parameter_ranges()
    cases = low + (high - low) * np.array([[0.4], [0.6]])
    fitted.save("m.h5")
    surrogate, expected = Surrogate.load("m.h5"), fitted.predict(cases)
    found = surrogate.predict(cases)
    np.testing.assert_allclose([found.mean, found.std], [expected.mean, expected.std], rtol=1e-9)
    assert surrogate.summary() == fitted.summary()
    assert surrogate.sample(cases, draws=3).shape == (3, *found.mean.shape)

    moving, step = torch.tensor(cases[0], requires_grad=True), 1e-6 * (high - low)
    surrogate.predict_torch(moving).sum().backward()
    ends = surrogate.predict(cases[0] + [step, -step], mean_only=True).mean
    assert moving.grad.numpy() @ step == pytest.approx(np.sum(ends[0] - ends[1]) / 2, rel=1e-3)

    surrogate.report("m.html")
    assert "cannot be drawn" not in Path("m.html").read_text("utf-8")
    if kind == "paper":
        with pytest.raises(InputError, match="random draws"):
            surrogate.export("m.onnx")
    else:
        surrogate.export("m.onnx")
        (exported,) = onnxruntime.InferenceSession("m.onnx").run(None, {"parameters": cases})
        np.testing.assert_allclose(exported, found.mean, rtol=1e-3, atol=1e-4)

    indices = surrogate.sensitivity()
    assert indices["total"].sum() > 0.9
    assert (indices["first"] < indices["total"] + 0.1).all()
    new = surrogate.suggest(2).to_numpy()
    assert ((low <= new) & (new <= high)).all()
    names = surrogate.parameter_names
    fixed = dict(zip(names[1:], cases[0, 1:], strict=True))
    peak = f"max({surrogate.field_names[0]})"
    at_case = surrogate.propagate(dict(zip(names, cases[0], strict=True)), peak)
    assert at_case["mean"].item() == pytest.approx(found.mean[0].max(), rel=0.02, abs=0.01)
    best = surrogate.optimize(names[0], subject_to=f"{peak} < 1e9", fixed=fixed)
    assert best[names[0]].item() < cases[0, 0]
    draws = surrogate.infer(found.mean[0], fixed=fixed).samples[names[0]]
    assert draws.quantile(0.005) < cases[0, 0] < draws.quantile(0.995)


def test_a_reduced_network_is_within_a_small_share_of_its_own_error():
    surrogate = Surrogate("cvae_gprr", options={"steps": 150}).fit(*waves.snapshots(30, 400, 0.05))
    field, found = surrogate._model.fields["u"], surrogate.predict(waves.NEW)
    probes = field.predictor.recognition
    assert isinstance(probes, Probes)
    assert probes.rank < 20
    field.predictor, surrogate._model._recent = probes.model, ()
    whole = surrogate.predict(waves.NEW, mean_only=True).mean
    assert 0 < np.sqrt(np.mean(((found.mean - whole) / found.field_std) ** 2)) < 0.1


def test_points_used_before_are_not_looked_up_again(monkeypatch):
    surrogate, line = KINDS["gp"](), np.linspace(0.1, 0.9, 50)
    expected = [surrogate.predict(P[0], points).std for points in (None, line)]
    monkeypatch.setattr(type(surrogate._model), "_locate", None)
    for points, std in zip((X, line.copy()), expected, strict=True):
        np.testing.assert_array_equal(surrogate.predict(P[0], points).std, std)


def test_very_many_new_points_are_predicted_in_pieces(monkeypatch):
    surrogate, line = KINDS["logarithms"](), np.linspace(0, 1, 50)
    expected = surrogate.predict(1e5 ** P[:2], line)
    monkeypatch.setattr("cvae_gprr.model.model.NEW_POINTS_AT_ONCE", 20)
    found = surrogate.predict(1e5 ** P[:2], line)
    np.testing.assert_allclose(found.interval(), expected.interval(), rtol=1e-9)
