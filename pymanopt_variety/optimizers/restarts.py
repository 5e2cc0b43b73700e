"""Runs from further starts, which are random and about as large as the first answer."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..geometry.bounded_rank import BoundedRankSet
from ..geometry.point import Point, free_of, joined, scaled
from ..geometry.product import assembled, parts_of
from ..linalg.arrays import norm
from ..problems.door import OUTSIDE
from ..runtime.meter import Clock, Work
from .loop.driver import Loop
from .result import Result, Status

# A random start shrinks to these shares of its size until the cost is finite there.
_SHARES = 1.0, 1e-1, 1e-3
# These end all runs, since the user has what they asked for or wants no more.
_FINAL = Status.TARGET_COST, Status.INTERRUPTED, Status.CALLBACK


def best_of_starts(
    count: int,
    first: Loop,
    new_loop: Callable[[Any, float], Loop],
    follow: Callable[[Loop], Result],
    rng: np.random.Generator,
) -> Result:
    """The best result of up to ``count`` runs, with the time and the work of all.

    Args:
        count: The user's ``starts``.
        first: The run from the usual start.
        new_loop: Makes a run from a user's point, with so many seconds.
        follow: Does a run.
        rng: Draws the starts.
    """
    best = latest = follow(first)
    costs, seconds, work = [best.cost], best.time, [best.work]
    form, end = first.record.form, first.record.step.state.point
    if best.status is Status.DIVERGING:  # Then its size means nothing.
        end = form.variety.random_point(seed=rng)
    with suppress(KeyboardInterrupt):
        while len(costs) < count and latest.status not in _FINAL:
            if (left := first.limits.max_time - seconds) <= 0:
                break
            clock = Clock()
            loops = (
                _if_finite(new_loop, form.write(point), left)
                for point in _random_starts(form.variety, end, rng)
            )
            if (loop := next(filter(None, loops), None)) is None:
                costs.append(math.inf)
                seconds += clock.elapsed()
                continue
            latest = follow(loop)
            best, seconds = min(best, latest, key=_rank), seconds + latest.time
            costs.append(latest.cost)
            work.append(latest.work)
    best.start_costs, best.time = tuple(costs), seconds
    best.work = Work(*map(sum, zip(*work, strict=True)))
    best.cost_evaluations = best.work.costs
    return best


def _if_finite(
    new_loop: Callable[[Any, float], Loop], point: Any, seconds: float
) -> Loop | None:
    """The first run has shown that the cost works, so an error is the point's fault."""
    with suppress(*OUTSIDE):
        return new_loop(point, seconds)
    return None


def _rank(result: Result) -> list[float]:
    """Under constraints, a lower cost may only mean a larger violation."""
    is_met = result.converged or result.status is Status.TARGET_COST
    found = 0.0 if is_met else result.violation, result.cost
    return [math.inf if math.isnan(value) else value for value in found]


def _random_starts(
    variety: BoundedRankSet, end: Point, rng: np.random.Generator
) -> Iterator[Point]:
    """The tries for one start. The last are positive, which logarithms need."""
    for is_positive in (False, True):
        pairs = zip(parts_of(variety), parts_of(end), strict=True)
        parts = [_like(own, part, rng, is_positive) for own, part in pairs]
        yield from (scaled(assembled(variety, parts), share) for share in _SHARES)


def _like(
    variety: BoundedRankSet, end: Point, rng: np.random.Generator, is_positive: bool
) -> Point:
    """Free variables get the median size of theirs, since a few may be huge."""
    point, lift = variety.random_point(seed=rng), variety.lift
    if variety.is_bounded:
        return point
    draw = rng.uniform if is_positive else rng.normal
    if len(point.s):
        if variety.is_lifted:
            point = lift.point(draw(size=lift.unknowns(variety.max_rank)))
        point = scaled(point, (norm(end.s) or 1.0) / norm(point.s))
    point = joined(*point, 0 * free_of(point))
    if not lift.count:
        return point
    size = np.median(np.abs(free_of(end))) or np.abs(free_of(end)).mean() or 1.0
    move = dataclasses.replace(variety.zero_vector(point), free=draw(size=lift.count))
    return variety.retraction(point, size * move)
