"""Reading and checking the observed entries and their labels, in any form of data."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ...inputs.checks import checked_integer, checked_sparse
from ...inputs.conversion import typed_array
from ...inputs.labels import agree, is_transposed, labels_of
from ...kernels.observations import Observations, index_type
from ...linalg.arrays import Array
from ...runtime.memory import require_factors_fit
from ...runtime.notices import warn

_ENTRIES_AT_ONCE = 2**16


def as_table(data: Any, name: str, dtype: Any = float) -> Any:
    """A sparse matrix as it is; anything else as floats, with NaN for the missing."""
    table = data if sparse.issparse(data) else typed_array(data, name, dtype)
    if len(table.shape) == 2:
        labels_of(data, name)  # Refuses rows whose labels differ.
    return table


def read_entries(data: Any, rank: int = 1, dtype: Any = float) -> Observations:
    """Check the data and keep its observed entries, of which there may be none."""
    table = as_table(data, "data", dtype)
    _require_matrix(table.shape, "data")
    rank = checked_integer(rank, "The rank r", 1, min(table.shape))
    require_factors_fit(table.shape, rank)
    is_sparse = sparse.issparse(table)
    observed = read_sparse(table, "data", dtype) if is_sparse else _compress(table)
    require_finite(observed, "data")
    return observed


def read_observations(data: Any, weights: Any = None, rank: int = 1) -> Observations:
    """Check the data and the weights, and keep the entries of positive weight."""
    observed = read_entries(data, rank, None)
    if weights is not None:
        table = as_table(weights, "weights")
        _require_matrix(table.shape, "weights")
        require_same_labels(data, weights)
        observed = weighted(observed, _weights_at(observed, table))
    if len(observed.values) == 0:
        raise no_observed_entry()
    return observed


def read_sparse(matrix: Any, name: str, dtype: Any = float) -> Observations:
    """The stored entries of a sparse matrix, explicit zeros included."""
    kind, matrix = matrix.format, checked_sparse(matrix, name)
    require_factors_fit(matrix.shape, 1)
    if kind in ("bsr", "dia") and name != "weights" and not matrix.data.all():
        warn(_padded(name, kind))
    compressed = matrix.tocsr(copy=True)
    compressed.sum_duplicates()
    if compressed.nnz < matrix.nnz:
        stored = matrix.tocoo()
        order = np.lexsort((stored.col, stored.row))
        rows, cols = stored.row[order], stored.col[order]
        first = np.argmax((rows[1:] == rows[:-1]) & (cols[1:] == cols[:-1]))
        raise _stored_twice(name, rows[first], cols[first])
    return Observations(
        matrix.shape,
        compressed.indptr.astype(np.int64),
        compressed.indices.astype(index_type(matrix.shape[1]), copy=False),
        typed_array(compressed.data, name, dtype),
    )


def _padded(name: str, kind: str) -> Warning:
    return UserWarning(
        f"{name} is a {kind.upper()} matrix, which pads its blocks or diagonals with "
        "zeros, and every stored zero counts as an observation. If they are missing "
        "entries, pass its tocsr() after eliminate_zeros(). If they are observed, "
        "store the entries in a COO or CSR matrix."
    )


def _stored_twice(name: str, row: int, col: int) -> ValueError:
    return ValueError(
        f"{name} stores the entry ({row}, {col}) twice, and adding up such duplicates "
        "would change the observation: keep one of them, or their mean."
    )


def _compress(array: Array) -> Observations:
    m, n = array.shape
    present = ~np.isnan(array)
    places = np.flatnonzero(present)
    starts = np.searchsorted(places, np.arange(m + 1) * n).astype(np.int64)
    cols = (places % n).astype(index_type(n))
    return Observations((m, n), starts, cols, array.ravel()[places])


def _weights_at(observed: Observations, table: Any) -> Array:
    if table.shape != observed.shape:
        raise ValueError(
            f"weights has shape {table.shape}: give it the shape of the data, "
            f"{observed.shape}."
        )
    if sparse.issparse(table):
        stored = read_sparse(table, "weights")
        # SciPy would widen the columns to the type of the starts.
        starts = stored.starts.astype(index_type(len(stored.values)))
        table = sparse.csr_array((stored.values, stored.cols, starts), stored.shape)
    return _look_up(table, observed)


def _look_up(table: Any, observed: Observations) -> Array:
    """A table at the observed entries; a few rows at a time, to save memory."""
    starts, result = observed.starts, np.empty(len(observed.values))
    marks = np.arange(0, len(result), _ENTRIES_AT_ONCE)
    cuts = np.unique(np.searchsorted(starts, marks, side="right") - 1)
    for first, last in pairwise([*cuts, observed.shape[0]]):
        part = slice(starts[first], starts[last])
        rows = np.repeat(np.arange(last - first), np.diff(starts[first : last + 1]))
        result[part] = table[first:last][rows, observed.cols[part]]
    return result


def _require_matrix(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2 or 0 in shape:
        raise ValueError(
            f"{name} must be a two-dimensional table with at least one row and one "
            f"column, got shape {shape}."
        )


def no_observed_entry() -> ValueError:
    return ValueError(
        "data has no observed entry of positive weight: mark only the missing "
        "entries with NaN, or store the observed ones in a sparse matrix."
    )


def require_finite(observed: Observations, name: str) -> None:
    if not np.isfinite(observed.values).all():
        index = int(np.isfinite(observed.values).argmin())
        raise ValueError(
            f"{name} must be finite, but holds {observed.values[index]} at "
            f"{_position(observed, index)}. To mark an entry as missing, use NaN in "
            "dense data and leave it out of sparse data."
        )


def weighted(observed: Observations, weights: Array) -> Observations:
    """Attach one weight to each entry, and drop the entries of weight zero."""
    valid = np.isfinite(weights) & (weights >= 0)
    if not valid.all():
        index = int(valid.argmin())
        raise ValueError(
            f"weights must be finite and not negative, but the weight at "
            f"{_position(observed, index)} is {weights[index]}: "
            "use 0 to ignore an entry."
        )
    starts, cols, values = observed.starts, observed.cols, observed.values
    if not weights.all():
        kept = weights > 0
        starts = starts - np.searchsorted(np.flatnonzero(~kept), starts)
        cols, values, weights = cols[kept], values[kept], weights[kept]
    uniform = bool((weights == 1).all())
    return Observations(
        observed.shape, starts, cols, values, None if uniform else weights
    )


def _position(observed: Observations, index: int) -> tuple[int, int]:
    row = np.searchsorted(observed.starts, index, side="right") - 1
    return int(row), int(observed.cols[index])


def require_same_labels(data: Any, weights: Any) -> None:
    a, b = labels_of(data, "data"), labels_of(weights, "weights")
    if is_transposed(a, b) or not (agree(a.rows, b.rows) and agree(a.cols, b.cols)):
        raise ValueError(
            "data and weights have different labels: put the weights in the order of "
            "the data, as weights.reindex_like(data) does, or pass weights.to_numpy()."
        )
