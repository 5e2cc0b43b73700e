"""The values that a run is made of: its shared context, its iterates, its steps."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.point import (
    JointPoint,
    Point,
    as_low_rank,
    distance,
    extent,
    is_isolated,
)
from ...geometry.product import with_part
from ...geometry.tangent import TangentVector, length, projected_length
from ...linalg.arrays import EPS
from ...linalg.lanczos import DENSE_ORDER
from ...linalg.operators import Operator
from ...problems.door import trying
from ...problems.objective import Evaluation, Failed, Objective
from ...problems.precision import is_firm
from ...problems.products.chart import new_metric
from ...runtime.meter import Meter, counting

# Below rank r, the direction takes a large SVD. These are its tolerances.
LOWER_BOUND_TOL = 1.0  # One random sketch, which bounds the measure from below.
DIRECTION_TOL = 0.03  # Enough for a good direction.
MEASURE_TOL = 1e-3  # Gives the measure to about six digits.
EXACT_TOL = 1e-9  # Gives the paper's direction.
#: At this share of the direction's norm, its rising part holds half of the descent.
RISING_SHARE = 0.7
# A gain of this many times the cost is checked. A long step can make a matrix in the
# cost singular, and the computed value hugely negative.
_TOO_GOOD = 100.0
#: Rounding may account for this share of a cost that took many operations.
COST_NOISE = 1e3 * EPS


class Run:
    """What all parts of one run share. An optimizer itself holds settings only.

    Attributes:
        tol: That of the large SVDs in a state's direction.
        counts: The rank reductions and the steps of PGD, for the result.
        size: The largest singular value or free variable of any iterate so far.
        level: The cost of the latest iterate, or a far lower one that has been checked.
        metric: What has been learned of the cost's curvature.
        target: The cost at which the run ends.
        resolution: A gain up to this counts as rounding. It is 0 without constraints.
    """

    def __init__(
        self,
        objective: Objective,
        start: Point,
        rng: np.random.Generator,
        tol: float,
        meter: Meter,
    ) -> None:
        self.start, self.rng, self.tol, self.meter = start, rng, tol, meter
        self.counts: Counter[str] = Counter()
        self.size, self.level, self.target = 0.0, 0.0, -math.inf
        self.resolution = 0.0
        self.use(objective)

    def use(self, objective: Objective) -> None:
        """Take up a form of the cost, of which nothing has been learned yet."""
        self.objective, self.variety = objective, objective.variety
        self.metric = new_metric(objective)

    def state(self, at: Evaluation, tol: float | None = None) -> State:
        return State(self, at, tol)

    def reach(self, point: Point, *, is_afresh: bool = False) -> None:
        """Let `size` take in an iterate, or begin again with it."""
        self.size = max(0.0 if is_afresh else self.size, extent(point))

    @property
    def passes(self) -> int:
        """The work so far. Choices depend on it, not on the clock, so runs repeat."""
        return sum(self.meter.work)

    @contextmanager
    def working(self) -> Iterator[None]:
        """The context of all work. Its points may lie outside the cost's domain."""
        own = self.objective.working()
        with counting(self.meter), trying(), np.errstate(all="ignore"), own:
            yield

    def evaluate(self, point: Point) -> State:
        """The cost counts as NaN outside its domain, and where it is mere rounding."""
        at = self.objective.attempt(point)
        if self._is_too_good(at.cost):
            if not is_firm(at, self.level - at.cost):
                return self.state(Failed(self.objective, point))
            self.level = at.cost
        return self.state(at)

    def _is_too_good(self, cost: float) -> bool:
        is_vast = math.inf > self.level - cost > _TOO_GOOD * abs(self.level) > 0
        return is_vast and self.objective.is_users

    def wants_iterate(self, cost: float) -> bool:
        """Whether a step of many parts should end at this cost, so that the loop can
        stop the run, or check the value."""
        is_spent = self.meter.is_nearly_spent
        return is_spent or cost <= self.target or self._is_too_good(cost)


