"""Whether to trust the model of a field, in plain words."""

from collections.abc import Mapping

from cvae_gprr.core import names
from cvae_gprr.core.records import Summary
from cvae_gprr.model.model import Model
from cvae_gprr.report.evidence import MOST_SURPRISES, held_out

COVERAGES = (
    (0.985, "Yes, with room to spare"),
    (0.92, "Yes"),
    (0.85, "Nearly"),
    (0.0, "No, they are too narrow"),
)
UNSURE_COVERAGE = 0.7
"""If new runs may get less than this, the held-out ones were too few or too unlike to tell."""
NEGLIGIBLE = 0.01
"""A total Sobol index below which a parameter is said to hardly matter."""
RUNS_PER_PARAMETER = 10
"""Loeppky, Sacks and Welch's rule for the size of a first design."""


def warnings(model: Model, name: str) -> list[str]:
    """What the summary and the page both say of a model that is poor, or cannot be judged."""
    if not (held := model.fields[name].summary.held_out):
        return []
    found, kind = [], held.verdict
    unit = "groups" if model.about.groups else "runs"
    if not held.beats_mean_field:
        found.append(
            f"Warning: the model of {name} is poor: it is no better than the mean field. "
            + _remedy(model, unit)
        )
    elif kind == "poor":
        found.append(
            f"Warning: the model of {name} is poor: on held-out {unit} it leaves "
            f"{held.unexplained:.0%} of their variation unexplained. " + _remedy(model, unit)
        )
    elif kind == "unsure":
        found.append(
            f"Warning: {held.groups} different {unit} are too few to tell how good the model of "
            f"{name} is. Add {unit}, and check it on some with evaluate."
        )
    if lots := model.about.lots:
        found.append(
            f"Warning: the runs seem to come in {lots['count']} groups, each with its own "
            f"{names.listed(lots['parameters'], 6)}. The scores and bands of {name} hold for new "
            "runs of these groups. For a new group, fit again with groups (--groups)."
        )
    return found


def _remedy(model: Model, unit: str) -> str:
    count = model.about.groups or model.about.snapshots
    if count < (usual := RUNS_PER_PARAMETER * len(model.parameter_names)):
        return (
            f"{count} {unit} are too few for its parameters, which usually need {usual}. Add "
            f"{unit} (suggest says where), or look for a parameter that is missing."
        )
    return (
        "Look for a parameter that is missing, or for noise that repeats would show. If the "
        "response is sharp, add runs (suggest says where)."
    )


def omissions(summary: Summary) -> str:
    """What the scores leave out, as a clause."""
    counts = {"bad run": len(summary.bad_runs), "spike": summary.spikes}
    return " and ".join(f"{n:,} {what}{'s' * (n > 1)}" for what, n in counts.items() if n)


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
    field = model.fields[name]
    if not (held := field.summary.held_out):
        return ""
    if not field.scaler.spread:
        return "Every reading is the same, and the model predicts that value."
    ends = " to ".join(map(_percent, held.error_range))
    text = {"poor": "Poor. ", "unsure": "Too few runs to tell. "}.get(held.verdict, "")
    text += (
        f"On {held.snapshots:,} runs that it had not seen, it missed the readings by "
        f"{_percent(held.error)}{ends and f' (likely {ends})'}. Ignoring the parameters and "
        f"taking the average run misses by {_percent(held.mean_field_error)}."
    )
    if omitted := omissions(field.summary):
        text += f" That does not count {omitted}."
    if field.summary.field_error is not None:
        sizes = field.summary.noise or 0.0, field.summary.field_error
        noise, error = (_percent(x) if field.log else f"{x:.2g}" for x in sizes)
        text += (
            f" {'Relative to the value' if field.log else 'In the units'} of {name}, the noise "
            f"of a reading is about {noise}, and the model's own error about {error}."
        )
    return text


def _coverage(model: Model, name: str) -> str:
    field = model.fields[name]
    if not (held := field.summary.held_out) or not field.scaler.spread:
        return ""
    share = held.coverage
    word = next(word for least, word in COVERAGES if share >= least)
    text = f"the 95 % bands held {100 * share:.1f} % of the readings of those runs."
    if not held.coverage_range:
        return f"Not checked independently, so fit it again: {text}"
    low, high = held.coverage_range
    if held.verdict == "unsure" or (low < UNSURE_COVERAGE and word.startswith("Yes")):
        word = "Too few runs to tell"
    unit = "groups" if model.about.groups else "runs"
    expected = f"{100 * low:.0f} to {100 * high:.0f} % on {held.batch} new {unit}"
    return f"{word}: {text} Expect {expected}."


def _suspects(model: Model, name: str) -> str:
    summary, held = model.fields[name].summary, held_out(model, name)
    found = []
    if runs := [model.describe_case(row) for row in summary.bad_runs]:
        listed = names.listed(runs, MOST_SURPRISES, "; ")
        found.append(f"Left out, since the other runs contradict them: {listed}.")
    if count := summary.spikes:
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
