"""The paper's networks: two likelihoods, and the priors of the variants that have no GPs."""

import numpy as np

from cvae_gprr.core.arrays import Array, beside, linear, relu, softplus
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.parts import Part

# In units of the field's variance. It keeps the loss finite where clean data are fitted exactly.
VARIANCE_FLOOR = 1e-8

Moments = tuple[Array, Array]


class Network(Part):
    """A likelihood N(mean, variance) with weights to train.

    `embed` takes scaled coordinates (..., m). `decode` takes latents (S, k), parameters (S, d) and
    an embedding (1 or S, P, ...), and gives a mean and a variance of shape (S, P).
    """

    weights: dict[str, Array]

    def embed(self, coordinates: Array) -> Array:
        return coordinates

    def decode(self, latents: Array, parameters: Array, embedding: Array) -> Moments:
        raise NotImplementedError


def relu_layers(weights: dict[str, Array], x: Array) -> Array:
    """A fully connected ReLU network."""
    for i in range(len(weights) // 2):
        layer = f"network.layers.{i}"
        x = linear(relu(x) if i else x, weights[f"{layer}.weight"], weights[f"{layer}.bias"])
    return x


def gaussian(outputs: Array) -> Moments:
    """A network's outputs (S, 2 k) as means and variances (S, k)."""
    half = outputs.shape[1] // 2
    return outputs[:, :half], softplus(outputs[:, half:]) + VARIANCE_FLOOR


class PointwiseNetwork(Network, kind="pointwise"):
    """(latents, parameters, one point) -> mean and variance there (section 3.2)."""

    def decode(self, latents: Array, parameters: Array, embedding: Array) -> Moments:
        case, count = beside(latents, parameters)[:, None], embedding.shape[1]
        if count > 1 or embedding.shape[0] == 1:  # Each is repeated for all of the other.
            case, embedding = case + 0 * embedding[:, :, :1], embedding + 0 * case[:, :, :1]
        inputs = beside(case, embedding)
        outputs = relu_layers(self.weights, inputs.reshape(-1, inputs.shape[2]))
        mean, variance = gaussian(outputs)
        return mean.reshape(-1, count), variance.reshape(-1, count)


class DiscreteNetwork(Network, kind="discrete"):
    """(latents, parameters) -> mean and variance at every training point (section 4.1.1)."""

    points: np.ndarray

    def embed(self, coordinates: Array) -> Array:
        plain = coordinates if isinstance(coordinates, np.ndarray) else coordinates.numbers
        distances, index = nearest(self.points, plain, 1)
        if distances.max() > 1e-5:
            raise InputError(
                "The discrete model predicts at its training points only. Use cvae_gprr or auto "
                "for other coordinates."
            )
        return index[:, 0]

    def decode(self, latents: Array, parameters: Array, embedding: Array) -> Moments:
        """An embedding of None means all training points, in order."""
        weights = self.weights
        if embedding is not None:
            rows = np.r_[embedding[0], embedding[0] + len(self.points)]
            last = f"network.layers.{len(weights) // 2 - 1}."
            weights = {key: x[rows] if last in key else x for key, x in weights.items()}
        return gaussian(relu_layers(weights, beside(latents, parameters)))


class NormalPrior(Part, kind="normal_prior"):
    rank: int

    def mean(self, parameters: Array) -> Array:
        return parameters[:, :1] * np.zeros(self.rank)

    def std(self, parameters: Array) -> Array:
        return self.mean(parameters) + 1


class ConditionalPrior(Part, kind="conditional_prior"):
    """The CVAE's p(z | parameters), which is trained with its encoder."""

    weights: dict[str, Array]
    rank: int

    def mean(self, parameters: Array) -> Array:
        return gaussian(relu_layers(self.weights, parameters))[0]

    def std(self, parameters: Array) -> Array:
        return np.sqrt(gaussian(relu_layers(self.weights, parameters))[1])
