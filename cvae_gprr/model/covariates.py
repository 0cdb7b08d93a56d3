"""What says where an error will be large. The bands are regressions on the logarithms of these."""

from functools import cached_property

import numpy as np
import torch
from scipy.spatial import KDTree

from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.parts import Part
from cvae_gprr.model.blend import Blend
from cvae_gprr.model.kernel import Kernel
from cvae_gprr.model.predictor import Predictor

NEAREST_RUNS = 12


class Novelty(Part, kind="novelty"):
    """How little the training runs say about some parameters: a GP's posterior variance."""

    kernel: Kernel
    inputs: torch.Tensor
    nugget: float

    @cached_property
    def _root(self) -> torch.Tensor:
        eye = torch.eye(len(self.inputs), dtype=torch.float64)
        return torch.linalg.cholesky(self.kernel(self.inputs, self.inputs) + self.nugget * eye)

    def forward(self, parameters: np.ndarray) -> np.ndarray:
        blocks = []
        for block in torch.tensor(parameters).split(256):
            cross = self.kernel(self.inputs, block)
            explained = (
                torch.linalg.solve_triangular(self._root, cross, upper=False).square().sum(0)
            )
            blocks.append(self.kernel.diagonal(block) - explained)
        return torch.cat(blocks).clamp(min=1e-12).numpy()

    def places(self, parameters: np.ndarray) -> np.ndarray:
        """The parameters in units of their lengthscales, where distance means likeness."""
        return (self.kernel.warped(torch.tensor(parameters)) * self.kernel.rates[0]).numpy()


def nearby_weights(
    judged: np.ndarray, places: np.ndarray, softness: float
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest judged runs (S, n), and weights that fall to zero at the farthest of them."""
    distances, index = nearest(judged, places, NEAREST_RUNS)
    weights = 1 / (distances**2 + softness)
    return index, weights - 0.999 * weights[:, -1:]


class Cells:
    """The points at which the bands are worked out. Between them they are interpolated."""

    def __init__(self, points: np.ndarray) -> None:
        self.points, self.tree = points, KDTree(points)
        self.stencils = nearest(points, points, 1 + 2 * points.shape[1])[1]

    def steepness(
        self, model: Predictor | Blend, parameters: np.ndarray, cells: np.ndarray
    ) -> np.ndarray:
        """(S, cells): the variance of the mean around each cell. A front's errors lie at it."""
        needed, where = np.unique(self.stencils[cells].ravel(), return_inverse=True)
        mean = model.mean(torch.tensor(parameters), torch.tensor(self.points[needed])).numpy()
        return mean[:, where.reshape(len(cells), -1)].var(2)
