"""`compare`, which runs each optimizer in turn on one problem."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pymanopt.optimizers.optimizer import Optimizer
from tqdm import tqdm

from ..inputs import checked_number
from ..optimizers import OnFactors
from ..problems import (
    as_solved,
    cost_at,
    form_of,
    generic_start,
    point_in,
    read_point,
    resumed,
)
from .recording import Rule
from .runs import Start, judge, run_once
from .table import Comparison

# Seconds before a progress bar appears, so that short work prints nothing.
_QUIET = 2


def compare(
    problem: Any,
    optimizers: Iterable[Any] | Mapping[str, Any],
    *,
    initial_point: Any = None,
    target_cost: float | None = None,
    max_time: float | None = None,
) -> Comparison:
    """Run optimizers of this package, of pymanopt and of your own from one start.

    They run quietly. One that raises is reported in its row, and the others still run.
    Ctrl-C returns the runs that have finished. Long work shows a progress bar on
    standard error.

    Args:
        problem: Any problem that this package's optimizers accept. If it is
            `constrained`, the table shows the violation, and other optimizers raise.
        optimizers: A list of optimizers, or a dict that names them.
        initial_point: The shared start; by default a seeded random point of rank
            r, with any free variables at zero. Give it rank r too, since pymanopt's
            solvers cannot raise the rank.
        target_cost: Stops every optimizer at its first iterate of at most this cost.
            pymanopt's default tolerances and budgets then no longer stop it earlier.
        max_time: Stops every optimizer at its first iterate after this many seconds.

    Examples:
        >>> from pymanopt.optimizers import ConjugateGradient
        >>> from pymanopt_variety import P2GDR, compare, gallery
        >>> case = gallery.weighted_approximation(30, 20, 3)
        >>> solvers = [P2GDR(), ConjugateGradient()]
        >>> found = compare(case.problem, solvers, initial_point=case.initial_point)
        >>> [(row["optimizer"], row["trapped"]) for row in found.rows]
        [('P2GDR', False), ('ConjugateGradient', True)]
    """
    named, rule = named_optimizers(optimizers), checked_rule(target_cost, max_time)
    (problem, start), comparison = read_start(problem, initial_point), Comparison()
    problem = resumed(problem, initial_point)
    with Progress(len(named)) as progress:
        try:
            race(comparison, problem, start, named, rule, progress.announce)
        except KeyboardInterrupt:
            unfinished = list(named)[len(comparison.rows) :][:1]
            comparison.rows += [
                {"optimizer": name, "stopped": "interrupted"} for name in unfinished
            ]
    return comparison


def race(
    comparison: Comparison,
    problem: Any,
    start: Start,
    named: dict[str, Any],
    rule: Rule,
    announce: Callable[[str], None],
) -> None:
    """Add each run to ``comparison`` as it ends, so that Ctrl-C loses none."""
    first_cost = cost_at(problem, start.point)
    for name, optimizer in named.items():
        announce(name)
        row: dict[str, Any] = {"optimizer": name}
        try:
            result, history, entries = run_once(optimizer, problem, start, rule)
            comparison.results[name], comparison.histories[name] = result, history
            row |= entries
            row |= judge(problem, result, row["cost"], start.point, first_cost)
            if rule.target_cost is not None and row["cost"] <= rule.target_cost:
                row["trapped"] = False
        except Exception as error:
            comparison.errors[name] = error
            row["stopped"] = f"{type(error).__name__}: {' '.join(str(error).split())}"
        finally:
            if len(row) > 1:
                comparison.rows.append(row)


class Progress(tqdm):  # type: ignore[misc]
    """A bar that counts runs."""

    def __init__(self, total: int | None) -> None:
        super().__init__(total=total, unit="run", delay=_QUIET, leave=False)
        self._has_begun = False

    def announce(self, name: str) -> None:
        """The last run is over, and this one begins."""
        self.set_description_str(name, refresh=False)
        self.update(int(self._has_begun))
        self._has_begun = True


def checked_rule(target_cost: float | None, max_time: float | None) -> Rule:
    if target_cost is not None:
        target_cost = checked_number(target_cost, "target_cost", "[-inf, inf)")
    if max_time is not None:
        max_time = checked_number(max_time, "max_time", "[0, inf]")
    return Rule(target_cost, max_time)


def read_start(problem: Any, initial_point: Any) -> tuple[Any, Start]:
    """The problem as it is solved, and the start."""
    form = form_of(problem := as_solved(problem, initial_point))
    if initial_point is None:
        return problem, Start(generic_start(form.variety), form)
    point = read_point(form, initial_point, "initial_point")
    return problem, Start(point, form.facing(point_in(initial_point)))


def named_optimizers(optimizers: Any) -> dict[str, Any]:
    if isinstance(optimizers, Mapping):
        named = {str(name): optimizer for name, optimizer in optimizers.items()}
    else:
        named, seen = {}, Counter[str]()
        for optimizer in (
            optimizers if isinstance(optimizers, Iterable) else [optimizers]
        ):
            is_wrapped = isinstance(optimizer, OnFactors)
            name = str(optimizer) if is_wrapped else type(optimizer).__name__
            seen[name] += 1
            named[name if seen[name] == 1 else f"{name} ({seen[name]})"] = optimizer
    for optimizer in named.values():
        if not isinstance(optimizer, Optimizer):
            raise TypeError(
                f"Expected an optimizer, got {optimizer!r}: pass instances, as in "
                "[P2GDR(), ConjugateGradient()]."
            )
    if not named:
        raise ValueError("optimizers is empty: pass at least one.")
    return named
