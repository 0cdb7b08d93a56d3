"""The mathematics of a model, recorded as a graph of a few operations: for the export and the page.

Only shapes are worked out here: those of one case. The first axis grows with the cases.
"""

import hashlib
import math
from collections.abc import Callable, Container, Iterable
from typing import Any, NamedTuple

import numpy as np

from cvae_gprr.core.arrays import Array, Traced, by_rows, like

ELEMENTWISE = {
    **dict.fromkeys(["add", "subtract", "multiply", "maximum", "minimum", "less", "equal"], 4),
    **{"relu": 4, "divide": 5, "sqrt": 6, "exp": 15, "log": 15, "tanh": 20, "silu": 20},
}
"""These broadcast, and comparisons give 0 or 1. Each with its time, in a product's multiplications.

The other operations are input, constant, matmul, sum, reshape, take, concatenate, smallest,
cholesky and whiten.
"""


class Node(Traced):
    """The result of an operation. Equal constants, and equal work on them, have the same `key`."""

    def __init__(
        self, op: str, inputs: Iterable[Any], shape: Iterable[int], **options: Any
    ) -> None:
        self.op, self.shape, self.options = op, tuple(map(int, shape)), options
        self.inputs: list[Node] = [x if isinstance(x, Node) else constant(x) for x in inputs]
        self.moving: bool = op == "input" or any(x.moving for x in self.inputs)
        digest = hashlib.sha256(repr((op, self.shape, [x.key for x in self.inputs])).encode())
        for x in options.values():
            text = None if op == "constant" else repr(getattr(x, "key", x))
            digest.update(text.encode() if text else np.ascontiguousarray(x, float).data)
        self.key: str = digest.hexdigest()

    def apply(self, name: str, *arguments: Any, **options: Any) -> Any:
        if name in ELEMENTWISE:
            return self.then(name, arguments, np.broadcast_shapes(*map(_shape, arguments)))
        if name not in _LOWERED:
            raise NotImplementedError(f"A graph has no operation {name}.")
        first, *others = arguments
        # So that there is a node to go on from, where the first argument is a plain array.
        if name in ("matmul", "concatenate", "take") and not isinstance(first, Node):
            first = self.apply("like", self, first)
        return _LOWERED[name](first, *others, **options)

    def then(self, op: str, inputs: Iterable[Any], shape: Iterable[int], **options: Any) -> Any:
        return type(self)(op, inputs, shape, **options)

    def by_rows(self, function: Callable[..., Array], height: int, *tables: Array) -> Array:
        return function(*tables)


def constant(values: Any, kind: type[Node] = Node) -> Node:
    array = np.asarray(values)
    return kind("constant", [], array.shape, values=array)


def steps(outputs: Iterable[Node], known: Container[str] = ()) -> dict[str, Node]:
    """By key, all that `outputs` need but the `known`, once each and after its inputs."""
    found: dict[str, Node] = {}
    waiting = list(outputs)[::-1]
    while waiting:
        node = waiting.pop()
        if node.key in known or node.key in found:
            continue
        if missing := [x for x in node.inputs if x.key not in found and x.key not in known]:
            waiting += [node, *missing[::-1]]
        else:
            found[node.key] = node
    return found


class Cost(NamedTuple):
    work: float
    """Multiplications, or what takes as long, for each case."""
    setup: float
    """The same, of what is done once."""
    numbers: int
    """In constants."""


def cost(nodes: Iterable[Node]) -> Cost:
    work, numbers = [0.0, 0.0], 0
    for node in nodes:
        size = math.prod(node.shape)
        if not node.inputs:
            numbers += size * (node.op == "constant")
        elif node.op in ELEMENTWISE:
            work[node.moving] += size * ELEMENTWISE[node.op]
        elif share := {"matmul": 1, "whiten": 1 / 2, "cholesky": 1 / 6}.get(node.op):
            work[node.moving] += size * node.inputs[0].shape[-1] * share
        elif node.op != "reshape":
            work[node.moving] += 3 * max(size, math.prod(node.inputs[0].shape))
    return Cost(work[True], work[False], numbers)


