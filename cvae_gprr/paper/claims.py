"""The paper's conclusions, each as a test on our results."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from cvae_gprr.study.records import Record

Claim = tuple[str, str, pd.DataFrame, pd.DataFrame]
"""A statement, its test in words, the measured ratios by case and seed, and which of them pass."""

SIMILAR = 1.5


def verdicts(
    results: pd.DataFrame, records: Mapping[str, Record], timing: dict[str, Any] | None
) -> pd.DataFrame:
    return pd.DataFrame(
        {"Claim": statement, "Test": test, **_judged(ratios, passes)}
        for statement, test, ratios, passes in _claims(results, records, timing)
    )


def _judged(ratios: pd.DataFrame, passes: pd.DataFrame) -> dict[str, str]:
    """A seed has a say once all of its cases are measured."""
    seeds = ratios.columns[ratios.notna().all()]
    found = {
        "held" if cases.all() else "held in part" if cases.any() else "did not hold"
        for _, cases in passes[seeds].items()
    }
    measured = [
        f"{_case(case)}: {_range(row)}" + " (seeds disagree)" * (passed.nunique() > 1)
        for (case, row), (_, passed) in zip(
            (ratios[seeds] if found else ratios).iterrows(), passes[seeds].iterrows(), strict=True
        )
        if row.notna().any()
    ]
    asked = len(ratios.columns)
    return {
        "Measured": "; ".join(measured),
        "Seeds": str(asked) if len(seeds) == asked else f"{len(seeds)} of {asked}",
        "Verdict": "undecided" if len(found) > 1 else next(iter(found), "not measured yet"),
    }


def _range(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))


def _case(key: Any) -> str:
    return " ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _claims(
    results: pd.DataFrame, records: Mapping[str, Record], timing: dict[str, Any] | None
) -> Iterator[Claim]:
    def cells(
        table: int, by: Any, model: str = "cvae_gprr", grid: str = "coarse", of: str = "error"
    ) -> pd.DataFrame:
        chosen = results[
            (results.table == table) & (results.model == model) & (results.grid == grid)
        ]
        return chosen.pivot(index=by, columns="seed", values=of)

    early = [_early_loss(records.get(run)) for run in results.run.where(results.table == 6)]
    results = results.assign(early=early, noise_ratio=results.estimated_noise / results.noise)

    r = cells(2, "noise") / cells(2, "noise", "discrete")
    yield (
        "The pointwise likelihood beats the discrete one (Table 2)",
        "error ratio below 1, by noise",
        r,
        r < 1,
    )
    r = cells(2, "noise", grid="fine") / cells(2, "noise")
    yield (
        "It predicts at unobserved times (Table 2)",
        f"fine over coarse error at most {SIMILAR}, by noise",
        r,
        r <= SIMILAR,
    )
    r = cells(3, "noise") / cells(3, "noise", "cvae")
    yield (
        "CVAE-GPRR is about as accurate as CVAE (Table 3)",
        f"error ratio within a factor of {SIMILAR}, by noise",
        r,
        (r >= 1 / SIMILAR) & (r <= SIMILAR),
    )
    r = (cells(3, "noise") / cells(3, "noise", "gpr_rom")).loc[0.1:]
    yield "It beats GPR-ROM at high noise (Table 3)", "error ratio below 1, by noise", r, r < 1
    ranks = cells(4, "n_pod")
    r = (ranks.max(skipna=False) / ranks.min()).to_frame("ranks 1 to 30").T
    yield (
        "The number of latents hardly matters (Table 4)",
        f"worst over best error at most {SIMILAR}",
        r,
        r <= SIMILAR,
    )
    r = pd.concat(
        {
            g: cells(6, "noise", grid=g) / cells(6, "noise", "normal_prior", g)
            for g in ("coarse", "fine")
        }
    )
    yield "The GP prior beats N(0, 1) (Table 6)", "error ratio below 1, by grid and noise", r, r < 1
    r = cells(6, "noise", of="early") - cells(6, "noise", "normal_prior", of="early")
    yield (
        "The loss falls faster under the GP prior (Figure 4.5)",
        "difference in mean loss over the first tenth of training below 0, by noise",
        r,
        r < 0,
    )
    for table, by, name in (
        (6, "noise", "diffusion (Figure 4.4)"),
        (10, ["field", "noise"], "the cavity (Figures 4.10 and 4.11)"),
    ):
        r = cells(table, by, of="noise_ratio")
        yield (
            f"The predicted deviation matches the noise on {name}",
            "ratio within 20 % of 1",
            r,
            (r >= 0.8) & (r <= 1.2),
        )
    sizes = cells(8, "n_train")
    r = (sizes / sizes.shift()).iloc[1:]
    yield (
        "More snapshots lower the error (Table 8)",
        "error over that with half as many below 1",
        r,
        r < 1,
    )
    r = 1 / r.iloc[-1:]
    yield (
        "Half the snapshots do nearly as well (Table 8)",
        f"error with half as many at most {SIMILAR} times as large",
        r,
        r <= SIMILAR,
    )
    solve, prediction, *_ = timing["seconds"].values() if timing else (float("nan"), 1.0)
    r = pd.DataFrame([solve / prediction], index=["speed-up"])
    yield (
        "A prediction is 100 times faster than a solve (section 4.2)",
        "ratio of times at least 100",
        r,
        r >= 100,
    )
    others = {
        "diffusion": (6, "noise"),
        "the p-Laplacian": (8, "n_train"),
        "the cavity": (10, ["field", "noise"]),
    }
    for name, (table, keys) in others.items():
        r = cells(table, keys) / cells(table, keys, "gpr_rom")
        yield (
            f"Not in the paper: it beats GPR-ROM on {name} (Table {table})",
            "error ratio below 1",
            r,
            r < 1,
        )


def _early_loss(record: Record | None) -> float:
    if record is None:
        return float("nan")
    loss = record.loss()
    return loss.loss[loss.step <= loss.step.max() / 10].mean()
