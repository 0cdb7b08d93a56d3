"""The paper's two likelihood networks, and its Monte Carlo formulas for their moments."""

import torch
from torch import nn

from cvae_gprr.errors import InputError
from cvae_gprr.parts import Part
from cvae_gprr.relu import ReluNetwork

# In units of the field's variance. It keeps the loss finite where clean data are fitted exactly.
VARIANCE_FLOOR = 1e-8

Moments = tuple[torch.Tensor, torch.Tensor]


class Network(Part):
    """A likelihood N(mean, variance) with weights to train.

    `sites` turns scaled coordinates (..., m) into whatever the network needs to know of them.
    `forward` takes latents (S, k), parameters (S, d) and sites (1 or S, P, ...), and gives a mean
    and a variance of shape (S, P).
    """

    def sites(self, coordinates: torch.Tensor) -> torch.Tensor:
        return coordinates.float()

    def moments(
        self, latents: torch.Tensor, parameters: torch.Tensor, sites: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Over draws `latents` (N, S, k): the mean, its variance, and the mean noise variance."""
        draws, count, _ = latents.shape
        mean, noise = self(latents.flatten(0, 1), parameters.repeat(draws, 1), sites[None])
        mean = mean.reshape(draws, count, -1)
        centre = mean.mean(0)
        return centre, (mean - centre).square().mean(0), noise.reshape(draws, count, -1).mean(0)


def softplus_variance(raw: torch.Tensor) -> torch.Tensor:
    return nn.functional.softplus(raw) + VARIANCE_FLOOR


class PointwiseNetwork(Network, kind="pointwise"):
    """(latents, parameters, one point) -> mean and variance there (section 3.2)."""

    def __init__(self, *, inputs: int, hidden: list[int]) -> None:
        super().__init__(inputs=inputs, hidden=hidden)
        self.network = ReluNetwork([inputs, *hidden, 2])

    def forward(
        self, latents: torch.Tensor, parameters: torch.Tensor, sites: torch.Tensor
    ) -> Moments:
        shape = (len(latents), sites.shape[1], -1)
        columns = [latents[:, None], parameters[:, None], sites]
        inputs = torch.cat([column.expand(shape) for column in columns], dim=2)
        mean, raw = self.network(inputs.flatten(0, 1)).view(shape).unbind(2)
        return mean, softplus_variance(raw)


class DiscreteNetwork(Network, kind="discrete"):
    """(latents, parameters) -> mean and variance at every training point (section 4.1.1)."""

    points: torch.Tensor

    def __init__(self, *, inputs: int, hidden: list[int], points: torch.Tensor) -> None:
        super().__init__(inputs=inputs, hidden=hidden, points=points.float())
        self.network = ReluNetwork([inputs, *hidden, 2 * len(points)])

    def sites(self, coordinates: torch.Tensor) -> torch.Tensor:
        index = {point.tobytes(): i for i, point in enumerate(self.points.cpu().numpy())}
        try:
            return torch.tensor([index[p.tobytes()] for p in coordinates.detach().float().numpy()])
        except KeyError:
            raise InputError(
                "The discrete model predicts at its training points only. Use cvae_gprr or auto "
                "for other coordinates."
            ) from None

    def forward(
        self, latents: torch.Tensor, parameters: torch.Tensor, sites: torch.Tensor | None
    ) -> Moments:
        """Sites of None mean all training points, in order."""
        mean, raw = self.network(torch.cat([latents, parameters], 1)).chunk(2, dim=1)
        if sites is not None:
            mean, raw = mean[:, sites[0]], raw[:, sites[0]]
        return mean, softplus_variance(raw)
