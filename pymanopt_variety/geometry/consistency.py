"""Checking that the methods of a user's set describe one and the same set."""

import numpy as np

from ..linalg.arrays import gaussian
from ..linalg.operators import LowRank
from .bounded_rank import BoundedRankSet
from .point import as_low_rank, difference
from .product import parts_of
from .smooth import SmoothSet
from .tangent import in_factors

# The step of the difference quotient, as a share of the least singular value. Its
# error is of that order, and a wrong tangent space gives one of order 1.
_STEP, _ALLOWED = 1e-4, 1e-2


def require_consistent(variety: BoundedRankSet) -> None:
    for part in parts_of(variety):
        if isinstance(part, SmoothSet):
            part.require_orthogonal_projection()
        elif not part.is_built_in:
            _require_tangent_moves(part)


def _require_tangent_moves(variety: BoundedRankSet) -> None:
    """The derivative of the nearest point must be the tangent projection."""
    rng = np.random.default_rng(0)
    point = variety.random_point(seed=rng)
    if not len(point.s):
        return
    move = LowRank(*(gaussian(rng, (size, 2), variety.dtype) for size in variety.shape))
    t = _STEP * point.s[-1] / move.norm()
    moved = variety.nearest_point(as_low_rank(point) + t * move, len(point.s))
    claimed = in_factors(variety.projection(point, move))
    seen = difference(moved, point)
    gap = LowRank(
        np.hstack([seen.left / t, -claimed.left]),
        np.hstack([seen.right, claimed.right]),
    )
    if not gap.norm() <= _ALLOWED * claimed.norm():
        raise ValueError(
            f"The nearest points of the {variety} do not move along its tangent "
            "spaces. Check that truncate returns a nearest matrix, and that "
            "project_on_span is the orthogonal projection on the set's span."
        )
