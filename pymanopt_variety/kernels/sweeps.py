"""Sweeps that minimise ⟨C, Y Yᴴ⟩ over one block of rows of Y at a time. Imports numba.

With the others fixed, the best block has the orthonormal rows that are nearest to
-Σ Cᵢⱼ Yⱼ. The rank changes during a run, so a row is cut into parts of one cache line,
and one compilation serves every rank.
"""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numba.extending import register_jitable
from scipy import sparse

from ..linalg.arrays import EPS, Array, Indices
from ..linalg.graphs import part_labels
from .entries import AHEAD
from .lanes import OPTIONS, Width, axpy, dot, kernel, load, padded, prefetch, store

#: The starts of the rows of -C, and the columns and values of their entries.
Rows: TypeAlias = tuple[Indices, Indices, Array]

# This many parts stay in the cache, where asking for them early only takes time.
_CACHED = 2**15
# Jacobi's method converges quadratically, and needs about five rounds.
_MAX_ROUNDS = 30


class RowSweep:
    """From a normalised Y, it makes one sweep for each factor of over-relaxation."""

    def __init__(self, matrix: Any, size: int) -> None:
        whole = sparse.csr_array(matrix)
        blocks = np.repeat(np.arange(whole.shape[0]) // size, np.diff(whole.indptr))
        # The blocks on the diagonal add a constant.
        kept = np.flatnonzero(blocks != whole.indices // size)
        starts = np.searchsorted(kept, whole.indptr)
        cols, values = whole.indices[kept].astype(np.int32), whole.data[kept]
        # Scaled, so that no square overflows.
        values = -values / np.abs(values).max(initial=1e-300)
        self._arrays, self._size = (starts, cols, values), size
        self._components = _components(starts, cols, size)

    def __call__(self, y: Array, omegas: Iterable[float]) -> Array:
        width = (0,) * (64 // y.itemsize)
        parts = -(-y.shape[1] // len(width))
        wide = padded(y, width * parts, y.dtype)
        cut = self._arrays, wide.reshape(-1, len(width)), width, parts
        for omega in omegas:
            if self._size == 1:
                _over_rows(*cut, omega)
            else:
                _over_blocks(*cut, omega, self._size)
        return _aligned(wide[:, : y.shape[1]], self._components)


def _components(starts: Indices, cols: Indices, size: int) -> list[Indices]:
    """The rows of each connected part, in one table for each size. Or none."""
    labels = part_labels(starts, cols, size)
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    tables = [order[sizes[labels[order]] == s].reshape(-1, s) for s in np.unique(sizes)]
    return tables if len(sizes) > 1 else []


def _aligned(y: Array, components: list[Indices]) -> Array:
    """Each part may turn freely, and would keep columns of its own. Turned onto the
    first ones, they together need no higher rank than one of them does."""
    for rows in components:
        u, s, _ = np.linalg.svd(y[rows], full_matrices=False)
        y[rows] = 0.0
        y[rows, : s.shape[1]] = u * s[:, None]
    return y


@kernel
def _over_rows(rows: Rows, y: Array, width: Width, parts: int, omega: float) -> None:
    pull = np.zeros((parts, len(width)), y.dtype)
    zero = load(pull, 0, width)
    for i in range(len(y) // parts):
        pp = py = yy = 0.0
        for p in range(parts):
            total = _pull(rows, y, width, parts, i, p, zero)
            row = load(y, i * parts + p, width)
            store(pull, p, total)
            pp += dot(total, total).real
            py += dot(total, row).real
            yy += dot(row, row).real
        if pp > 0:
            a, b = omega / math.sqrt(pp), 1 - omega
            scale = 1 / math.sqrt(omega * omega + 2 * a * b * py + b * b * yy)
            for p in range(parts):
                kept = axpy(scale * b, load(y, i * parts + p, width), zero)
                store(y, i * parts + p, axpy(scale * a, load(pull, p, width), kept))


@kernel
def _over_blocks(
    rows: Rows, y: Array, width: Width, parts: int, omega: float, size: int
) -> None:
    k = parts * len(width)
    target, work = np.zeros((size, k), y.dtype), np.empty((size, k + size), y.dtype)
    blocks, flat = y.reshape(-1, size * k), target.reshape(-1)
    zero = load(target, 0, width)
    for g in range(len(blocks)):
        for i in range(size):
            for p in range(parts):
                total = _pull(rows, y, width, parts, g * size + i, p, zero)
                store(target, i * parts + p, total)
        if _orthonormalise(target, work):
            for p in range(len(flat)):
                flat[p] = omega * flat[p] + (1 - omega) * blocks[g, p]
            if _orthonormalise(target, work):
                for p in range(len(flat)):
                    blocks[g, p] = flat[p]


@register_jitable(inline="always", **OPTIONS)  # type: ignore[untyped-decorator]
def _pull(
    rows: Rows, y: Array, width: Width, parts: int, i: int, p: int, total: Any
) -> Any:
    """Adds part p of row i of the product with Y."""
    starts, cols, values = rows
    for e in range(starts[i], starts[i + 1]):
        if len(y) > _CACHED:
            prefetch(y, cols[min(e + AHEAD, len(cols) - 1)] * parts + p, width)
        total = axpy(values[e], load(y, cols[e] * parts + p, width), total)
    return total


@register_jitable(**OPTIONS)  # type: ignore[untyped-decorator]
def _dot(a: Array, i: int, j: int, count: int) -> Any:
    """That of the beginnings of two rows. A slice would take longer than the sum."""
    total = 0.0
    for p in range(count):
        total += a[i, p] * a[j, p].conjugate()
    return total


@register_jitable(**OPTIONS)  # type: ignore[untyped-decorator]
def _orthonormalise(a: Array, work: Array) -> bool:
    """Replace A by its polar factor, unless its rows are dependent.

    Jacobi's rotations take [A, I] to [Σ Vᴴ, Uᴴ], and the factor is U Vᴴ.
    """
    d, k = a.shape
    for i in range(d):
        for p in range(k + d):
            work[i, p] = a[i, p] if p < k else 1.0 * (p - k == i)
    for _ in range(_MAX_ROUNDS):
        is_done = True
        for i in range(d):
            for j in range(i):
                uu, vv = _dot(work, i, i, k).real, _dot(work, j, j, k).real
                uv = _dot(work, i, j, k)
                if abs(uv) > 8 * EPS * math.sqrt(uu * vv):
                    is_done, gap, phase = False, (uu - vv) / (2 * abs(uv)), uv / abs(uv)
                    t = math.copysign(1.0, gap) / (abs(gap) + math.sqrt(1 + gap * gap))
                    c = 1 / math.sqrt(1 + t * t)
                    for p in range(k + d):
                        x, z = work[i, p], phase * work[j, p]
                        work[i, p], work[j, p] = c * (x + t * z), c * (z - t * x)
        if is_done:
            break
    for j in range(d):
        size = math.sqrt(_dot(work, j, j, k).real)
        if not size > 0:
            return False
        for i in range(d):
            share = work[j, k + i].conjugate() / size
            for p in range(k):
                a[i, p] = share * work[j, p] + (a[i, p] if j else 0.0)
    return True
