"""Print pip constraints for `make test-lowest`: each floor in pyproject.toml, as an exact pin.

What has no floor keeps its pin from constraints.txt. So does torch: see docs/development.md.
"""

import re
import tomllib
from itertools import chain
from pathlib import Path


def pins(root: Path) -> dict[str, str]:
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    wanted = chain(project["dependencies"], *project["optional-dependencies"].values())
    floors = dict(re.findall(r"(?m)^([\w.-]+).*?>=\s*([\w.]+)", "\n".join(wanted).lower()))
    tested = dict(re.findall(r"(?m)^(\S+)==(\S+)", (root / "constraints.txt").read_text().lower()))
    return tested | floors | {"torch": tested["torch"]}


if __name__ == "__main__":
    for name, version in pins(Path(__file__).parents[1]).items():
        print(f"{name}=={version}")
