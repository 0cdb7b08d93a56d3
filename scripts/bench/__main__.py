"""Run the benchmarks, and write their page."""

from argparse import ArgumentParser
from pathlib import Path

from cvae_gprr.core import checks
from scripts.bench import accuracy, page, scale, speed

PARTS = ("speed", "scale", "accuracy", "page")

if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=PARTS, help=f"of {', '.join(PARTS)} (default: all)"
    )
    parser.add_argument(
        "--data", type=Path, default=Path("datasets/cache"), help="see datasets/README.md"
    )
    parser.add_argument("--output", type=Path, default=Path("outputs/benchmarks"))
    parser.add_argument("--dolfinx-python", type=Path, default=Path(".venv-dolfinx/bin/python"))
    parser.add_argument(
        "--jobs", type=int, default=-1, help="accuracy cases at once, one thread each"
    )
    options = parser.parse_args()
    for part in options.parts:
        checks.one_of("A part", part, PARTS)
    if "speed" in options.parts:
        speed.run(options.output, options.dolfinx_python)
    if "scale" in options.parts:
        scale.run(options.output)
    if "accuracy" in options.parts:
        accuracy.run(options.output, options.data, options.jobs)
    page.write(options.output)
