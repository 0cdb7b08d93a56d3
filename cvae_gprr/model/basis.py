"""A linear basis as a likelihood: the decoder of GPR-ROM, of the default GPs and of a reduction."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.arrays import Array
from cvae_gprr.core.interpolation import spline
from cvae_gprr.core.parts import Part
from cvae_gprr.model.form import Form, Member, Sites


class PodBasis(Part, kind="pod_basis"):
    """field = mean + latents @ modes. It is linear, so its moments need no draws."""

    points: np.ndarray
    """(M, m)"""
    table: np.ndarray
    """(M, 2 + k): at each point the mean, the noise variance and the modes."""

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def columns(self, sites: Sites) -> Array:
        """(2 + k, P): the table, interpolated where the coordinates are new."""
        points = sites.coordinates
        if sites.rows is not None:
            return np.array(self.table[sites.rows].T, float, order="C")
        if not isinstance(points, np.ndarray):
            table = spline(self._tree, self.table, points)
            return np.concatenate([table[None, :, i] for i in range(table.shape[1])], axis=0)
        same = np.array_equal(points, self.points)
        return (self.table if same else spline(self._tree, self.table, points)).T


class Probes(Part, kind="probes"):
    """A recognition whose latents are a costly model's values at a few points."""

    model: Member
    points: np.ndarray
    """(k, m)"""

    @property
    def rank(self) -> int:
        return len(self.points)

    @cached_property
    def mean(self) -> Form:
        return self.model.at(Sites(self.points))
