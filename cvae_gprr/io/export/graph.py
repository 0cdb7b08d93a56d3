"""ONNX graphs written as arithmetic on arrays."""

import hashlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from onnx import GraphProto, NodeProto, TensorProto, helper, numpy_helper

from cvae_gprr.core.errors import InputError

OPSET, IR_VERSION = 17, 8
"""Old enough for ONNX Runtime 1.13."""
MOST_BYTES = 1_500_000_000
"""A protocol buffer ends at 2 GiB."""


@dataclass(frozen=True)
class Value:
    """An array that the graph computes. Numbers and arrays that meet it take its type."""

    graph: "Graph"
    name: str
    dtype: type

    def op(self, kind: str, *others: Any, gives: type | None = None, **attributes: Any) -> "Value":
        inputs = [self.graph.value(x, self.dtype).name for x in (self, *others)]
        return self.graph.node(kind, inputs, gives or self.dtype, **attributes)

    def __add__(self, other: Any) -> "Value":
        return self.op("Add", other)

    def __sub__(self, other: Any) -> "Value":
        return self.op("Sub", other)

    def __mul__(self, other: Any) -> "Value":
        return self.op("Mul", other)

    def __truediv__(self, other: Any) -> "Value":
        return self.op("Div", other)

    def __matmul__(self, other: Any) -> "Value":
        return self.op("MatMul", other)

    def astype(self, dtype: type) -> "Value":
        return self if dtype is self.dtype else self.op("Cast", gives=dtype, to=_code(dtype))

    def sum(self, axis: int, *, keep: bool = True) -> "Value":
        return self.op("ReduceSum", self.indices([axis]), keepdims=int(keep))

    def columns(self, chosen: Sequence[int] | np.ndarray) -> "Value":
        return self.op("Gather", self.indices(chosen), axis=1)

    def beside(self, *others: Any) -> "Value":
        return self.op("Concat", *others, axis=1) if others else self

    def indices(self, numbers: Sequence[int] | np.ndarray) -> "Value":
        return self.graph.value(numbers, np.int64)


class Graph:
    """The constants are stored once each, in the outermost graph, where subgraphs see them."""

    def __init__(self) -> None:
        self._nodes: list[NodeProto] = []
        self._constants: dict[bytes, TensorProto] = {}
        self._names = (f"/{i}" for i in itertools.count())
        self._bytes = 0

    def value(self, given: Any, dtype: type) -> Value:
        if isinstance(given, Value):
            return given
        array: np.ndarray = np.asarray(np.asarray(given), dtype, order="C")
        key = hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.tobytes()).digest()
        if key not in self._constants:
            self._bytes += array.nbytes
            if self._bytes > MOST_BYTES:
                raise InputError("The export is too large for one ONNX file. Use fewer points.")
            self._constants[key] = numpy_helper.from_array(array, next(self._names))
        return Value(self, self._constants[key].name, dtype)

    def node(self, kind: str, inputs: Sequence[str], dtype: type, **attributes: Any) -> Value:
        name = next(self._names)
        self._nodes.append(helper.make_node(kind, inputs, [name], **attributes))
        return Value(self, name, dtype)

    def each_row(self, function: Callable[..., Value], *tables: Value) -> Value:
        """Stack `function` of each row, so that its memory does not grow with the rows."""
        rows = [Value(self, next(self._names), table.dtype) for table in tables]
        body, dtype = self._subgraph(function, rows)
        names = [table.name for table in tables]
        return self.node("Scan", names, dtype, body=body, num_scan_inputs=len(tables))

    def either(self, test: Value, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
        (first, dtype), (second, _) = self._subgraph(yes, []), self._subgraph(no, [])
        return self.node("If", [test.name], dtype, then_branch=first, else_branch=second)

    def finished(
        self, given: Value, columns: int, outputs: Mapping[str, Value], points: int
    ) -> GraphProto:
        named = [helper.make_node("Identity", [x.name], [name]) for name, x in outputs.items()]
        return helper.make_graph(
            [*self._nodes, *named],
            "surrogate",
            [_declared(given.name, given.dtype, ["rows", columns])],
            [_declared(name, x.dtype, ["rows", points]) for name, x in outputs.items()],
            list(self._constants.values()),
        )

    def _subgraph(
        self, function: Callable[..., Value], inputs: Sequence[Value]
    ) -> tuple[GraphProto, type]:
        outer, self._nodes = self._nodes, []
        result = function(*inputs)
        inner, self._nodes = self._nodes, outer
        ends = ([_declared(x.name, x.dtype, None) for x in end] for end in (inputs, [result]))
        return helper.make_graph(inner, next(self._names), next(ends), next(ends)), result.dtype


def _code(dtype: type) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


def _declared(name: str, dtype: type, shape: Sequence[int | str] | None) -> Any:
    return helper.make_tensor_value_info(name, _code(dtype), shape)
