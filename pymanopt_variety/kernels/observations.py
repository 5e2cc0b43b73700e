"""The observed entries in compressed rows, as the kernels read them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Indices, Shape


@dataclass(frozen=True)
class Observations:
    """Observed entries in compressed rows, sharing no memory with the user's data.

    Row i has the columns ``cols[starts[i]:starts[i + 1]]``, strictly ascending.
    ``weights`` is ``None`` where all are 1.

    The compiled path may cut the columns into panels, which are stored one after
    the other. Then the part of row i in panel p begins at ``starts[p * m + i]``.
    """

    shape: Shape
    starts: Indices
    cols: Indices
    values: Array
    weights: Array | None = None

    def rows(self) -> Indices:
        m, lengths = self.shape[0], np.diff(self.starts)
        rows = np.tile(np.arange(m, dtype=index_type(m)), len(lengths) // m)
        return np.repeat(rows, lengths)

    def row_counts(self) -> Indices:
        return np.diff(self.starts).reshape(-1, self.shape[0]).sum(axis=0)

    def total_weight(self) -> float:
        return float(len(self.values) if self.weights is None else self.weights.sum())

    def as_sparse(self, values: Array) -> Any:
        """A SciPy array with ``values`` at the observed entries."""
        return sparse.coo_array((values, (self.rows(), self.cols)), self.shape)

    def scattered(self, values: Array | float) -> Array:
        """A dense array with ``values`` at the observed entries and 0 elsewhere."""
        dense = np.zeros(self.shape, np.result_type(values, float))
        dense[self.rows(), self.cols] = values
        return dense

    def adjoint(self) -> "Observations":
        """The entries of Xᴴ, in one panel."""
        (m, n), places = self.shape, (self.cols, self.rows())
        new = self._sorted(places, (n, m), panels=1)
        return replace(new, values=new.values.conj())

    def in_panels(self, panels: int) -> "Observations":
        """The same entries, with the columns cut into this many panels."""
        m, n = self.shape
        width = -(-n // panels)
        runs: Indices = np.asarray(self.cols // width, index_type(panels * m))
        runs *= m
        runs += self.rows()
        return self._sorted((runs, self.cols), self.shape, panels)

    def _sorted(
        self, places: tuple[Indices, Indices], shape: Shape, panels: int
    ) -> "Observations":
        """By SciPy's counting sort. Each place is a run of ``starts`` and a column."""

        def sort(values: Array) -> Any:
            stacked = panels * shape[0], shape[1]
            return sparse.coo_array((values, places), stacked).tocsr()

        weights = None if self.weights is None else sort(self.weights).data
        new = sort(self.values)
        cols = new.indices.astype(index_type(shape[1]), copy=False)
        return Observations(shape, new.indptr.astype(np.int64), cols, new.data, weights)


def index_type(size: int) -> type[np.int32] | type[np.int64]:
    return np.int32 if size < 2**31 else np.int64
