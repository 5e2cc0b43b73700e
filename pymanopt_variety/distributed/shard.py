"""What stays on a worker, and answers for a run of rows."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..geometry.determinantal import DeterminantalVariety
from ..geometry.factor_calculus import Pair
from ..geometry.point import Point
from ..linalg.arrays import Array, Shape
from ..problems.completion.compiled import CompiledCompletion, SparseGradient
from ..problems.completion.losses import Loss, labels_in, targets
from ..problems.completion.observations import Observations, require_finite, weighted
from ..problems.completion.reading import read_sparse
from .pieces import Piece


class Shard:
    """All entries of the rows ``low`` to ``high``, so duplicates meet in one place.

    It keeps nothing between calls, so Dask may rebuild it or repeat a call at will.
    The ``u`` of a point, and every other left factor, has only those rows.
    """

    def __init__(
        self,
        pieces: list[Piece],
        shape: Shape,
        low: int,
        high: int,
        loss: Loss,
        threads: int,
    ) -> None:
        rows, cols = (np.concatenate([piece[i] for piece in pieces]) for i in (0, 1))

        def compressed(field: int) -> Observations:
            values = np.concatenate([piece[field] for piece in pieces])
            stored = sparse.coo_array((values, (rows, cols)), shape)
            return read_sparse(stored, "observations")

        observed = compressed(2)
        require_finite(observed, "observations")
        if pieces[0].weights is not None:
            observed = weighted(observed, compressed(3).values)
        self._labels = labels_in(loss, observed.values)
        observed = replace(
            observed,
            shape=(high - low, shape[1]),
            starts=observed.starts[low : high + 1].copy(),
            values=targets(loss, observed.values),
        )
        variety = DeterminantalVariety(*observed.shape, 1)
        self._sum = CompiledCompletion(variety, observed, loss, threads)

    def __sizeof__(self) -> int:
        """Tells the scheduler to bring the calls to the shard, and not the reverse."""
        observed = self._sum.observed
        arrays = (
            observed.starts,
            observed.cols,
            observed.values,
            self._sum.passes.weights,
        )
        return sum(array.nbytes for array in arrays)

    def summary(self) -> tuple[int, set[float]]:
        return len(self._sum.observed.values), self._labels

    def first_order(self, point: Point) -> tuple[float, Pair]:
        at = self._sum.evaluate(point)
        return at.cost, at.gradient.products(point.u, point.vt)

    def products(self, point: Point, y: Array, z: Array) -> Pair:
        return SparseGradient(self._sum, point).products(y, z.T)

    def gradient_norm(self, point: Point) -> float:
        return SparseGradient(self._sum, point).norm()

    def lifted_hessian(self, point: Point, a: Array, b: Array) -> Pair:
        return self._sum.evaluate(point).lifted_hessian(a, b)
