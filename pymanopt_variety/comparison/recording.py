"""Following a solver from outside, through the problem that it is given."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..geometry import Point, length
from ..linalg import Array
from ..problems import (
    Evaluation,
    KnownProblem,
    Objective,
    call,
    cost_at,
    form_of,
    lacks_hessian,
    objective_near,
)
from ..runtime import counting, new_meter

# Under a target, a solver has stalled after this many costs and gradients without a
# lower iterate. A line search or a shrinking trust region needs a few dozen.
_PATIENCE = 1000
# Two costs that agree to this share are those of one point, read in two ways.
_SAME = 1e-12


class Rule(NamedTuple):
    """When every solver of a comparison stops. ``None`` leaves it to the solver."""

    target_cost: float | None = None
    max_time: float | None = None


class Stop(BaseException):
    """Ends a solver from inside its problem, past any ``except Exception``."""


class _Row(NamedTuple):
    cost: float
    stationarity: float
    smallest_singular_value: float
    time: float
    work: float


class RecordingProblem(KnownProblem):
    """Stands in for a problem, counts the work, and enforces the rule.

    A point whose gradient is asked for is taken to be an iterate. For a solver that has
    asked for none, each new least cost is one. What the recording itself takes is left
    out of the time and the work.

    Attributes:
        rows: One for each iterate.
        point: The latest iterate.
        meter: The solver must run while this one is `counting`.
    """

    def __init__(self, problem: Any, rule: Rule) -> None:
        self.__dict__.update(
            manifold=problem.manifold, preconditioner=problem.preconditioner
        )
        self._problem, self._form, self._rule = problem, form_of(problem), rule
        self._objectives: dict[bool, Objective] = {}
        self.rows: list[_Row] = []
        self.point: Any = None
        self.cost_requests = 0
        self._latest: tuple[Any, float] = None, math.nan
        self._lowest, self._lowest_at, self._has_gradients = math.inf, 0, False
        self.meter = new_meter()

    def history(self) -> dict[str, Array]:
        columns = np.reshape(self.rows, (-1, len(_Row._fields))).T
        return dict(zip(_Row._fields, columns, strict=True))

    def objective_near(self, start: Point, needs_whole_gradient: bool) -> Objective:
        """A cost in the factors is probed once, and not at every call."""
        if needs_whole_gradient not in self._objectives:
            found = objective_near(self._problem, start, needs_whole_gradient)
            self._objectives[needs_whole_gradient] = found
        return self._objectives[needs_whole_gradient]

    @property
    def cost(self) -> Callable[[Any], Any]:
        return self._cost_at

    @property
    def riemannian_gradient(self) -> Callable[[Any], Any]:
        return self._riemannian_gradient_at

    @property
    def euclidean_gradient(self) -> Callable[[Any], Any]:
        return self._euclidean_gradient_at

    @property
    def riemannian_hessian(self) -> Callable[[Any, Any], Any]:
        if lacks_hessian(self._problem, self._form):
            raise TypeError(
                "pymanopt has no Hessian on FixedRankEmbedded: use "
                "DeterminantalVariety in its place, or wrap the optimizer in OnFactors."
            )
        return self._counted(self._problem.riemannian_hessian)

    @property
    def euclidean_hessian(self) -> Callable[[Any, Any], Any]:
        return self._counted(self._problem.euclidean_hessian)

    def _counted(self, hessian: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        def product(point: Any, vector: Any) -> Any:
            return self._ask(hessian, point, vector, hessian_products=1)

        return product

    def _ask(self, function: Callable[..., Any], *args: Any, **work: int) -> Any:
        """A problem of this package counts its own work."""
        if isinstance(self._problem, KnownProblem):
            return function(*args)
        return call(function, *args, **work)

    def _cost_at(self, point: Any) -> Any:
        value = self._ask(self._problem.cost, point, costs=1)
        with self._unrecorded():
            self._latest = copy.deepcopy(point), float(value)
            self._after_cost(float(value), lambda: self._latest[0])
        return value

    def _riemannian_gradient_at(self, point: Any) -> Any:
        gradient = self._ask(self._problem.riemannian_gradient, point, gradients=1)
        self._after_gradient(point, lambda: gradient)
        return gradient

    def _euclidean_gradient_at(self, point: Any) -> Any:
        gradient = self._ask(self._problem.euclidean_gradient, point, gradients=1)
        convert = self.manifold.euclidean_to_riemannian_gradient
        self._after_gradient(point, lambda: convert(point, gradient))
        return gradient

    def note(self, at: Evaluation, *, has_gradient: bool) -> None:
        with self._unrecorded():
            if not has_gradient:
                self._after_cost(at.cost, lambda: self._form.write(at.point))
                return
            measure = length(self._form.variety.projection(at.point, at.gradient))
            self._add(self._form.write(at.point), at.cost, measure)

    def add_end(self, point: Point) -> float:
        """Make a solver's last point the last iterate, and return the cost there."""
        with self._unrecorded():
            cost = cost_at(self._problem, point)
            last = self.rows[-1].cost if self.rows else math.nan
            if not math.isclose(cost, last, rel_tol=_SAME):
                self._append(self._form.write(point), cost, math.nan)
        return cost

    def _after_cost(self, cost: float, point: Callable[[], Any]) -> None:
        self.cost_requests += 1
        if not self._has_gradients and cost < self._lowest:
            self._add(point(), cost, math.nan)
        elif self.rows and not self._has_gradients:
            self._check_time()
        self._check_progress()

    def _check_progress(self) -> None:
        is_idle = self.cost_requests + len(self.rows) > self._lowest_at + _PATIENCE
        if is_idle and self.rows and self._rule.target_cost is not None:
            raise Stop("stalled")

    def _after_gradient(self, point: Any, gradient: Callable[[], Any]) -> None:
        with self._unrecorded():
            known, cost = self._latest
            if not _is_equal(known, point):
                known, cost = copy.deepcopy(point), float(self._problem.cost(point))
            self._add(known, cost, float(self.manifold.norm(point, gradient())))

    def _add(self, point: Any, cost: float, measure: float) -> None:
        if not (self._has_gradients or math.isnan(measure)):
            self._has_gradients = True
            if self.rows and self.rows[-1].cost == cost:
                self.rows.pop()
        self._append(point, cost, measure)
        if cost < self._lowest:
            self._lowest, self._lowest_at = cost, self.cost_requests + len(self.rows)
        target = self._rule.target_cost
        if target is not None and cost <= target:
            raise Stop("target cost")
        self._check_time()
        self._check_progress()

    def _append(self, point: Any, cost: float, measure: float) -> None:
        least = min(self._form.singular_values(point), default=0.0)
        self.rows.append(_Row(cost, measure, least, *self._before))
        self.point = point

    def _check_time(self) -> None:
        if self._rule.max_time is not None and self._before[0] >= self._rule.max_time:
            raise Stop("max time")

    @contextmanager
    def _unrecorded(self) -> Iterator[None]:
        self._before = self.meter.clock.elapsed(), sum(self.meter.work)
        with counting(None), self.meter.clock.paused():
            yield


def _is_equal(a: Any, b: Any) -> bool:
    """By value, since a solver may change its arrays in place."""
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_is_equal, a, b))
    return isinstance(a, np.ndarray) and np.array_equal(a, b)
