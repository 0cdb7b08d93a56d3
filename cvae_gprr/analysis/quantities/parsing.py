"""A quantity, from text or a function. Text is read by recursive descent, and never run as code.

comparison = sum {("<" | "<=" | ">" | ">=") sum}
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | atom [("**" | "^") signed]
atom       = number | name | name "(" arguments ")" | "(" sum ")"
"""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cvae_gprr.analysis.quantities.state import REDUCTIONS, Place, State
from cvae_gprr.core import checks, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.model.model import Model

LONGEST, DEEPEST = 1000, 20
_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<name>[^\W\d]\w*|`[^`]+`|'[^']+'|\"[^\"]+\")|\*\*|[<>=]=|\S"
)
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_FUNCTIONS = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log}


@dataclass
class Quantity:
    label: str
    value: Callable[[State], Any] = np.asarray
    """Of a comparison, its margin: it holds unless that is positive."""
    comparison: bool = False
    fields: set[str] = field(default_factory=set)
    """Those that it needs at all points."""
    places: set[Place] = field(default_factory=set)
    weighted: bool = False
    opaque: bool = False
    """A user's function, which is given every point."""


def quantities_of(model: Model, given: Any, what: str) -> list[Quantity]:
    """From one or a list, or a dictionary that gives them labels."""
    several = isinstance(given, list | tuple)
    items = [(None, one) for one in (given if several else [] if given is None else [given])]
    found = []
    for label, one in given.items() if isinstance(given, Mapping) else items:
        if not (isinstance(one, str) or callable(one)):
            raise InputError(f"{what} needs text such as 'max(u)', or a function, not {one!r}.")
        found.append(_Parser(model, one).read() if isinstance(one, str) else _wrapped(model, one))
        found[-1].label = str(label or found[-1].label)
    return found


def is_scalar(model: Model, name: str) -> bool:
    """A field that had one value in each run, such as a mass beside a stress, is a number."""
    kept = model.fields[name].summary.examples
    if len(model.points) == 1 or kept is None:
        return len(model.points) == 1
    return bool((np.fmax.reduce(kept.values, 1) == np.fmin.reduce(kept.values, 1)).all())


class _Term(NamedTuple):
    value: Callable[[State], Any]
    over: frozenset[str] = frozenset()
    """The fields and coordinates by which it varies from point to point."""


def _applied(function: Callable[..., Any], *terms: _Term) -> _Term:
    over = frozenset().union(*(term.over for term in terms))
    return _Term(lambda state: function(*(term.value(state) for term in terms)), over)


class _Parser:
    def __init__(self, model: Model, text: str) -> None:
        if len(text) > LONGEST:
            raise InputError(f"A quantity may have {LONGEST:,} characters, not {len(text):,}.")
        self.model, self.text = model, " ".join(text.split())
        self.tokens = list(_TOKEN.finditer(self.text))
        self.at, self.depth, self.quantity = 0, 0, Quantity(self.text)
        self.axes = names.shown(model.coordinate_names)

    def read(self) -> Quantity:
        sides, signs = [self.sum()], []
        while sign := self.take("<", "<=", ">", ">="):
            signs.append(sign)
            sides.append(self.sum())
        if self.at < len(self.tokens):
            raise self.fault("expected an operator: + - * / ** < <= > or >=")
        if over := sorted(name for side in sides for name in side.over):
            raise InputError(
                f"In {self.text!r}, {over[0]} varies from point to point. Take its max, min, mean, "
                f"rms or integral, or a field at a place, as in {self.example}."
            )

        def margin(*values: Any) -> Any:
            steps = zip(signs, pairwise(values), strict=True)
            # A strict comparison fails at a tie.
            gaps = ((a - b if "<" in s else b - a) + 1e-200 * ("=" not in s) for s, (a, b) in steps)
            return reduce(np.maximum, gaps)

        self.quantity.value = (_applied(margin, *sides) if signs else sides[0]).value
        self.quantity.comparison = bool(signs)
        return self.quantity

    @property
    def example(self) -> str:
        place = zip(self.axes, self.model.points[len(self.model.points) // 2], strict=False)
        return f"{next(iter(self.model.fields))}({', '.join(f'{a}={x:.3g}' for a, x in place)})"

    def fault(self, cause: str, at: int | None = None) -> InputError:
        rest = self.tokens[self.at if at is None else at :]
        where = f"character {rest[0].start() + 1} ({rest[0][0]!r})" if rest else "the end"
        return InputError(f"In {self.text!r}, at {where}: {cause.removesuffix('.')}.")

    def take(self, *wanted: str) -> str:
        """The next token, if it is one of these or of these kinds."""
        for token in self.tokens[self.at : self.at + 1]:
            if (token.lastgroup or token[0]) in wanted:
                self.at += 1
                return token[0].strip("`'\"")
        return ""

    def need(self, wanted: str, described: str = "") -> str:
        if not (found := self.take(wanted)):
            raise self.fault(f"expected {described or repr(wanted)}")
        return found

    def chain(self, part: Callable[[], _Term], *signs: str) -> _Term:
        terms, operators = [part()], []
        while sign := self.take(*signs):
            operators.append(_OPERATORS[sign])
            terms.append(part())

        def fold(total: Any, *values: Any) -> Any:
            for operator, value in zip(operators, values, strict=True):
                total = operator(total, value)
            return total

        return _applied(fold, *terms) if operators else terms[0]

    def sum(self) -> _Term:
        return self.chain(partial(self.chain, self.signed, "*", "/"), "+", "-")

    def signed(self) -> _Term:
        if self.depth > DEEPEST:
            raise self.fault(f"a quantity may be nested {DEEPEST} deep")
        self.depth += 1
        if sign := self.take("+", "-"):
            term = _applied(np.negative if sign == "-" else np.positive, self.signed())
        else:
            term = self.atom()
            term = _applied(np.power, term, self.signed()) if self.take("**", "^") else term
        self.depth -= 1
        return term

    def atom(self) -> _Term:
        if number := self.take("number"):
            return _Term(lambda _: np.float64(number))
        if self.take("("):
            term = self.sum()
        else:
            at, name = self.at, self.need("name", "a number, a name or '('")
            if not self.take("("):
                return self.named(name, at)
            placed = [token[0] for token in self.tokens[self.at + 1 : self.at + 2]] == ["="]
            term = self.placed(name, at) if placed else self.called(name, at)
        self.need(")")
        return term

    def known(self, name: str, among: list[str], what: str, at: int) -> str:
        own = names.as_known(name, among, self.model.about.units, "The quantity")
        if own not in among:
            hint = checks.suggestion(name, among)
            raise self.fault(
                f"the model has no such {what}. It has: {names.listed(among)}.{hint}", at
            )
        return own

    def named(self, name: str, at: int) -> _Term:
        model, parameters = self.model, list(self.model.parameter_names)
        name = self.known(name, [*parameters, *model.fields, *self.axes], "name", at)
        if name in model.levels:
            raise self.fault("this is a word, and not a number. Fix it, or use a function", at)
        if name in parameters:
            return _Term(lambda state: state.cases[:, parameters.index(name), None, None])
        if name in self.axes:
            axis = self.axes.index(name)
            return _Term(lambda state: state.positions[:, None, :, axis], frozenset([name]))
        self.quantity.fields.add(name)
        if is_scalar(model, name):
            return _Term(lambda state: state.level(name))
        return _Term(lambda state: state.fields[name], frozenset([name]))

    def called(self, name: str, at: int) -> _Term:
        if name not in (known := [*REDUCTIONS, *_FUNCTIONS]):
            hint = checks.suggestion(name, known) or f" A place is written {self.example}."
            raise self.fault(f"the functions are {', '.join(known)}.{hint}", at)
        terms = [self.sum()]
        while name in ("max", "min") and self.take(","):
            terms.append(self.sum())
        if len(terms) > 1:
            extreme = np.maximum if name == "max" else np.minimum
            return _applied(lambda *values: reduce(extreme, values), *terms)
        if name in _FUNCTIONS:
            return _applied(_FUNCTIONS[name], *terms)
        self.quantity.weighted |= name not in ("max", "min")
        return _Term(lambda state: state.reduced(name, terms[0].value(state), terms[0].over))

    def placed(self, name: str, at: int) -> _Term:
        name, given = self.known(name, list(self.model.fields), "field", at), dict[str, float]()
        while not given or self.take(","):
            axis = self.known(
                self.need("name", "a coordinate"), self.axes, "coordinate", self.at - 1
            )
            if axis in given:
                raise self.fault("this is given twice", self.at - 1)
            self.need("=")
            given[axis] = float(self.take("+", "-") + self.need("number", "a number"))
        for axis, column in zip(self.axes, self.model.points.T, strict=True):
            if not np.isfinite(given.setdefault(axis, np.nan if np.ptp(column) else column[0])):
                raise self.fault(f"a place needs {axis} too, as in {self.example}")
        self.quantity.places.add(place := Place(name, tuple(given[axis] for axis in self.axes)))
        return _Term(lambda state: state.places[place])


