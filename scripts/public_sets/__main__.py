"""Build one public set from a copy of its source, and say whether it is the benchmark's."""

from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scripts.public_sets import measured, simulated
from scripts.public_sets.fingerprint import differing

FOLDERS = {
    simulated.diamond_relief: "real",
    simulated.nbody_multifidelity: "real",
    simulated.copper_flyer_shock: "real",
    measured.airfoil_self_noise: "real",
    measured.aluminium_tensile: "real",
    measured.naca64a_tunnel: "real",
    simulated.beam_geometry: "real",
    simulated.lyman_alpha_history: "more",
    simulated.goku_multifidelity: "more",
    simulated.heated_cavity_multifidelity: "more",
    simulated.darcy_permeability: "more",
    simulated.earthquake_response: "more",
    measured.aspire_airfoils: "more",
}
BUILDERS = {build.__name__: build for build in FOLDERS}


def main(words: Sequence[str] | None = None) -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=BUILDERS)
    parser.add_argument("source", type=Path, help="a clone of the repository on the set's card")
    parser.add_argument("--data", type=Path, default=Path("datasets/cache"))
    options = parser.parse_args(words)
    build = BUILDERS[options.name]
    if (path := options.data / FOLDERS[build] / f"{options.name}.npz").exists():
        parser.exit(1, f"{path} exists. Delete it to build it again.\n")
    try:
        arrays = build(options.source)
    except OSError as error:
        parser.exit(1, f"{options.source} is not a whole copy of the source: {error}\n")
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(path, allow_pickle=False, **arrays)
    if keys := differing(options.name, arrays):
        print(f"Wrote {path}. It differs from the benchmark's copy in {', '.join(keys)}.")
    else:
        print(f"Wrote {path}. It equals the benchmark's copy.")


if __name__ == "__main__":
    main()
