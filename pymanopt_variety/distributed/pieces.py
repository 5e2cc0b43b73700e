"""Checking the partitions of the source, and cutting them by rows, on the workers."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..inputs import real_array
from ..kernels import index_type
from ..linalg import Array, Indices, Shape


class Piece(NamedTuple):
    """Some entries, in no order. ``weights`` may be ``None`` where all are 1."""

    rows: Indices
    cols: Indices
    values: Array
    weights: Array | None

    def select(self, index: Any) -> Piece:
        weights = None if self.weights is None else self.weights[index]
        return Piece(self.rows[index], self.cols[index], self.values[index], weights)


def read_partition(frame: Any, shape: Shape) -> Piece:
    def column(name: str) -> Array:
        return real_array(frame[name], f"Column {name!r} of observations")

    def indices(name: str, size: int) -> Indices:
        values = column(name)
        valid = (values >= 0) & (values < size) & (values == np.floor(values))
        if not valid.all():
            raise ValueError(
                f"Column {name!r} holds {values[valid.argmin()]:.17g}, which is out of "
                f"range for shape {shape}: use whole numbers from 0 to {size - 1}."
            )
        return values.astype(index_type(size))

    weights = column("weight") if "weight" in frame else None
    return Piece(
        indices("row", shape[0]), indices("col", shape[1]), column("value"), weights
    )


def histogram(piece: Piece, edges: Indices) -> Indices:
    """How many entries lie between each two of the given rows."""
    return np.histogram(piece.rows, edges)[0]


def split(piece: Piece, cuts: list[int]) -> list[Piece]:
    rows = piece.rows
    return [piece.select((low <= rows) & (rows < high)) for low, high in pairwise(cuts)]


def joined(pieces: list[Piece]) -> Piece:
    rows, cols, values = (np.concatenate([p[i] for p in pieces]) for i in range(3))
    if all(piece.weights is None for piece in pieces):
        return Piece(rows, cols, values, None)
    weights = [np.ones(len(p.rows)) if p.weights is None else p.weights for p in pieces]
    return Piece(rows, cols, values, np.concatenate(weights))
