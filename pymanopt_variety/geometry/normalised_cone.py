"""`PSDVariety`, as a run on a set with a fixed diagonal or trace sees it.

The run minimises f∘N, whose gradient S takes the constraints into account. So the cones
are the plain ones, and whatever point a step makes is normalised when it is evaluated.
"""

from typing import Any

import numpy as np

from ..linalg.arrays import Seed, adjoint
from ..linalg.operators import Operator
from .bounded_rank import BoundedRankSet
from .dual_cone import DualCone
from .lift import Lift
from .normalisation import Normalisation
from .point import Point
from .tangent import TangentVector, from_products, length

# Less than this is left of a unit vector only where the stratum is a single point.
_NOTHING_LEFT = 1e-8


class NormalisedCone(DualCone):
    def __init__(self, base: BoundedRankSet, normalisation: Normalisation) -> None:
        super().__init__(base)
        self._base, self._normalisation = base, normalisation
        self.has_nearest_points = base.has_nearest_points
        self.radius = normalisation.groups * normalisation.size  # That is the trace.

    @property
    def lift(self) -> Lift:
        return self._base.lift

    def proximal_point(self, matrix: Operator, alpha: float, seed: Seed) -> Point:
        return self._base.proximal_point(matrix, alpha, seed)

    def straighten(self, vector: TangentVector) -> TangentVector:
        return self._base.straighten(vector)

    def random_tangent_vector(self, point: Any, seed: Seed = None) -> TangentVector:
        vector = super().random_tangent_vector(point, seed)
        return constrained_direction(vector, self._normalisation) or vector


def constrained_direction(
    vector: TangentVector, normalisation: Normalisation
) -> TangentVector | None:
    """The unit vector along which N moves, if a point moves along this unit vector."""
    u, s, _ = point = vector.point
    roots = np.sqrt(s)
    move = normalisation.tangent((u @ vector.core / 2 + vector.up) / roots, u * roots)
    image = move * roots + u @ (adjoint(move) @ u * roots[:, None])
    moved = from_products(point, image, image)
    return moved / length(moved) if length(moved) > _NOTHING_LEFT else None
