"""The method of multipliers, inside the one loop.

A run under constraints is a sequence of subproblems. Each minimises the augmented
Lagrangian for fixed multipliers and penalties, with an `Ending` of its own. Most are
cut short: the multipliers are updated as soon as the gradient in the factors has fallen
enough. Only a point that meets the constraints can end the run as converged.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...geometry.point import Point, scaled, size_of
from ...linalg.arrays import free_norm, norm
from ...linalg.operators import Operator
from ...problems.constraints.lagrangian import Standing, standing_at
from ...runtime.meter import OutOfTime
from ..result import CONVERGED, MET, NOT_MET, TOO_FINE, Status, why_infeasible
from ..steps.state import MEASURE_TOL, State, Step
from .ending import Ending
from .penalties import Penalties, slope_of_cost

if TYPE_CHECKING:
    from .driver import Limits

# By default the gap must be below this share of ‖X‖, which line searches on the cost
# can still resolve; and in single precision, below this many last digits.
_FEASIBLE, _DIGITS = 1e-8, 100
# It must also be below this many times that share of the constraints' own values.
_LOOSER = 100
# X counts as this share of the run's scale at least, so that a run to X = 0 can end.
_LEAST_SIZE = 1e-6
# A subproblem's tolerance is that of the one before, within these shares of its first
# error. One that followed the penalties would let them run away.
_SHARES = 1e-4, 0.1
# The first subproblem may take this many passes. Each that needs them all gets the next
# this factor more, so in the end all are solved.
_BUDGET, _MORE = 1000, 1.3
# Penalties rise unless the gap has fallen to the first share. Above the second it has
# stuck, maybe at a saddle, and X is shaken by the third share of it.
_HALF, _STUCK, _SHAKE = 0.5, 0.9, 1e-2
# A run gives up if the gap has not halved while a penalty has grown by this factor.
# Feasible programs have needed 10⁶.
_IN_VAIN = 1e10
# A gap of this share of ‖X‖ may be rounding.
_ROUNDING = 1e-12
# A subproblem has no minimiser nearby if its gap is this many times the expected ‖X‖.
# It then starts again with penalties that are this much higher, up to this many times.
_RUNAWAY, _STIFFER, _RETREATS = 10.0, 30.0, 8
# Once the multipliers cancel all but this share of the cost's gradient, the method may
# only be sliding along a face of minimisers. So a subproblem then ends when its error
# rises, and a gain counts only if it is more than the permitted violation is worth.
# A run first gets this many passes to reach the rounding of the cost.
_CANCELLED, _QUICK = 1e-5, 3000
# No run converges with more than this share of the cost's gradient left.
_LEVEL = 1e-2
# At this many times any size that the problem suggests, X may be on its way for good.
_HORIZONS = 1e8


class Subproblems:
    """It stands in for the `Ending` of a run under constraints.

    Args:
        new_ending: Makes the ending of a subproblem.
        limits: The user's tolerances and target.
    """

    _penalties: Penalties
    # Where the subproblem began, and with which multipliers.
    _origin: tuple[Point, Standing]

    def __init__(self, new_ending: Callable[[], Ending], limits: Limits) -> None:
        self._new_ending = new_ending
        self._max_violation, self._target = limits.max_violation, limits.target_cost
        self._has_tolerance = limits.min_gradient_norm is not None
        self._ending, self._has_begun, self._share = new_ending(), False, _FEASIBLE
        # The subproblem's latest and least error, the one to reach, and by which pass.
        self._error = self._least = self._tolerance = self._due = math.inf
        self._budget, self._retreats = float(_BUDGET), _RETREATS
        # The gap of the last subproblem. The gap and the highest penalty at the last
        # one that halved it.
        self._gap, self._progress = math.inf, (math.inf, math.inf)

    def arrive(self, state: State) -> State:
        """Before a subproblem is left, a better SVD looks for a rise in rank."""
        if not self._has_begun:
            if (at := standing_at(state.at)) is None:
                raise OutOfTime  # It was up before the constraints had been read.
            self._penalties = Penalties(state, at)
            state, self._has_begun = self._begin(state, state.point, at), True
        state.run.resolution = 0.0
        if self._is_feasible(state):  # It must be so in the units that hold here.
            self._penalties.follow(state.point)
        self._error = _error(state)
        if self._least < self._error and _is_cancelled(state, self._least):
            self._tolerance = max(
                self._tolerance, math.nextafter(self._error, math.inf)
            )
        self._least = min(self._least, self._error)
        if self._is_over(state):
            self._error = _error(state := state.refined(MEASURE_TOL))
        is_last = self._is_over(state) and self._is_feasible(state)
        if is_last and _is_cancelled(state, self._error):
            worth = self._permitted(state) * self._penalties.price(_standing(state))
            state.run.resolution = min(worth, self._negligible(state))
        state = self._ending.arrive(state)
        _standing(state)  # Here an error or the end of the time is still caught.
        return state

    def verdict(self, state: State) -> Status | Step | None:
        if not self._has_begun:
            return Status.MAX_TIME
        at, penalties = _standing(state), self._penalties
        if self._is_feasible(state):
            if at.cost <= self._target:
                return Status.TARGET_COST
            is_stiff = penalties.gap(at) > 0 and not state.run.resolution
            if is_stiff and state.run.passes > self._due:
                return self._update(state, is_solved=False)
        elif self._retreats and penalties.gap(at) > _RUNAWAY * self._expected():
            return self._retreat(state)
        elif self._is_over(state):
            return self._update(state, is_solved=self._error < self._tolerance)
        found = self._ending.verdict(state)
        return None if found is None else self._after(state, found)

    def at_stall(self, state: State) -> Status | Step:
        return self._after(state, self._ending.at_stall(state))

    def at_overflow(self) -> Status:
        return self._ending.at_overflow()

    def _after(self, state: State, found: Status | Step) -> Status | Step:
        """What a subproblem's ending means for the run."""
        if found not in (*CONVERGED, Status.STALLED):
            return found
        if self._is_feasible(state):
            is_granted = found is Status.STATIONARY and self._has_tolerance
            return found if is_granted or _is_level(state) else self._soften(state)
        if not self._is_in_vain(state):
            return self._update(state, is_solved=True)
        at = _standing(state)
        is_violated = at.violation > _HALF * at.excess.max()
        is_sound = found in CONVERGED and is_violated and not self._is_rounding(state)
        return Status.INFEASIBLE if is_sound else Status.STALLED

    def _soften(self, state: State) -> Status | Step:
        """A penalty that is far too high is a wall, at which every step is lost."""
        if self._has_run_off(state):
            return Status.DIVERGING
        if not self._retreats:
            return Status.STALLED
        self._retreats -= 1
        self._penalties.scale_all(1 / _STIFFER**2)
        new = self._begin(state, state.point, _standing(state))
        return Step(new, 0.0, math.inf, "lower penalty")

    def _has_run_off(self, state: State) -> bool:
        """Whether X is so large that rounding hides the constraints, and the cost would
        have it as much larger again."""
        if not size_of(state.point) > _HORIZONS * self._penalties.horizon:
            return False
        further = self._penalties.lagrangian.fit.attempt(scaled(state.point, _HORIZONS))
        return further.cost < _standing(state).cost

    def _expected(self) -> float:
        point, at = self._origin
        return max(self._penalties.reach, size_of(point), self._penalties.gap(at))

    def _is_in_vain(self, state: State) -> bool:
        (gap, penalty), penalties = self._progress, self._penalties
        is_high = penalties.highest > _IN_VAIN * penalty
        return is_high and not penalties.gap(_standing(state)) < _HALF * gap

    def _is_rounding(self, state: State) -> bool:
        return self._penalties.gap(_standing(state)) <= _ROUNDING * _size(state)

    def _is_over(self, state: State) -> bool:
        """Whether the subproblem may be cut short. The last one of all may not."""
        if self._is_in_vain(state):
            return False
        return self._error < self._tolerance or state.run.passes > self._due

    def _is_feasible(self, state: State) -> bool:
        """A multiplier must vanish where its bound is not reached, so the test is on
        the excess. Where multipliers are huge, even a tiny one may buy much."""
        at = _standing(state)
        if self._max_violation is not None:
            return bool(at.excess.max(initial=0.0) <= self._max_violation)
        is_near = self._penalties.gap(at) <= self._permitted(state)
        return is_near and abs(at.worth) <= self._negligible(state)

    def _permitted(self, state: State) -> float:
        """X may be huge where no constraint looks, so their values count too."""
        size, own = _size(state), _LOOSER * self._penalties.extent(_standing(state))
        return max(self._share * min(size, own or size), _ROUNDING * size)

    def _negligible(self, state: State) -> float:
        """A change of the cost, in its seventh digit or so."""
        change = self._penalties.slope * _size(state)
        return self._share * max(change, 10 * abs(_standing(state).cost))

    def _update(self, state: State, *, is_solved: bool) -> Status | Step:
        """Higher penalties speed the multipliers up, and slow the method down."""
        if self._has_run_off(state):
            return Status.DIVERGING
        at, penalties, point = _standing(state), self._penalties, state.point
        penalties.follow(point)
        gap = penalties.gap(at)
        if gap < _HALF * self._progress[0]:
            self._progress = gap, penalties.highest
        if not is_solved:
            self._budget *= _MORE
            penalties.lower_highest()
        elif gap > _HALF * self._gap:
            penalties.raise_worst(at)
        if _STUCK * self._gap < gap < self._gap / _STUCK and state.rank:
            move = state.variety.random_tangent_vector(point, state.run.rng)
            point = state.variety.retraction(point, _SHAKE * gap * move)
        self._gap = gap
        return Step(self._begin(state, point, at), 0.0, math.inf, "multipliers")

    def _retreat(self, state: State) -> Step:
        """The penalties were too low to hold a cost that curves down."""
        point, at = self._origin
        self._retreats, state.run.size = self._retreats - 1, size_of(point)
        self._penalties.scale_all(_STIFFER)
        return Step(self._begin(state, point, at), 0.0, math.inf, "higher penalty")

    def _begin(self, old: State, point: Point, at: Standing) -> State:
        """The first state of a subproblem. It is the old one's point if a shaken one
        lies outside the domain."""
        self._share = max(_FEASIBLE, _DIGITS * old.at.precision)
        self._penalties.impose(at.multipliers)
        if not math.isfinite((new := old.run.evaluate(point)).cost):
            new = old.run.evaluate(old.point)
        self._origin, self._ending = (new.point, at), self._new_ending()
        self._least, self._due = math.inf, old.run.passes + self._budget
        least, most = np.multiply(_SHARES, _error(new))
        self._tolerance = min(max(self._tolerance, least), most)
        return new

    def message(self, state: State, status: Status) -> str:
        if status in CONVERGED:
            return MET
        if status is Status.INFEASIBLE:
            return why_infeasible(state.rank, state.variety)
        is_short = status is Status.STALLED and self._is_in_vain(state)
        if is_short and self._is_rounding(state):
            return TOO_FINE
        message = self._ending.message(state, status) + NOT_MET * is_short
        return message.replace("pass result.point as", "pass the result as")


