"""Run the benchmarks, and write their page."""

from argparse import ArgumentParser
from pathlib import Path

from cvae_gprr.core import checks
from scripts.bench import (
    accuracy,
    analysis,
    cases,
    decisions,
    fidelities,
    inputs,
    kept,
    large,
    latency,
    page,
    quick,
    reading,
    release,
    scale,
    shapes,
    speed,
)

PARTS = (
    *("speed", "latency", "quick", "scale", "reading", "accuracy", "analysis"),
    *("shapes", "decisions", "fidelities", "inputs", "large", "page"),
)

if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        default=PARTS,
        help=f"of {', '.join(PARTS)} (default: all). `release` times the fits beside 2d64e8a's.",
    )
    parser.add_argument(
        "--data", type=Path, default=Path("datasets/cache"), help="see datasets/README.md"
    )
    parser.add_argument("--output", type=Path, default=Path("outputs/benchmarks"))
    parser.add_argument("--dolfinx-python", type=Path, default=Path(".venv-dolfinx/bin/python"))
    parser.add_argument(
        "--jobs", type=int, default=-1, help="accuracy cases at once, one thread each"
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument(
        "--timed",
        nargs="+",
        default=[*cases.REAL, *cases.TROUBLES, *cases.SIMULATED],
        metavar="CASE",
        help="the cases of the part `release` (default: all)",
    )
    options = parser.parse_args()
    for part in options.parts:
        checks.one_of("A part", part, (*PARTS, "release"))
    if "speed" in options.parts:
        speed.run(options.output, options.dolfinx_python)
    if "latency" in options.parts:
        latency.run(options.output)
    if "quick" in options.parts:
        quick.run(options.output, options.data, options.seeds, release=True, resume=True)
    if "scale" in options.parts:
        scale.run(options.output)
    if "reading" in options.parts:
        reading.run(options.output)
    if "accuracy" in options.parts:
        accuracy.run(options.output, options.data, options.jobs, options.seeds)
    if "analysis" in options.parts:
        analysis.run(options.output, options.data)
    if "release" in options.parts:
        release.run(options.output, options.data, options.timed)
    if "shapes" in options.parts:
        shapes.run(options.output, options.seeds)
    if "decisions" in options.parts:
        decisions.run(options.output)
    if "fidelities" in options.parts:
        fidelities.run(options.output, options.data, options.seeds)
    if "inputs" in options.parts:
        inputs.run(options.output, options.data, options.seeds)
    if "large" in options.parts:
        large.run(options.output)
    kept.note_commit(options.output, [part for part in options.parts if part != "page"])
    page.write(options.output)
