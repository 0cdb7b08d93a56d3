"""Arrays that are not NumPy's, yet run the same code.

A model's mathematics is written once, in NumPy. Given a `Traced` array it runs in torch, for
gradients, or is recorded as a graph, for the export and the page. Such code may use arithmetic,
NumPy's ufuncs, `np.concatenate`, `np.where`, the methods below and the primitives of this file. It
must use what an in-place operation returns, and not count the rows of its cases.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Array = Any
"""A NumPy array, or a `Traced` one."""
Function = TypeVar("Function", bound=Callable[..., Any])


class Traced(NDArrayOperatorsMixin):
    shape: tuple[int, ...]

    def apply(self, name: str, *arguments: Any, **options: Any) -> Any:
        """The result of one operation, of which this is among the `arguments`."""
        raise NotImplementedError

    def by_rows(self, function: Callable[..., Array], height: int, *tables: Array) -> Array:
        return _in_pieces(function, height, tables)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **_: Any) -> Any:
        return self.apply(ufunc.__name__, *inputs) if method == "__call__" else NotImplemented

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function is np.concatenate:
            return self.apply("concatenate", *arguments[0], axis=options["axis"])
        return self.apply("where", *arguments) if function is np.where else NotImplemented

    def __getitem__(self, key: Any) -> Any:
        """By slices, None and at most one whole number or array of them."""
        return self.apply("index", self, key=key)

    def sum(self, axis: int) -> Any:
        return self.apply("sum", self, axis=axis)

    def reshape(self, *shape: int) -> Any:
        return self.apply("reshape", self, shape=shape)


def primitive(function: Function) -> Function:
    """An operation that each kind of `Traced` array does in its own way."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        for argument in arguments:
            if isinstance(argument, Traced):
                return argument.apply(function.__name__, *arguments)
        return function(*arguments)

    return call  # type: ignore[return-value]


@primitive
def linear(x: Array, weight: Array, bias: Array) -> Array:
    """x @ weight.T + bias, over the last axis."""
    result = x.reshape(-1, x.shape[-1]) @ weight.T
    result += bias
    return result.reshape(*x.shape[:-1], len(bias))


@primitive
def affine(x: Array, matrix: Array) -> Array:
    """`linear` for a matrix [weight | bias]."""
    return linear(x, matrix[:, :-1], matrix[:, -1])


@primitive
def relu(x: Array) -> Array:
    return np.maximum(x, 0)


@primitive
def silu(x: Array) -> Array:
    """x / (1 + exp(-x))"""
    below = np.negative(x)
    with np.errstate(over="ignore"):
        np.exp(below, out=below)
    below += 1
    return np.divide(x, below, out=below)


@primitive
def softplus(x: Array) -> Array:
    return np.logaddexp(x, 0)


@primitive
def combine(x: Array, weights: Any) -> Array:
    """x @ weights.T, for x (S, K) and a sparse matrix (P, K)."""
    return np.ascontiguousarray((weights @ x.T).T)


@primitive
def take(table: Array, rows: Array) -> Array:
    return table[rows]


def gather(x: Array, rows: np.ndarray) -> Array:
    """Of x (S, K, C), the `rows` (1 or S, ...) of each of its S tables: (S, ..., C)."""
    if isinstance(x, Traced):
        return x.apply("gather", x, rows=rows)
    if len(rows) == 1:
        return x.take(rows[0], 1)
    return x[np.arange(len(x)).reshape(-1, *[1] * (rows.ndim - 1)), rows]


@primitive
def nearest_rows(tree: Any, x: Array, count: int) -> Array:
    """(S, count): the rows of a KDTree's points that are nearest, the nearest first."""
    return tree.query(x, count)[1].reshape(-1, count)


@primitive
def cholesky(gram: Array, nugget: float) -> Array:
    """The lower factor of gram + nugget I, with jitter where round-off calls for it."""
    try:
        return np.linalg.cholesky(gram + nugget * np.eye(len(gram)))
    except np.linalg.LinAlgError:
        return np.linalg.cholesky(gram + (nugget + 1e-8) * np.eye(len(gram)))


@primitive
def whiten(x: Array, root: Array) -> Array:
    """Each row of x (S, n), times the inverse of the lower triangular `root`."""
    from scipy.linalg import blas

    return blas.dtrsm(1.0, root.T, x.T, lower=False, trans_a=True).T


@primitive
def like(x: Array, constant: np.ndarray) -> Array:
    """`constant` as the kind of array that x is. A graph then holds it, and not what follows."""
    return constant


def beside(*arrays: Array) -> Array:
    return np.concatenate(arrays, axis=-1) if len(arrays) > 1 else arrays[0]


def clip(x: Array, low: Any, high: Any) -> Array:
    return np.minimum(np.maximum(x, low), high)


def by_rows(function: Callable[..., Array], height: int, *tables: Array) -> Array:
    """`function` of the tables, at most `height` rows at a time, to bound its memory."""
    if isinstance(tables[0], Traced):
        return tables[0].by_rows(function, max(1, height), *tables)
    return _in_pieces(function, max(1, height), tables)


def _in_pieces(function: Callable[..., Array], height: int, tables: tuple[Array, ...]) -> Array:
    if (count := tables[0].shape[0]) <= height:
        return function(*tables)
    pieces = [function(*(x[i : i + height] for x in tables)) for i in range(0, count, height)]
    return np.concatenate(pieces, axis=0)
