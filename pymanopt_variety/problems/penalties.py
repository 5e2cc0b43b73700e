"""Adding ½ ridge ‖X‖², or a multiple of the nuclear norm ‖X‖_* = Σ σᵢ, to a cost."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from ..geometry.nuclear import with_kink
from ..geometry.point import Point, as_low_rank
from ..linalg import tall
from ..linalg.arrays import (
    Array,
    Factors,
    Pair,
    adjoint,
    column_dots,
    hermitian_part,
    inner,
    widened,
)
from ..linalg.operators import LowRank, Operator, Primed, Sum, identity
from .lifted import FactorFunction, Lifted, plus_nuclear, plus_ridge
from .objective import Evaluation, Objective, Wrapper
from .rows import RowStructure


def with_ridge(fit: Objective, weight: float) -> Objective:
    return _Ridge(fit, weight) if weight else fit


def with_nuclear(fit: Objective, weight: float) -> Objective:
    return _Nuclear(fit, weight) if weight else fit


class _Penalised(Wrapper):
    """The cost plus ``weight`` times g(X) = Σ σᵢᵖ / p, where p is the ``power``."""

    power: int
    #: Adds the term to a function of the factors.
    add: Callable[[Lifted, float, Array, Array], Lifted]

    def __init__(self, fit: Objective, weight: float) -> None:
        super().__init__(fit)
        self.weight = weight

    def for_run(self) -> Objective:
        return type(self)(self.fit.for_run(), self.weight)

    def evaluate(self, point: Point) -> Evaluation:
        return _PenalisedEvaluation(self, point)

    @abstractmethod
    def gradient(self, point: Point) -> Operator:
        """That of g."""

    @abstractmethod
    def hessian(self, at: Evaluation, a: Array, b: Array) -> Pair:
        """`Evaluation.joint_hessian` for g."""


class _PenalisedEvaluation(Evaluation):
    objective: _Penalised

    def __init__(self, objective: _Penalised, point: Point) -> None:
        self._fit, p = objective.fit.evaluate(point), objective.power
        penalty = objective.weight * float(np.sum(point.s**p)) / p
        super().__init__(objective, point, self._fit.cost + penalty)

    @property
    def smooth(self) -> Evaluation:
        return self._fit if self.objective.nuclear else self

    def remark(self) -> str:
        return self._fit.remark()

    def _gradient(self) -> Operator:
        (u, s, vt), fit, own = self.point, self._fit.gradient, self.objective
        (gv, gtu), slopes = fit.products(u, vt), own.weight * s ** (own.power - 1)
        gv = tall.plus_scaled(gv, u, slopes)
        gtu = tall.plus_scaled(gtu, adjoint(vt), slopes)
        return Primed(Sum(fit, own.weight, own.gradient(self.point)), u, vt, (gv, gtu))

    def lifted(self, left: Array, right: Array) -> Lifted:
        own = self.objective
        return own.add(self._fit.lifted(left, right), own.weight, left, right)

    def on_factors(self) -> FactorFunction | None:
        own = self.objective
        if (fit := self._fit.on_factors()) is None:
            return None
        return lambda x: own.add(fit(x), own.weight, x.left, x.right)

    def joint_hessian(self, move: Factors) -> Factors:
        own = self.objective
        left, right = own.hessian(self, move.left, move.right)
        return self._fit.joint_hessian(move).plus(own.weight * left, own.weight * right)


class _Nuclear(_Penalised):
    """Its gradient lacks the slope of a rise in rank, which the set takes over.

    On positive-semidefinite matrices the norm is the trace, which is smooth.
    """

    power, add = 1, staticmethod(plus_nuclear)

    def __init__(self, fit: Objective, weight: float) -> None:
        super().__init__(fit, weight)
        self.nuclear = weight
        if not fit.variety.is_semidefinite:
            self.variety, self.kink = with_kink(fit.variety, weight), weight

    @property
    def smooth(self) -> Objective:
        return self.fit

    def row_structure(self) -> RowStructure | None:
        """That of the smooth part."""
        return self.fit.row_structure()

    def gradient(self, point: Point) -> Operator:
        if self.kink:
            return LowRank(point.u, adjoint(point.vt))
        return identity(len(point.u))

    def hessian(self, at: Evaluation, a: Array, b: Array) -> Pair:
        """‖L Rᵀ‖_* is ½ (‖L‖² + ‖R‖²), less Σ Dᵢⱼ² / 4 (σᵢ + σⱼ) for D = LᵀL - RᵀR.

        That holds to second order. For zero columns the norm has no Hessian, and the
        first term stands in: it is never lower, and is equal where it is least.
        """
        if not self.kink:
            return b, a
        s, k = at.point.s, len(at.point.s)
        left, right = at.balanced(k)
        half = adjoint(left) @ a[:, :k] - adjoint(right) @ b[:, :k]
        imbalance = widened((half + adjoint(half)) / (s + s[:, None]), a.shape[1])
        return a - left @ imbalance, b + right @ imbalance


class _Ridge(_Penalised):
    power, add = 2, staticmethod(plus_ridge)

    def row_structure(self) -> RowStructure | None:
        rows = self.fit.row_structure()
        return rows and _RidgedRows(rows, self.weight)

    def gradient(self, point: Point) -> Operator:
        return as_low_rank(point)

    def hessian(self, at: Evaluation, a: Array, b: Array) -> Pair:
        def side(own: Array, move: Array, other: Array, its: Array) -> Array:
            turn = 2 * hermitian_part(adjoint(its) @ other)
            return move @ (adjoint(other) @ other) + own @ turn

        left, right = at.balanced(a.shape[1])
        return side(left, a, right, b), side(right, b, left, a)


class _RidgedRows(RowStructure):
    """For R with orthogonal columns, ‖L Rᵀ‖² is a penalty on the columns of L."""

    def __init__(self, rows: RowStructure, ridge: float) -> None:
        self._rows, self.ridge = rows, ridge
        self.density, self.floor = rows.density, rows.floor
        self.count, self.is_quadratic = rows.count, rows.is_quadratic

    @property
    def T(self) -> RowStructure:
        return _RidgedRows(self._rows.T, self.ridge)

    def misfit(self, point: Point, cost: float) -> float:
        penalty = 0.5 * self.ridge * inner(point.s, point.s)
        return self._rows.misfit(point, cost - penalty) + penalty

    def improve(
        self, left: Array, right: Array, penalty: Array, trust: Array | None = None
    ) -> Pair:
        penalty = penalty + self.ridge * column_dots(right, right)
        return self._rows.improve(left, right, penalty, trust)

    def for_reduced_models(self, rank: int) -> RowStructure:
        return _RidgedRows(self._rows.for_reduced_models(rank), self.ridge)

    def reduced_model(self, left: Array, right: Array, penalty: Array) -> Pair:
        penalty = penalty + self.ridge * column_dots(right, right)
        gradient, hessian = self._rows.reduced_model(left, right, penalty)
        gram, basis = self.ridge * (adjoint(left) @ left), np.linalg.qr(right)[0]
        # A move of R within its span is undone by L, and costs nothing.
        hessian += np.kron(np.eye(len(right)) - basis @ adjoint(basis), gram.conj())
        return gradient + right @ gram, hessian

    def pair_count(self) -> float:
        return self._rows.pair_count()
