"""The paper's two likelihood networks."""

import torch
from torch import nn

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.parts import Part, numbers_in
from cvae_gprr.model.relu import ReluNetwork

# In units of the field's variance. It keeps the loss finite where clean data are fitted exactly.
VARIANCE_FLOOR = 1e-8

Moments = tuple[torch.Tensor, torch.Tensor]


class Network(Part):
    """A likelihood N(mean, variance) with weights to train.

    Scaled coordinates (..., m) become `sites`, which training does not change, and then an
    embedding, which it may. `decode` takes latents (S, k), parameters (S, d) and an embedding
    (1 or S, P, ...), and gives a mean and a variance of shape (S, P).
    """

    def sites(self, coordinates: torch.Tensor) -> torch.Tensor:
        return coordinates

    def embed(self, sites: torch.Tensor) -> torch.Tensor:
        return sites

    def decode(
        self, latents: torch.Tensor, parameters: torch.Tensor, embedding: torch.Tensor
    ) -> Moments:
        raise NotImplementedError

    def forward(
        self, latents: torch.Tensor, parameters: torch.Tensor, sites: torch.Tensor
    ) -> Moments:
        return self.decode(latents, parameters, self.embed(sites))


def softplus_variance(raw: torch.Tensor) -> torch.Tensor:
    return nn.functional.softplus(raw) + VARIANCE_FLOOR


class PointwiseNetwork(Network, kind="pointwise"):
    """(latents, parameters, one point) -> mean and variance there (section 3.2)."""

    def __init__(self, *, inputs: int, hidden: list[int]) -> None:
        super().__init__(inputs=inputs, hidden=hidden)
        self.network = ReluNetwork([inputs, *hidden, 2])

    def decode(
        self, latents: torch.Tensor, parameters: torch.Tensor, embedding: torch.Tensor
    ) -> Moments:
        shape = (len(latents), embedding.shape[1], -1)
        columns = [latents[:, None], parameters[:, None], embedding]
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
        distances, index = nearest(numbers_in(self.points), numbers_in(coordinates), 1)
        if distances.max() > 1e-5:
            raise InputError(
                "The discrete model predicts at its training points only. Use cvae_gprr or auto "
                "for other coordinates."
            )
        return torch.tensor(index[:, 0])

    def decode(
        self, latents: torch.Tensor, parameters: torch.Tensor, embedding: torch.Tensor | None
    ) -> Moments:
        """An embedding of None means all training points, in order."""
        mean, raw = self.network(torch.cat([latents, parameters], 1)).chunk(2, dim=1)
        if embedding is not None:
            mean, raw = mean[:, embedding[0]], raw[:, embedding[0]]
        return mean, softplus_variance(raw)
