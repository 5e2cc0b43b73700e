"""Steps from what can be learned of a user's own cost."""

import math

import numpy as np

from ...linalg.arrays import column_dots
from ...problems.custom.entry_model import exact_model, is_entrywise
from ...problems.custom.interface import CustomEvaluation, CustomObjective
from ...problems.custom.kronecker import KroneckerLearner, Plan, plans
from ...problems.metric import Metric
from ...problems.objective import Objective
from ...problems.penalties import with_nuclear
from ..steps.quasi_newton import QuasiNewton
from ..steps.state import (
    COST_NOISE,
    FastStep,
    State,
    Step,
    best,
    is_lower,
    step_between,
)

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
    cost, at = own_cost(state), state.at.smooth
    assert isinstance(at, CustomEvaluation)
    declares = at.declared is not None if cost.declares is None else cost.declares
    return 1.0 if declares else cost.dense_price(state.point)


def _is_sum(state: State) -> bool:
    """Whether the cost is a sum over entries. It is tested once."""
    cost = own_cost(state)
    known = cost.structure
    if known.is_entrywise is None:
        known.is_entrywise = is_entrywise(state.at.smooth, cost.attempt, state.run.rng)
    return known.is_entrywise


def model_of(state: State) -> Objective | None:
    """A built-in cost in place of the user's, if that is a sum of weighted squares."""
    cost = own_cost(state)
    model = exact_model(state.at.smooth, cost.attempt) if _is_sum(state) else None
    cost.structure.model = model
    return model and with_nuclear(model, state.run.objective.nuclear)


def _plans(state: State) -> list[Plan]:
    return plans(state.variety.shape, own_cost(state).hessian_price(state.point))


def can_be_whitened(state: State) -> bool:
    """In another variable, a nuclear norm is no longer a sum of singular values."""
    cost = state.run.objective.smooth
    if state.run.objective.kink or not cost.variety.is_lifted:
        return False
    return (
        isinstance(cost, CustomObjective)
        and cost.has_dense_hessian
        and not cost.structure.is_entrywise
    )


def whitening_price(state: State) -> float:
    """The passes after which a run can pay for the cheapest probes of `Whiten`."""
    parts = filter(can_be_whitened, state.parts)
    return sum(_plans(part)[0].price for part in parts) / _PROBES


class Rescale(FastStep):
    """Takes no step, but mends the scales of the run's metric if they are far off."""

    def step(self, state: State) -> None:
        run, metric = state.run, state.run.metric
        run.metric = metric.rescaled(metric.chart(state.at), run.rng) or metric


class Whiten(FastStep):
    """Takes no step, but gives the run's metric a better variable if it finds one."""

    def step(self, state: State) -> None:
        for part in state.parts:
            if part.rank and can_be_whitened(part):
                self._whiten(part)

    def _whiten(self, state: State) -> None:
        """In a sum over entries no two rows are coupled, so there is none to find."""
        run, (cheap, whole) = state.run, _plans(state)
        if run.metric.is_preconditioned or (
            run.variety.is_unconstrained and _is_sum(state)
        ):
            return
        plan = whole if whole.price <= _PROBES * run.passes else cheap
        if found := KroneckerLearner(state.at, run.rng).improved(run.metric, plan):
            run.metric = Metric(run.objective, found, is_preconditioned=False)


class Race(FastStep):
    """Gives up the user's preconditioner, unless steps with it clearly win.

    Those without it have a longer memory, and can learn a change of variable.
    """

    def step(self, state: State) -> Step | None:
        run, plain = state.run, Metric(state.run.objective, is_preconditioned=False)
        if not run.metric.is_preconditioned:
            return None
        steps = [
            QuasiNewton(x).burst(state, _RACING_STEPS) for x in (run.metric, plain)
        ]
        with_it, without = (state.cost - x.state.cost if x else 0.0 for x in steps)
        if _CLEAR_WIN * without > max(with_it, COST_NOISE * abs(state.cost)):
            run.metric = plain
        return best(*steps)


class Trim(FastStep):
    """Sets the rows of L and R that stand out to zero, and fits them again.

    In a very sparse sum over entries, a wrong row can bend its few neighbours to
    itself, and then grows without bound as the cost stalls.
    """

    def step(self, state: State) -> Step | None:
        run, lift = state.run, state.variety.lift
        factors, count = lift.balanced(state.point), 0
        for factor in lift.split(factors):
            squares = column_dots(factor.T, factor.T)
            spikes = squares > _SPIKE * np.median(squares[squares > 0])
            factor[spikes], count = 0.0, count + int(spikes.sum())
        if not (count and _is_sum(state)):
            return None
        trimmed = run.evaluate(lift.point(factors))
        if not (trimmed.rank and math.isfinite(trimmed.cost)):
            return None
        # The run's own metric was fitted to the spikes.
        metric = Metric(run.objective, is_preconditioned=run.metric.is_preconditioned)
        step = QuasiNewton(metric).burst(trimmed, _REFITTING_STEPS)
        if not (step and is_lower(step.state, state)):
            return None
        run.metric = metric
        return step_between(state, step.state, "trimming")
