"""The tuned recipe's pointwise likelihood: a coordinate network that the parameters modulate."""

import torch
from torch import nn
from torch.nn.functional import linear, pad, silu

from cvae_gprr.model.network import Moments, Network

# The latents repeat what the parameters say, with noise. Small inputs let the weight prior keep
# the network from leaning on them where that does not pay.
LATENT_GAIN = 0.3


class ModulatedNetwork(Network, kind="modulated"):
    """mean = amplitude * (readout . layers(embedding(x) * gain + shift) + offset).

    The embedding depends on the point alone. The gain, shift, readout, offset and amplitude depend
    on the parameters and latents alone. So a batch of S snapshots at P points pays S + P for both
    encoders, and S P for the narrow shared layers only. It gives no variance: `bands` does.
    """

    ridges: torch.Tensor
    walls: torch.Tensor
    width: int

    def __init__(
        self,
        *,
        rank: int,
        n_parameters: int,
        width: int,
        depth: int,
        ridges: torch.Tensor,
        walls: torch.Tensor,
    ) -> None:
        super().__init__(
            rank=rank,
            n_parameters=n_parameters,
            width=width,
            depth=depth,
            ridges=ridges,
            walls=walls,
        )
        dimensions, encoder = ridges.shape[1] - 1, 4 * width // 3
        self.point_hidden = _affine(len(ridges) + len(walls) + dimensions, encoder, 1.0)
        self.point_output = _affine(encoder + dimensions, width, 1.0)
        self.case_first = _affine(n_parameters + rank, encoder, 1.0)
        self.case_second = _affine(encoder, encoder, 1.5)
        self.modulation = _affine(encoder + n_parameters, 2 * width, 0.5)
        self.readout = _affine(encoder + n_parameters, width + 2, 0.05)
        self.shared = nn.ParameterList(
            1.5 * torch.randn(width, width) / width**0.5 for _ in range(depth)
        )
        self.biases = nn.Parameter(torch.zeros(depth, width))

    def embed(self, sites: torch.Tensor) -> torch.Tensor:
        x = pad(sites, (0, 1), value=1.0)
        steps = linear(x, self.ridges).tanh()
        layers = linear(x, self.walls).clamp(-30, 0).exp()
        hidden = silu(linear(torch.cat([steps, layers, x], -1), self.point_hidden))
        return linear(torch.cat([hidden, x], -1), self.point_output)

    def decode(
        self, latents: torch.Tensor, parameters: torch.Tensor, embedding: torch.Tensor
    ) -> Moments:
        case = pad(parameters, (0, 1), value=1.0)
        hidden = silu(linear(torch.cat([LATENT_GAIN * latents, case], 1), self.case_first))
        hidden = silu(linear(pad(hidden, (0, 1), value=1.0), self.case_second))
        hidden = torch.cat([hidden, case], 1)
        gain, shift = linear(hidden, self.modulation)[:, None].chunk(2, dim=2)
        readout, offset, amplitude = linear(hidden, self.readout).split([self.width, 1, 1], dim=1)

        hidden = torch.addcmul(shift, embedding, 1 + gain)
        if hidden.requires_grad:
            for weight, bias in zip(self.shared, self.biases, strict=True):
                hidden = linear(silu(hidden), weight, bias)
            # A product would leave a transposed gradient, on which SiLU's is several times slower.
            mean = (silu(hidden) * readout[:, None]).sum(2)
        else:
            # With no gradient to keep, overwriting saves allocations. And BLAS is faster with a
            # column for each point.
            shape, hidden = hidden.shape, hidden.flatten(0, 1).T
            for weight, bias in zip(self.shared, self.biases, strict=True):
                hidden = torch.addmm(bias[:, None], weight, silu(hidden, inplace=True))
            hidden = silu(hidden, inplace=True).T.view(shape)
            mean = (readout[:, None] @ hidden.mT)[:, 0]
        mean = (mean + offset) * amplitude.clamp(max=8).exp()
        return mean, torch.zeros_like(mean)


def _affine(inputs: int, outputs: int, gain: float) -> nn.Parameter:
    """[W | b] as one matrix, so that the optimiser preconditions the bias with the weights."""
    return nn.Parameter(gain * torch.randn(outputs, inputs + 1) / (inputs + 1) ** 0.5)
