"""A recorded graph as ONNX operators."""

import itertools
import math
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from onnx import GraphProto, NodeProto, TensorProto, helper, numpy_helper

from cvae_gprr.core.arrays import Array
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.graph import Node, constant, steps

OPSET, IR_VERSION = 17, 8
"""Old enough for ONNX Runtime 1.13."""
MOST_PER_ROW = 2**13
"""Work on larger arrays than this is done row by row, which is slow for small ones."""
SINGLE, DOUBLE, WHOLE = map(int, (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.INT64))
OPERATORS = {
    **{"add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "matmul": "MatMul"},
    **{"maximum": "Max", "minimum": "Min", "concatenate": "Concat"},
    **{"sqrt": "Sqrt", "exp": "Exp", "log": "Log", "tanh": "Tanh"},
    **{"single": "Identity", "double": "Identity"},
}
ROUGH = ("single", "silu", "relu")
"""These may be in single precision, and so may all that follows from them, up to `double`.

A network bears that, where the sums of a GP cancel too much.
"""


class Rows(Node):
    """A node whose graph keeps the bounds on memory, since a caller may pass any number of rows."""

    def by_rows(self, function: Callable[..., Array], height: int, *tables: Array) -> Array:
        rows = [Node("input", [], x.shape[1:], name=x.key) for x in tables]
        body = function(*(row.reshape(1, *row.shape) for row in rows))
        if all(math.prod(x.shape) <= MOST_PER_ROW for x in steps([body]).values() if x.moving):
            return function(*tables)
        return self.then("scan", tables, (1, *body.shape), body=body).reshape(*body.shape)


def onnx_graph(
    given: Sequence[Node], outputs: Mapping[str, Node], precisions: list[int], room: int
) -> GraphProto:
    """`precisions` are of each output's rough operations. The constants have `room` bytes."""
    writer, ends, inputs = _Writer(room), [], {x.key: (x.options["name"], DOUBLE) for x in given}
    for (output, node), precision in zip(outputs.items(), precisions, strict=True):
        writer.rough, writer.known = precision, ChainMap(dict(inputs))
        writer.nodes.append(helper.make_node("Identity", [writer.value(node, DOUBLE)], [output]))
        ends.append(helper.make_tensor_value_info(output, DOUBLE, ["rows", *node.shape[1:]]))
    starts = [helper.make_tensor_value_info(*inputs[x.key], ["rows", x.shape[1]]) for x in given]
    return helper.make_graph(writer.nodes, "surrogate", starts, ends, [*writer.constants.values()])


class _Writer:
    """The constants are stored once each, in the outermost graph, where subgraphs see them."""

    def __init__(self, room: int) -> None:
        self.nodes: list[NodeProto] = []
        self.constants: dict[tuple[str, int], TensorProto] = {}
        self.known: ChainMap[str, tuple[str, int]] = ChainMap()
        self.names, self.rough, self.room = (f"/{i}" for i in itertools.count()), DOUBLE, room

    def value(self, node: Node, dtype: int) -> str:
        if node.op != "constant":
            name, own = self._written(node)
            return name if own == dtype else self._add("Cast", name, to=dtype)
        if (node.key, dtype) not in self.constants:
            array = node.options["values"].astype(helper.tensor_dtype_to_np_dtype(dtype))
            self.room -= array.nbytes
            if self.room < 0:
                raise InputError("The export is too large for one ONNX file. Use fewer points.")
            self.constants[node.key, dtype] = numpy_helper.from_array(array, next(self.names))
        return self.constants[node.key, dtype].name

    def _written(self, last: Node) -> tuple[str, int]:
        for key, node in steps([last], self.known).items():
            if node.op != "constant":
                self.known[key] = self._operation(node)
        return self.known[last.key]

    def _add(self, kind: str, *inputs: str, **attributes: Any) -> str:
        self.nodes.append(helper.make_node(kind, inputs, [name := next(self.names)], **attributes))
        return name

    def _whole(self, *numbers: int) -> str:
        return self._add("Constant", value_ints=numbers)

    def _operation(self, node: Node) -> tuple[str, int]:
        op, options, add = node.op, node.options, self._add
        dtypes = [self.known.get(x.key, ("", DOUBLE))[1] for x in node.inputs]
        dtype = self.rough if op in ROUGH or (SINGLE in dtypes and op != "double") else DOUBLE
        if op == "scan":
            rows = [Node("input", [], x.shape[1:], name=x.key) for x in node.inputs]
            body, dtype = self._subgraph(options["body"], rows, dtypes)
            tables = map(self.value, node.inputs, dtypes)
            return add("Scan", *tables, body=body, num_scan_inputs=len(rows)), dtype
        x = self.value(node.inputs[0], dtype)
        if op == "take":
            return add("Gather", x, self.value(node.inputs[1], WHOLE), **options), dtype
        others = [self.value(other, dtype) for other in node.inputs[1:]]
        match op:
            case _ if op in OPERATORS:
                name = add(OPERATORS[op], x, *others, **options)
            case "less" | "equal":
                name = add("Cast", add(op.capitalize(), x, *others), to=dtype)
            case "reshape":
                name = add("Reshape", x, self._whole(-1, *node.shape[1:]))
            case "sum":
                name = add("ReduceSum", x, self._whole(options["axis"]), keepdims=0)
            case "relu":
                name = add("Max", x, self._number(0, dtype))
            case "silu" if dtype == SINGLE:  # ONNX Runtime fuses this, but has it in no other type.
                name = add("Mul", x, add("Sigmoid", x))
            case "silu":
                name = add("Div", x, add("Add", add("Exp", add("Neg", x)), self._number(1, dtype)))
            case "if_any":
                test = add("Greater", add("ReduceMax", x, keepdims=0), self._number(0, dtype))
                branches = {key: self._subgraph(y, [], [])[0] for key, y in options.items()}
                return add("If", test, **branches), DOUBLE
            case _:
                raise InputError(f"This model cannot be exported: ONNX has no operator for {op}.")
        return name, dtype

    def _number(self, number: float, dtype: int) -> str:
        return self.value(constant(number), dtype)

    def _subgraph(self, last: Node, inputs: list[Node], dtypes: list[int]) -> tuple[Any, int]:
        given = {x.key: (next(self.names), dtype) for x, dtype in zip(inputs, dtypes, strict=True)}
        outer = self.nodes, self.known
        self.nodes, self.known = [], self.known.new_child(dict(given))
        result, nodes = self._written(last), self.nodes
        self.nodes, self.known = outer
        *starts, end = (helper.make_tensor_value_info(*x, None) for x in (*given.values(), result))
        return helper.make_graph(nodes, next(self.names), starts, [end]), result[1]
