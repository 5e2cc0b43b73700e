"""The search of every step that is not one of the paper's: by parabolas."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from ...geometry.point import Point, size_of
from ...geometry.tangent import TangentVector, length
from ...linalg.arrays import EPS
from .state import State, Step

#: The customary c of Armijo's test, which refuses only steps that gain next to nothing.
ARMIJO = 1e-4
# A trial is at most this factor from the last, since a parabola holds only nearby.
# These many trials then span 30 decades.
_LEAP, _MAX_TRIALS = 20.0, 24
# A parabola is believed if it has its minimum within the first factor of a trial.
# Within the second, moving there would gain only another hundredth.
_NEAR, _THERE = 4.0, 1.1
# A trial on an unknown scale must change the cost in its twelfth digit.
_FIRST_CHANGE = 1e4 * EPS


class _Trial(Protocol):
    @property
    def cost(self) -> float: ...


T = TypeVar("T", bound=_Trial)


def search(
    state: State,
    path: Callable[[float], Point],
    slope: float,
    t: float = 1.0,
    *,
    least_gain: float = 0.0,
) -> tuple[State, float] | None:
    """`by_parabolas`, on a path of points that begins at the state."""
    return by_parabolas(
        state.cost, lambda t: state.run.evaluate(path(t)), slope, t, least_gain
    )


def by_parabolas(
    cost: float,
    trial: Callable[[float], T],
    slope: float,
    t: float = 1.0,
    least_gain: float = 0.0,
    *,
    is_rough: bool = False,
) -> tuple[T, float] | None:
    """A trial of lower cost, and its t. It passes Armijo's test.

    Each trial goes to the minimum of the parabola through the cost and the slope at
    0, and the cost at the last trial.

    Args:
        cost: That at t = 0.
        trial: Evaluates the cost at a t > 0.
        slope: The derivative of the cost at t = 0.
        t: The first trial.
        least_gain: Only a larger decrease counts.
        is_rough: Whether to take the first trial that passes, and not one near the
            minimum.
    """
    if not -math.inf < slope < 0:
        return None
    # If a parabola gains enough at all, it does where its tangent gains twice that.
    shortest = max(2 * least_gain, EPS * abs(cost)) / -slope
    if t < shortest and is_rough:
        return None
    t, too_long, is_last = max(t, shortest), math.inf, False
    found: tuple[T, float] | None = None
    for _ in range(_MAX_TRIALS):
        new = trial(t)
        gain = cost - new.cost
        passes = max(least_gain, -ARMIJO * t * slope) < gain < math.inf
        if passes and not (found and found[0].cost <= new.cost):
            found = new, t
        elif found or t <= shortest:
            break
        excess = -gain - t * slope
        ratio = -t * slope / (2 * excess) if excess > 0 else _LEAP
        ratio = min(max(ratio, 1 / _LEAP), _LEAP) if math.isfinite(gain) else 1 / _LEAP
        if found and (is_rough or is_last or 1 / _THERE <= ratio <= _THERE):
            break
        is_last = passes and 1 / _NEAR <= ratio <= _NEAR
        too_long = t if ratio < 1 else too_long
        t = t * ratio if ratio < 1 else min(t * ratio, (t * too_long) ** 0.5)
        t = max(t, shortest)
    return found


def first_step_size(state: State, size: float) -> float:
    """An α for a projection of -∇f of this size, at any scale of X or f."""
    reach = size_of(state.point) or 2 * abs(state.cost) / size or 1.0
    # From a tiny X, a step of its own size would be lost in the rounding of the cost.
    return max(reach, _FIRST_CHANGE * abs(state.cost) / size) / size


def fitted_step(
    state: State,
    direction: TangentVector | None = None,
    alpha: float | None = None,
    least_gain: float = 0.0,
) -> Step | None:
    """A P2GD step of nearly the best size, which owes nothing to earlier steps.

    Args:
        state: X.
        direction: A projection of -∇f(X) on a cone; by default the steepest.
        alpha: The first trial.
        least_gain: Only a larger decrease counts.
    """
    vector = state.direction if direction is None else direction
    if not (size := length(vector)) > 0:
        return None
    found = search(
        state,
        lambda t: state.variety.retraction(state.point, t * vector),
        -size * size,
        alpha or first_step_size(state, size),
        least_gain=least_gain,
    )
    return found and Step(found[0], found[1], found[1] * size, "P2GD")
