"""Steps from what can be learned of a user's own cost."""

import numpy as np

from ...geometry.point import Point, distance
from ...linalg.arrays import column_dots, norm
from ...problems.custom.entry_model import exact_model, is_entrywise, row_weights
from ...problems.custom.interface import CustomObjective
from ...problems.custom.kronecker import KroneckerLearner, plan_within
from ...problems.objective import Objective
from ...problems.penalties import with_nuclear
from ..steps.quasi_newton import QuasiNewton
from ..steps.state import (
    COST_NOISE,
    FastStep,
    State,
    Step,
    descend,
    is_lower,
    step_between,
)

# A declared gradient multiplies this many times r columns in the time of one call.
_RANKS_A_CALL = 4
# Over this share of ‖X‖, a change of the gradient shows in single precision too.
_LEAST_REACH = 1e-4
# The share of the passes so far that the probes for a change of variable may take.
_PROBES = 0.3
# A row stands out at this many times the median square. Among a million Gaussian rows
# of rank 2, the largest has 20.
_SPIKE = 40.0
# The steps in which a trimmed point must overtake the run.
_REFITTING_STEPS = 8
# A preconditioner stays if it makes this many steps gain this many times as much.
_RACING_STEPS, _CLEAR_WIN = 6, 1.5


def own_cost(state: State) -> CustomObjective:
    objective = state.run.objective.smooth
    assert isinstance(objective, CustomObjective)
    return objective


def reading_price(state: State) -> float:
    """The passes that it takes to read the cost's entries, and ∇f at each of them."""
    cost = own_cost(state)
    return 1.0 if cost.declares else cost.dense_price(state.point)


def weighing_price(state: State) -> float:
    """The passes of `WeighRows`."""
    cost, columns = own_cost(state), state.rank * (state.rank + 1) / 2
    rate = cost.declares * _RANKS_A_CALL * state.rank
    # Two gradients take the columns, each in a pass forward and one back.
    return 4 * (1 + columns / (rate or cost.columns_a_pass(state.point) or 1))


def _is_sum(state: State) -> bool:
    """Whether the cost is a sum over entries. It is tested once."""
    cost = own_cost(state)
    if cost.is_entrywise is None:
        cost.is_entrywise = is_entrywise(state.at.smooth, cost.attempt, state.run.rng)
    return cost.is_entrywise


def model_of(state: State) -> Objective | None:
    """A built-in cost in place of the user's, if that is a sum of weighted squares."""
    cost = own_cost(state)
    cost.model = exact_model(state.at.smooth, cost.attempt) if _is_sum(state) else None
    return cost.model and with_nuclear(cost.model, state.run.objective.nuclear)


class WeighRows(FastStep):
    """Takes no step, but gives the run's metric the curvature of each row and column.

    A step in that metric solves for all rows of both factors at once. The curvature is
    taken over as long a way as X has come since the last time, so a sharp bend in a
    robust loss counts before an entry gets there.
    """

    def __init__(self) -> None:
        self._latest: Point | None = None

    def step(self, state: State) -> None:
        if not _is_sum(state):
            return
        run, point, size = state.run, Point(*state.point), norm(state.point.s)
        moved = distance(point, self._latest) if self._latest else size
        reach, self._latest = max(moved, _LEAST_REACH * size), point
        found = row_weights(state.at.smooth, run.objective.nuclear, reach, run.rows)
        run.rows = found or run.rows


class Whiten(FastStep):
    """Takes no step, but gives the run's charts a better variable if it finds one."""

    def __init__(self) -> None:
        self._budget, self._passes = 0.0, 0

    def step(self, state: State) -> None:
        """What the other steps spend adds to its budget, and each try takes from it."""
        run = state.run
        self._budget += _PROBES * (run.passes - self._passes)
        price = own_cost(state).hessian_price(state.point)
        plan = plan_within(self._budget, run.variety.shape, price)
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
        run, lift = state.run, state.variety.lift
        if not _is_sum(state) or (run.rows and run.rows.is_firm):
            return None
        factors, count = lift.balanced(state.point), 0
        for factor in lift.split(factors):
            squares = column_dots(factor.T, factor.T)
            spikes = squares > _SPIKE * np.median(squares[squares > 0])
            factor[spikes], count = 0.0, count + int(spikes.sum())
        if not count:
            return None
        rows, run.rows = run.rows, None  # They were fitted to the spikes.
        trimmed = run.evaluate(lift.point(factors))
        here = descend(QuasiNewton().step, trimmed, _REFITTING_STEPS)
        if is_lower(here, state):
            return step_between(state, here, "trimming")
        run.rows = rows
        return None
