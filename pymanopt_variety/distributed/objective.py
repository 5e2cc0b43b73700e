"""The cost, its derivatives and its row problems, each as one round on the shards."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..geometry import BoundedRankSet, Point
from ..kernels import Loss
from ..linalg import Array, Entry, Operator, Pair, largest_of
from ..problems import (
    BuiltIn,
    Hessian,
    RowStructure,
    charge_products,
)
from .cluster import Shards
from .shard import Shard


class ShardedCompletion(BuiltIn):
    def __init__(self, variety: BoundedRankSet, shards: Shards) -> None:
        self.variety, self.shards = variety, shards
        self._rows = ShardedRows(shards)
        if isinstance(shards.loss, Loss):
            self.least_cost, self.is_double = 0.0, True
        self.is_users = not self.is_double

    def first_order(self, point: Point) -> tuple[float, Pair]:
        costs, products = zip(*self.shards.ask(Shard.first_order, [point]), strict=True)
        return float(sum(costs)), _combined(products)

    def gradient(self, point: Point) -> Operator:
        return _ShardedGradient(self, point)

    def hessian(self, point: Point) -> Hessian:
        ask = self.shards.ask
        return lambda a, b: _combined(ask(Shard.lifted_hessian, [point, a], b))

    def row_structure(self) -> RowStructure:
        return self._rows


def _combined(pairs: Sequence[Pair]) -> Pair:
    """Shards own their rows of a left product, and each has a term of a right one."""
    lefts, rights = zip(*pairs, strict=True)
    return np.concatenate(lefts), sum(rights[1:], rights[0])


class _ShardedGradient(Operator):
    def __init__(self, objective: ShardedCompletion, point: Point) -> None:
        self._ask, self._point = objective.shards.ask, point
        self.shape, self._rank = objective.shards.shape, objective.variety.max_rank

    def products(self, y: Array, zt: Array) -> Pair:
        charge_products(y, zt, self._rank)
        return _combined(self._ask(Shard.products, [self._point, y], zt))

    def line_squares(self, axis: int) -> Array:
        parts = self._ask(Shard.line_squares, [self._point], axis)
        return np.concatenate(parts) if axis else np.sum(parts, axis=0)

    def largest_entry(self) -> Entry:
        return largest_of(self._ask(Shard.largest_entry, [self._point]))


class ShardedRows(RowStructure):
    """Columns are solved on shards of their own. On the shards of rows, every worker
    would have to send back an r-by-r matrix for each column."""

    def __init__(self, shards: Shards) -> None:
        self._shards, summary = shards, shards.summary
        self.count, self.is_quadratic = summary.entries, summary.is_quadratic
        self.density = summary.weight / math.prod(shards.shape)
        self.floor = summary.floor

    @cached_property
    def T(self) -> RowStructure:
        return ShardedRows(self._shards.transposed())

    def misfit(self, point: Point, cost: float) -> float:
        if self.is_quadratic or isinstance(self._shards.loss, Loss):
            return super().misfit(point, cost)
        return float(sum(self._shards.ask(Shard.misfit, [point])))

    def improve(
        self, left: Array, right: Array, penalty: Array, trust: Array | None = None
    ) -> Pair:
        parts = self._shards.ask(Shard.improve, [left], right, penalty, trust)
        factors, misfits = zip(*parts, strict=True)
        return np.concatenate(factors), np.concatenate(misfits)

    def reduced_model(self, left: Array, right: Array, penalty: Array) -> Pair:
        parts = self._shards.ask(Shard.reduced_model, [left], right, penalty)
        gradient, hessian = (sum(x[1:], x[0]) for x in zip(*parts, strict=True))
        return gradient, hessian

    def pair_count(self) -> float:
        return self._shards.summary.pairs_in_rows
