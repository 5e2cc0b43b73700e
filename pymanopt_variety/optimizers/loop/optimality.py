"""How near a point is to meeting its constraints, and to being stationary."""

import math

from ...geometry.tangent import length_in_factors
from ...linalg.arrays import norm
from ...linalg.operators import Operator
from ...problems.constraints.lagrangian import Standing, standing_at
from ..steps.state import State
from .penalties import Penalties
from .rest import size_in_run

# By default the gap must be below this share of ‖X‖, which line searches on the cost
# can still resolve; and in single precision, below this many last digits.
_FEASIBLE, _DIGITS = 1e-8, 100
# X may be huge beside the values of its constraints. So those must hold to the first
# multiple of that share of their norm, and each but a zero to the second of its size.
_TOGETHER, _EACH = 1e2, 1e4
# A gap of the first share of ‖X‖ may be rounding. Where that of one value is below the
# second, the penalty that would lower it further makes the gradient mere noise.
_ROUNDING, _NEAR_ROUNDING = 1e-12, 1e-11
# Once the multipliers cancel all but this share of the cost's gradient, a method may
# only be sliding along a face of minimisers, for ever. But a run first gets this many
# passes to reach the rounding of the cost.
_CANCELLED, _QUICK = 1e-5, 3000


class Feasibility:
    """The test of one run. ``max_violation`` is the user's."""

    def __init__(self, penalties: Penalties, max_violation: float | None) -> None:
        self._penalties, self._max_violation = penalties, max_violation
        self._share = _FEASIBLE

    def suit(self, precision: float) -> None:
        """Ask for no more than a cost with this machine epsilon can give."""
        self._share = max(_FEASIBLE, _DIGITS * precision)

    def holds(self, state: State) -> bool:
        """A multiplier must vanish where its bound is not reached, so the test is on
        the excess. Where multipliers are huge, even a tiny one may buy much."""
        at = standing(state)
        if self._max_violation is not None:
            return bool(at.excess.max(initial=0.0) <= self._max_violation)
        gaps = self._penalties.gaps(at)
        if not norm(gaps) <= self._permitted(state):
            return False
        can_fall = gaps > _NEAR_ROUNDING * size_in_run(state)
        is_off = (at.excess > _EACH * self._share * at.aims) & (at.aims > 0)
        is_cheap = abs(at.worth[can_fall].sum()) <= self._negligible(state)
        return bool(is_cheap and not is_off[can_fall].any())

    def is_rounding(self, state: State) -> bool:
        return self._penalties.gap(standing(state)) <= _ROUNDING * size_in_run(state)

    def resolution(self, state: State) -> float:
        """What the permitted gap is worth. A smaller gain means nothing."""
        worth = self._permitted(state) * self._penalties.price(standing(state))
        return min(worth, self._negligible(state))

    def _permitted(self, state: State) -> float:
        size = size_in_run(state)
        own = _TOGETHER * self._penalties.extent(standing(state))
        return max(self._share * min(size, own or size), _ROUNDING * size)

    def _negligible(self, state: State) -> float:
        """A change of the cost, in its seventh digit or so."""
        change = self._penalties.slope * size_in_run(state)
        return self._share * max(change, 10 * abs(standing(state).cost))


def standing(state: State) -> Standing:
    at = standing_at(state.at)
    assert at is not None
    return at


def error_at(state: State) -> float:
    """The gradient in the factors, with that toward a higher rank.

    Unlike the measure of stationarity, it is small while a surplus column dies.
    """
    return math.hypot(*map(_error_in, state.parts))


def _error_in(state: State) -> float:
    rise = state.direction.normal if state.rank < state.variety.max_rank else None
    of_rise = rise.norm() / math.sqrt(state.rank or 1) if rise else 0.0
    return math.hypot(_in_factors(state.gradient, state), of_rise)


def may_slide(state: State, error: float) -> bool:
    """Whether a long run has so small an error that it may be among the minimisers."""
    if state.run.passes < _QUICK:
        return False
    pulls = map(_in_factors, standing(state).pulls, state.parts)
    return error <= _CANCELLED * math.hypot(*pulls)


def _in_factors(gradient: Operator, state: State) -> float:
    return length_in_factors(state.variety.projection(state.point, gradient))
