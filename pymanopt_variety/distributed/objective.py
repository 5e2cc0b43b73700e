"""What runs on the client: each question is one round of calls to the shards."""

import math
import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from ..geometry.bounded_rank import BoundedRankSet
from ..geometry.factor_calculus import Pair
from ..geometry.point import Point
from ..linalg.arrays import Array
from ..linalg.operators import Operator, Primed
from ..problems.objective import Evaluation, Objective
from .shard import Shard


class ShardedCompletion(Objective):
    def __init__(
        self, variety: BoundedRankSet, client: Any, shards: list[Any], cuts: list[int]
    ) -> None:
        self.variety, self._client, self._shards = variety, client, shards
        self._rows = list(starmap(slice, pairwise(cuts)))

    def evaluate(self, point: Point) -> Evaluation:
        return _ShardedEvaluation(self, point)

    def ask(
        self, method: Callable[..., Any], point: Point, pair: Pair | None = None
    ) -> list[Any]:
        """Call a method of every shard, with its rows of the left factors.

        The factors ride in the tasks. Scattered data would die with its worker,
        whereas the scheduler can run a task again.
        """
        futures = []
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            for shard, rows in zip(self._shards, self._rows, strict=True):
                args: list[Any] = [point._replace(u=point.u[rows])]
                args += [pair[0][rows], pair[1]] if pair else []
                futures.append(self._client.submit(method, shard, *args, pure=False))
        return self._client.gather(futures)


def _combined(pairs: Sequence[Pair]) -> Pair:
    """Shards own their rows of a left product, and each has a term of a right one."""
    lefts, rights = zip(*pairs, strict=True)
    return np.concatenate(lefts), sum(rights[1:], rights[0])


class _ShardedGradient(Operator):
    def __init__(self, objective: ShardedCompletion, point: Point) -> None:
        self._objective, self._point = objective, point
        self.shape = objective.variety.shape

    def products(self, y: Array, zt: Array) -> Pair:
        return _combined(self._objective.ask(Shard.products, self._point, (y, zt.T)))

    def norm(self) -> float:
        return math.hypot(*self._objective.ask(Shard.gradient_norm, self._point))


class _ShardedEvaluation(Evaluation):
    def __init__(self, objective: ShardedCompletion, point: Point) -> None:
        self._objective = objective
        costs, products = zip(*objective.ask(Shard.first_order, point), strict=True)
        self._products = _combined(products)
        super().__init__(objective, point, float(sum(costs)))

    def _gradient(self) -> Operator:
        operator = _ShardedGradient(self._objective, self.point)
        return Primed(operator, self.point.u, self.point.vt, self._products)

    def lifted_hessian(self, a: Array, b: Array) -> Pair:
        return _combined(self._objective.ask(Shard.lifted_hessian, self.point, (a, b)))
