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
from ...problems.constraints.lagrangian import Standing, standing_at
from ...runtime.meter import OutOfTime
from ..result import CONVERGED, MET, NOT_MET, TOO_FINE, Status, why_infeasible
from ..steps.state import DIRECTION_TOL, MEASURE_TOL, State, Step
from .ending import Ending
from .optimality import Feasibility, error_at, may_slide, standing
from .penalties import Penalties, slope_of_cost
from .rest import size_in_run

if TYPE_CHECKING:
    from .driver import Limits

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
# A subproblem has no minimiser nearby if its gap is this many times the expected ‖X‖.
# It then starts again with penalties that are this much higher, up to this many times.
_RUNAWAY, _STIFFER, _RETREATS = 10.0, 30.0, 8
# No run converges with more than this share of the cost's gradient left. If a move of
# the second share of X into a penalty would outweigh that gradient, the penalties fall
# by the third factor, and the run goes on.
_LEVEL, _WALL, _SOFTER = 1e-2, 1e-6, 1e3
# At this many times any size that the problem suggests, X may be on its way for good.
_HORIZONS = 1e8


class Subproblems:
    """It stands in for the `Ending` of a run under constraints.

    Args:
        new_ending: Makes the ending of a subproblem.
        limits: The user's tolerances and target.
    """

    _penalties: Penalties
    _feasibility: Feasibility
    # Where the subproblem began, and with which multipliers.
    _origin: tuple[Point, Standing]

    def __init__(self, new_ending: Callable[[], Ending], limits: Limits) -> None:
        self._new_ending, self._limits = new_ending, limits
        self._ending, self._has_begun = new_ending(), False
        # The subproblem's latest and least error, the one to reach, and by which pass.
        self._error = self._least = self._tolerance = self._due = math.inf
        self._budget, self._retreats = float(_BUDGET), _RETREATS
        # The gap of the last subproblem. The gap and the highest penalty at the last
        # one that halved it.
        self._gap, self._progress = math.inf, (math.inf, math.inf)

    def arrive(self, state: State) -> State:
        if not self._has_begun:
            if (at := standing_at(state.at)) is None:
                raise OutOfTime  # It was up before the constraints had been read.
            self._penalties = Penalties(state, at)
            self._feasibility = Feasibility(self._penalties, self._limits.max_violation)
            state, self._has_begun = self._begin(state, state.point, at), True
        if self._feasibility.holds(state):  # It must do so in the units of this point.
            self._penalties.follow(state.point)
        state = self._measured(state)
        is_last = self._is_over(state) and self._feasibility.holds(state)
        is_lenient = is_last and may_slide(state, self._error)
        state.run.resolution = self._feasibility.resolution(state) if is_lenient else 0
        state = self._ending.arrive(state)
        standing(state)  # Here an error or the end of the time is still caught.
        return state

    def _measured(self, state: State) -> State:
        """Before a subproblem is left, a better SVD looks for a rise in rank."""
        self._error = error = error_at(state)
        if self._least < error and may_slide(state, self._least):
            # The error has turned to rise, so it is as low as it will get.
            self._tolerance = max(self._tolerance, math.nextafter(error, math.inf))
        self._least = min(self._least, error)
        if self._is_over(state):
            # From products alone, an accurate one would take longer than a subproblem.
            is_stored = all(x.gradient.stored_array is not None for x in state.parts)
            state = state.refined(MEASURE_TOL if is_stored else DIRECTION_TOL)
            self._error = error_at(state)
        return state

    def verdict(self, state: State) -> Status | Step | None:
        if not self._has_begun:
            return Status.MAX_TIME
        at, penalties = standing(state), self._penalties
        if self._feasibility.holds(state):
            if at.cost <= self._limits.target_cost:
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
        if isinstance(found, Step) or found not in (*CONVERGED, Status.STALLED):
            return found
        if self._feasibility.holds(state):
            return self._unless_walled_in(state, found)
        if not self._is_in_vain(state):
            return self._update(state, is_solved=True)
        at = standing(state)
        is_violated = at.violation > _HALF * at.excess.max()
        is_violated = is_violated and not self._feasibility.is_rounding(state)
        is_solved = found in CONVERGED or self._error < self._tolerance
        return Status.INFEASIBLE if is_violated and is_solved else Status.STALLED

    def _unless_walled_in(self, state: State, found: Status) -> Status | Step:
        """A penalty that is far too high is a wall, at which every step is lost in
        rounding. So the error must be small beside the gradient of the cost alone."""
        if found is Status.STATIONARY and self._limits.min_gradient_norm is not None:
            return found
        slope = slope_of_cost(state, size := size_in_run(state) or 1.0)
        if not slope or error_at(state) <= _LEVEL * slope:
            return found
        if self._has_run_off(state):
            return Status.DIVERGING
        if not (self._retreats and _WALL * size * self._penalties.highest > slope):
            return Status.STALLED
        self._retreats -= 1
        self._penalties.scale_all(1 / _SOFTER)
        new = self._begin(state, state.point, standing(state))
        return Step(new, 0.0, math.inf, "lower penalty")

    def _has_run_off(self, state: State) -> bool:
        """Whether X is so large that rounding hides the constraints, and the cost would
        have it as much larger again."""
        if not size_of(state.point) > _HORIZONS * self._penalties.horizon:
            return False
        further = self._penalties.lagrangian.fit.attempt(scaled(state.point, _HORIZONS))
        return further.cost < standing(state).cost

    def _expected(self) -> float:
        point, at = self._origin
        return max(self._penalties.reach, size_of(point), self._penalties.gap(at))

    def _is_in_vain(self, state: State) -> bool:
        (gap, penalty), penalties = self._progress, self._penalties
        is_high = penalties.highest > _IN_VAIN * penalty
        return is_high and not penalties.gap(standing(state)) < _HALF * gap

    def _is_over(self, state: State) -> bool:
        """Whether the subproblem may be cut short. The last one of all may not."""
        if self._is_in_vain(state):
            return False
        return self._error < self._tolerance or state.run.passes > self._due

    def _update(self, state: State, *, is_solved: bool) -> Status | Step:
        """Higher penalties speed the multipliers up, and slow the method down."""
        if self._has_run_off(state):
            return Status.DIVERGING
        at, penalties, point = standing(state), self._penalties, state.point
        penalties.follow(point)
        gap = penalties.gap(at)
        if gap < _HALF * self._progress[0]:
            self._progress = gap, penalties.highest
        if not is_solved:
            self._budget *= _MORE
            penalties.lower_highest()
        elif gap > _HALF * self._gap:
            penalties.raise_worst(at)
        if _STUCK * self._gap < gap < self._gap / _STUCK and not state.is_zero:
            move = state.variety.random_tangent_vector(point, state.run.rng)
            point = state.variety.retraction(point, _SHAKE * gap * move)
        self._gap = gap
        return Step(self._begin(state, point, at), 0.0, math.inf, "multipliers")

    def _retreat(self, state: State) -> Step:
        """The penalties were too low to hold a cost that curves down."""
        point, at = self._origin
        self._retreats -= 1
        state.run.reach(point, is_afresh=True)
        self._penalties.scale_all(_STIFFER)
        return Step(self._begin(state, point, at), 0.0, math.inf, "higher penalty")

    def _begin(self, old: State, point: Point, at: Standing) -> State:
        """The first state of a subproblem. It is the old one's point if a shaken one
        lies outside the domain."""
        self._feasibility.suit(old.at.precision)
        self._penalties.impose(at.multipliers)
        if not math.isfinite((new := old.run.evaluate(point)).cost):
            new = old.run.evaluate(old.point)
        self._origin, self._ending = (new.point, at), self._new_ending()
        self._least, self._due = math.inf, old.run.passes + self._budget
        least, most = np.multiply(_SHARES, error_at(new))
        self._tolerance = min(max(self._tolerance, least), most)
        return new

    def message(self, state: State, status: Status) -> str:
        if status in CONVERGED:
            return MET
        if status is Status.INFEASIBLE:
            return why_infeasible((part.rank, part.variety) for part in state.parts)
        is_short = status is Status.STALLED and self._is_in_vain(state)
        if is_short and self._feasibility.is_rounding(state):
            return TOO_FINE
        message = self._ending.message(state, status) + NOT_MET * is_short
        return message.replace("pass result.point as", "pass the result as")
