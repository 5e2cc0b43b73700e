"""The cost with a term for each constraint: the Lagrangian, plain or augmented."""

import copy
import math
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from ...geometry.dual_cone import for_dual_matrices
from ...geometry.point import Point
from ...geometry.product import ProductPoint
from ...linalg.arrays import EPS, Array, Factors
from ...linalg.operators import Operator, Primed
from ..lifted import FactorFunction, Lifted
from ..normalised import on_higher_ranks
from ..objective import Evaluation, Objective, Wrapper
from ..products.objective import ProductEvaluation
from .constraint import Constraint
from .penalty import Augmented, Current, Interval


class Condition(NamedTuple):
    """A constraint in one run."""

    constraint: Constraint
    interval: Interval
    current: Current


class Standing(NamedTuple):
    """How a point stands with the constraints.

    Attributes:
        cost: The user's, without the terms of the constraints.
        violation: The largest, in the user's units.
        multipliers: Those for which the plain Lagrangian has the run's gradient here.
        excess: The size of the excess of each value, all in one flat array.
        aims: That of each value less its excess, likewise.
        worth: What each excess takes off the cost to first order, likewise.
        pulls: The constraints' share of the gradient, in each part of the point.
    """

    cost: float
    violation: float
    multipliers: tuple[Array, ...] = ()
    excess: Array = np.empty(0)
    aims: Array = np.empty(0)
    worth: Array = np.empty(0)
    pulls: Sequence[Operator] = ()

    @property
    def sizes(self) -> Array:
        """Those of the multipliers, all in one flat array."""
        return _joined(np.abs(y).ravel() for y in self.multipliers)


class Lagrangian(Wrapper):
    """Of a smooth cost. A nuclear norm and a normalisation go around it; but on a
    product, its terms have their own in each part."""

    def __init__(
        self, fit: Objective, terms: list[Objective], conditions: list[Condition]
    ) -> None:
        super().__init__(fit)
        self.terms, self.conditions, parts = terms, conditions, [fit, *terms]
        self.variety = for_dual_matrices(fit.variety)
        self.is_users = any(part.is_users for part in parts)
        self.gradient_is_hand_written = any(x.gradient_is_hand_written for x in parts)
        self.takes_any_width = all(part.takes_any_width for part in parts)
        self.is_double, self.nuclear, self.kink = False, fit.nuclear, fit.kink
        self.least_cost, self.name = -math.inf, "cost or a constraint"

    def recorded(self) -> Objective | None:
        parts = [self.fit, *self.terms]
        if not any(twins := [part.recorded() for part in parts]):
            return None
        new = copy.copy(self)
        new.fit, *new.terms = (a or b for a, b in zip(twins, parts, strict=True))
        return new

    def augment(self, multipliers: Sequence[Array], weights: Array) -> None:
        """Change the terms, those of a recorded twin too. ``weights`` is flat."""
        for (_, interval, current), y in zip(self.conditions, multipliers, strict=True):
            own, weights = np.split(weights, [y.size])
            current.penalty = Augmented(interval, y.ravel(), own)

    def squared_slopes(self, point: Point, size: float) -> Array:
        """See `Constraint.squared_slopes`."""
        return _joined(
            np.broadcast_to(constraint.squared_slopes(point, size), len(interval.lower))
            for constraint, interval, _ in self.conditions
        )

    def largest_bounds(self) -> Array:
        """For each value, the size of its larger finite bound."""
        both = (np.abs(interval[:2]) for _, interval, _ in self.conditions)
        return _joined(np.nan_to_num(pair, posinf=0.0).max(axis=0) for pair in both)

    def curvatures(self, point: Point) -> Array:
        """Those of the terms, in each value."""
        return _joined(
            current.penalty.curvatures(constraint.values(point))
            for constraint, _, current in self.conditions
        )

    def evaluate(self, point: Point) -> Evaluation:
        return (_ProductSum if isinstance(point, ProductPoint) else _Sum)(self, point)


