"""The part of the parameters' box that the runs fill, and where runs failed or were left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.snapshots import Levels, describe_case
from cvae_gprr.core.tree import Tree

PLAIN, LOG = -1, -2
"""A term is a parameter, its logarithm or, from 0 up, whether it is that word."""
EQUAL, BOUND, FAILED, LEFT_OUT = range(4)
"""A limit is an equality or a bound of all runs, or has only such runs beyond it."""
FATES = {FAILED: "failed", LEFT_OUT: "was left out of the fit, as the others contradict it"}


def terms_at(cases: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """(S, T), for `terms` (T, 2) that are each a column and a form."""
    values, forms = cases[:, terms[:, 0]], terms[:, 1]
    logs = np.log(np.maximum(values, 1e-300))
    return np.where(forms == PLAIN, values, np.where(forms == LOG, logs, values == forms))


def in_holes(cases: np.ndarray, columns: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(S, H), for rectangles on `columns` (H, 2) with `ends` (H, 2, 2)."""
    values = cases[:, columns]
    within = (ends[..., 0] < values) & (values < ends[..., 1])
    return within[..., 0] & within[..., 1]


@dataclass(frozen=True)
class Region:
    """Cases are (S, d) in the user's units, with each word as its place among its levels."""

    names: Sequence[str]
    levels: Levels
    runs: np.ndarray
    """(D, d): all that have readings."""
    failed: np.ndarray
    """(F, d)"""
    left_out: np.ndarray
    """(L,): rows of `runs`."""
    knees: np.ndarray
    """(d,): the size above which a parameter's distances go by its logarithm, or 0 for none."""
    relevance: np.ndarray
    """(d,): the weight of each in distances. It is low if bad runs gather regardless of it."""
    reach: float
    """A case is near a failed or left-out run within this share of its distance to a good one."""
    terms: np.ndarray
    weights: np.ndarray
    """(C, T): each limit is on a weighted sum of the terms."""
    kinds: np.ndarray
    """(C,)"""
    seen: np.ndarray
    """(C, 2): the range of each sum in the runs. It is one value if only rounding moved it."""
    allowed: np.ndarray
    """(C, 2): the same, with the margin that further runs of the same design would need."""
    hole_columns: np.ndarray
    holes: np.ndarray
    """Rectangles in two parameters that hold no run, as `in_holes` takes them."""

    def warnings(self, cases: np.ndarray) -> list[str]:
        """Why the runs do not vouch for some of `cases`. Each parameter's range is not checked."""
        return [_counted(rows, text) for _, rows, text in self.faults(cases)]

    def faults(self, cases: np.ndarray) -> Iterator[tuple[int, np.ndarray, str]]:
        """For each cause: its kind, which cases (S,) it concerns, and a sentence on the first."""
        told: dict[int, np.ndarray] = {}
        if len(self.kinds):
            sums = self.sums(cases)
            beyond = (sums < self.allowed[:, 0]) | (sums > self.allowed[:, 1])
            for i in np.flatnonzero(beyond.any(0)).tolist():
                kind, rows = int(self.kinds[i]), beyond[:, i]
                told[kind] = rows | told.get(kind, False)
                yield kind, rows, self._limit(i, sums[rows.argmax(), i])
        if len(self.holes):
            within = in_holes(cases, self.hole_columns, self.holes)
            for i in np.flatnonzero(within.any(0)).tolist():
                yield BOUND, within[:, i], self._hole(i)
        if len(self.failed) or len(self.left_out):
            near = self.nearest_bad(cases, self.reach)
            kinds = np.where(near < len(self.failed), FAILED, LEFT_OUT)
            for kind in np.unique(kinds[near >= 0]).tolist() if near.max(initial=-1) >= 0 else ():
                if (rows := (near >= 0) & (kinds == kind) & ~told.get(kind, np.False_)).any():
                    run = describe_case(self.names, self.bad[near[rows.argmax()]], self.levels)
                    yield kind, rows, f"The nearest run ({run}) {FATES[kind]}."

    def sums(self, cases: np.ndarray) -> np.ndarray:
        """(S, C)"""
        return terms_at(cases, self.terms) @ self.weights.T

    def nearest_bad(self, cases: np.ndarray, reach: float) -> np.ndarray:
        """(S,): the row of `bad` that each case is near, or -1."""
        places, (good, bad) = self.places(cases), self._trees
        distances, rows = bad.query(places)
        # Of a good and a bad run at the same place, the good one counts.
        return np.where(distances < (reach - 1e-9) * good.query(places)[0], rows, -1)

    def places(self, cases: np.ndarray) -> np.ndarray:
        """Where each parameter's range, and any change of a word, is its relevance."""
        terms, knees, spans = self._metric
        return _bent(terms_at(cases, terms), knees) / spans

    @cached_property
    def good(self) -> np.ndarray:
        return np.delete(self.runs, self.left_out, 0)

    @cached_property
    def bad(self) -> np.ndarray:
        return np.vstack([self.failed, self.runs[self.left_out]])

    @cached_property
    def _metric(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        forms = [range(len(self.levels[n])) if n in self.levels else [PLAIN] for n in self.names]
        terms = np.array([(i, form) for i, own in enumerate(forms) for form in own])
        knees = self.knees[terms[:, 0]]
        spans = np.ptp(_bent(terms_at(np.vstack([self.runs, self.failed]), terms), knees), axis=0)
        spans = np.where(terms[:, 1] >= 0, 2**0.5, np.where(spans > 0, spans, np.inf))
        return terms, knees, spans / self.relevance[terms[:, 0]]

    @cached_property
    def _trees(self) -> tuple[KDTree, KDTree]:
        return KDTree(self.places(self.good)), KDTree(self.places(self.bad))

    def _limit(self, i: int, value: float) -> str:
        used = self.weights[i].nonzero()[0]
        leading = self.weights[i, used[0]] if self.kinds[i] == EQUAL else self.weights[i].max()
        sign = 1 if leading > 0 else -1
        used = used[np.argsort(sign * self.weights[i, used] < 0, kind="stable")]
        ordering = self.weights[i, used].tolist() == [1, -1]
        if self.kinds[i] == BOUND and self.allowed[i, 1] == 0 and ordering:
            less, more = (self.names[column] for column in self.terms[used, 0])
            return f"{less} was at most {more} in every run, and exceeds it here."
        product, text = (self.terms[used, 1] == LOG).all(), ""
        for weight, (column, form) in zip(
            sign * self.weights[i, used], self.terms[used], strict=True
        ):
            name, size = self.names[column], f"{abs(weight):.4g}"
            if product:
                text += f" {'*' if weight > 0 else '/'} {name}" + f"^{size}" * (size != "1")
                continue
            if form != PLAIN:
                name = f"ln({name})" if form == LOG else f"[{name} is {self.levels[name][form]}]"
            text += f" {'+' if weight > 0 else '-'} " + f"{size} " * (size != "1") + name
        numbers = sign * np.r_[value, self.seen[i]]
        here, *ends = (f"{x:.6g}" for x in (np.exp(numbers.clip(max=700)) if product else numbers))
        if (kind := int(self.kinds[i])) == EQUAL:
            was = " to ".join(dict.fromkeys(ends[::sign]))
        else:
            was = f"at {'most' if sign > 0 else 'least'} {ends[1]}"
        if kind in FATES:
            return (
                f"{text[3:]} is {here} here, and was {was} in every good run. "
                f"Beyond that, a run {FATES[kind]}."
            )
        return f"{text[3:]} was {was} in every run, and is {here} here."

    def _hole(self, i: int) -> str:
        parts = []
        for column, (low, high) in zip(self.hole_columns[i], self.holes[i], strict=True):
            if (name := self.names[column]) in self.levels:
                parts.append(f"{name}={self.levels[name][round(low + 0.5)]}")
            else:
                ends = [f"above {low:.4g}"] * int(low > -np.inf)
                ends += [f"below {high:.4g}"] * int(high < np.inf)
                parts.append(f"{name} {' and '.join(ends)}")
        return f"No run has {' with '.join(parts)}."

    def to_tree(self) -> Tree:
        tree = {field.name: getattr(self, field.name) for field in fields(self)}
        # A name may hold a slash, so the names are not keys.
        levels = [[name, list(words)] for name, words in self.levels.items()]
        return tree | {"names": list(self.names), "levels": levels}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Region":
        parts: Tree = tree | {"levels": dict(tree["levels"])}
        return cls(**parts)


def _bent(values: np.ndarray, knees: np.ndarray) -> np.ndarray:
    return np.where(knees > 0, np.arcsinh(values / np.where(knees > 0, knees, 1)), values)


def _counted(rows: np.ndarray, text: str) -> str:
    return text if len(rows) == 1 else f"{text[:-1]} ({rows.sum():,} of {len(rows):,} cases)."
