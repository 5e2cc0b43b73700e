"""The loop that every method shares: step, test, record."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...geometry.point import extent
from ...problems.custom.interface import CustomObjective
from ...problems.objective import ARITHMETIC
from ..result import CONVERGED, KINK_ADVICE, MESSAGES, NO_STEP, TRAPPED, Iterate, Status
from ..steps.rank_reduction import Method
from ..steps.state import MEASURE_TOL, Run, State, Step
from .convergence import Convergence
from .ending import Ending, has_wrong_gradient
from .final_truncation import FinalTruncation
from .limits import Limits
from .record import Record
from .start import fit_free_variables

# A wrong gradient can make a run crawl for ever, without a stall to reveal it.
_CHECKPOINTS = (300, 3000, 30_000)
# A singular value below this share of the largest may be caught at a kink.
_FAINT = 1e-4


class Loop:
    """One run. Iterating over it does the work, and leaves `status` set."""

    def __init__(
        self,
        method: Method,
        start: State,
        limits: Limits,
        record: Record,
        is_default_start: bool,
    ) -> None:
        self.method, self.record, self.status = method, record, Status.INTERRUPTED
        self.run: Run = start.run
        self.limits, self._is_default_start = limits, is_default_start
        self._convergence = Convergence(limits.min_gradient_norm)
        self._ending = Ending(method, may_leave_zero=is_default_start)
        self._next = Step(start, 0.0, math.inf)
        self._small = False
        # Set when the only step left is to truncate the final point.
        self._final: Status | None = None
        # The cost at the latest stall that a truncation has ended.
        self._stall = math.inf
        # A user's map that is in a trap gets until this iteration to leave it.
        self._next_look = 0
        self._failure = ""

    def __iter__(self) -> Iterator[Iterate]:
        iteration = 0
        while True:
            # Overflow at a trial point is expected; results are checked instead.
            with np.errstate(all="ignore"), self.run.objective.working():
                try:
                    status = self._advance(iteration) if iteration else None
                    if status is None:
                        self._arrive(iteration)
                except ARITHMETIC:
                    if self.record.latest is None:
                        raise
                    overflows = self._ending.growth.overflows(self._next.state)
                    status = Status.DIVERGING if overflows else Status.NOT_FINITE
            if status is not None:
                self.status = status
                return
            iterate = self.record.add(self._next)
            paused = time.perf_counter()
            yield iterate
            self.record.discount(time.perf_counter() - paused)
            iteration += 1

    def _arrive(self, iteration: int) -> None:
        """Measure a new iterate, and if it may be the last, drop its leftovers."""
        state, convergence = self._next.state, self._convergence
        if not math.isfinite(state.stationarity):
            raise FloatingPointError("The gradient is too large: rescale the cost.")
        self.run.size = max(self.run.size, extent(state.point))
        self._small = False
        if state.cost <= self.limits.target_cost:
            if truncation := self._truncation():
                state = truncation.at_target(state, self.limits.target_cost)
        elif self._final is None and convergence.is_small(state, iteration):
            state = state.refined(MEASURE_TOL)
            self._small = convergence.is_small(state, iteration)
            if self._small and (truncation := self._truncation()):
                negligible = convergence.negligible_decrease(state)
                state = truncation.at_stationary(state, negligible)
        self._ending.growth.observe(state)
        self._next = self._next._replace(state=state)

    def _truncation(self) -> FinalTruncation | None:
        """``None`` for the start, and for a method that never reduces the rank."""
        method = self.method
        if self.record.latest is None or not (method.guaranteed and method.is_assisted):
            return None
        return FinalTruncation(self._convergence, self.record.latest[0].state.cost)

    def _advance(self, iteration: int) -> Status | None:
        """Take the step to iterate number ``iteration``, or say why there is none."""
        state = self._next.state
        if state.cost <= self.limits.target_cost:
            return Status.TARGET_COST
        if self._final is not None:
            return self._final
        found = None
        if self._small and iteration >= self._next_look:
            found = self._at_small_measure(state)
        if found is Status.STALLED and self._ending.is_trapped:
            found, self._next_look = None, 2 * iteration
        if isinstance(found, Status):
            return found
        if (status := self._spent_budget(iteration - 1)) is not None:
            return status
        if iteration in _CHECKPOINTS and has_wrong_gradient(state):
            return Status.WRONG_GRADIENT
        if self._ending.growth.is_endless(state, iteration):
            return Status.DIVERGING
        is_first = iteration == 1 and self._is_default_start
        if found is None and is_first and self.method.is_assisted:
            found = fit_free_variables(state)
        found = found or self._step(state) or self._ending.at_stall(state)
        if isinstance(found, Step) and not math.isfinite(found.state.cost):
            raise FloatingPointError("The cost is not finite.")
        if isinstance(found, Status):
            found = self._without_leftovers(state, found)
        if isinstance(found, Status):
            return found
        self._next = found
        return None

    def _without_leftovers(self, state: State, status: Status) -> Step | Status:
        """The last step drops leftovers. So does one more try after a stall, since a
        leftover on a slope keeps the measure large however little is left to gain."""
        negligible, truncation = self._ending.negligible, self._truncation()
        is_new = status is Status.STALLED and state.cost < self._stall - negligible
        if truncation is None or not (is_new or status in CONVERGED):
            return status
        lower = truncation.at_stationary(state, negligible)
        if lower is state:
            return status
        self._stall, self._final = state.cost, None if is_new else status
        return Step(lower, 0.0, 0.0)

    def _at_small_measure(self, state: State) -> Step | Status:
        if self.limits.min_gradient_norm is None:
            return self._ending.at_small_measure(state)
        negligible = self._convergence.negligible_decrease(state)
        return self._ending.at_given_tolerance(state, negligible)

    def _step(self, state: State) -> Step | None:
        """The method's step. One whose arithmetic breaks down has found none."""
        self._failure = ""
        try:
            if step := self.method.step(state):
                return step
            refined = state.refined(MEASURE_TOL)
            return None if refined is state else self.method.step(refined)
        except ARITHMETIC as error:
            self._failure = f" It raised {error!r}."
            return None

    def _spent_budget(self, iterations: int) -> Status | None:
        limits = self.limits
        if iterations >= limits.max_iterations:
            return Status.MAX_ITERATIONS
        if self.record.elapsed() >= limits.max_time:
            return Status.MAX_TIME
        if self.run.counts["cost_evaluations"] >= limits.max_cost_evaluations:
            return Status.MAX_COST_EVALUATIONS
        if self._next.length < limits.min_step_size:
            return Status.MIN_STEP_SIZE
        return None

    def message(self, state: State) -> str:
        """Why the run stopped, and what to do."""
        if self.status is Status.STALLED and not self.method.is_assisted:
            return TRAPPED if self._ending.is_trapped else NO_STEP + self._failure
        objective, s = self.run.objective, state.point.s
        r = self.run.variety.max_rank
        # Beside a lower rank, a kink in the user's cost makes a run stall or crawl.
        is_beside = len(s) > 0 and (len(s) < r or s[-1] < _FAINT * s[0])
        is_slow = self.status in (Status.MAX_TIME, Status.MAX_ITERATIONS) and is_beside
        is_suspect = is_slow or self.status is Status.STALLED
        advice = KINK_ADVICE * (is_suspect and isinstance(objective, CustomObjective))
        return MESSAGES[self.status] + advice

    def final_measure(self, state: State) -> float:
        """The measure to report, which is worth a better SVD than a direction is."""
        if self.status is Status.INTERRUPTED:
            return state.stationarity
        with np.errstate(all="ignore"), self.run.objective.working():
            return state.refined(MEASURE_TOL).stationarity

    def findings(self, state: State) -> dict[str, Any]:
        """The method's own fields of the result."""
        with np.errstate(all="ignore"), self.run.objective.working():
            return self.method.findings(state, converged=self.status in CONVERGED)
