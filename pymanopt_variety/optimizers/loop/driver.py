"""The loop that every method shares: step, measure, record."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from ...problems.door import ARITHMETIC
from ...runtime.meter import OutOfTime
from ..result import CONVERGED, NO_STEP, Iterate, Status
from ..steps.state import MEASURE_TOL, State, Step, is_lower
from .audit import Audit
from .divergence import is_huge, on_line
from .ending import Ending
from .method import Method
from .record import Record
from .subproblems import Subproblems

# These cut a step to a millionth of its length.
_HALVINGS = 20


@dataclass(frozen=True)
class Limits:
    """The user's budgets and tolerances, under pymanopt's names."""

    max_time: float
    max_iterations: float
    min_gradient_norm: float | None
    min_step_size: float
    max_cost_evaluations: float
    target_cost: float
    max_violation: float | None


class Loop:
    """One run. Iterating over it does the work, and leaves `status` set."""

    def __init__(
        self, method: Method, start: State, limits: Limits, record: Record
    ) -> None:
        self.run, self.limits, self.record = start.run, limits, record
        self.status, self.method, self._failure = Status.INTERRUPTED, method, ""
        self._ending = self._new_ending()
        self._starts = [start]  # It is handed on, so that its memory can be freed.

    def _new_ending(self) -> Ending | Subproblems:
        """Under constraints, each subproblem has an ending, and all share the audit."""
        method, limits = self.method, self.limits
        audit = Audit(method.prepare)
        new = partial(Ending, method, audit, limits.min_gradient_norm)
        if self.record.has_constraints:
            return Subproblems(partial(new, -math.inf), limits)
        self.run.target = limits.target_cost
        return new(limits.target_cost)

    def __iter__(self) -> Iterator[Iterate]:
        found: Step | Status = self._first()
        while isinstance(found, Step):
            yield from self._hand_over(found)
            if self.status is Status.CALLBACK:
                return
            try:
                with self.run.working():
                    found = self._advance(found.state)
            except OutOfTime:
                found = Status.MAX_TIME
            except ARITHMETIC:
                found = self._ending.at_overflow()
        self.status = found
        if found is Status.MAX_TIME and (back := self.record.way_back()):
            yield from self._hand_over(back)

    def _advance(self, state: State) -> Step | Status:
        """The step to the next iterate, or why there is none."""
        ending = self._ending
        found = ending.verdict(state)
        if not isinstance(found, Status):
            found = (
                self._spent() or found or self._step(state) or ending.at_stall(state)
            )
        if isinstance(found, Status):
            return found
        found = _with_gradient(state, found) if self.method.is_assisted else found
        return found._replace(state=ending.arrive(found.state))

    def _first(self) -> Step:
        state = self._starts.pop()
        try:
            with self.run.working():
                state = self._ending.arrive(state)
        except OutOfTime:
            vars(state).setdefault("stationarity", math.nan)
        return Step(state, 0.0, math.inf, "start")

    def _hand_over(self, step: Step) -> Iterator[Iterate]:
        iterate = self.record.add(step)
        with self.run.meter.clock.paused():
            yield iterate
            try:
                if (callback := self.method.optimizer.callback) is not None:
                    callback(iterate)
            except StopIteration:
                self.status = Status.CALLBACK

    def _step(self, state: State) -> Step | None:
        """The method's step. One whose arithmetic breaks down has found none."""
        self._failure = ""
        try:
            return self.method.step(state)
        except ARITHMETIC as error:
            self._failure = f" It raised {error!r}."
            return None

    def _spent(self) -> Status | None:
        limits, meter = self.limits, self.run.meter
        if self.record.iterations >= limits.max_iterations:
            return Status.MAX_ITERATIONS
        is_unmeasured = math.isnan(self.record.step.state.stationarity)
        if is_unmeasured or meter.clock.elapsed() >= limits.max_time:
            return Status.MAX_TIME
        if meter.work.costs >= limits.max_cost_evaluations:
            return Status.MAX_COST_EVALUATIONS
        if self.record.step.length < limits.min_step_size:
            return Status.MIN_STEP_SIZE
        return None

    def message(self) -> str:
        """Why the run stopped, and what to do."""
        with self.run.working():
            message = self._ending.message(self.record.step.state, self.status)
        if self.status in CONVERGED:
            # A cost of fixed width cannot say what a higher rank would gain.
            with suppress(OutOfTime, ValueError, *ARITHMETIC), self.run.working():
                message += self.record.step.state.at.remark()
        return message + self._failure * (message == NO_STEP)

    def final_measure(self) -> float:
        """The measure to report, which is worth a better SVD than a direction is."""
        state = self.record.step.state
        if self.status is not Status.INTERRUPTED:
            with suppress(OutOfTime), self.run.working():
                return state.refined(MEASURE_TOL).stationarity
        return state.stationarity


def _with_gradient(old: State, step: Step) -> Step:
    """The step; or if the gradient is NaN at its end, the longest half that has one."""
    if is_huge(step.state) or math.isfinite(step.state.stationarity):
        return step
    for share in (0.5**k for k in range(1, _HALVINGS)):
        new = on_line(old.point, step.state, share)
        if is_lower(new, old) and math.isfinite(new.stationarity):
            return Step(new, share * step.size, share * step.length, step.kind)
    return step
