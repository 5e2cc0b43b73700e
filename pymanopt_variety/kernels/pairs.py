"""Entries at pairs of indices that come in any order, and may repeat."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Indices, Shape
from ..linalg.tall import gathered
from .choice import are_worth_compiling

#: Waking a thread takes about as long as this many pairs.
PAIRS_PER_THREAD = 100_000


class Pairs(NamedTuple):
    """Places in a matrix. The indices are flat, in range, and nobody else's."""

    shape: Shape
    rows: Indices
    cols: Indices

    @property
    def T(self) -> "Pairs":
        return Pairs(self.shape[::-1], self.cols, self.rows)

    @property
    def are_many(self) -> bool:
        """Whether several threads share a pass over them."""
        count = len(self.rows)
        return count >= 2 * PAIRS_PER_THREAD and are_worth_compiling(count)

    def gather(self, left: Array, right: Array) -> Array:
        """``left @ right.T`` at each pair."""
        if kernels := self._kernels(left, right):
            return kernels.gather(self.rows, self.cols, left, right)
        return gathered(left, right, self.rows, self.cols)

    def times(self, values: Array, block: Array) -> Array:
        """G ``block``, where G holds the sums of the values at their pairs."""
        if kernels := self._kernels(values, block):
            return kernels.times(self.rows, self.cols, values, block, self.shape[0])
        return self.matrix(values) @ block

    def matrix(self, values: Array) -> Any:
        """G as a SciPy array."""
        return sparse.coo_array((values, (self.rows, self.cols)), self.shape)

    def _kernels(self, first: Array, block: Array) -> Any:
        is_float = np.result_type(first, block).char in "fdFD"
        if not (is_float and block.size and are_worth_compiling(len(self.rows))):
            return None
        from . import compiled_pairs  # Imports numba.

        return compiled_pairs
