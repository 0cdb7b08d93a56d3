"""The tuned recipe's pointwise likelihood: a coordinate network that the parameters modulate.

- The latents are the first three modes, drawn in training with their GPs' leave-one-out deviation.
  Later ones bring in more noise than information.
- A point's features are tanh steps between pairs of points, at all distances and where the modes
  change most, and exponentials from each wall. So graded meshes need no scale set by hand.
- Parameters and latents set a gain and a shift on those features, the readout, and an amplitude.
  So products of parameter and coordinate come cheaply, as do amplitudes that span decades.
"""

import numpy as np

from cvae_gprr.core.arrays import Array, affine, beside, clip, linear, silu
from cvae_gprr.model.network import Moments, Network

# The latents repeat what the parameters say, with noise. Small inputs let the weight prior keep
# the network from leaning on them where that does not pay.
LATENT_GAIN = 0.3


class ModulatedNetwork(Network, kind="modulated"):
    """mean = amplitude * (readout . layers(embedding(x) * gain + shift) + offset).

    The embedding depends on the point alone. The gain, shift, readout, offset and amplitude depend
    on the parameters and latents alone. So a batch of S snapshots at P points pays S + P for both
    encoders, and S P for the narrow shared layers only. It gives no variance: `bands` does.

    Most weights are [W | b] as one matrix, so that the optimiser preconditions both together.
    """

    ridges: Array
    walls: Array

    def embed(self, coordinates: Array) -> Array:
        steps = np.tanh(affine(coordinates, self.ridges))
        layers = np.exp(clip(affine(coordinates, self.walls), -30.0, 0.0))
        hidden = silu(affine(beside(steps, layers, coordinates), self.weights["point_hidden"]))
        return affine(beside(hidden, coordinates), self.weights["point_output"])

    def decode(self, latents: Array, parameters: Array, embedding: Array) -> Moments:
        weights, (depth, width) = self.weights, self.weights["biases"].shape
        case = silu(affine(beside(latents * LATENT_GAIN, parameters), weights["case_first"]))
        case = beside(silu(affine(case, weights["case_second"])), parameters)
        modulation = affine(case, weights["modulation"])[:, None]
        readout = affine(case, weights["readout"])

        hidden = embedding * (modulation[:, :, :width] + 1)
        hidden += modulation[:, :, width:]
        for i in range(depth):
            hidden = linear(silu(hidden), weights[f"shared.{i}"], weights["biases"][i])
        hidden = silu(hidden)
        hidden *= readout[:, None, :width]
        amplitude = np.exp(np.minimum(readout[:, -1:], 8.0))
        return (hidden.sum(2) + readout[:, width:-1]) * amplitude, None
