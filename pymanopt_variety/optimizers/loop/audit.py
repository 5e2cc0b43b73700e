"""Testing what a run believes of a user's cost against the cost's plain values.

Derivatives may be cut off or wrong, the cost may be random, and its form was guessed at
one point. So no convergence is reported before the cost itself has been asked.
"""

import math
from collections.abc import Callable

from ...geometry.point import size_of
from ...linalg.arrays import EPS
from ...problems.custom.factored_probe import learned_again
from ...problems.custom.slopes import gradient_is_wrong, looks_right
from ...problems.precision import REPEATS, is_random
from ...runtime.notices import warn
from ..result import RANDOM, Status
from ..steps.state import State, Step
from .obstacles import obstacle_ahead

# A run crawls if in this many iterations, or passes, its measure has not halved, and it
# has gained less than the gradient promises for a move of this share of ‖X‖.
_WINDOW, _CRAWL = (20, 400), 1e-4
# After a look that has found nothing, the run must grow this many times as long.
_PATIENCE = 4
# A form is learned again at most this often, so that no run goes on for ever.
_MAX_FORMS = 8


class RandomCostWarning(UserWarning, ValueError):
    """Where warnings are errors, it is caught like any other bad input."""


class Audit:
    """Follows one run.

    Args:
        prepare: Sets the method up afresh, for a new form of the cost.

    Attributes:
        finding: The message for a run that has stalled for a known cause.
    """

    def __init__(self, prepare: Callable[[State], None]) -> None:
        self.finding, self._prepare, self._forms = "", prepare, 0
        self._is_repeated, self._is_random, self._has_moved = False, False, False
        # The cost and the measure at the beginning of the window, and when it ends.
        self._window, self._due, self._next_look = (math.inf, math.inf), (0, 0), 0

    def on_the_way(self, state: State, iteration: int) -> Status | Step | None:
        """The verdict on an iterate from which the method would go on."""
        self._has_moved = iteration > 0
        if not state.run.objective.is_users:
            return None
        if size_of(state.point) and not self._is_repeated:
            self._is_repeated = True
            self._repeat(state, 2)  # One might meet the same batch of a cycle.
        if self._is_random or not self._crawls(state, iteration):
            return None
        if iteration < self._next_look:
            return None
        self._next_look = _PATIENCE * iteration
        if looks_right(state.at, EPS):
            return None
        self._next_look = 2 * iteration
        return self._fault(state, is_claim=False)

    def at_the_end(
        self, state: State, status: Status, precision: float
    ) -> Status | Step:
        """The status that the run would end with, unless the cost contradicts it."""
        objective, is_claim = state.run.objective, status is not Status.STALLED
        if not objective.is_users:
            return status
        if self._repeat(state, 1):
            return Status.STALLED
        is_trusted = is_claim and not objective.gradient_is_hand_written
        if is_trusted and looks_right(state.at, precision):
            return status
        return self._fault(state, is_claim=is_claim) or status

    def _crawls(self, state: State, iteration: int) -> bool:
        """Whether a window has just ended, in which the run gained next to nothing."""
        passes, measure = state.run.passes, state.stationarity
        if iteration < self._due[0] and passes < self._due[1]:
            return False
        self._due = iteration + _WINDOW[0], passes + _WINDOW[1]
        (cost, earlier), self._window = self._window, (state.cost, measure)
        promised = measure * size_of(state.point)
        return cost - state.cost <= _CRAWL * promised and 2 * measure > earlier

    def _repeat(self, state: State, times: int) -> bool:
        """Whether the cost has given two values at one point."""
        if not self._is_random and any(is_random(state.at) for _ in range(times)):
            self._is_random, self.finding = True, f"Not converged: {RANDOM}"
            warn(RandomCostWarning(f"The run cannot converge, since {RANDOM}"))
        return self._is_random

    def _fault(self, state: State, *, is_claim: bool) -> Status | Step | None:
        """What is amiss at a point. A claim needs no obstacle to explain it."""
        run = state.run
        by_hand = run.objective.gradient_is_hand_written
        if not (is_claim and by_hand) and self._repeat(state, REPEATS):
            return Status.STALLED
        is_wrong = gradient_is_wrong(state.at, around=by_hand or not is_claim)
        if is_wrong and (found := self._in_new_form(state)):
            return found
        may_be_held = is_wrong or not is_claim
        self.finding = obstacle_ahead(state, self._has_moved) if may_be_held else ""
        if self.finding:
            return Status.STALLED
        return Status.WRONG_GRADIENT if is_wrong else None

    def _in_new_form(self, state: State) -> Status | Step | None:
        """The same point, under a form of the cost that passes the test."""
        run, self._forms = state.run, self._forms + 1
        at = learned_again(state.at) if self._forms <= _MAX_FORMS else None
        if at is None:
            return None
        old = run.objective
        run.use(at.objective)
        if not math.isfinite((new := State(run, at)).stationarity):
            run.use(old)
            return None
        try:
            self._prepare(new)
        except TypeError as refusal:  # As from CRFD, which takes no nuclear norm.
            run.use(old)
            self.finding = f"Not converged: {refusal}"
            return Status.STALLED
        self._next_look = 0
        return Step(new, 0.0, math.inf, "new form")