def lagrangian_in(objective: Objective) -> Lagrangian | None:
    found = objective.plain.smooth
    return found if isinstance(found, Lagrangian) else None


def standing_at(at: Evaluation) -> Standing | None:
    """``None`` without constraints. Ask while the evaluation's penalties hold."""
    if not isinstance(found := at.plain.smooth, _Sum):
        return None
    norm = at.objective.plain.nuclear * float(at.point.s.sum())
    return found.standing._replace(cost=found.standing.cost + norm)


class _Sum(Evaluation):
    objective: Lagrangian

    def __init__(self, objective: Lagrangian, point: Point) -> None:
        self._terms = [x.evaluate(point) for x in (objective.fit, *objective.terms)]
        cost = sum(term.cost for term in self._terms)
        super().__init__(objective, self._terms[0].point, cost)

    @cached_property
    def standing(self) -> Standing:
        multipliers, excesses, aims, violations, worth = [], [], [], [], []
        for constraint, interval, current in self.objective.conditions:
            values = constraint.values(self.point)
            _, slopes = current.penalty.terms(values)
            excess = interval.excess(values, current.penalty.shift)
            multipliers.append(slopes.reshape(interval.shape))
            excesses.append(np.abs(excess))
            aims.append(np.abs(values - excess))
            violations.append(np.abs(interval.excess(values)).max(initial=0.0))
            worth.append((slopes.conj() * excess).real)
        fit, *terms = self._terms
        return Standing(
            fit.cost,
            float(np.max(violations)),
            tuple(multipliers),
            _joined(excesses),
            _joined(aims),
            _joined(worth),
            [reduce(add, (x.gradient for x in own)) for own in _by_part(terms)],
        )

    @cached_property
    def precision(self) -> float:
        """One part alone can be all rounding, and the sum can have kinks in its second
        derivative. Either would pass for single precision, so both must show it."""
        worst = max(term.precision for term in self._terms)
        return worst if worst == EPS else super().precision

    def curvature(self) -> float | None:
        known = (term.curvature() for term in self._terms)
        return max((value for value in known if value is not None), default=None)

    def remark(self) -> str:
        return on_higher_ranks(self, self._terms[0]) + self._terms[0].remark()

    def _gradient(self) -> Operator:
        (u, _, vt), total = self.point, reduce(add, (x.gradient for x in self._terms))
        return Primed(total, u, vt, total.products(u, vt))

    def lifted(self, left: Array, right: Array) -> Lifted:
        return _total([term.lifted(left, right) for term in self._terms])

    def on_factors(self) -> FactorFunction | None:
        functions = [f for term in self._terms if (f := term.on_factors())]
        if len(functions) < len(self._terms):
            return None
        return lambda factors: _total([function(factors) for function in functions])

    def joint_hessian(self, move: Factors) -> Factors:
        return _added([term.joint_hessian(move) for term in self._terms])


class _ProductSum(ProductEvaluation, _Sum):
    @cached_property
    def parts(self) -> tuple[Evaluation, ...]:
        return tuple(
            Lagrangian(fit.objective, [x.objective for x in terms], []).evaluate(
                fit.point
            )
            for fit, *terms in _by_part(self._terms)
        )

    def remark(self) -> str:
        return ""


def _by_part(terms: Sequence[Evaluation]) -> Iterable[tuple[Evaluation, ...]]:
    return zip(*(term.parts for term in terms), strict=True)


def _joined(arrays: Iterable[Array]) -> Array:
    return np.concatenate([*arrays])


def _total(parts: Sequence[Lifted]) -> Lifted:
    cost = sum(part.cost for part in parts)
    return Lifted(cost, lambda: _added([part.gradient() for part in parts]))


def _added(parts: Sequence[Factors]) -> Factors:
    return Factors(*(reduce(add, terms) for terms in zip(*parts, strict=True)))
