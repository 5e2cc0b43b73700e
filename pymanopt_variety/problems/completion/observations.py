"""The observed entries in compressed rows, and what they must satisfy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import Array, Indices, Shape


@dataclass(frozen=True)
class Observations:
    """Observed entries in compressed rows, sharing no memory with the user's data.

    Row i has the columns ``cols[starts[i]:starts[i + 1]]``, in ascending order.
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

    def scattered(self, values: Array | float) -> Array:
        """A dense array with ``values`` at the observed entries and 0 elsewhere."""
        dense = np.zeros(self.shape)
        dense[self.rows(), self.cols] = values
        return dense


def index_type(size: int) -> type[np.int32] | type[np.int64]:
    return np.int32 if size < 2**31 else np.int64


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
