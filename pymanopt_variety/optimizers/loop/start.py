"""Where a run starts, and what it tries where the default start will not do."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.point import (
    Point,
    distance,
    free_of,
    is_isolated,
    joined,
    scaled,
    truncated,
    with_matrix,
)
from ...geometry.product import assembled, parts_of
from ...linalg.arrays import EPS, norm
from ...linalg.operators import Operator
from ...problems.door import ARITHMETIC
from ...problems.forms.choice import form_of
from ...problems.normalised import with_room
from ...problems.objective import Evaluation, Objective
from ...problems.precision import MARGIN, visible_step
from ...problems.problem import (
    cost_at,
    evaluate_if_finite,
    evaluate_start,
    objective_near,
)
from ...problems.products.chart import new_metric
from ...runtime.meter import OutOfTime
from ..steps.newton import newton_step
from ..steps.quasi_newton import QuasiNewton
from ..steps.state import COST_NOISE, Run, State, Step, descend, step_between

# The typical entry of a seeded start, in the order of trial.
_ENTRIES = (1e-2, 1.0, 1e2, 1e-6, 1e6)
# Steps from beside zero are back there when X has shrunk to this share.
_BACK, _MAX_STEPS = 1e-4, 30
# The first fit of the free variables need only come near, since X will move. It ends
# after this many steps, or when one promises this share of what they all have gained.
_FITTING = 15, 1e-2
# The same for a run at a higher rank, whose end is only rounded.
_CROSSING = 2000, 1e-8


class _Unknown(Objective):
    """A cost of which there was time to learn nothing but its plain value."""

    def __init__(self, problem: Any) -> None:
        self._problem, self.variety = problem, form_of(problem).variety

    def evaluate(self, point: Point) -> Evaluation:
        with suppress(*ARITHMETIC):
            return _Unmeasured(self, point, cost_at(self._problem, point))
        return _Unmeasured(self, point, math.nan)


class _Unmeasured(Evaluation):
    def _gradient(self) -> Operator:
        raise OutOfTime


def evaluated_start(
    problem: Any, given: Point | None, needs_whole: bool, rng: np.random.Generator
) -> Evaluation:
    """Probe the cost, and evaluate it at the user's start or at the default one."""

    def objective(start: Point) -> Objective:
        return objective_near(problem, start, needs_whole)

    if given is None:
        return _default_start(objective, form_of(problem).variety, rng)
    return evaluate_start(objective(given), given, "initial_point", is_given=True)


def unmeasured_start(problem: Any, given: Point | None) -> Evaluation:
    """For a run whose time was up before `evaluated_start` was done."""
    unknown = _Unknown(problem)
    return unknown.evaluate(given or unknown.variety.default_start())


def _default_start(
    objective_near: Callable[[Point], Objective],
    variety: BoundedRankSet,
    rng: np.random.Generator,
) -> Evaluation:
    """The set's own; or if the cost or its gradient is not finite, a seeded one."""
    start = variety.default_start()
    objective = objective_near(start)
    if at := evaluate_if_finite(objective, start):
        return at
    for point in _seeded_points(variety, rng):
        if evaluate_if_finite(objective, point):
            return evaluate_start(objective_near(point), point, "", is_given=False)
    return evaluate_start(objective, start, "initial_point", is_given=False)


def _seeded_points(
    variety: BoundedRankSet, rng: np.random.Generator
) -> Iterator[Point]:
    each = [_seeded_parts(part, rng) for part in parts_of(variety)]
    return (assembled(variety, parts) for parts in zip(*each, strict=False))


