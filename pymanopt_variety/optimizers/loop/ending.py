"""The one ending: from an iterate to a status, or to a step with which to go on.

Every status is given here, except those of the budgets and of Ctrl-C.
"""

import math
from functools import partial

import numpy as np

from ...geometry.point import Point, extent, size_of
from ..result import GROWING, MESSAGES, NO_STEP, OF_FREE, OF_X, RESUME, TRAPPED, Status
from ..steps.state import DIRECTION_TOL, MEASURE_TOL, State, Step, step_between
from .audit import Audit
from .divergence import Growth, is_huge, saturates
from .method import Method
from .rest import Rest, rest_at, tolerance_at
from .start import way_from_start

# The curvature is measured again after this many iterations, and then ever more
# rarely; or as soon as the measure has fallen to this share.
_FIRST_REFRESH, _REFRESH_GROWTH, _REFRESH_FALL = 50, 4, 1e-5
# Below this share of the run's scale, a singular value may be a mere leftover.
_LEFTOVER = 1e-5
# Dropping one exposes the normal block, so the measure may grow by this factor. The
# cost may rise by this many times its noise, of which only a sample is known.
_EXPOSED, _ROUNDINGS = 10, 8
# Beside a cost this small, a measure of 0 means that its squares have underflowed.
_FAINT = 1e-150


