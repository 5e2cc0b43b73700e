"""One quiet run of any optimizer under the rule of a comparison, and where it ended."""

import copy
import inspect
import math
import sys
from contextlib import suppress
from itertools import islice, starmap
from typing import Any, NamedTuple

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded
from pymanopt.optimizers import TrustRegions
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from ..geometry import BoundedRankSet, Point, assembled, parts_of, scaled
from ..linalg import Array
from ..optimizers import P2GD, OnFactors, Status, VarietyOptimizer
from ..problems import (
    OUTSIDE,
    Form,
    ObjectiveProblem,
    form_of,
    has_constraints,
    lacks_hessian,
    objective_near,
    require_no_constraints,
    stationarity,
)
from ..runtime import Loads, Work, counting
from .recording import RecordingProblem, Rule, Stop

# Under a rule, pymanopt's default budgets give way to ours.
_BUDGETS = ("max_iterations", "max_cost_evaluations")
# Under a target, its default tolerances stop only at an exact zero.
_TOLERANCES = ("min_gradient_norm", "min_step_size")
# A singular value below this share of the largest, now or at the start, is suspect.
_SUSPECT = 1e-3
# Descent counts from this share of the run's decrease, plus this share of the cost.
_NOTABLE, _ROUNDING = 1e-6, 1e-12


class Start(NamedTuple):
    """The point that all runs share, and a form that writes it as it was given."""

    point: Point
    form: Form

    def written(self) -> Any:
        return copy.deepcopy(self.form.write(self.point))


class Outcome(NamedTuple):
    """The optimizer's own result, its curves, and the entries of its row."""

    result: Any
    history: dict[str, Array]
    row: dict[str, Any]


def run_once(optimizer: Any, problem: Any, start: Start, rule: Rule) -> Outcome:
    """The optimizer and the start are left as they are."""
    if isinstance(optimizer, VarietyOptimizer):
        return _run_ours(optimizer, problem, start, rule)
    require_no_constraints(problem)
    is_plain = isinstance(problem.manifold, FixedRankEmbedded)
    if (
        isinstance(optimizer, TrustRegions)
        and is_plain
        and lacks_hessian(problem, start.form)
    ):
        problem = ObjectiveProblem(objective_near(problem, start.point, False))
    with np.errstate(all="ignore"):
        _warm_up(optimizer, problem, start.point)
        return _run_other(_under(rule, optimizer), problem, start, rule)


def _run_ours(
    given: VarietyOptimizer, problem: Any, start: Start, rule: Rule
) -> Outcome:
    optimizer, point = copy.copy(given), start.written()
    optimizer.verbosity = 0
    if rule.target_cost is not None:
        own = given.target_cost
        optimizer.target_cost = max(rule.target_cost, -math.inf if own is None else own)
    if rule.max_time is not None:
        is_default = given.max_time == VarietyOptimizer.max_time
        optimizer.max_time = min(
            rule.max_time, math.inf if is_default else given.max_time
        )
    # One step beforehand, so that the time does not include loading kernels.
    optimizer.callback = None
    list(islice(copy.deepcopy(optimizer).iterate(problem, initial_point=point), 2))
    loads, spare = Loads.count, copy.deepcopy(optimizer)
    optimizer.callback = given.callback
    result = optimizer.run(problem, initial_point=point)
    if Loads.count != loads and not (
        given.callback or result.status is Status.INTERRUPTED
    ):
        # A later step needed other kernels. A callback must not see the run twice.
        result = spare.run(problem, initial_point=point)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    assert result.work is not None
    row = _row(result, result.cost, result.time, result.work, result.status.value)
    if has_constraints(problem):
        row["violation"] = result.violation
    return Outcome(
        result, result.history, row | {"evaluations": result.cost_evaluations}
    )