def _seeded_parts(variety: BoundedRankSet, rng: np.random.Generator) -> Iterator[Point]:
    """Points of rank r. The first have positive entries, which logarithms need."""
    lift, signed = variety.lift, variety.random_point(seed=rng)
    if not variety.max_rank:
        yield from (scaled(signed, entry) for entry in 2 * _ENTRIES)
        return
    positive = lift.point(rng.uniform(size=lift.balanced(signed).shape))
    if not variety.is_lifted:
        positive = variety.nearest_point(positive)
    for point in (point for point in (positive, signed) if len(point.s)):
        for entry in _ENTRIES:
            size = entry * math.sqrt(math.prod(variety.shape))
            yield scaled(point, size / norm(point.s))


def fit_free_variables(zero: State) -> Step | None:
    """The first step from the default start, which leaves X at zero.

    Otherwise X takes up part of an intercept, and is slow to give that rank back.
    """
    here = _settled(zero, *_FITTING)
    return None if here is zero else step_between(zero, here, "free variables")


def _settled(first: State, count: int, fade: float) -> State:
    """Where `QuasiNewton.burst` leads. What it learns would mislead the run."""
    if is_isolated(first.point) or not math.isfinite(first.cost):
        return first
    with suppress(*ARITHMETIC):  # The steps are optional, so they end no run.
        steps = QuasiNewton(new_metric(first.run.objective))
        if step := steps.burst(first, count, fade):
            return step.state
    return first


def way_from_start(state: State) -> Callable[[State], Step | None] | None:
    """The step to try, if the default start may be why a run would end here."""
    for index, part in enumerate(state.parts):
        if with_room(part.run.objective):
            return lambda whole: whole.taking(index, _step_across(whole.parts[index]))
    return _step_off_zero if any(map(_has_zero, state.parts)) else None


def _has_zero(state: State) -> bool:
    free = free_of(state.point)
    return state.is_zero or (isinstance(free, np.ndarray) and not free.all())


def _step_across(state: State) -> Step | None:
    """A lower point in another piece of a set that falls apart, if one is found.

    It comes from a minimiser at a higher rank, where the pieces are joined.
    """
    run, wide = state.run, with_room(state.run.objective)
    assert wide is not None
    start = with_matrix(state.point, wide.variety.random_point(seed=run.rng))
    side = Run(wide, start, run.rng, run.tol, run.meter)
    above = _settled(side.evaluate(start), *_CROSSING).point
    here = _settled(run.evaluate(truncated(above, state.rank)), *_CROSSING)
    is_gain = -math.inf < here.cost < state.cost - COST_NOISE * abs(state.cost)
    return step_between(state, here, "through a higher rank") if is_gain else None


def _step_off_zero(zero: State) -> Step | None:
    """A lower point that Newton steps from beside zero find, if there is one.

    No first derivative tells a minimum at zero from a maximum or a saddle, and every
    cost that is even in X, or in a free variable, has one of the three there.
    """
    run, here = zero.run, _beside(zero)
    if not evaluate_if_finite(run.objective, here.point):
        return None
    first = distance(here.point, zero.point)
    to_beat = zero.cost - MARGIN * EPS * abs(zero.cost)

    def is_done(_: State, new: State) -> bool:
        return new.cost < to_beat or not distance(new.point, zero.point) > _BACK * first

    if not is_done(zero, here):
        here = descend(lambda x: newton_step(x, 0.0).step, here, _MAX_STEPS, is_done)
    return step_between(zero, here, "off zero") if here.cost < to_beat else None


def _beside(zero: State) -> State:
    """The parts that are zero get seeded values, just large enough to show."""
    seeds = parts_of(next(_seeded_points(zero.variety, zero.run.rng)))

    def moved(part: State, seed: Point, t: float) -> Point:
        if not _has_zero(part):
            return part.point
        free = free_of(part.point)
        matrix = scaled(seed, t) if part.is_zero else part.point
        return joined(*matrix, free + t * (free == 0) * free_of(seed))

    def at(t: float) -> State:
        points = (moved(*pair, t) for pair in zip(zero.parts, seeds, strict=True))
        return zero.run.evaluate(assembled(zero.point, points))

    return at(visible_step(lambda t: at(t).cost, zero.cost))
