"""`cvae-gprr example`"""

import shutil
from argparse import Namespace

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.resources import ROOT


def copy(options: Namespace) -> None:
    sources = sorted((ROOT / "datasets" / "example").glob("*.csv"))
    for source in sources:
        target = options.folder / source.name
        if target.exists() and target.read_bytes() != source.read_bytes():
            raise InputError(f"{target} exists. Name another folder.")
    options.folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        if not (options.folder / source.name).exists():
            shutil.copyfile(source, options.folder / source.name)
    print("Wrote", ", ".join(str(options.folder / source.name) for source in sources))
