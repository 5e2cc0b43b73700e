"""Indexing by arrays of integers, and its transpose.

For short rows, ``take`` is several times as fast as ``x[i]``, and a product with a
sparse matrix as ``np.add.at``. The two are most of a cost that gathers its entries.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....linalg.arrays import Array, Indices

# Runs of this many places are added up faster on their own.
_RUN = 8


class Places:
    """What one index array for each of the first axes picks from an array's shape."""

    def __init__(self, shape: tuple[int, ...], indices: list[Indices]) -> None:
        lead, self._shape = shape[: len(indices)], shape
        self._flat_shape = math.prod(lead), *shape[len(indices) :]
        self.rows = indices[0].astype(np.intp, copy=False)
        if len(indices) > 1 or self.rows.min() < 0:
            self.rows = np.ravel_multi_index(indices, lead, mode="wrap")

    @classmethod
    def of(cls, shape: tuple[int, ...], index: Any) -> Places | None:
        """Those of ``x[i]``, ``x[i, :]``, ``x[i, j]`` and the like."""
        parts = list(index) if isinstance(index, tuple) else [index]
        while parts and is_whole_axis(parts[-1]):
            parts.pop()
        return cls(shape, parts) if parts and all(map(_is_indices, parts)) else None

    @classmethod
    def of_columns(cls, shape: tuple[int, ...], index: Any) -> Places | None:
        """Those of ``x[:, j]`` in the transpose of a matrix."""
        is_pair = isinstance(index, tuple) and len(index) == len(shape) == 2
        if is_pair and is_whole_axis(index[0]) and _is_indices(index[1]):
            return cls(shape[::-1], [index[1]]) if index[1].ndim == 1 else None
        return None

    def take(self, x: Array) -> Array:
        return x.reshape(self._flat_shape).take(self.rows, axis=0)

    def index(self, x: Any) -> Any:
        """The same, in a way that autograd can follow."""
        return x.reshape(self._flat_shape)[self.rows]

    def scatter(self, values: Array) -> Array:
        """The array that holds the sums of the values at their places."""
        rows = self.rows.ravel()
        if values.size == len(rows):
            values = values.ravel()
            if (starts := self._runs) is not None:
                rows, values = rows[starts], np.add.reduceat(values, starts)
            sums: Any = np.zeros(self._flat_shape[0], values.dtype)
            np.add.at(sums, rows, values)
        else:
            sums = self._matrix @ values.reshape(len(rows), -1)
        return np.reshape(sums, self._shape)

    @cached_property
    def _runs(self) -> Indices | None:
        """Where each run of equal places begins, if they are long, as in sorted data.
        In a run, ``add.at`` must wait for each sum before it adds the next."""
        rows = self.rows.ravel()
        is_new = np.append(True, rows[1:] != rows[:-1])
        is_long = _RUN * np.count_nonzero(is_new) <= len(rows)
        return np.flatnonzero(is_new) if is_long else None

    @cached_property
    def _matrix(self) -> Any:
        count = self.rows.size
        parts = np.ones(count), self.rows.ravel(), np.arange(count + 1)
        return sparse.csc_array(parts, (self._flat_shape[0], count))


def is_whole_axis(part: Any) -> bool:
    return isinstance(part, slice) and part == slice(None)


def _is_indices(part: Any) -> bool:
    if not (type(part) is np.ndarray and part.ndim and part.size):
        return False
    return part.dtype.kind in "iu" and np.can_cast(part.dtype, np.intp)
