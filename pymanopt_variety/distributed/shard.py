"""What runs on a worker: it checks and cuts the source, and answers for its rows."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..geometry import Point
from ..inputs import real_array
from ..kernels import Observations, index_type
from ..linalg import Array, Entry, Indices, Pair, Shape
from ..problems.completion import (
    AnyLoss,
    EntrySum,
    labels_in,
    read_sparse,
    require_finite,
    targets,
    weighted,
)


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


class Summary(NamedTuple):
    """What the client must know of the entries. ``labels`` are those of binary data."""

    entries: int
    weight: float
    pairs_in_rows: float
    labels: set[float]
    floor: float
    is_quadratic: bool


def combined(parts: list[Summary]) -> Summary:
    entries, weights, pairs, labels, floors, quadratic = zip(*parts, strict=True)
    sums = sum(entries), sum(weights), sum(pairs)
    return Summary(*sums, set().union(*labels), sum(floors), all(quadratic))


class Shard:
    """All entries of some rows, so duplicates meet in one place.

    It keeps nothing between calls, so Dask may rebuild it or repeat a call at will.
    The ``u`` of a point, and every other left factor, has only those rows.
    """

    def __init__(
        self,
        pieces: list[Piece],
        shape: Shape,
        rank: int,
        rows: slice,
        loss: AnyLoss,
        threads: int,
    ) -> None:
        observed = _compressed(joined(pieces), shape)
        self._rows, self._labels = rows, labels_in(loss, observed.values)
        observed = replace(
            observed,
            shape=(rows.stop - rows.start, shape[1]),
            starts=observed.starts[rows.start : rows.stop + 1].copy(),
            values=targets(loss, observed.values),
        )
        self._sum = EntrySum(observed, min(rank, *observed.shape), loss, threads)
        self.checksum = 0
        for array in _arrays(observed):
            self.checksum = zlib.crc32(np.ascontiguousarray(array).data, self.checksum)

    def __sizeof__(self) -> int:
        """Tells the scheduler to bring the calls to the shard, and not the reverse."""
        return sum(array.nbytes for array in _arrays(self._sum.observed))

    def summary(self) -> Summary:
        rows = self._sum.row_structure()
        weight = rows.density * math.prod(self._sum.observed.shape)
        pairs = rows.pair_count()
        return Summary(
            rows.count, weight, pairs, self._labels, rows.floor, rows.is_quadratic
        )

    def misfit(self, point: Point) -> float:
        rows = self._sum.row_structure()
        cost = self._sum.first_order(point)[0] if rows.is_quadratic else math.nan
        return rows.misfit(point, cost)

    def transposed(self) -> Piece:
        """The entries, at their places in the transpose of the whole matrix."""
        observed = self._sum.observed
        rows: Indices = observed.rows().astype(index_type(self._rows.stop), copy=False)
        rows += self._rows.start
        return Piece(observed.cols, rows, observed.values, observed.weights)

    def first_order(self, point: Point) -> tuple[float, Pair]:
        return self._sum.first_order(point)

    def products(self, point: Point, y: Array, zt: Array) -> Pair:
        return self._sum.gradient(point).products(y, zt)

    def line_squares(self, point: Point, axis: int) -> Array:
        return self._sum.gradient(point).line_squares(axis)

    def largest_entry(self, point: Point) -> Entry:
        entry = self._sum.gradient(point).largest_entry()
        return entry._replace(row=self._rows.start + entry.row)

    def lifted_hessian(self, point: Point, a: Array, b: Array) -> Pair:
        return self._sum.hessian(point)(a, b)

    def improve(
        self, left: Array, right: Array, penalty: Array, trust: Array | None
    ) -> Pair:
        return self._sum.row_structure().improve(left, right, penalty, trust)

    def reduced_model(self, left: Array, right: Array, penalty: Array) -> Pair:
        return self._sum.row_structure().reduced_model(left, right, penalty)


def call_checked(
    method: Callable[..., Any], shard: Shard, checksum: int, *arguments: Any
) -> Any:
    """Call a method, unless Dask has rebuilt the shard with other entries."""
    if shard.checksum != checksum:
        raise RuntimeError(
            "A lost shard was rebuilt, and the source gave other entries than before. "
            "It must give the same ones whenever it is read: seed any sampling, or "
            "write it to files that stay as they are. Then build the problem again."
        )
    return method(shard, *arguments)


def _arrays(observed: Observations) -> list[np.ndarray]:
    weights = [] if observed.weights is None else [observed.weights]
    return [observed.starts, observed.cols, observed.values, *weights]


def _compressed(piece: Piece, shape: Shape) -> Observations:
    """Sort the entries by row, with the checks that data in memory passes."""

    def read(values: Array) -> Observations:
        stored = sparse.coo_array((values, (piece.rows, piece.cols)), shape)
        return read_sparse(stored, "observations")

    observed = read(piece.values)
    require_finite(observed, "observations")
    if piece.weights is None:
        return observed
    return weighted(observed, read(piece.weights).values)
