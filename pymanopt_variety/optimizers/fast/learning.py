"""Steps from what can be learned of a user's own cost."""

import math
from collections.abc import Callable

import numpy as np

from ...geometry.point import Point
from ...linalg.arrays import EPS
from ...problems.custom.entry_model import EntryModel, is_entrywise
from ...problems.custom.interface import CustomObjective
from ...problems.custom.kronecker import KroneckerLearner, plan_within
from ...problems.nuclear import with_nuclear
from ...problems.objective import Evaluation
from ..steps.quasi_newton import QuasiNewton
from ..steps.state import (
    COST_NOISE,
    FastStep,
    Run,
    State,
    Step,
    descend,
    is_lower,
    step_between,
)
from .alternating import Alternating
from .side_run import SideRun
from .thresholded import sweeps_for

# A model that has failed this often at one point, stiffer each time, does not suit it.
_MAX_TRIALS = 3
# Sweeps on one model end when one gains less than this share of what they all have.
_ENOUGH = 0.03
# There are at most this many, and one more for each pass that the model has cost.
_MIN_SWEEPS = 6
# The share of the passes so far that the probes for a change of variable may take.
_PROBES = 0.3
# A row stands out at this many times the median square. Among a million Gaussian rows
# of rank 2, the largest has 20.
_SPIKE = 40.0
# The steps in which a trimmed point must overtake the run.
_REFITTING_STEPS = 8
# A preconditioner stays if it makes this many steps gain this many times as much.
_RACING_STEPS, _CLEAR_WIN = 6, 1.5


def reading_price(state: State) -> float:
    """The passes that it takes to read a derivative of the cost as an m-by-n array."""
    objective = state.run.objective.smooth
    assert isinstance(objective, CustomObjective)
    return objective.dense_price(state.point)


class ModelSteps(FastStep):
    """Alternation on a least-squares model, if the cost is a sum over entries.

    An exact model gets a run of its own. Any other is made anew at each iterate.
    """

    def __init__(self, run: Run, fast_step: Callable[[Run], FastStep]) -> None:
        self._run, self._fast_step, self._has_looked = run, fast_step, False
        self._model: EntryModel | None = None
        self._side: SideRun | None = None
        self._sweeps: Alternating | None = None

    @property
    def has_more(self) -> bool:
        return self._side is not None and self._side.has_more

    def step(self, state: State) -> Step | None:
        if not self._has_looked:
            self._look(state)
        if self._side is not None:
            step = self._side.step(state)
            if step is None and not self._side.has_more:
                self._side = None
            return step
        if self._model is None or self._model.price(state.point) == math.inf:
            return None
        return self._refitted(self._model, state)

    def _look(self, state: State) -> None:
        run, self._has_looked = self._run, True

        def evaluate(point: Point) -> Evaluation:
            return run.evaluate(point).at.smooth

        if is_entrywise(state.at.smooth, evaluate, run.rng):
            model = EntryModel(state.at.smooth, evaluate)
            self._model = model if model.is_usable else None
            if model.is_usable and model.is_exact:
                whole = with_nuclear(model.objective(), run.objective.nuclear)
                self._side = SideRun(run, self._fast_step, whole)

    def _refitted(self, model: EntryModel, state: State) -> Step | None:
        model.move_to(state.at.smooth)
        for _ in range(_MAX_TRIALS):
            if not model.is_usable or (point := self._minimiser(model, state)) is None:
                break
            if is_lower(new := self._run.evaluate(point), state):
                return step_between(state, new, "entry model")
            model.stiffen(new.at.smooth)
        return None

    def _minimiser(self, model: EntryModel, state: State) -> Point | None:
        """A point at which the model is lower, by more than the cost can show."""
        side = self._run.on_model(
            with_nuclear(model.objective(), self._run.objective.nuclear)
        )
        rows = side.objective.row_structure()
        assert rows is not None
        sweeps = self._sweeps = self._sweeps or sweeps_for(side, rows)
        sweeps.retarget(rows)
        with side.working():
            first = side.evaluate(state.point)
            count = _MIN_SWEEPS + int(model.price(state.point))
            here = descend(sweeps.step, first, count, _ENOUGH)
        return here.point if first.cost - here.cost > EPS * abs(state.cost) else None


class Whiten(FastStep):
    """Takes no step, but gives the run's charts a better variable if it finds one."""

    def __init__(self) -> None:
        self._budget, self._passes = 0.0, 0

    def step(self, state: State) -> None:
        """What the other steps spend adds to its budget, and each try takes from it."""
        run = state.run
        self._budget += _PROBES * (run.passes - self._passes)
        plan = plan_within(self._budget, run.variety.shape, reading_price(state))
        if plan is not None and state.rank and not run.is_preconditioned:
            learner = KroneckerLearner(state.at, run.rng)
            if whitening := learner.improved(run.whitening, plan):
                run.whiten(whitening)
            self._budget -= plan.price
        self._passes = run.passes


class Race(FastStep):
    """Gives up the user's preconditioner, unless steps with it clearly win.

    Those without it have a longer memory, and can learn a change of variable.
    """

    def step(self, state: State) -> Step | None:
        run, ends = state.run, []
        if not run.is_preconditioned:
            return None
        for is_used in (True, False):
            run.is_preconditioned = is_used
            ends.append(descend(QuasiNewton().step, state, _RACING_STEPS))
        gains = [state.cost - end.cost for end in ends]
        is_even = _CLEAR_WIN * gains[1] > max(gains[0], COST_NOISE * abs(state.cost))
        run.is_preconditioned = not is_even
        end = ends[gains[1] > gains[0]]
        return None if end is state else step_between(state, end, "L-BFGS")


class Trim(FastStep):
    """Sets the rows of L and R that stand out to zero, and fits them again.

    In a very sparse sum over entries, a wrong row can bend its few neighbours to
    itself, and then grows without bound as the cost stalls.
    """

    def step(self, state: State) -> Step | None:
        lift = state.variety.lift
        factors, count = lift.balanced(state.point), 0
        for factor in lift.split(factors):
            squares = np.einsum("ij,ij->i", factor, factor)
            spikes = squares > _SPIKE * np.median(squares[squares > 0])
            factor[spikes], count = 0.0, count + int(spikes.sum())
        if not count:
            return None
        trimmed = state.run.evaluate(lift.point(factors))
        here = descend(QuasiNewton().step, trimmed, _REFITTING_STEPS)
        return step_between(state, here, "trimming") if is_lower(here, state) else None
