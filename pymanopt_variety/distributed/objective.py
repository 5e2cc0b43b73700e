"""The cost, its derivatives and its row problems, each as one round on the shards."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..geometry import BoundedRankSet, Pair, Point
from ..kernels import Loss
from ..linalg import Array, Entry, Operator, Primed, largest_of
from ..problems import (
    Evaluation,
    Improved,
    Objective,
    ReducedModel,
    RowStructure,
    charge,
    passes_for_columns,
)
from ..problems.completion import FunctionLoss
from .cluster import Shards
from .shard import Shard


class ShardedCompletion(Objective):
    def __init__(self, variety: BoundedRankSet, shards: Shards) -> None:
        self.variety, self.shards = variety, shards
        self._rows = ShardedRows(shards)
        if isinstance(shards.loss, Loss):
            self.least_cost, self.is_double = 0.0, True
        self.is_users = not self.is_double

    def evaluate(self, point: Point) -> Evaluation:
        return _ShardedEvaluation(self, point)

    def row_structure(self) -> RowStructure:
        return self._rows


def _part(point: Point, rows: slice) -> Point:
    return point._replace(u=point.u[rows])


def _combined(pairs: Sequence[Pair]) -> Pair:
    """Shards own their rows of a left product, and each has a term of a right one."""
    lefts, rights = zip(*pairs, strict=True)
    return np.concatenate(lefts), sum(rights[1:], rights[0])


class _ShardedGradient(Operator):
    def __init__(self, objective: ShardedCompletion, point: Point) -> None:
        self._shards, self._point = objective.shards, point
        self.shape, self._rank = objective.shards.shape, objective.variety.max_rank

    def products(self, y: Array, zt: Array) -> Pair:
        charge(gradients=passes_for_columns(max(y.shape[1], len(zt)), self._rank))
        pairs = self._shards.ask(
            Shard.products, lambda rows: (_part(self._point, rows), y[rows], zt)
        )
        return _combined(pairs)

    def norm(self) -> float:
        return math.hypot(*self._ask(Shard.gradient_norm))

    def line_squares(self, axis: int) -> Array:
        parts = self._ask(Shard.line_squares, axis)
        return np.concatenate(parts) if axis else np.sum(parts, axis=0)

    def largest_entry(self) -> Entry:
        return largest_of(self._ask(Shard.largest_entry))

    def _ask(self, method: Callable[..., Any], *more: Any) -> list[Any]:
        return self._shards.ask(method, lambda rows: (_part(self._point, rows), *more))


class _ShardedEvaluation(Evaluation):
    def __init__(self, objective: ShardedCompletion, point: Point) -> None:
        self._objective, self._shards = objective, objective.shards
        charge(costs=1)
        answers = self._shards.ask(
            Shard.first_order, lambda rows: (_part(point, rows),)
        )
        costs, products = zip(*answers, strict=True)
        self._products = _combined(products)
        super().__init__(objective, point, float(sum(costs)))

    def _gradient(self) -> Operator:
        charge(gradients=1)
        operator = _ShardedGradient(self._objective, self.point)
        return Primed(operator, self.point.u, self.point.vt, self._products)

    def lifted_hessian(self, a: Array, b: Array) -> Pair:
        charge(hessian_products=1)
        pairs = self._shards.ask(
            Shard.lifted_hessian, lambda rows: (_part(self.point, rows), a[rows], b)
        )
        return _combined(pairs)


class ShardedRows(RowStructure):
    """Columns are solved on shards of their own. On the shards of rows, every worker
    would have to send back an r-by-r matrix for each column."""

    def __init__(self, shards: Shards) -> None:
        self._by_row = shards
        self.count = shards.summary.entries
        self.density = shards.summary.weight / math.prod(shards.shape)
        self.is_quadratic = shards.summary.is_quadratic
        self.floor = shards.summary.floor

    def misfit(self, point: Point, cost: float) -> float:
        if self.is_quadratic or not isinstance(self._by_row.loss, FunctionLoss):
            return super().misfit(point, cost)
        parts = self._by_row.ask(
            Shard.misfit, lambda rows: (point._replace(u=point.u[rows]),)
        )
        return float(sum(parts))

    @cached_property
    def _by_column(self) -> Shards:
        return self._by_row.transposed()

    def _shards(self, transposed: bool) -> Shards:
        return self._by_column if transposed else self._by_row

    def improve(
        self,
        left: Array,
        right: Array,
        penalty: Array,
        transposed: bool,
        trust: Array | None = None,
    ) -> Improved:
        parts = self._shards(transposed).ask(
            Shard.improve, lambda rows: (left[rows], right, penalty, trust)
        )
        return Improved(*map(np.concatenate, zip(*parts, strict=True)))

    def reduced_model(
        self, left: Array, right: Array, penalty: Array, transposed: bool
    ) -> ReducedModel:
        parts = self._shards(transposed).ask(
            Shard.reduced_model, lambda rows: (left[rows], right, penalty)
        )
        return ReducedModel(
            *(sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True))
        )

    def pair_count(self, transposed: bool) -> float:
        return self._shards(transposed).summary.pairs_in_rows
