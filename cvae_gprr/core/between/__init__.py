"""Values between a model's points, and the error of finding them. See docs/between-points.md."""

from cvae_gprr.core.between.interpolation import Interpolation
from cvae_gprr.core.between.stencil import Stencil

__all__ = ["Interpolation", "Stencil"]
