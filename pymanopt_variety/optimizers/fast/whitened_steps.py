"""Running a method in a variable in which the cost is better conditioned."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ...geometry.point import distance
from ...problems.custom.interface import CustomObjective
from ...problems.custom.kronecker import KroneckerLearner, plan_within
from ...problems.custom.whitened import Whitened, WhitenedEvaluation
from ...problems.objective import Evaluation
from ..steps.rank_reduction import Method
from ..steps.state import Run, State, Step
from .interface import FastStep

# Progress is judged after this many passes, and again whenever they have doubled.
_FIRST_REVIEW = 64
# A run is doing well if its measure of stationarity fell to this share between two.
_GOOD_FALL = 1e-2
# The share of the passes so far that the probes may take.
_SHARE = 0.3


class WhitenedSteps(FastStep):
    """Does nothing until the run is slow and a whitening has proved to help."""

    def __init__(
        self, objective: CustomObjective, plain_method: Callable[[Run], Method]
    ) -> None:
        self._objective, self._plain_method = objective, plain_method
        self._side: _SideRun | None = None
        self._review, self._measure = _FIRST_REVIEW / 2, math.inf

    def step(self, state: State) -> Step | None:
        if state.run.passes >= self._review:
            is_slow = state.stationarity > _GOOD_FALL * self._measure
            self._review, self._measure = 2 * state.run.passes, state.stationarity
            if is_slow and state.rank:
                self._learn(state)
        return self._side.step(state) if self._side else None

    def _learn(self, state: State) -> None:
        run, price = state.run, self._objective.dense_price(state.point)
        plan = plan_within(_SHARE * run.passes, run.variety.shape, price)
        if plan is None or not self._objective.has_dense_hessian:
            return
        learner = KroneckerLearner(state.at, run.rng)
        found = learner.improved(
            self._side.cost.whitening if self._side else None, plan
        )
        run.counts["hessian_products"] += round(price * learner.products)
        if found is not None:
            cost = Whitened(run.objective, found)
            first = run.beside(cost.view_of(state.at), is_model=False)
            self._side = _SideRun(cost, self._plain_method(first.run), first)


@dataclass
class _SideRun:
    cost: Whitened
    method: Method
    here: State

    def step(self, state: State) -> Step | None:
        if _original(self.here) is not state.at:
            self.here = State(self.here.run, self.cost.view_of(state.at))
        step = self.method.step(self.here)
        if step is None:
            return None
        self.here = step.state
        new = State(state.run, _original(step.state))
        length = distance(state.point, new.point)
        return Step(new, length, length)


def _original(state: State) -> Evaluation:
    assert isinstance(state.at, WhitenedEvaluation)
    return state.at.original