def _wrapped(model: Model, function: Callable[..., Any]) -> Quantity:
    """It is called for one run at a time, with what it names or else with a dictionary of all."""
    parameters, axes = list(model.parameter_names), names.shown(model.coordinate_names)
    known, label = [*parameters, *model.fields, *axes], getattr(function, "__name__", "function")
    asked = inspect.signature(function).parameters.values()
    wanted = [a.name for a in asked if a.default is a.empty and a.kind is not a.VAR_KEYWORD]
    whole = len(wanted) == 1 and wanted[0] not in known
    wanted = known if whole or any(a.kind is a.VAR_KEYWORD for a in asked) else wanted
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(names.absent(unknown[0], known, f"For {label}, the model", "name"))
    quantity = Quantity(label.strip("<>"), fields=set(wanted) & set(model.fields), opaque=True)
    scalars = {name for name in quantity.fields if is_scalar(model, name)}

    def value(state: State) -> np.ndarray:
        fields = {n: state.level(n)[..., 0] if n in scalars else x for n, x in state.fields.items()}
        found = np.empty((len(state.cases), max([1, *(x.shape[1] for x in fields.values())]), 1))
        for i, case in enumerate(state.cases.tolist()):
            run = dict(zip(axes, state.positions[i % len(state.positions)].T, strict=False))
            for name, x in zip(parameters, case, strict=True):
                run[name] = model.levels[name][int(x)] if name in model.levels else x
            run = {name: x for name, x in run.items() if name in wanted}
            for k in range(found.shape[1]):
                run |= {name: fields[name][i, k] for name in quantity.fields}
                result = np.asarray(function(run) if whole else function(**run))
                if result.size != 1 or result.dtype.kind not in "biuf":
                    raise InputError(f"{label} must return one number, or True or False.")
                quantity.comparison = result.dtype == bool
                found[i, k] = 0.5 - result.item() if quantity.comparison else result.item()
        return found

    quantity.value = value
    return quantity
