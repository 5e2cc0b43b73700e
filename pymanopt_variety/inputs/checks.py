"""The checks that settings and sparse matrices pass on their way in."""

import math
import numbers
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse


def checked_integer(value: Any, name: str, low: int, high: float = math.inf) -> int:
    """Return ``value`` if it is an integer from ``low`` to ``high``."""
    bounds = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    message = f"{name} must be an integer {bounds}, got {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(message)
    if not low <= int(value) <= high:
        raise ValueError(message)
    return int(value)


def checked_number(value: Any, name: str, interval: str) -> float:
    """Return ``value`` if it lies in an interval written like ``"(0, 1]"``."""
    message = f"{name} must be a number in {interval}, got {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    number = float(value)
    low, high = map(float, interval[1:-1].split(","))
    above = number >= low if interval[0] == "[" else number > low
    below = number <= high if interval[-1] == "]" else number < high
    if not (above and below):
        raise ValueError(message)
    return number


def checked_dtype(value: Any) -> np.dtype:
    """The type of a set's entries."""
    with suppress(TypeError, ValueError):
        if value is not None and np.dtype(value) in (np.float64, np.complex128):
            return np.dtype(value)
    raise TypeError(
        f"dtype must be float or complex, got {value!r}. Points are held in double "
        "precision, though a cost may compute in single."
    )


def checked_places(
    rows: Any, cols: Any, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Copies of the indices in ``X[rows, cols]``: broadcast, and none negative."""
    i, j = _index(rows, "rows", shape[0]), _index(cols, "cols", shape[1])
    try:
        both = np.broadcast_shapes(i.shape, j.shape)
    except ValueError:
        raise ValueError(
            f"rows has shape {i.shape} and cols has shape {j.shape}: pass one row and "
            "one column for each entry."
        ) from None
    i, j = (x if x.shape == both else np.broadcast_to(x, both).copy() for x in (i, j))
    return i, j


def _index(value: Any, name: str, size: int) -> np.ndarray:
    index = np.asarray(value)
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked indices: drop those entries.")
    if index.size and index.dtype.kind not in "iu":
        remedy = {"b": "get them from np.nonzero(mask)", "f": "use astype(int)"}
        advice = remedy.get(index.dtype.kind, "number the labels, as pd.factorize does")
        raise TypeError(
            f"{name} must hold integers, got dtype {index.dtype}: {advice}."
        )
    low, high = (int(index.min()), int(index.max())) if index.size else (0, -1)
    if low < -size or high >= size:
        advice = "number the ids from 0"
        if high == size and low > 0:
            advice = "they seem to count from 1, so subtract 1"
        raise IndexError(
            f"{name} must hold indices below {size}, got "
            f"{high if high >= size else low}: {advice}."
        )
    copy = index.astype(np.int32 if size < 2**31 else np.int64, order="C")
    return np.remainder(copy, size, out=copy) if low < 0 else copy


def checked_sparse(matrix: Any, name: str) -> Any:
    """The matrix as COO, CSR or CSC, with all its stored entries; maybe not a copy.

    SciPy does not check the indices of a compressed matrix, nor any that were changed
    after construction. One that is out of range makes it, and the kernels, overwrite
    memory.
    """
    if len(matrix.shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, got shape {matrix.shape}.")
    if matrix.format in ("csr", "csc", "bsr"):
        _check_compressed(matrix, name)
        return matrix.tocoo() if matrix.format == "bsr" else matrix
    if matrix.format == "coo":
        for axis, indices in enumerate((matrix.row, matrix.col)):
            _require(
                indices.shape == matrix.data.shape, name, "as many values as indices"
            )
            _check_range(indices, matrix.shape[axis], axis, name)
        return matrix
    return checked_sparse(_converted(matrix, name), name)


def _converted(matrix: Any, name: str) -> Any:
    if matrix.format == "lil":
        lengths = [list(map(len, lists)) for lists in (matrix.rows, matrix.data)]
        is_whole = lengths[0] == lengths[1] and len(lengths[0]) == matrix.shape[0]
        _require(is_whole, name, "as many values as indices in each of its rows")
        return matrix.tocsr()
    if matrix.format != "dia":
        return matrix.tocoo()
    # SciPy drops the zeros of a diagonal matrix when it converts one.
    places = np.arange(1, matrix.data.size + 1).reshape(matrix.data.shape)
    stored = sparse.dia_array((places, matrix.offsets), matrix.shape).tocoo()
    stored.data = matrix.data.ravel()[stored.data - 1]
    return stored


def _check_compressed(matrix: Any, name: str) -> None:
    starts, indices, axis = matrix.indptr, matrix.indices, int(matrix.format != "csc")
    block = matrix.blocksize if matrix.format == "bsr" else (1, 1)
    sizes = [size // step for size, step in zip(matrix.shape, block, strict=True)]
    count = sizes[1 - axis] + 1
    _require(starts.shape == (count,), name, f"an indptr of length {count}")
    is_rising = starts.dtype.kind == "i" and (starts[:-1] <= starts[1:]).all()
    _require(is_rising and starts[0] == 0, name, "an indptr that rises from 0")
    _require(
        indices.ndim == 1 and starts[-1] <= len(indices) == len(matrix.data),
        name,
        "as many values as indices, and an indptr that ends within them",
    )
    _check_range(indices[: starts[-1]], sizes[axis], axis, name)


def _check_range(indices: np.ndarray, size: int, axis: int, name: str) -> None:
    _require(indices.dtype.kind in "iu", name, "indices that are integers")
    if not len(indices):
        return
    low, high = int(indices.min()), int(indices.max())
    if low < 0:
        cause = "It may mark an unknown id, or have overflowed: drop or mend it"
    elif high == size and low > 0:
        cause = "The indices seem to count from 1: subtract 1"
    elif high >= size:
        cause = "Number the ids from 0, or enlarge the shape"
    else:
        return
    raise ValueError(
        f"{name} has the {('row', 'column')[axis]} index {low if low < 0 else high}, "
        f"outside the range from 0 to {size - 1}. {cause}."
    )


def _require(holds: bool, name: str, what: str) -> None:
    if not holds:
        raise ValueError(
            f"{name} is a damaged sparse matrix: it must have {what}. Build it anew "
            "with scipy.sparse.coo_array((values, (rows, cols)), shape)."
        )


def require_callback(value: Any) -> None:
    if not (value is None or callable(value)):
        raise TypeError(f"callback must be a function of an iterate, got {value!r}.")
