"""`compare_many`, which runs each optimizer on each of many instances."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sized
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pymanopt

from ..inputs import checked_number
from ..problems import cost_at, has_constraints
from ..runtime import warn
from .benchmark import Benchmark
from .race import Progress, checked_rule, named_optimizers, race, read_start
from .runs import Start
from .table import Comparison

# A start that is optimal already leaves no decrease to take a share of. So a cost
# within this share of the least one always counts, being the same up to rounding.
_ROUNDING = 1e-14
_PARTS = ("problem", "initial_point", "optimal_cost")


class _Case(NamedTuple):
    name: Any
    problem: Any
    start: Start
    first_cost: float
    optimal_cost: float | None


def compare_many(
    instances: Iterable[Any] | Mapping[Any, Any],
    optimizers: Iterable[Any] | Mapping[str, Any],
    *,
    tolerance: float = 1e-6,
    target_cost: float | None = None,
    max_time: float | None = None,
) -> Benchmark:
    """Run `compare` on many instances, and sum up who solved what, and how fast.

    A run solves an instance at its first iterate with f - f* ≤ tolerance (f₀ - f*).
    Here f₀ is the cost at the start, and f* is the known optimum, or else the least
    cost that any optimizer found. With a known optimum, the run stops there.

    Ctrl-C returns the runs that have finished, and an optimizer that raises has only
    failed on that instance. Long work shows a progress bar on standard error.

    Args:
        instances: A list, a generator or a dict that names them. Each is an instance of
            `gallery`, a problem, a pair ``(problem, initial_point)``, or a triple that
            ends with the optimal cost.
        optimizers: As for `compare`.
        tolerance: The share of the possible decrease that may be left.
        target_cost: A cost that counts as solved on every instance, in place of that
            test.
        max_time: Seconds for each run.

    Examples:
        >>> from pymanopt.optimizers import ConjugateGradient
        >>> from pymanopt_variety import P2GDR, compare_many, gallery
        >>> cases = [gallery.completion(12, 10, 1, observed=99, seed=i) for i in (0, 1)]
        >>> found = compare_many(cases, [P2GDR(), ConjugateGradient()])
        >>> [row["solved"] for row in found.rows]
        [True, True, True, True]
    """
    named, rule = named_optimizers(optimizers), checked_rule(target_cost, max_time)
    tolerance = checked_number(tolerance, "tolerance", "[0, 1)")
    cases, benchmark = _cases(instances), Benchmark()
    total = len(cases) * len(named) if isinstance(cases, Sized) else None
    with Progress(total) as progress, suppress(KeyboardInterrupt):
        for case in cases:
            target = rule.target_cost
            if target is None and case.optimal_cost is not None:
                target = _target(case, case.optimal_cost, tolerance)
            comparison = benchmark.comparisons[case.name] = Comparison()
            own = rule._replace(target_cost=target)
            try:
                race(
                    comparison, case.problem, case.start, named, own, progress.announce
                )
            finally:
                benchmark.rows += _rows(case, comparison, target, tolerance)
    return benchmark


def _cases(instances: Any) -> Iterable[_Case]:
    """A collection is checked at once, and a generator is read as it is needed."""
    if not isinstance(instances, Iterable):
        raise TypeError(
            f"instances must be a list of instances, got {type(instances).__name__}: "
            "for a single one, use compare."
        )
    pairs = (
        instances.items() if isinstance(instances, Mapping) else enumerate(instances)
    )
    cases = (_case(name, instance) for name, instance in pairs)
    if not isinstance(instances, Sized):
        return _until_a_fault(cases)
    if not len(instances):
        raise ValueError("instances is empty: pass at least one.")
    return list(cases)


def _until_a_fault(cases: Iterator[_Case]) -> Iterator[_Case]:
    count = 0
    try:
        for case in cases:
            yield case
            count += 1
    except Exception as error:
        if not count:
            raise
        warn(RuntimeWarning(f"Stopped at instance {count}, which raised {error!r}."))
    if not count:
        raise ValueError("instances is empty: a generator can be read only once.")


def _case(name: Any, instance: Any) -> _Case:
    parts = instance
    if isinstance(instance, pymanopt.Problem):
        parts = instance, None
    elif hasattr(instance, "problem"):
        parts = [getattr(instance, x, None) for x in _PARTS]
    if not (isinstance(parts, tuple | list) and len(parts) in (2, 3)):
        raise TypeError(
            f"Instance {name!r} is a {type(instance).__name__}: pass an instance of "
            "the gallery, a problem, or (problem, initial_point)."
        )
    problem, point, optimum = (*parts, None)[:3]
    if has_constraints(problem):
        raise TypeError(
            f"Instance {name!r} has constraints, so a low cost does not show that it "
            "is solved: use compare, whose table has the violation too."
        )
    if optimum is not None:
        optimum = checked_number(optimum, "The optimal cost", "(-inf, inf)")
    problem, start = read_start(problem, point)
    first_cost = cost_at(problem, start.point)
    if not math.isfinite(first_cost):
        raise ValueError(
            f"The cost is {first_cost} at the start of instance {name!r}: give a start "
            "where it is finite."
        )
    return _Case(name, problem, start, first_cost, optimum)


def _target(case: _Case, least: float, tolerance: float) -> float:
    return least + max(tolerance * (case.first_cost - least), _ROUNDING * abs(least))


def _rows(
    case: _Case, comparison: Comparison, target: float | None, tolerance: float
) -> list[dict[str, Any]]:
    histories = comparison.histories
    if target is None:
        costs = np.concatenate(
            [[case.first_cost], *(h["cost"] for h in histories.values())]
        )
        target = _target(case, float(costs[np.isfinite(costs)].min()), tolerance)
    rows = []
    for row in comparison.rows:
        history = histories.get(row["optimizer"], {"cost": np.empty(0)})
        hits = np.flatnonzero(history["cost"] <= target)
        solved = len(hits) > 0
        efforts = {
            f"{key} to solve": float(history[key][hits[0]]) if solved else math.inf
            for key in ("time", "work")
        }
        verdict = {
            "solved": solved,
            "trapped": row.get("trapped", False) and not solved,
        }
        rows.append(
            {"instance": case.name, **row, **verdict, "target": target, **efforts}
        )
    return rows