def _standing(state: State) -> Standing:
    at = standing_at(state.at)
    assert at is not None
    return at


def _size(state: State) -> float:
    return max(size_of(state.point), _LEAST_SIZE * state.run.size)


def _in_factors(gradient: Operator, state: State) -> float:
    """The norm of a gradient in factors of unit norm, and in the free variables."""
    along, s = state.variety.projection(state.point, gradient), state.point.s
    roots = np.sqrt(s / s.sum())
    sides = (np.vstack([along.core, along.up]), np.vstack([along.core.T, along.vp]))
    return math.hypot(max(norm(side * roots) for side in sides), free_norm(along.free))


def _error(state: State) -> float:
    """Unlike the measure of stationarity, it is small while a surplus column dies."""
    rise = state.direction.normal if state.rank < state.variety.max_rank else None
    of_rise = rise.norm() / math.sqrt(state.rank or 1) if rise else 0.0
    return math.hypot(_in_factors(state.gradient, state), of_rise)


def _is_cancelled(state: State, error: float) -> bool:
    if state.run.passes < _QUICK:
        return False
    return error <= _CANCELLED * _in_factors(_standing(state).pull, state)


def _is_level(state: State) -> bool:
    """Whether the error is small by a yardstick that the penalties have no part in."""
    slope = slope_of_cost(state, _size(state) or 1.0)
    return not slope or _error(state) <= _LEVEL * slope