def _run_other(optimizer: Any, problem: Any, start: Start, rule: Rule) -> Outcome:
    form, point = start.form, start.written()
    recording = RecordingProblem(problem, rule)
    meter = recording.meter
    try:
        with counting(meter):
            result = optimizer.run(recording, initial_point=point)
    except Stop as stop:
        stopped, last = str(stop), recording.rows[-1]
        cost, seconds, work = last.cost, meter.clock.elapsed(), meter.work
        result = OptimizerResult(
            point=recording.point,
            cost=cost,
            iterations=len(recording.rows) - 1,
            stopping_criterion=f"Terminated - {stopped} reached.",
            time=seconds,
            cost_evaluations=recording.cost_requests,
            gradient_norm=last.stationarity,
            log=getattr(getattr(optimizer, "optimizer", optimizer), "_log", None),
        )
    else:
        seconds, work = meter.clock.elapsed(), meter.work
        if not all(hasattr(result, name) for name in ("point", "iterations")):
            raise TypeError(
                f"{optimizer}.run must return an OptimizerResult, got "
                f"{type(result).__name__}: end it with self._return_result(...)."
            )
        cost = recording.add_end(form.read(result.point, "The final point"))
        stopped = str(result.stopping_criterion).removeprefix("Terminated - ")
        stopped = stopped.split(" reached")[0]
    row = _row(result, cost, seconds, work, stopped)
    history = recording.history()
    return Outcome(result, history, row | {"evaluations": recording.cost_requests})


def _row(
    result: Any, cost: float, seconds: float, work: Work, stopped: str
) -> dict[str, Any]:
    return {
        "cost": float(cost),
        "time": seconds,
        "iterations": result.iterations,
        "work": sum(work),
        "costs": work.costs,
        "gradients": work.gradients,
        "hessian products": work.hessian_products,
        "stopped": stopped,
    }


def _under(rule: Rule, optimizer: Any) -> Any:
    """A silent copy, whose default limits do not end it before the rule does."""
    optimizer = copy.copy(optimizer)
    optimizer._verbosity = 0
    if isinstance(optimizer, OnFactors):
        optimizer.optimizer = _under(rule, optimizer.optimizer)
        return optimizer
    limits: dict[str, float] = {}
    if rule != Rule():
        limits |= {name: getattr(VarietyOptimizer, name) for name in _BUDGETS}
    if rule.target_cost is not None:
        limits |= dict.fromkeys(_TOLERANCES, sys.float_info.min)
    if rule.max_time is not None:
        limits["max_time"] = math.inf
    defaults = inspect.signature(Optimizer).parameters
    for name, value in limits.items():
        if getattr(optimizer, f"_{name}", None) in (None, defaults[name].default):
            setattr(optimizer, f"_{name}", value)
    return optimizer


def _warm_up(optimizer: Any, problem: Any, start: Point) -> None:
    """Have kernels loaded and functions traced before the clock starts.

    The point is not the start, whose evaluation the problem would keep.
    """
    point = form_of(problem).write(scaled(start, 1 + 2.0**-48))
    with suppress(Exception):  # The run itself will report any fault.
        problem.cost(point)
        gradient = problem.riemannian_gradient(point)
        if isinstance(getattr(optimizer, "optimizer", optimizer), TrustRegions):
            problem.riemannian_hessian(point, gradient)


def judge(
    problem: Any, result: Any, cost: float, start: Point, first_cost: float
) -> dict[str, Any]:
    """The entries of a row of the table that describe the final point."""
    form = form_of(problem)
    variety, point = form.variety, form.read(result.point, "The final point")
    measures = stationarity(
        problem, result if has_constraints(problem) else result.point
    )
    parts = zip(*map(parts_of, (point, start)), parts_of(variety), strict=True)
    lower, trapped = assembled(point, starmap(_without_suspects, parts)), False
    # Under constraints, a lower cost may only mean a larger violation.
    if len(lower.s) < variety.max_rank and not has_constraints(problem):
        with suppress(*OUTSIDE):
            step = P2GD(max_iterations=1, verbosity=0)
            below = step.run(problem, initial_point=form.write(lower)).cost
            negligible = _NOTABLE * (first_cost - below) + _ROUNDING * abs(cost)
            trapped = cost - below > negligible
    return {
        "rank": len(point.s),
        "least singular value": float(min(point.s, default=0.0)),
        "bouligand": measures.bouligand,
        "regular normal distance": measures.regular_normal_distance,
        "mordukhovich": measures.mordukhovich,
        "trapped": bool(trapped),
    }


def _without_suspects(point: Point, start: Point, variety: BoundedRankSet) -> Point:
    """A point that has no such truncation, as on the elliptope, stays as it is."""
    size = max(point.s.max(initial=0.0), start.s.max(initial=0.0))
    with suppress(*OUTSIDE):
        return variety.reduce_rank(point, variety.delta_rank(point, _SUSPECT * size))
    return point
