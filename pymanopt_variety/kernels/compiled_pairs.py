"""The passes of `Pairs`, compiled. Imports numba.

A factor is cut into rows of four numbers, so one compilation serves every rank.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numba.extending import register_jitable

from ..linalg.arrays import Array, Indices
from ..runtime.threads import run_together
from .entries import AHEAD
from .lanes import (
    OPTIONS,
    axpy,
    blank,
    dot,
    kernel,
    load,
    padded,
    prefetch,
    store,
    thread_count,
)
from .pairs import PAIRS_PER_THREAD

T = TypeVar("T")

_FOUR = (0, 0, 0, 0)
# Factors of up to this many numbers stay in the cache, where fetching rows ahead would
# only double the time.
_CACHED = 2**17


def gather(rows: Indices, cols: Indices, left: Array, right: Array) -> Array:
    x = np.empty(len(rows), np.result_type(left, right, float))
    # The kernels' product conjugates, and this one must not.
    (parts, first), (_, second) = _cut(left, x.dtype), _cut(right.conj(), x.dtype)
    _shared(lambda e: _gather(rows[e], cols[e], parts, first, second, x[e]), len(x), 0)
    return x.astype(np.result_type(left, right), copy=False)


def times(
    rows: Indices, cols: Indices, values: Array, block: Array, height: int
) -> Array:
    dtype = np.result_type(values, block)
    values = np.require(values, np.result_type(dtype, float), ["C", "W"])
    parts, factor = _cut(block, values.dtype)

    def add_up(e: slice) -> Array:
        sums = blank(height * parts, _FOUR, values.dtype)
        _times(rows[e], cols[e], parts, values[e], factor, sums)
        return sums

    # In a fixed order, so that equal runs give equal bits.
    first, *others = _shared(add_up, len(rows), height)
    total = sum(others, first).reshape(height, -1)
    return np.ascontiguousarray(total[:, : block.shape[1]], dtype)


def _cut(factor: Array, dtype: np.dtype) -> tuple[int, Array]:
    parts = -(-factor.shape[1] // len(_FOUR))
    return parts, padded(factor, _FOUR * parts, dtype).reshape(-1, len(_FOUR))


def _shared(work: Callable[[slice], T], count: int, height: int) -> list[T]:
    """A thread that sums into ``height`` rows of its own needs more pairs than that."""
    threads = max(1, min(thread_count(), count // max(PAIRS_PER_THREAD, 2 * height)))
    cuts = [count * i // threads for i in range(threads + 1)]
    return run_together([partial(work, slice(*ends)) for ends in pairwise(cuts)])


@kernel
def _gather(
    rows: Indices, cols: Indices, parts: int, left: Array, right: Array, x: Array
) -> None:
    for e in range(len(rows)):
        if left.size + right.size > _CACHED:
            soon = min(e + AHEAD, len(rows) - 1)
            _fetch(left, rows[soon], parts)
            _fetch(right, cols[soon], parts)
        i, j, total = rows[e] * parts, cols[e] * parts, 0.0
        for p in range(parts):
            total += dot(load(left, i + p, _FOUR), load(right, j + p, _FOUR))
        x[e] = total


@kernel
def _times(
    rows: Indices, cols: Indices, parts: int, values: Array, block: Array, sums: Array
) -> None:
    for e in range(len(rows)):
        if sums.size + block.size > _CACHED:
            soon = min(e + AHEAD, len(rows) - 1)
            _fetch(sums, rows[soon], parts)
            _fetch(block, cols[soon], parts)
        i, j, value = rows[e] * parts, cols[e] * parts, values[e]
        for p in range(parts):
            row = axpy(value, load(block, j + p, _FOUR), load(sums, i + p, _FOUR))
            store(sums, i + p, row)


@register_jitable(**OPTIONS)  # type: ignore[untyped-decorator]
def _fetch(factor: Array, row: int, parts: int) -> None:
    """The two ends of a row. The processor finds what lies between by itself."""
    prefetch(factor, row * parts, _FOUR)
    prefetch(factor, row * parts + parts - 1, _FOUR)