class State:
    """A point X of a run, with its cost and, on demand, its derivatives.

    The loop passes one to `VarietyOptimizer.step`, and `evaluate` makes further ones.
    Nothing is computed twice.

    Attributes:
        point: X as ``(u, s, vt)``, whatever form the problem's points have.
        cost: f(X). It may be NaN or infinite at a trial point.
        rank: The rank of X.

    Examples:
        >>> from pymanopt_variety import gallery
        >>> from pymanopt_variety.extend import VarietyOptimizer
        >>> class Mine(VarietyOptimizer):
        ...     def step(self, X):
        ...         print(X.rank, X.cost, X.stationarity)
        ...         return X.evaluate(X.variety.nearest_point(X.matrix - X.gradient))
        >>> result = Mine(verbosity=0).run(gallery.m_stationary().problem)
        0 0.5 1.0
    """

    def __init__(self, run: Run, at: Evaluation, tol: float | None = None) -> None:
        self.run, self.at, self.tol = run, at, run.tol if tol is None else tol
        self.point, self.cost, self.rank = at.point, at.cost, len(at.point.s)

    def __repr__(self) -> str:
        return f"State(cost={self.cost:.10g}, rank={self.rank})"

    @property
    def variety(self) -> BoundedRankSet:
        """The feasible set."""
        return self.run.variety

    @property
    def matrix(self) -> Operator:
        """X as an operator, so that ``state.matrix - alpha * state.gradient`` works."""
        return as_low_rank(self.point)

    @property
    def gradient(self) -> Operator:
        """∇f(X)."""
        return self.at.gradient

    def evaluate(self, point: Any) -> State:
        """The state at another point or matrix of the set. It counts as one cost."""
        if isinstance(self.point, JointPoint) and not isinstance(point, JointPoint):
            raise TypeError(
                "The problem has free variables, which this point lacks: make it with "
                "retraction or nearest_point of state.variety."
            )
        if not isinstance(point, Point):
            point = self.variety.as_point(point, "point")
        return self.run.evaluate(point)

    def truncated(self, rank: int) -> State:
        """The state at a nearest point to X of at most this rank."""
        point = self.variety.reduce_rank(self.point, rank)
        return self if point is self.point else self.run.evaluate(point)

    @cached_property
    def direction(self) -> TangentVector:
        """A projection of -∇f(X) on the tangent cone."""
        return self.run.variety.tangent_cone_projection(
            self.point, -self.gradient, tol=self.tol, seed=self.run.rng
        )

    @cached_property
    def stationarity(self) -> float:
        """The paper's s(X): the norm of `direction`. It is NaN if the gradient is."""
        if self.rank < self.variety.max_rank or not self.variety.is_unconstrained:
            with suppress(FloatingPointError):
                return length(self.direction)
            return math.nan
        # A fast step needs no direction, which at a high rank is slow to form.
        return projected_length(self.point, self.gradient)

    @property
    def should_rise(self) -> bool:
        """Whether so much of `direction` raises the rank that a step at the same
        rank is of little use."""
        if self.rank == self.run.variety.max_rank:
            return False
        normal = self.direction.normal
        return normal is not None and normal.norm() >= RISING_SHARE * self.stationarity

    def refined(self, tol: float) -> State:
        """The same state, with any large SVD in `direction` taken to ``tol``."""
        variety = self.variety
        is_exact = variety.is_built_in and min(variety.shape) <= DENSE_ORDER
        if self.tol <= tol or self.rank == variety.max_rank or is_exact:
            return self
        return State(self.run, self.at, tol)

    @property
    def is_zero(self) -> bool:
        """Whether there is a matrix, and it is zero."""
        return self.rank == 0 < self.variety.max_rank

    def under(self, run: Run, at: Evaluation) -> State:
        """The same point under a twin of the cost. It keeps what has been measured."""
        new = copy.copy(self)
        new.run, new.at, new.cost = run, at, at.cost
        return new

    @property
    def parts(self) -> tuple[State, ...]:
        """On a product, the state of each part while the others are held still."""
        return (self,)

    def taking(self, index: int, step: Step | None) -> Step | None:
        """A step from one of the `parts`, as a step from this state."""
        return step

    def with_part(self, index: int, part: Point) -> State:
        """The state at which one of the `parts` has another point."""
        return self.run.evaluate(with_part(self.point, index, part))


