"""The times of fits and predictions, beside those of the latest release. The two take turns."""

import json
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.resources import ROOT
from cvae_gprr.paper.timing import side_by_side
from scripts.bench import time_calls, versions
from scripts.bench.costs import met, table

EXAMPLE, ROUNDS = ROOT / "datasets" / "example", 3
ROWS = {
    ("60", "mean"): ("One mean on 60 points", 0.25),
    ("10,000", "mean"): ("One mean on 10,000 points", 0.07),
    ("10,000", "bands"): ("The same with bands", 0.2),
    ("300,000", "mean"): ("One mean of `model=gp` on 300,000 points", 0.02),
    ("300,000", "bands"): ("The same with bands", 0.1),
    ("60", "fit"): ("A fit to 50 noisy runs of 60 points", 0.5),
    ("10,000", "fit"): ("The same of 10,000 points", 0.65),
    ("example", "command"): ("`cvae-gprr predict` on the README's example, start to end", 0.4),
}


def run(output: Path) -> None:
    found: dict[str, Any] = defaultdict(lambda: defaultdict(dict))
    with tempfile.TemporaryDirectory() as scratch:
        roots = {"now": ROOT, "release": versions.unpacked(versions.LATEST, Path(scratch))}

        def measured(task: str, case: str, version: str) -> dict[str, float]:
            arguments = [time_calls.__file__, task, case, Path(scratch, version)]
            return json.loads(versions.python(roots[version], arguments))

        def command(version: str, *words: Any) -> None:
            versions.python(roots[version], ["-m", "cvae_gprr", *words])

        def fit(version: str) -> None:
            for case in time_calls.CASES:
                found[case][version] = measured("fit", case, version)
            roles = "--parameters stiffness,damping --coordinates time --values position"
            model = Path(scratch, version, "spring.h5")
            command(version, "fit", EXAMPLE / "runs.csv", *roles.split(), "-o", model)

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(fit, roots))
        for case in time_calls.CASES:
            rounds = [{v: measured("predict", case, v) for v in roots} for _ in range(ROUNDS)]
            for version, calls in rounds[0].items():
                found[case][version] |= {k: median(x[version][k] for x in rounds) for k in calls}
        asked = ["--parameters", EXAMPLE / "new.csv", "-o", Path(scratch, "out.csv")]
        commands = {
            v: partial(command, v, "predict", Path(scratch, v, "spring.h5"), *asked) for v in roots
        }
        found["example"] = {v: {"command": x} for v, x in side_by_side(commands, 9).items()}
    write_text(output / "latency.json", json.dumps(found, indent=1) + "\n")


def latency(found: dict[str, Any]) -> list[str]:
    def shown(seconds: float | None) -> str:
        return (
            ""
            if not seconds
            else f"{seconds:.3g} s"
            if seconds > 0.2
            else f"{1e3 * seconds:.3g} ms"
        )

    rows = []
    for (case, key), (title, most) in ROWS.items():
        now, then = (found[case][version][key] for version in ("now", "release"))
        limit = found[case]["now"].get("product") if key == "mean" else None
        times = {"Now": shown(now), "Bare product": shown(limit), versions.LATEST: shown(then)}
        ratio = {"Ratio": f"{now / then:.2g}", "Target": most, "Met": met(now / then <= most)}
        rows.append({"Task": title, **times, **ratio})
    return [
        f"## Time against release {versions.LATEST}",
        "On one thread, each version with the model that it fitted to "
        "[the same runs](../../scripts/bench/time_calls.py). The bare product is that of the "
        "model's table with one vector, which no mean can do without.",
        table(rows),
    ]
