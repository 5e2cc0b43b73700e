"""How much of a change in the computed cost may be rounding."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..geometry.bounded_rank import BoundedRankSet
from ..geometry.point import Point, is_isolated, size_of
from ..geometry.tangent import inner_product
from ..linalg.arrays import EPS, SINGLE_EPS, norm

if TYPE_CHECKING:
    from .objective import Evaluation

# Uneven, so that no polynomial fits a staircase. In units of ‖X‖, they are a few
# hundred steps of that staircase apart, where a smooth cost is a cubic to 20 digits.
_PLACES = np.array([-3.0, -2.2, -0.9, 0.0, 1.3, 1.9, 3.1]) * 2.0**-16
# Between the relative noise of the two precisions, with room for cancellation.
_DIVIDE = 1e-10
# The moves of X, in units of its last digit. Two that change the cost are enough.
_MOVES = (3, -5, 11, -23, 47, -97, 197, -397)


def noise_at(at: "Evaluation", precision: float) -> float:
    """The error of the cost, which cancellation can put far above its last digit.

    It includes what the rounding of X itself does to the cost.
    """
    variety, point = at.objective.variety, at.point
    noise, changes = precision * abs(at.cost), 0
    if not size_of(point):
        return noise
    unit = precision * size_of(point)
    direction = variety.random_tangent_vector(point, np.random.default_rng(0))
    slope = inner_product(variety.projection(point, at.gradient), direction)
    for move in _MOVES:
        beside = at.objective.attempt(
            variety.retraction(point, move * unit * direction)
        )
        change = beside.cost - at.cost
        if change and math.isfinite(change):
            noise, changes = max(noise, abs(change - move * unit * slope)), changes + 1
        if changes == 2:
            break
    return noise


def measure_precision(
    variety: BoundedRankSet, cost: Callable[[Point], float], point: Point
) -> float | None:
    """`EPS` or `SINGLE_EPS`, from seven costs; ``None`` if they do not tell.

    The type of the value does not tell, since one cast or one term in double hides it.
    """
    if is_isolated(point) or not size_of(point):
        point = variety.random_point(seed=0)
    direction = size_of(point) * variety.random_tangent_vector(point, seed=0)
    # At a minimiser the cost is flat, so this looks as far off as its domain allows.
    for offset in (2.0**-2, 2.0**-6, 2.0**-11):
        points = (variety.retraction(point, (offset + t) * direction) for t in _PLACES)
        costs = np.array([cost(nearby) for nearby in points])
        if not math.isfinite(norm(costs)):
            continue
        if np.ptp(costs) == 0:
            return SINGLE_EPS if 0 != costs[0] == float(np.float32(costs[0])) else None
        powers = np.vander(_PLACES / _PLACES[-1], 4, increasing=True)
        changes = costs - costs[3]
        cubic = np.linalg.lstsq(powers, changes)[0]
        size = abs(costs[3]) + abs(cubic[1]) / _PLACES[-1]
        return SINGLE_EPS if norm(changes - powers @ cubic) > _DIVIDE * size else EPS
    return None