class _Move(NamedTuple):
    state: State
    size: float
    length: float


class Step(_Move):
    """What an iteration did. It unpacks as ``state, size, length``.

    Attributes:
        state: Where it arrived.
        size: Its step size α, which goes into the history.
        length: About how far it moved, which ``min_step_size`` is compared with.
        kind: A short name for it, which goes into the history as ``step_kind``.

    Examples:
        >>> from pymanopt_variety import gallery
        >>> from pymanopt_variety.extend import Step, VarietyOptimizer
        >>> class Mine(VarietyOptimizer):
        ...     def step(self, X):
        ...         Y = X.evaluate(X.variety.retraction(X.point, 0.25 * X.direction))
        ...         return Step(Y, 0.25, 0.25 * X.stationarity, kind="quarter")
        >>> result = Mine(verbosity=0).run(gallery.m_stationary().problem)
        >>> result.history["step_size"][:3]
        array([0.  , 0.25, 0.25])
        >>> result.history["step_kind"][:3].tolist()
        ['start', 'quarter', 'quarter']
    """

    kind: str = "step"

    def __new__(
        cls, state: State, size: float, length: float, kind: str = "step"
    ) -> Step:
        if not (isinstance(kind, str) and kind):
            raise TypeError(
                f"kind must be a short name, like 'momentum', got {kind!r}."
            )
        step = super().__new__(cls, state, size, length)
        step.kind = str(kind)
        return step

    def _replace(self, **changes: Any) -> Step:
        fields: dict[str, Any] = {**self._asdict(), "kind": self.kind, **changes}
        return Step(**fields)


def step_between(old: State, new: State, kind: str) -> Step:
    """A step that has no α. Its size is its length."""
    length = distance(old.point, new.point)
    return Step(new, length, length, kind)


def best(*steps: Step | None) -> Step | None:
    """The step of least cost; the first one if several tie."""
    found = (step for step in steps if step is not None)
    return min(found, key=lambda step: step.state.cost, default=None)


class FastStep(ABC):
    """A step that promises only to lower the cost. It may learn, during one run."""

    @property
    def has_more(self) -> bool:
        """Whether another call at the same state could succeed after a failure."""
        return False

    @property
    def finds_rank(self) -> bool:
        """Whether it drops weak components and takes in better ones by itself."""
        return False

    def proposed(
        self, step_from: Callable[[State], Step | None], state: State
    ) -> Step | None:
        """The step of another map, on whatever stands in for the cost in `step`."""
        return step_from(state)

    @abstractmethod
    def step(self, state: State) -> Step | None:
        """A point of lower cost, or ``None``.

        The state has rank at least 1, or free variables. It need not be the last one
        returned, since the safeguard may have found a better one.
        """


def descend(
    step: Callable[[State], Step | None],
    here: State,
    count: int,
    is_done: Callable[[State, State], bool] = lambda old, new: False,
) -> State:
    """Where ``count`` steps lead, or the first after which it ``is_done``."""
    for _ in range(count):
        is_stuck = is_isolated(here.point) or not math.isfinite(here.cost)
        if is_stuck or (found := step(here)) is None:
            break
        old, here = here, found.state
        if is_done(old, here):
            break
    return here


def is_lower(new: State, old: State) -> bool:
    return -math.inf < new.cost < old.cost
