"""Each part's mean as ONNX operators, in standard units. `model/` has the originals.

What depends on the points alone is worked out here, once. Only the work that is done for each row
at each point is in `dtype`: the GPs' sums cancel too much for single precision.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import torch

from cvae_gprr.io.export.graph import Value
from cvae_gprr.model.basis import PodBasis
from cvae_gprr.model.blend import Blend, Member
from cvae_gprr.model.gp import GaussianProcesses
from cvae_gprr.model.kernel import Kernel
from cvae_gprr.model.modulated import LATENT_GAIN, ModulatedNetwork
from cvae_gprr.model.network import DiscreteNetwork, PointwiseNetwork
from cvae_gprr.model.priors import ConditionalPrior
from cvae_gprr.model.regression import JointRegression, ModalRegressions, Regression
from cvae_gprr.model.relu import ReluNetwork

BLOCK = 1024
"""Points at once, so that the activations stay in the processor's cache."""


def field_mean(
    model: Member | Blend, x: Value, points: torch.Tensor, rows: np.ndarray | None, dtype: type
) -> Value:
    """(S, P), for parameters x (S, d) and points (P, m)."""
    if isinstance(model, Blend):
        pairs = zip(model.members, model.weights, strict=True)
        return reduce(
            add, (field_mean(one, x, points, rows, dtype) * weight for one, weight in pairs)
        )
    if isinstance(model, JointRegression):
        return _in_blocks(partial(_joint, model.regression), points.numpy(), x).astype(dtype)
    likelihood, embedding = model.likelihood, model.embed(points, rows).cpu().numpy()
    latents = _latents(model.recognition, x)
    if isinstance(likelihood, PodBasis):
        return latents.astype(dtype) @ embedding[:, 2:].T + embedding[:, 0]
    if isinstance(likelihood, ModulatedNetwork):
        return _modulated(likelihood, (latents * LATENT_GAIN).beside(x), x, embedding, dtype)
    case = latents.beside(x).astype(dtype)
    if isinstance(likelihood, DiscreteNetwork):
        return _relu(likelihood.network, case, embedding)
    assert isinstance(likelihood, PointwiseNetwork)
    return _in_blocks(partial(_pointwise, likelihood.network), embedding, case)


def _in_blocks(function: Callable[..., Value], by_point: np.ndarray, *tables: Value) -> Value:
    """(S, P), from a function of some points and of one row of each table."""

    def one_row(*rows: Value) -> Value:
        blocks = range(0, len(by_point), BLOCK)
        first, *others = (function(by_point[i : i + BLOCK], *rows) for i in blocks)
        return first.op("Concat", *others, axis=0)

    return tables[0].graph.each_row(one_row, *tables)


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy()


def _latents(recognition: Any, x: Value) -> Value:
    if isinstance(recognition, ModalRegressions):
        parts, regressions = [], list[Any](recognition.regressions)
        for one, first in zip(regressions, recognition.firsts, strict=True):
            widths = [0, first, 0, recognition.rank - first - one.weights.shape[1]]
            parts.append(_regression(one, x).op("Pad", x.indices(widths)))
        return reduce(add, parts)
    if isinstance(recognition, GaussianProcesses):
        gaps = x.op("Unsqueeze", x.indices([1])) - recognition.centres
        unit = ((gaps * gaps) @ (-0.5 * recognition.lengthscales.T**-2)).op("Exp")
        return (unit * recognition.weights.T).sum(1, keep=False)
    if isinstance(recognition, ConditionalPrior):
        return _relu(recognition.network, x, np.arange(recognition.rank))
    return x.columns([0] * recognition.rank) * 0


def _regression(regression: Regression, x: Value) -> Value:
    kernel, weights = regression.kernel, regression.weights
    a, b = _warped(kernel, x), kernel.warped(regression.centres)
    total = a @ (kernel.trend * (b * kernel.rates[0] ** 2).T @ weights) + weights.sum(0)
    for rates, amplitude in zip(kernel.rates, kernel.amplitudes, strict=True):
        u, v = a * rates, b * rates
        squares = u @ (-2 * v.T) + v.square().sum(1) + (u * u).sum(1)
        total = total + _matern(squares, kernel.smoothness) @ (amplitude * weights)
    return total


def _warped(kernel: Kernel, x: Value) -> Value:
    bends = torch.where(kernel.bends.abs() < 5e-7, kernel.bends + 1e-6, kernel.bends)
    unit, growth = (x - kernel.low) / kernel.span, bends.expm1()
    inside = unit.op("Max", 0).op("Min", 1)
    step = inside * growth
    grown = step + 1
    # ONNX has no log1p. The second term restores what the sum has rounded away.
    logarithm = grown.op("Log") + (step - (grown - 1)) / grown
    return (logarithm + (unit - inside) * growth / grown) / bends - 0.5


def _matern(squares: Value, smoothness: float) -> Value:
    if smoothness == math.inf:
        return (squares * -0.5).op("Exp")
    r = (squares * (2 * smoothness)).op("Max", 1e-30).op("Sqrt")
    return (r + 1 if smoothness == 1.5 else r + 1 + r * r / 3) * r.op("Neg").op("Exp")


def _with_points(row: Value, points: np.ndarray) -> Value:
    return row.op("Expand", row.indices([len(points), 1])).beside(points)


def _joint(regression: Regression, points: np.ndarray, row: Value) -> Value:
    return _regression(regression, _with_points(row, points)).sum(1, keep=False)


def _pointwise(network: ReluNetwork, points: np.ndarray, row: Value) -> Value:
    return _relu(network, _with_points(row, points), np.arange(1)).sum(1, keep=False)


def _relu(network: ReluNetwork, x: Value, outputs: np.ndarray) -> Value:
    layers: Any = network.layers
    for layer in layers[:-1]:
        x = (x @ _array(layer.weight).T + _array(layer.bias)).op("Max", 0)
    return x @ _array(layers[-1].weight)[outputs].T + _array(layers[-1].bias)[outputs]


def _modulated(
    network: ModulatedNetwork, case: Value, x: Value, embedding: np.ndarray, dtype: type
) -> Value:
    def affine(x: Value, matrix: torch.Tensor) -> Value:
        return x @ _array(matrix[:, :-1]).T + _array(matrix[:, -1])

    def layers(points: np.ndarray, gain: Value, shift: Value, readout: Value) -> Value:
        hidden = gain * points + shift
        for weight, bias in zip(network.shared, network.biases, strict=True):
            hidden = _silu(hidden) @ _array(weight).T + _array(bias)
        # ONNX Runtime is many times faster with the row on the left than with a vector.
        row = readout.op("Unsqueeze", x.indices([0]))
        return row.op("Gemm", _silu(hidden), transB=1).op("Squeeze", x.indices([0]))

    hidden = _silu(affine(_silu(affine(case, network.case_first)), network.case_second)).beside(x)
    matrices = (*network.modulation.chunk(2), *network.readout.split([network.width, 1, 1]))
    gain, shift, readout, offset, amplitude = (affine(hidden, m).astype(dtype) for m in matrices)
    mean = _in_blocks(layers, embedding, gain + 1, shift, readout)
    return (mean + offset) * amplitude.op("Min", 8).op("Exp")


def _silu(x: Value) -> Value:
    # ONNX Runtime fuses the first form into an operator that it has only in single precision.
    return x * x.op("Sigmoid") if x.dtype is np.float32 else x / (x.op("Neg").op("Exp") + 1)
