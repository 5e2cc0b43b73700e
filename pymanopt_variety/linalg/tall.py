"""Products of tall matrices, shared between the package's own threads.

While the kernels hold BLAS to one thread, these would otherwise leave the other cores
idle. At a high rank they take as long as the kernels do.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from ..runtime.threads import run_together, serial_blas
from .arrays import Array, Indices, adjoint

T = TypeVar("T")
# A thread is worth waking for this many multiplications, which take about 0.3 ms.
_WORK_PER_THREAD = 5_000_000
# The numbers in one run of rows, which stays in the cache between two operations.
_BLOCK = 50_000


def by_rows(tall: Array, work: Callable[[slice], T]) -> list[T]:
    """The results of ``work`` on runs of rows that together cover a matrix."""
    useful = tall.size * tall.shape[1] // _WORK_PER_THREAD
    parts = min(useful, serial_blas.held_back) if useful > 1 else 1
    if parts <= 1:
        return [work(slice(None))]
    height = -(-_BLOCK // tall.shape[1])
    blocks = [slice(i, i + height) for i in range(0, len(tall), height)]
    shares = [blocks[i::parts] for i in range(parts)]
    done: list[list[T]] = run_together(
        [partial(list, map(work, share)) for share in shares]
    )
    return [result for share in done for result in share]


def gram(tall: Array) -> Array:
    """``adjoint(tall) @ tall``."""
    first, *others = by_rows(tall, lambda rows: adjoint(tall[rows]) @ tall[rows])
    return sum(others, first)


def times(tall: Array, small: Array) -> Array:
    """``tall @ small``."""
    result = np.empty((len(tall), small.shape[1]), np.result_type(tall, small))
    by_rows(tall, lambda rows: np.matmul(tall[rows], small, out=result[rows]))
    return result


def gathered(left: Array, right: Array, rows: Indices, cols: Indices) -> Array:
    """``(left @ right.T)[rows, cols]`` for flat indices, a few entries at a time."""
    x = np.empty(len(rows), np.result_type(left, right))
    # take would copy a factor whose rows are not contiguous, in every call.
    left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
    count = _BLOCK // max(left.shape[1], 1) + 1
    for part in (slice(start, start + count) for start in range(0, len(x), count)):
        first, second = left.take(rows[part], axis=0), right.take(cols[part], axis=0)
        np.einsum("ij,ij->i", first, second, out=x[part])
    return x


def plus_scaled(tall: Array, other: Array, scales: Array) -> Array:
    """``tall + other * scales``."""
    result = np.empty(tall.shape, np.result_type(tall, other))

    def add(rows: slice) -> None:
        np.multiply(other[rows], scales, out=result[rows])
        result[rows] += tall[rows]

    by_rows(tall, add)
    return result