class Ending:
    """Follows the iterates of one run.

    Args:
        method: The optimizer.
        audit: What tests the user's functions in this run.
        tolerance: The user's ``min_gradient_norm``.
        target: The user's ``target_cost``.
    """

    def __init__(
        self, method: Method, audit: Audit, tolerance: float | None, target: float
    ) -> None:
        self._method, self._tolerance, self._target = method, tolerance, target
        self._may_leave_start, self._growth = method.has_default_start, Growth()
        self._iteration, self._cost, self._previous_cost = -1, math.nan, math.nan
        self._is_huge, self._audit = False, audit
        # The latest iterate, if its measure is small.
        self._rest: Rest | None = None
        # The latest curvature, and the iteration and measure at which it is due again.
        self._curvature, self._due = 0.0, (0, 0.0)
        # The cost at the latest stall that a truncation has ended, and if it just has.
        self._stall, self._is_cut = math.inf, False
        # Whether a user's map misses descent one rank down, and how long it may take.
        self._is_trapped, self._next_look = False, 0

    def arrive(self, state: State) -> State:
        """Measure a new iterate, and if it may be the last, drop its leftovers."""
        self._is_huge = is_huge(state)
        if not (math.isfinite(state.cost) and math.isfinite(state.stationarity)):
            raise FloatingPointError("The gradient is too large: rescale the cost.")
        is_faint = self._iteration < 0 and 0 < abs(state.cost) < _FAINT
        if is_faint and not state.stationarity and not saturates(state):
            raise FloatingPointError("The gradient is too small: rescale the cost.")
        state.run.reach(state.point)
        state.run.level = state.cost
        self._iteration, self._previous_cost = self._iteration + 1, self._cost
        self._rest = None
        if state.cost <= self._target:
            state = self._without_leftovers(rest_at(state), self._target)
        elif rest := self._if_small(state):
            # If the better SVD has found a rise, the method should see it too.
            state = rest.state = state.refined(MEASURE_TOL)
            if self._is_small(rest):
                state = self._without_leftovers(rest)
                is_kept = state is rest.state
                self._rest = rest if is_kept else rest_at(state.refined(MEASURE_TOL))
        self._growth.observe(state, self._iteration)
        self._cost = state.cost
        return state

    def verdict(self, state: State) -> Status | Step | None:
        """On the latest iterate. ``None`` leaves the next step to the method."""
        rest, self._rest, count = self._rest, None, self._iteration + 1
        if state.cost <= self._target:
            return Status.TARGET_COST
        if self._is_cut:
            self._is_cut = False
            if (found := self.at_stall(state)) is not Status.STALLED:
                return found
        elif rest is not None and count >= self._next_look:
            found = self._judge(rest, Status.STATIONARY)
            if not self._goes_on(rest, found):
                return found
            self._next_look = 2 * count
        if fault := self._audit.on_the_way(state, self._iteration):
            if isinstance(fault, Step):
                return fault
            if saturates(state):
                return Status.DIVERGING  # The steps of its rounding look like a fault.
            return self._truncation(rest_at(state)) or fault
        return Status.DIVERGING if self._growth.is_endless(state, count) else None

    def _goes_on(self, rest: Rest, found: Status | Step) -> bool:
        """Whether to put off a status, and give the method as long again."""
        if found is Status.STATIONARY and self._tolerance is None:
            is_first = self._iteration > 0 and not self._next_look
            return is_first and self._method.is_assisted and rest.is_doubtful
        return found is Status.STALLED and self._is_trapped

    def at_stall(self, state: State) -> Status | Step:
        """The verdict where the method finds no step."""
        rest = rest_at(state.refined(MEASURE_TOL), state.at.precision)
        return self._truncation(rest) or self._judge(rest, Status.ROUNDING_LEVEL)

    def _truncation(self, rest: Rest) -> Step | None:
        """Before a run that has stuck is judged, it drops its leftovers.

        A leftover on a slope keeps the measure large, however little is left to gain.
        If the point then fails to pass, the method gets one more try from it.
        """
        state = rest.state
        if not state.cost < self._stall - rest.negligible:
            return None
        self._previous_cost, most = state.cost, state.cost + rest.negligible
        if (lower := self._without_leftovers(rest, most, is_stuck=True)) is state:
            return None
        self._stall, self._is_cut = state.cost, True
        return Step(lower, 0.0, 0.0, "truncation")

    def at_overflow(self) -> Status:
        """The verdict where the next iterate cannot be computed or measured."""
        return Status.DIVERGING if self._is_huge else Status.NOT_FINITE

    def _judge(self, rest: Rest, claim: Status) -> Status | Step:
        """From a resting point to a step that gains more than rounding, or a status.

        The ``claim`` stands if nothing tells against it.
        """
        state, is_stall = rest.state, claim is Status.ROUNDING_LEVEL
        checked = partial(self._audit.at_the_end, rest)
        if self._tolerance is not None and not is_stall:
            # The user has said what is small, so only a trap or a maximum is ruled out.
            return self._way_out(state, rest.unresolved) or checked(claim)
        if self._growth.overflows(state):
            return Status.DIVERGING
        if is_stall and not (self._method.is_assisted or rest.explains_stall()):
            return checked(Status.STALLED)
        if not rest.is_least and (
            found := rest.step or self._way_out(state, rest.negligible)
        ):
            # The scale of a far-off start may be what made the point look small.
            state.run.reach(state.point, is_afresh=True)
            return found
        if saturates(state):
            return Status.DIVERGING
        lowest, diverges = self._growth.at_the_end(state)
        if diverges:
            return checked(Status.DIVERGING)
        if lowest.cost < state.cost - rest.negligible:
            # A gain that the gradient does not show may be a sign that it is wrong.
            if (fault := checked(claim)) is not claim:
                return fault
            return step_between(state, lowest, "look ahead")
        holds = (not is_stall or rest.explains_stall()) and rest.is_sound
        return checked(claim if holds else Status.STALLED)

    def _way_out(self, state: State, negligible: float) -> Status | Step | None:
        """Descent that no gradient shows: one rank down, or away from our start."""
        step = self._method.escape(state, negligible)
        self._is_trapped = step is not None and not self._method.is_assisted
        if step is None and self._may_leave_start and (leave := way_from_start(state)):
            self._may_leave_start = False
            return leave(state)
        return Status.STALLED if self._is_trapped else step

    def _if_small(self, state: State) -> Rest | None:
        """The point's evidence, if its rough measure is within the tolerance."""
        if self._tolerance is None:
            # The curvature costs a gradient: refresh it now and then, and to confirm.
            iteration, measure = self._due
            level = max(measure, tolerance_at(state, self._curvature))
            if (
                size_of(state.point)
                and self._iteration < iteration
                and state.stationarity > level
            ):
                return None
        rest = rest_at(state)
        if self._tolerance is None:
            self._curvature = rest.curvature
            iteration = _REFRESH_GROWTH * self._iteration + _FIRST_REFRESH
            self._due = iteration, _REFRESH_FALL * (state.stationarity or math.inf)
        return rest if self._is_small(rest) else None

    def _is_small(self, rest: Rest) -> bool:
        if self._tolerance is None:
            return rest.state.stationarity <= rest.tolerance
        return 0 < self._tolerance >= rest.state.stationarity

    def _without_leftovers(
        self, rest: Rest, max_cost: float | None = None, *, is_stuck: bool = False
    ) -> State:
        """The lowest truncation that still passes the test which ends the run.

        The start stays as it is, as does any iterate of a map that keeps its rank.
        """
        state, method = rest.state, self._method
        may_drop = self._iteration and method.is_guaranteed and method.is_assisted
        leftovers = [_truncations(part, is_stuck) for part in state.parts if may_drop]
        if not any(leftovers):
            return state
        max_measure = math.inf
        if state.cost > self._target:
            max_measure = rest.tolerance if self._tolerance is None else self._tolerance
            if self._tolerance is None or not self._is_small(rest):
                max_measure = _EXPOSED * max(max_measure, state.stationarity)
        # It must not undo the step that led here, which would then be taken for ever.
        max_cost = min(
            state.cost + rest.unresolved if max_cost is None else max_cost,
            (self._previous_cost + state.cost) / 2 + _ROUNDINGS * rest.noise,
        )
        for index, points in enumerate(leftovers):
            for lower in (state.with_part(index, point) for point in points):
                if lower.cost <= max_cost and (
                    max_measure == math.inf
                    or lower.refined(DIRECTION_TOL).stationarity <= max_measure
                ):
                    state = lower
                    break
        return state

    def message(self, state: State, status: Status) -> str:
        """Why the run stopped, and what to do."""
        if status is Status.STALLED and self._audit.finding:
            return self._audit.finding
        if status is Status.STALLED and not self._method.is_assisted:
            return TRAPPED if self._is_trapped else NO_STEP
        message, growth = MESSAGES[status], self._growth
        if growth.is_idle(state, self._iteration):
            message = message.replace(RESUME, GROWING)
        return message.format(**OF_X if growth.is_in_x(state) else OF_FREE)


def _truncations(state: State, is_stuck: bool) -> list[Point]:
    """Those that drop what may be leftovers, the lowest first."""
    variety, point, level = state.variety, state.point, _LEFTOVER * state.run.size
    ranks = range(int(np.count_nonzero(point.s > level)), state.rank)
    # Free variables can be left over too. And a cost that is flat to rounding around
    # zero makes a run stall anywhere in that region.
    may_vanish = size_of(point) > 0 and (is_stuck or extent(point) <= level)
    zeros = [variety.zero_point()] if may_vanish and not variety.is_bounded else []
    return zeros + [variety.reduce_rank(point, rank) for rank in ranks]
