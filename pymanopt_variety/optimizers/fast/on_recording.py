"""Fast steps that a recording proposes, and that the user's own function confirms."""

import copy
import math
from collections.abc import Callable

from ...linalg.arrays import EPS
from ...problems.door import ARITHMETIC
from ...problems.objective import Evaluation, Objective
from ...problems.products.chart import new_metric
from ..steps.state import COST_NOISE, FastStep, State, Step, is_lower

# A recording is wrong if it misses the cost by this share of the gain of its step.
_MISS = 1e-2
# A cost that has contradicted this many recordings will contradict the next too.
_RECORDINGS = 3

USED = "used"
NOT_NEEDED = "not used: the run took no fast step"
SWITCHED_OFF = "not used: record=False"
NOT_TRACED = (
    "not used: the cost is built in, or its gradient does not come from a version of "
    "autograd that can be recorded"
)
GIVEN_UP = (
    f"given up: the cost differed from {_RECORDINGS} recordings. It may branch on its "
    "values, index by a mask of them, leave autograd's trace, or read data that "
    "change. np.where and np.maximum can be recorded"
)


class OnRecording(FastStep):
    """Takes another fast step in a twin of the run, whose cost is recorded.

    Attributes:
        report: What has become of the recording, for the result.
    """

    def __init__(self, fast: FastStep, is_wanted: bool) -> None:
        self._fast, self._left = fast, _RECORDINGS * is_wanted
        self.report = NOT_NEEDED if is_wanted else SWITCHED_OFF
        self._objective: Objective | None = None
        # The latest point that has been confirmed: as the cost has it, and as recorded.
        self._latest: tuple[Evaluation, Evaluation] | None = None
        # The largest cost in size so far. Terms that cancel may still be that large.
        self._largest = 0.0

    @property
    def has_more(self) -> bool:
        return self._fast.has_more

    @property
    def finds_rank(self) -> bool:
        return self._fast.finds_rank

    def step(self, state: State) -> Step | None:
        return self.proposed(self._fast.step, state)

    def proposed(
        self, step_from: Callable[[State], Step | None], state: State
    ) -> Step | None:
        """The step of any map. The cost at its end is the user's own."""
        run, self._largest = state.run, max(self._largest, abs(state.cost))
        while twin := self._twin(state):
            try:
                step = step_from(twin)
            except ARITHMETIC:  # A recording may not know where the domain ends.
                self._discard(state, math.inf)
                continue
            run.metric, end = twin.run.metric, step.state if step else twin
            new = run.evaluate(end.point) if step else state
            gap = abs(new.cost - end.cost)
            if is_right := _is_rounding(gap - _MISS * (twin.cost - end.cost), state):
                self.report, self._latest = USED, (new.at, end.at)
            else:
                self._discard(state, gap)
            if step and is_lower(new, state):
                return step._replace(state=new)
            if is_right:
                return None
        return step_from(state)

    def _twin(self, state: State) -> State | None:
        """The state under the recorded cost. It keeps its measure and its direction."""
        latest, self._latest = self._latest, None
        at = latest[1] if latest and latest[0] is state.at else None
        if self._objective and at is None:
            at = self._objective.attempt(state.point)
            if not _is_rounding(gap := abs(at.cost - state.cost), state):
                self._discard(state, gap)
        if self._left and self._objective is None:
            self._objective = state.run.objective.recorded()
            if self._objective is None:
                self._left, self.report = 0, NOT_TRACED
            else:
                at = self._objective.attempt(state.point)
        if self._objective is None or at is None:
            return None
        run = copy.copy(state.run)
        run.objective = self._objective
        return state.under(run, at)

    def _discard(self, state: State, gap: float) -> None:
        """With the recording goes all that was learned from it."""
        self._objective, self._left, run = None, self._left - 1, state.run
        may_be_right = self._left or gap <= COST_NOISE * self._largest
        self.report = USED if may_be_right else GIVEN_UP
        run.metric = new_metric(
            run.objective, is_preconditioned=run.metric.is_preconditioned
        )


def _is_rounding(gap: float, state: State) -> bool:
    """Whether two values of the cost near this state may differ by so much."""
    noise = COST_NOISE * (abs(state.cost) + state.stationarity * state.run.size)
    return gap <= noise or gap <= noise * state.at.precision / EPS
