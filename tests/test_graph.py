"""Recorded operations, run by ONNX Runtime, against NumPy's."""

import numpy as np
import onnx
import onnxruntime
import pytest
from scipy import sparse

from cvae_gprr import InputError
from cvae_gprr.core import arrays
from cvae_gprr.core.graph import Node, cost, steps
from cvae_gprr.io.export import operators

RNG = np.random.default_rng(0)
X, MATRIX = RNG.normal(size=(5, 4)) * [1e-12, 1, 3, 200], RNG.normal(size=(3, 5))
WEIGHTS = sparse.csr_array([[0, 2.0, 0, 1], [0, 0, 0, 0], [1, 0, 0, 0]])
FUNCTIONS = {
    "log1p": lambda x: np.log1p(abs(x)),
    "arcsinh": lambda x: np.arcsinh(x[:, 1:]),
    "activations": lambda x: arrays.beside(arrays.softplus(x), arrays.silu(x), arrays.relu(-x)),
    "affine": lambda x: np.tanh(arrays.affine(x / 100, MATRIX)),
    "where": lambda x: np.where((x > 0) & (x < 2) | (x < -50), x, np.square(x)),
    "index": lambda x: x[:, None, np.array([[3, 1], [0, 2]])][..., 1].sum(1)[:, ::-1],
    "combine": lambda x: arrays.combine(x, WEIGHTS),
    "one weight each": lambda x: arrays.combine(x, WEIGHTS[1:]),
    "by_rows": lambda x: arrays.by_rows(lambda a, b: (a[:, None] * b[..., None]).sum(2), 2, x, -x),
}


def exported(function):
    given = operators.Rows("input", [], (1, 4), name="x")
    graph = operators.onnx_graph([given], {"y": function(given)}, [operators.DOUBLE], 10**6)
    opsets = [onnx.helper.make_opsetid("", operators.OPSET)]
    return onnx.helper.make_model(graph, opset_imports=opsets, ir_version=operators.IR_VERSION)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_graph_gives_what_numpy_does_for_any_number_of_rows(name, monkeypatch):
    monkeypatch.setattr(operators, "MOST_PER_ROW", 10)
    onnx.checker.check_model(model := exported(FUNCTIONS[name]), full_check=True)
    (found,) = onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"x": X})
    np.testing.assert_allclose(found, FUNCTIONS[name](X), rtol=1e-11, atol=1e-30)
    assert ("Scan" in [node.op_type for node in model.graph.node]) == (name == "by_rows")


def test_equal_work_is_recorded_once():
    x = Node("input", [], (1, 3))
    nodes = steps([x @ MATRIX + x @ MATRIX.copy(), np.exp(arrays.like(x, MATRIX))]).values()
    assert [node.op for node in nodes] == ["input", "constant", "matmul", "add", "exp"]
    assert cost(nodes) == (15 + 5 * 4, 15 * 15, 15)


def test_an_operation_that_is_lacking_is_named():
    with pytest.raises(NotImplementedError, match="sinh"):
        exported(np.sinh)
    with pytest.raises(InputError, match="no operator for whiten"):
        exported(lambda x: arrays.whiten(x, np.eye(4)))
