"""Whether a run that has come to rest is over, and with which status."""

from ...geometry.point import distance, extent
from ...problems.custom.slopes import gradient_is_wrong
from ..result import Status
from ..steps.rank_reduction import Method
from ..steps.state import State, Step
from .confirmation import Confirmation
from .divergence import Growth
from .start import is_partly_zero, step_off_zero


class Ending:
    """Each of its verdicts is a status, or else a step with which to go on."""

    def __init__(self, method: Method, may_leave_zero: bool) -> None:
        self._method, self._may_leave_zero = method, may_leave_zero
        self.growth = Growth()
        #: What rounding accounts for, at the latest point that was examined.
        self.negligible = 0.0
        #: Whether the latest look one rank down found descent that a user's map misses.
        self.is_trapped = False

    def at_given_tolerance(self, state: State, negligible: float) -> Step | Status:
        """The user has said what is small, so only a trap or a maximum is ruled out."""
        found = self._escape(state, negligible) or self._off_zero(state)
        return found or verified(state, Status.STATIONARY)

    def at_small_measure(self, state: State) -> Step | Status:
        return self._examine(Confirmation(state), Status.STATIONARY)

    def at_stall(self, state: State) -> Step | Status:
        """For a point from which the method finds no step."""
        test = Confirmation(state, state.at.precision)
        may_step_in = self._method.is_assisted or self.growth.overflows(state)
        if not (may_step_in or test.explains_stall()):
            return verified(state, Status.STALLED)
        return self._examine(test, Status.ROUNDING_LEVEL)

    def _escape(self, state: State, negligible: float) -> Step | Status | None:
        step = self._method.escape(state, negligible)
        self.is_trapped = step is not None and not self._method.is_assisted
        return Status.STALLED if self.is_trapped else step

    def _examine(self, test: Confirmation, status: Status) -> Step | Status:
        state, self.negligible = test.state, test.negligible
        if self.growth.overflows(state):
            return Status.DIVERGING
        if not test.is_least:
            found = test.step or self._escape(state, test.negligible)
            if found := found or self._off_zero(state):
                # The scale of a far-off start may be what made the point look small.
                state.run.size = extent(state.point)
                return found
        lowest, diverges = self.growth.at_the_end(state)
        if diverges:
            return verified(state, Status.DIVERGING)
        if lowest.cost < state.cost - test.negligible:
            length = distance(state.point, lowest.point)
            return Step(lowest, length, length)
        is_small = status is Status.STATIONARY or test.explains_stall()
        return verified(state, status if is_small and test.is_sound else Status.STALLED)

    def _off_zero(self, state: State) -> Step | None:
        if not (self._may_leave_zero and is_partly_zero(state.point)):
            return None
        self._may_leave_zero = False
        return step_off_zero(state)


def has_wrong_gradient(state: State) -> bool:
    run = state.run
    return run.objective.gradient_is_hand_written and gradient_is_wrong(
        state.at, run.rng
    )


def verified(state: State, status: Status) -> Status:
    return Status.WRONG_GRADIENT if has_wrong_gradient(state) else status