def _shape(x: Any) -> tuple[int, ...]:
    return getattr(x, "shape", ())


def _replaced(x: Node, axis: int, *sizes: int) -> tuple[int, ...]:
    return (*x.shape[:axis], *sizes, *x.shape[axis:][1:])


def _reshape(x: Node, shape: tuple[int, ...]) -> Node:
    shape = tuple(math.prod(x.shape) // -math.prod(shape) if n < 0 else n for n in shape)
    return x if shape == x.shape else x.then("reshape", [x], shape)


def _take(x: Node, index: Array, axis: int = 0) -> Node:
    return x.then("take", [x, index], _replaced(x, axis, *index.shape), axis=axis)


def _index(x: Node, key: Any) -> Node:
    shape = np.broadcast_to(False, x.shape)[key].shape
    parts = [part for part in (key if isinstance(key, tuple) else [key]) if part is not None]
    axis = len(x.shape) if any(part is ... for part in parts) else len(parts)
    for part in reversed(parts):
        axis -= len(x.shape) - len(parts) + 1 if part is ... else 1
        if part is not ...:
            every = np.arange(x.shape[axis])
            x = x if np.array_equal(every[part], every) else _take(x, every[part], axis)
    return x.reshape(*shape)


def _concatenate(*arrays: Array, axis: int) -> Node:
    first, axis = arrays[0], axis % len(arrays[0].shape)
    shape = _replaced(first, axis, sum(x.shape[axis] for x in arrays))
    return first.then("concatenate", arrays, shape, axis=axis)


def _combine(x: Node, weights: Any) -> Array:
    """Each row of `weights` is padded to the length of the longest."""
    weights = weights.tocsr(copy=True)
    weights.eliminate_zeros()
    if not weights.nnz:
        return like(x, np.zeros((1, weights.shape[0])))
    counts = np.diff(weights.indptr)
    filled = np.arange(counts.max()) < counts[:, None]
    index, factors = np.zeros(filled.shape, int), np.zeros(filled.shape)
    index[filled], factors[filled] = weights.indices, weights.data
    if filled.shape[1] == 1:
        return x[:, index[:, 0]] * factors[:, 0]
    return by_rows(lambda x: (x[:, index.T] * factors.T).sum(1), 2**16 // index.size, x)


def _nearest_rows(tree: Any, x: Node, count: int) -> Node:
    return x.then("smallest", [np.square(x[:, None] - tree.data).sum(2)], (x.shape[0], count))


_LOWERED: dict[str, Callable[..., Array]] = {
    "matmul": lambda x, b: x.then("matmul", [x, b], (*x.shape[:-1], b.shape[1])),
    "sum": lambda x, axis: x.then("sum", [x], _replaced(x, axis), axis=axis % len(x.shape)),
    "cholesky": lambda x, nugget: x.then("cholesky", [x], x.shape, nugget=float(nugget)),
    "whiten": lambda x, root: x.then("whiten", [x, root], x.shape),
    "like": lambda x, values: constant(values, type(x)),
    "reshape": _reshape,
    "take": _take,
    "gather": lambda x, rows: _take(x, rows[0], 1),
    "index": _index,
    "concatenate": _concatenate,
    "combine": _combine,
    "nearest_rows": _nearest_rows,
    "linear": lambda x, weight, bias: x @ weight.T + bias,
    "affine": lambda x, matrix: x @ matrix[:, :-1].T + matrix[:, -1],
    "negative": lambda x: x * -1,
    "square": lambda x: x * x,
    "absolute": lambda x: np.maximum(x, -x),
    "greater": lambda a, b: np.less(b, a),
    "bitwise_and": np.minimum,
    "bitwise_or": np.maximum,
    "where": lambda test, a, b: test * a + (1 - test) * b,  # So both must be finite.
    "arcsinh": lambda x: np.log(abs(x) + np.sqrt(x * x + 1)) * (1 - 2 * (x < 0)),
    "softplus": lambda x: np.maximum(x, 0) + np.log1p(np.exp(-abs(x))),
    # The second term restores what the sum has rounded away.
    "log1p": lambda x: np.log(grown := x + 1) + (x - (grown - 1)) / grown,
}
