"""The passes on compiled kernels, in O(r) time for each entry. Imports numba."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, cached_property, partial
from typing import Self

import numpy as np

from ..linalg.arrays import Array, Pair
from ..linalg.tall import by_rows
from ..runtime.threads import serial_blas
from . import entries, wide_rows
from . import rows as row_kernels
from .lanes import MAX_WIDTH, Width, blank, padded, width_for
from .layouts import Shares
from .losses import Loss
from .observations import Observations
from .passes import Passes

# Up to this rank a row's Gram matrix is always worth factoring; and up to the second,
# where rows have fewer entries than the rank.
_MAX_FACTORED, _MAX_FACTORED_IF_THIN = 32, 16


class CompiledPasses(Passes):
    def __init__(
        self, observed: Observations, rank: int, threads: int | None = None
    ) -> None:
        super().__init__(observed)
        self._rank, self._threads = rank, threads
        self.shares, self._dtype = Shares(observed, threads), observed.values.dtype
        self._padded = partial(padded, dtype=self._dtype)
        self._blank = partial(blank, dtype=self._dtype)

    @cached_property
    def transposed(self) -> Self:
        return type(self)(self.observed.adjoint(), self._rank, self._threads)

    def working(self) -> AbstractContextManager[None]:
        return serial_blas

    def _width(self, columns: int) -> Width:
        """The zero matrix borrows the width of rank r, which is compiled anyway."""
        return width_for(columns or self._rank)

    @property
    def _data(self) -> Pair:
        """The values and the weights, which are empty where all are 1."""
        weights = self.observed.weights
        return self.observed.values, np.empty(0) if weights is None else weights

    def first_order(
        self, loss: Loss, u: Array, s: Array, v: Array
    ) -> tuple[float, Pair]:
        width, k = self._width(len(s)), len(s)
        us, right = self._padded(u * s, width), self._padded(v, width)
        if k > _MAX_FACTORED and 4 * len(u) < len(v) and s[-1] > 1e-100:
            # A pass adds into one factor at random, so that should be the short one.
            cost, gtus, gv = self.transposed._fused(loss, width, right, right, us)
            gtu = gtus[:, :k]
            by_rows(gtu, lambda rows: np.divide(gtu[rows], s, out=gtu[rows]))
            return cost, (_leading(gv, k), gtu)
        cost, gv, gtu = self._fused(loss, width, us, self._padded(u, width), right)
        del us, right  # The copies below would otherwise set the peak of memory.
        return cost, (_leading(gv, k), _leading(gtu, k))

    def _fused(
        self, loss: Loss, width: Width, *factors: Array
    ) -> tuple[float, Array, Array]:
        costs, left = np.zeros(len(factors[0])), self._blank(len(factors[0]), width)
        right = self.shares.column_sums(
            entries.cost_and_products, width, *self._data, loss, *factors, costs, left
        )
        return float(costs.sum()), left, right

    def derivatives(self, loss: Loss, left: Array, right: Array, second: bool) -> Pair:
        width, count = self._width(left.shape[1]), len(self.observed.values)
        result = np.empty(count, self._dtype), np.empty(count if second else 0)
        factors = self._padded(left, width), self._padded(right, width)
        self.shares.run(
            entries.derivatives, width, *self._data, loss, *factors, *result
        )
        return result

    def gather(self, left: Array, right: Array) -> Array:
        width, x = self._width(left.shape[1]), np.empty_like(self.observed.values)
        factors = self._padded(left, width), self._padded(right, width)
        self.shares.run(entries.gather, width, *factors, x)
        return x

    def products(self, slopes: Array, y: Array, z: Array) -> Pair:
        m, n = self.observed.shape

        def times(block: Array, width: Width) -> Array:
            result = self._blank(m, width)
            self.shares.run(
                entries.times, width, slopes, self._padded(block, width), result
            )
            return result

        def transpose_times(block: Array, width: Width) -> Array:
            kernel = entries.transpose_times
            return self.shares.column_sums(
                kernel, width, slopes, self._padded(block, width)
            )

        return _in_blocks(times, z, m), _in_blocks(transpose_times, y, n)

    def hessian(
        self, slopes: Array, curvatures: Array, left: Array, right: Array
    ) -> Callable[[Array, Array], Pair]:
        @cache
        def factors(width: Width) -> Pair:
            return self._padded(left, width), self._padded(right, width)

        def times(a: Array, b: Array) -> Pair:
            width, k = self._width(a.shape[1]), a.shape[1]
            first = self._blank(len(a), width)
            moves = self._padded(a, width), self._padded(b, width)
            args = slopes, curvatures, *factors(width), *moves, first
            second = self.shares.column_sums(entries.lifted_hessian, width, *args)
            return _leading(first, k), _leading(second, k)

        return times

    def improve_rows(
        self,
        loss: Loss,
        left: Array,
        right: Array,
        penalty: Array,
        trust: Array | None,
        may_be_rough: bool,
    ) -> Pair:
        width, k = self._width(len(penalty)), len(penalty)
        result, misfits = self._padded(left, width), np.empty(len(left))
        other = np.empty(0) if trust is None else trust, self._padded(right, width)
        is_thin = len(self.observed.values) < left.size
        most = _MAX_FACTORED_IF_THIN if is_thin else _MAX_FACTORED
        kernel = (wide_rows if may_be_rough and k > most else row_kernels).improve_rows
        self.shares.run_on_whole_rows(
            kernel, width, *self._data, loss, penalty, *other, result, misfits
        )
        return result[:, :k], misfits

    def reduced_model(self, left: Array, right: Array, penalty: Array) -> Pair:
        observed, (n, k) = self.observed, right.shape
        assert len(observed.starts) == len(left) + 1, "A short side is one panel."
        a, b = np.triu_indices(k)
        if len(a) > MAX_WIDTH or self._dtype.kind == "c":  # The kernel is for reals.
            return Passes(observed).reduced_model(left, right, penalty)
        width, pair_width = width_for(k), width_for(len(a))
        gradient = self._blank(n, width)
        blocks = self._blank(n * (n + 1) // 2, pair_width)
        row_kernels.reduced_model(
            observed.starts,
            observed.cols,
            width,
            pair_width,
            *self._data,
            penalty,
            self._padded(left, width),
            self._padded(right, width),
            self._padded(left[:, a] * left[:, b], pair_width),
            gradient,
            blocks,
        )
        places, hessian = np.empty((k, k), np.int64), np.empty((n * k, n * k))
        places[a, b] = places[b, a] = np.arange(len(a))
        row_kernels.unpack_blocks(blocks, places, hessian)
        return gradient[:, :k], hessian


def _in_blocks(
    product: Callable[[Array, Width], Array], factor: Array, rows: int
) -> Array:
    """A product with a factor of any width, from those with blocks of it."""
    parts = []
    for start in range(0, factor.shape[1], MAX_WIDTH):
        block = factor[:, start : start + MAX_WIDTH]
        width = width_for(block.shape[1])
        parts.append(_leading(product(block, width), block.shape[1]))
    return parts[0] if len(parts) == 1 else np.hstack([np.empty((rows, 0)), *parts])


def _leading(block: Array, columns: int) -> Array:
    return np.ascontiguousarray(block[:, :columns])
