"""Whether to trust the model of a field, in plain words."""

from collections.abc import Mapping

from cvae_gprr.core import names
from cvae_gprr.model.model import Model
from cvae_gprr.report.evidence import MOST_SURPRISES, held_out

COVERAGES = (
    (0.985, "Yes, with room to spare"),
    (0.92, "Yes"),
    (0.85, "Nearly"),
    (0.0, "No, they are too narrow"),
)
NEGLIGIBLE = 0.01
"""A total Sobol index below which a parameter is said to hardly matter."""


def verdict(model: Model, name: str, shares: Mapping[str, float] | None) -> dict[str, str]:
    """Answers by their questions. `shares` holds the total Sobol index of each parameter."""
    answers = {
        "How good is it?": _accuracy(model, name),
        "Do its error bars hold?": _coverage(model, name),
        "Which runs look wrong?": _suspects(model, name),
        "Which parameters matter?": _influences(shares or {}),
    }
    return {question: answer for question, answer in answers.items() if answer}


def _percent(share: float) -> str:
    if share < 1e-5:
        return "under 0.001 %"
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"


def _accuracy(model: Model, name: str) -> str:
    summary = model.fields[name].summary
    if not (held := summary.get("held_out")):
        return ""
    if not model.fields[name].scaler.spread:
        return "Every reading is the same, and the model predicts that value."
    text = (
        f"On {held['snapshots']:,} runs that it had not seen, it missed the readings by "
        f"{_percent(held['error'])}. Ignoring the parameters and taking the average run misses by "
        f"{_percent(held['mean_field_error'])}."
    )
    if "field_error" in summary:
        text += (
            f" In the units of {name}, the noise of a reading is about {summary['noise']:.2g}, and "
            f"the model's own error about {summary['field_error']:.2g}."
        )
    return text


def _coverage(model: Model, name: str) -> str:
    field = model.fields[name]
    if not (held := field.summary.get("held_out")) or not field.scaler.spread:
        return ""
    share = held["coverage"]
    word = next(word for least, word in COVERAGES if share >= least)
    return f"{word}: the 95 % bands held {100 * share:.1f} % of the readings of those runs."


def _suspects(model: Model, name: str) -> str:
    left_out, held = model.fields[name].summary.get("left_out", {}), held_out(model, name)
    found = []
    if runs := [model.describe_case(row) for row in left_out.get("runs", ())]:
        listed = names.listed(runs, MOST_SURPRISES, "; ")
        found.append(f"Left out, since the other runs contradict them: {listed}.")
    if count := len(left_out.get("spike_values", ())):
        found.append(f"Single readings left out as spikes: {count:,}.")
    if held and (runs := [model.describe_case(held.cases[i]) for i in held.surprises()]):
        listed = names.listed(runs, MOST_SURPRISES, "; ")
        found.append(f"Far outside their bands when held out, so check them or add runs: {listed}.")
    return " ".join(found) or ("None stands out." if held else "")


def _influences(shares: Mapping[str, float]) -> str:
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)
    strong = [f"{name} ({_percent(shares[name])})" for name in ranked if shares[name] >= NEGLIGIBLE]
    if len(ranked) < 2 or not strong:
        return ""
    text = f"By the share of the variation that each has a part in: {names.listed(strong, 8)}."
    weak = ranked[len(strong) :]
    return f"{text} Under 1 %: {names.listed(weak, 8)}." if weak else text
