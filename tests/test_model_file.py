import base64
import json
import re
import shutil
import struct
import subprocess
import sys
import zlib
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
import waves

from cvae_gprr import InputError, Surrogate
from cvae_gprr.core import tree
from cvae_gprr.fitting.recipes import VARIANTS
from cvae_gprr.fitting.training.checkpoint import Checkpoint, TrainingState

STORED = Path(__file__).parent / "data"
VERSION_2 = ["gp-points", "gp-cells", "scalars", "gaps", "own-points"]
VERSION_2 += [f"{recipe}-{model}" for recipe in ("tuned", "smoke") for model in VARIANTS]
VERSION_3 = [
    "gp",
    "reduced",
    "own-points",
    "fidelities",
    "history",
    "rough-input",
    "shape",
    "large",
]


def moments(surrogate):
    prediction = surrogate.predict(waves.NEW[:3])
    return np.stack([prediction.mean, prediction.std, prediction.field_std])


@pytest.mark.parametrize("name", ["tuned", "basis", "pointwise", "discrete"])
def test_version_1_files_open_to_the_same_predictions(name):
    """These files must never be written again: they stand for the ones that users hold."""
    surrogate = Surrogate.load(STORED / f"v1-{name}.h5")
    np.testing.assert_allclose(
        moments(surrogate), np.load(STORED / "v1-predictions.npz")[name], atol=1e-5
    )
    assert "snapshots        12" in surrogate.summary()


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
@pytest.mark.parametrize("name", ["twin", "own-points", "cvae", "paper-basis", "mesh", "cells"])
def test_version_1_files_keep_their_bands_and_draws_anywhere(name):
    """At the training points and between them, inside the parameters' range and outside it."""
    surrogate = Surrogate.load(STORED / f"v1-{name}.h5")
    stored, x = np.load(STORED / "v1-more-predictions.npz"), surrogate.coordinates
    cases = np.vstack([waves.NEW[:3], [1.3, 0.5]])
    found = surrogate.predict(cases, np.vstack([x, (x[1:] + 2 * x[:-1]) / 3]))
    np.testing.assert_allclose([found.mean, found.std, found.field_std], stored[name], atol=1e-5)
    draws = surrogate.sample(cases, draws=2, noise=True)
    np.testing.assert_allclose(draws, stored[f"{name}-draws"], atol=1e-5)


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
@pytest.mark.parametrize("name", ["blend", "joint"])
def test_version_2_files_keep_their_words_bands_and_draws(name):
    surrogate, points = Surrogate.load(STORED / f"v2-{name}.h5"), np.linspace(0.1, 0.9, 7)
    cases = {"a": [0.3, 0.6, 1.3], "b": [0.5, 0.2, 0.5], "metal": ["tin", "zinc", "tin"]}
    found, draws = surrogate.predict(cases, points), surrogate.sample(cases, points, noise=True)
    stored = np.load(STORED / "v2-predictions.npz")[name]
    np.testing.assert_allclose([found.mean, found.std, found.field_std, *draws], stored, atol=1e-6)


def as_released(name):
    """What the release that wrote a version 2 file was asked, and what it answered."""
    with np.load(STORED / "v2-more-predictions.npz") as file:
        stored = {key.split("/", 1)[1]: file[key] for key in file if key.startswith(f"{name}/")}
    cases = {key[6:]: value.tolist() for key, value in stored.items() if key.startswith("cases/")}
    return cases, stored


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", VERSION_2)
def test_version_2_files_predict_what_their_release_did(name, saved_again):
    """The last case lies outside the range. Scalars and `discrete` have only their own points."""
    surrogate, (cases, stored) = Surrogate.load(STORED / f"v2-{name}.h5"), as_released(name)
    if saved_again:
        surrogate.save("m.h5")
        surrogate = Surrogate.load("m.h5")
    fixed = name.endswith(("scalars", "discrete"))
    for where in ["own"] if fixed else ["own", "between", "outside"]:
        found = surrogate.predict(cases, stored.get(f"{where}-points"))
        moments = [found.mean, found.std, found.field_std]
        np.testing.assert_allclose(moments, stored[where], atol=1e-6, err_msg=where)
    np.testing.assert_allclose(surrogate.sample(cases, noise=True), stored["draws"], atol=1e-6)


