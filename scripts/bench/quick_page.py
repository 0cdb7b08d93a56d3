"""The page's section on the quick benchmark."""

import pandas as pd
from scipy.stats import gmean

from scripts.bench import cases, quick_cases
from scripts.bench.costs import table
from scripts.bench.targets import each, one
from scripts.bench.versions import LATEST

COLUMNS = {
    "error": ("Error", ".3g"),
    "over_textbook": ("Over the textbook GP's", ".2f"),
    "over_release": (f"Over {LATEST}'s", ".2f"),
    "over_printed": ("Over the printed error", ".2f"),
    "coverage": ("`std` covers", ".1%"),
    "warned": ("Runs warned of", ".0%"),
    "seconds": ("Seconds", ".0f"),
}


def section(fits: pd.DataFrame) -> list[str]:
    fits = fits.set_index(["case", "seed"])
    ours, release, textbook = (fits[fits.version == v] for v in ("now", "release", "textbook"))
    ours = ours.assign(
        over_textbook=ours.error / textbook.error,
        over_release=ours.error / release.error,
        over_printed=ours.relative / ours.printed_error,
    )
    medians, names = ours.groupby("case", sort=False).median(numeric_only=True), ours.index
    few, sampled, other, whole = (
        medians[medians.index.isin(chosen)]
        for chosen in (quick_cases.FEW, quick_cases.SAMPLED, quick_cases.OTHER, quick_cases.WHOLE)
    )
    real, hopeless = (ours[names.isin(x, "case")] for x in (quick_cases.PUBLIC, quick_cases.POOR))
    rows = [
        each("15 to 60 runs, and groups: error over the printed", few.over_printed, 0.75, 1.2),
        each("15 to 60 runs, and groups: `std` covers", few.coverage, 0.9, 1, ".1%"),
        one("Hopeless data: share of fits not called poor", (hopeless.verdict != "poor").mean(), 0),
    ]
    if len(sampled) and len(whole):
        missed = 1 - real.coverage.between(real.least, real.most).mean()
        rows += [
            one("Real sets: share of fits that cover outside the printed range", missed, 0.1),
            one(
                "`lyman_alpha_history`: relative error", medians.relative[quick_cases.LYMAN], 0.009
            ),
            one("15 to 60 real runs: over the textbook GP", gmean(sampled.over_textbook), 0.9),
            each(
                "15 to 60 real runs: over the textbook GP, by case", sampled.over_textbook, 0, 1.15
            ),
            each("Whole real sets: test runs that are warned of", whole.warned, 0, 0.05, ".1%"),
        ]
    seeds = names.unique("seed")
    if len(release):
        first = pd.DataFrame({"now": ours.seconds, "then": release.seconds}).xs(seeds[0], level=1)
        default = first[first.index.isin(quick_cases.DEFAULT)].sum()
        rows += [
            one(f"Other cases: error over {LATEST}'s", gmean(other.over_release), 1.03),
            each(f"Other cases: error over {LATEST}'s, by case", other.over_release, 0, 1.05),
            one(f"Default fits: time over {LATEST}'s, summed", default.now / default.then, 0.5),
            each(f"Time over {LATEST}'s, by case", (first.now / first.then).dropna(), 0, 1.15),
        ]
    listing = [
        {"Case": cases.label(case), "Model": dict(quick_cases.PLAN)[case]}
        | {title: format(x, form) for key, (title, form) in COLUMNS.items() if (x := row[key]) == x}
        for case, row in medians.iterrows()
    ]
    return [
        "## The quick benchmark",
        f"Medians over {len(seeds)} seeds, which also rotate or draw the splits of "
        "[the cases](../../scripts/bench/quick_cases.py). [quick.csv](quick.csv) has every fit. "
        "Errors are the root mean square, but relative where they are set against the printed one. "
        "Ratios over several cases are geometric means. Times are processor seconds on one thread, "
        f"and {LATEST} is compared on the first seed alone, when the two took turns.",
        table(rows),
        table(listing),
    ]