@pytest.mark.parametrize("name", VERSION_2)
def test_version_2_files_keep_their_summary(name):
    surrogate = Surrogate.load(STORED / f"v2-{name}.h5")
    surrogate.save("m.h5")
    summary = surrogate.summary()
    assert Surrogate.load("m.h5").summary() == summary
    count = {"scalars": 18, "gaps": 20}.get(name, 10)
    assert f"snapshots        {count}" in summary
    assert ("a=0.805055, b=0.963671" in summary) == (name == "gaps")  # Its run that was left out.


@pytest.mark.parametrize(("name", "kind"), [("gp-points", "point_data"), ("gp-cells", "cell_data")])
def test_version_2_files_keep_their_mesh(name, kind):
    pyvista = pytest.importorskip("pyvista")
    cases, stored = as_released(name)
    first = {key: values[:1] for key, values in cases.items()}
    grid = pyvista.read(Surrogate.load(STORED / f"v2-{name}.h5").predict_to("u.vtu", first))
    assert (grid.n_points, grid.n_cells) == (20, 12)
    np.testing.assert_allclose(getattr(grid, kind)["u"], stored["own"][0, 0], atol=1e-6)


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
@pytest.mark.parametrize("name", VERSION_3)
def test_version_3_files_predict_what_they_did(name):
    """Most are asked between their points and beyond their runs."""
    with np.load(STORED / "v3-predictions.npz") as file:
        stored = {key.split("/", 1)[1]: file[key] for key in file if key.startswith(f"{name}/")}
    inputs = {key[7:]: value for key, value in stored.items() if key.startswith("inputs/")}
    found = Surrogate.load(STORED / f"v3-{name}.h5").predict(
        stored.get("parameters"), stored.get("coordinates"), inputs=inputs or None
    )
    answer = [found.mean, found.std, found.field_std]
    np.testing.assert_allclose(answer, stored["answer"], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("model", VARIANTS)
def test_round_trip(model):
    surrogate = Surrogate(model, "smoke").fit(*waves.snapshots(noise=0.1), field_names=["T/K °"])
    surrogate.save("m.h5")
    loaded = Surrogate.load("m.h5")
    np.testing.assert_array_equal(moments(loaded), moments(surrogate))
    assert loaded.summary() == surrogate.summary()


def test_a_new_process_predicts_the_same():
    surrogate = Surrogate("cvae_gprr", options={"steps": 30}).fit(*waves.snapshots(noise=0.1))
    surrogate.save("m.h5")
    code = """
import cvae_gprr, numpy
numpy.save("out", cvae_gprr.Surrogate.load("m.h5").predict([0.4, 0.6]).std)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    np.testing.assert_array_equal(np.load("out.npy"), surrogate.predict([0.4, 0.6]).std)


def test_a_failed_write_leaves_the_earlier_file(monkeypatch):
    surrogate = Surrogate.load(STORED / "v1-basis.h5")
    surrogate.save("m.h5")
    before = Path("m.h5").read_bytes()
    monkeypatch.setattr(tree, "_write", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        surrogate.save("m.h5")
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def test_truncated_foreign_and_newer_files(refused):
    content = (STORED / "v1-tuned.h5").read_bytes()
    Path("cut.h5").write_bytes(content[:-500])
    Path("text.h5").write_text("a,b")
    Path("newer.h5").write_bytes(content)
    with h5py.File("newer.h5", "r+") as newer, h5py.File("other.h5", "w") as other:
        newer.attrs["format_version"], other.attrs["format"] = 99, "mesh"
    assert "truncated" in refused("info cut.h5")
    assert "not a cvae-gprr model" in refused("info text.h5")
    assert "not a cvae-gprr model" in refused("info other.h5")
    assert "Upgrade" in refused("info newer.h5")
    assert "No file" in refused("info absent.h5")


def test_a_flipped_byte_is_refused_or_harmless():
    content = (STORED / "v1-tuned.h5").read_bytes()
    expected, refusals = moments(Surrogate.load(STORED / "v1-tuned.h5")), 0
    for at in np.random.default_rng(0).integers(len(content), size=25):
        Path("m.h5").write_bytes(content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :])
        try:
            np.testing.assert_array_equal(moments(Surrogate.load("m.h5")), expected)
        except InputError:
            refusals += 1
    assert refusals > 0


@contextmanager
def edited(name):
    with h5py.File(shutil.copy(STORED / f"{name}.h5", "m.h5"), "r+") as file:
        yield file


def virtual(group):
    layout = h5py.VirtualLayout((3,), "f8")
    layout[:] = h5py.VirtualSource("other.h5", "x", (3,))
    group.create_virtual_dataset("x", layout)


def plugin(group):
    options = {"compression": 32015, "allow_unknown_filter": True}
    group.create_dataset("x", (8,), "u1", **options).id.write_direct_chunk((0,), bytes(8))


def doubling(group):
    """No cycle, but 2**30 paths."""
    for _ in range(30):
        group["b"] = group = group.create_group("a")


def one_huge_chunk(group):
    group.create_dataset("x", (1,), "u1", maxshape=(None,), chunks=(2**31,), fletcher32=True)


def new(*arguments, **options):
    return lambda group: group.create_dataset("x", *arguments, **options)


def entry(value):
    return lambda group: group.__setitem__("x", value)


FOREIGN = {
    "external storage": (new((6,), "u1", external=[("note.txt", 0, 6)]), "kept in another file"),
    "virtual": (virtual, "kept in another file"),
    "external link": (entry(h5py.ExternalLink("other.h5", "x")), "is a link"),
    "soft link": (entry(h5py.SoftLink("/")), "is a link"),
    "cycle": (lambda group: entry(group.file["/"])(group), "link to another of its entries"),
    "doubling": (doubling, "link to another of its entries"),
    "nesting": (lambda group: group.create_group("a/" * 2000), "nested more than 120 deep"),
    "plugin": (plugin, "needs a filter"),
    "compressed": (new(data=np.zeros(10**6), compression="gzip"), "is compressed"),
    "unwritten": (new((2**40,), "u1"), "claims 1,099,511,627,776 bytes"),
    "unwritten chunks": (new((2**20, 2**20), "f8", chunks=(8, 8)), "bytes that the file lacks"),
    "huge chunk": (one_huge_chunk, "claims 2,147,483,648 bytes"),
    "huge item": (new((), "S2000000000"), "claims 2,000,000,000 bytes"),
    "empty rows": (new((2**40, 0), "f8"), "is empty, yet claims"),
    "ragged": (new((3,), h5py.vlen_dtype("f8")), "not a plain array"),
    "type": (entry(np.dtype("f8")), "not a plain array"),
    "ragged attribute": (lambda group: group.attrs.create("x", "1"), "text of fixed length"),
}


@pytest.fixture(params=FOREIGN)
def foreign(request):
    """What adds an entry that `write_tree` never writes to a group, and the cause to be named."""
    Path("note.txt").write_text("a note")
    tree.write_tree(Path("other.h5"), {"x": np.ones(3)})
    return FOREIGN[request.param]


def test_a_model_that_points_elsewhere_or_claims_too_much_is_refused(foreign, refused):
    add, cause = foreign
    with edited("v2-smoke-gpr_rom") as file:
        add(file["about"])
    assert cause in refused("info m.h5")


def test_such_a_checkpoint_is_ignored(foreign):
    model, checkpoint = torch.nn.Linear(1, 1), Checkpoint(Path("c.h5"), "key")
    parts = model, torch.optim.Adam(model.parameters()), torch.Generator()

    def restored_step():
        (state := TrainingState(*parts, [])).restore(checkpoint)
        return state.step

    TrainingState(*parts, [(7, 0.5)]).save(checkpoint)
    assert restored_step() == 7
    with h5py.File("c.h5", "r+") as file:
        foreign[0](file)
    assert restored_step() == 0


def test_a_header_gives_only_its_plain_values():
    tree.write_tree(Path("m.h5"), {"whole": 2, "text": "a"})
    with h5py.File("m.h5", "r+") as file:
        file.attrs.update(ragged="1", array=np.arange(3), deep=np.bytes_("[" * 50_000))
    keys = ["whole", "text", "ragged", "array", "deep", "absent"]
    assert tree.read_attributes(Path("m.h5"), keys) == {"whole": 2, "text": "a"}


@pytest.mark.parametrize(
    ("name", "part", "claims"),
    [
        ("tuned-cvae_gprr", "members/0/likelihood", {"width": 10**6}),
        ("tuned-cvae_gprr", "members/0/likelihood", {"depth": 10**12}),
        ("tuned-cvae_gprr", "members/0/likelihood", {"depth": 10**12, "width": 0}),
        ("tuned-cvae_gprr", "members/0/likelihood", {"n_parameters": 10**12}),
        ("smoke-cvae_gprr", "likelihood", {"hidden": [10**5, 10**7]}),
        ("smoke-cvae_gprr", "likelihood", {"hidden": [1] * 10_000}),
        ("smoke-discrete", "likelihood", {"inputs": 10**12}),
        ("smoke-cvae", "recognition", {"rank": 10**12}),
        ("smoke-normal_prior", "recognition", {"rank": 10**12}),
        ("gp-points", "recognition", {"rank": 10**12}),
    ],
)
def test_a_part_that_claims_more_than_its_weights_is_refused(name, part, claims, refused):
    with edited(f"v2-{name}") as file:
        for key, value in claims.items():
            file[f"fields/0/predictor/{part}/arguments"].attrs[key] = np.bytes_(json.dumps(value))
    assert ("claims a rank" if "rank" in claims else "claims more weights") in refused("info m.h5")


def test_a_model_that_claims_endless_draws_is_refused(refused):
    with edited("v2-smoke-cvae_gprr") as file:
        file["fields/0/predictor"].attrs["draws"] = 10**9
    assert "Too many latent draws" in refused("info m.h5")


def first_header(*sizes):
    return r"AQAAAAAAAAAAgAAA\S{27}=", base64.b64encode(struct.pack("<4Q", *sizes)).decode()


def last_offset(value):
    packed = zlib.compress(np.r_[np.arange(4, 48, 4), value].tobytes())
    header = struct.pack("<4Q", 1, 32768, 96, len(packed))
    encoded = (base64.b64encode(header) + base64.b64encode(packed)).decode()
    return r'(Name="offsets"[^>]*>\s*)\S+', rf"\g<1>{encoded}"


@pytest.mark.parametrize(
    ("pattern", "claim"),
    [
        ('Points="20"', 'Points="2000000000"'),
        ('Cells="12"', 'Cells="2000000000"'),
        ('Components="3"', 'Components="300000000"'),
        first_header(2**50, 32768, 480, 77),
        first_header(1, 2**50, 480, 77),
        first_header(1, 32768, 480, 2**50),
        last_offset(2**50),
        ("UInt64", "UInt32"),
        ("(?s)<Piece.*</Piece>", '<Piece Source="other.vtu"/>'),
        ("<VTKFile", '<!DOCTYPE VTKFile [<!ENTITY p SYSTEM "other.vtu">]><VTKFile'),
    ],
)
def test_a_stored_mesh_that_points_elsewhere_or_claims_too_much_is_refused(pattern, claim):
    pytest.importorskip("pyvista")
    Surrogate.load(STORED / "v2-gp-points.h5").predict_to("other.vtu", [0.5, 0.5])
    with edited("v2-gp-points") as file:
        text = re.sub(pattern, claim, file["about/mesh/vtu"][:].tobytes().decode(), count=1)
        del file["about/mesh/vtu"]
        file["about/mesh/vtu"] = np.frombuffer(text.encode(), np.uint8)
    with pytest.raises(InputError, match="mesh is damaged, or claims more"):
        Surrogate.load("m.h5").predict_to("u.vtu", [0.5, 0.5])


def test_an_older_model_warns_between_stretched_cells_only(recwarn):
    surrogate = Surrogate.load(STORED / "v2-gp-points.h5")
    cases, stored = as_released("gp-points")
    inside = {name: values[0] for name, values in cases.items()}
    surrogate.predict(inside, stored["between-points"])
    assert not recwarn.list
    # As if it had been fitted on three stations of many points each.
    model, low = surrogate._model, surrogate._model.points.min(0)
    span = np.ptp(model.points, axis=0) * np.r_[1, 1, 0][: len(low)]
    unit = np.array([(x, y, 0) for x in (0, 0.5, 1) for y in np.linspace(0, 1, 200)])
    model.points = low + span * unit[:, : len(low)]
    with pytest.warns(UserWarning, match="Fit it again"):
        surrogate.predict(inside, [low + 0.3 * span])
