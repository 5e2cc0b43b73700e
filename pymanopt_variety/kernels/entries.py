"""Compiled passes over the observed entries. Imports numba.

Each kernel handles the rows from ``first`` up to ``last`` of one panel. Factors are
padded to ``width``, outputs are added to, and empty ``weights`` stand for weights of 1.
On complex entries, each transpose conjugates.
"""

from numba.extending import register_jitable

from ..linalg.arrays import Array, Indices
from . import losses
from .lanes import OPTIONS, Width, axpy, dot, kernel, load, prefetch, store
from .losses import Loss, terms

#: How many entries ahead a row of the right factor is requested from memory.
AHEAD = 12

for _function in losses.FUNCTIONS:
    register_jitable(**OPTIONS)(_function)


@kernel
def cost_and_products(
    first: int,
    last: int,
    starts: Indices,
    cols: Indices,
    width: Width,
    values: Array,
    weights: Array,
    loss: Loss,
    us: Array,
    u: Array,
    v: Array,
    costs: Array,
    gv: Array,
    gtu: Array,
) -> None:
    """From one residual for each entry: the cost of each row, ∇f V and ∇fᵀ U."""
    for i in range(first, last):
        scaled, left, total = load(us, i, width), load(u, i, width), load(gv, i, width)
        cost = 0.0
        for e in range(starts[i], starts[i + 1]):
            soon = cols[min(e + AHEAD, len(cols) - 1)]
            prefetch(v, soon, width)
            prefetch(gtu, soon, width)
            j = cols[e]
            right = load(v, j, width)
            value, slope, _, _ = terms(loss, dot(scaled, right), values[e])
            weight = weights[e] if len(weights) else 1.0
            cost += weight * value
            total = axpy(weight * slope, right, total)
            store(gtu, j, axpy(weight * slope.conjugate(), left, load(gtu, j, width)))
        costs[i] += cost
        store(gv, i, total)


@kernel
def derivatives(
    first: int,
    last: int,
    starts: Indices,
    cols: Indices,
    width: Width,
    values: Array,
    weights: Array,
    loss: Loss,
    us: Array,
    v: Array,
    slopes: Array,
    curvatures: Array,
) -> None:
    """The first derivative at each entry, and the second unless its array is empty."""
    for i in range(first, last):
        scaled = load(us, i, width)
        for e in range(starts[i], starts[i + 1]):
            prefetch(v, cols[min(e + AHEAD, len(cols) - 1)], width)
            x = dot(scaled, load(v, cols[e], width))
            _, slope, curvature, _ = terms(loss, x, values[e])
            weight = weights[e] if len(weights) else 1.0
            slopes[e] = weight * slope
            if len(curvatures):
                curvatures[e] = weight * curvature


@kernel
def gather(
    first: int,
    last: int,
    starts: Indices,
    cols: Indices,
    width: Width,
    left: Array,
    right: Array,
    x: Array,
) -> None:
    """The entries of L Rᵀ."""
    for i in range(first, last):
        row = load(left, i, width)
        for e in range(starts[i], starts[i + 1]):
            prefetch(right, cols[min(e + AHEAD, len(cols) - 1)], width)
            x[e] = dot(row, load(right, cols[e], width))


@kernel
def times(
    first: int,
    last: int,
    starts: Indices,
    cols: Indices,
    width: Width,
    slopes: Array,
    z: Array,
    gz: Array,
) -> None:
    """∇f Z."""
    for i in range(first, last):
        total = load(gz, i, width)
        for e in range(starts[i], starts[i + 1]):
            prefetch(z, cols[min(e + AHEAD, len(cols) - 1)], width)
            total = axpy(slopes[e], load(z, cols[e], width), total)
        store(gz, i, total)


@kernel
def transpose_times(
    first: int,
    last: int,
    starts: Indices,
    cols: Indices,
    width: Width,
    slopes: Array,
    y: Array,
    gty: Array,
) -> None:
    """∇fᵀ Y."""
    for i in range(first, last):
        left = load(y, i, width)
        for e in range(starts[i], starts[i + 1]):
            prefetch(gty, cols[min(e + AHEAD, len(cols) - 1)], width)
            j, slope = cols[e], slopes[e].conjugate()
            store(gty, j, axpy(slope, left, load(gty, j, width)))


@kernel
def lifted_hessian(
    first: int,
    last: int,
    starts: Indices,
    cols: Indices,
    width: Width,
    slopes: Array,
    curvatures: Array,
    left: Array,
    right: Array,
    a: Array,
    b: Array,
    out_left: Array,
    out_right: Array,
) -> None:
    """H R + ∇f b and Hᵀ L + ∇fᵀ a, where H = ∇²f[a Rᵀ + L bᵀ]."""
    for i in range(first, last):
        li, ai = load(left, i, width), load(a, i, width)
        total = load(out_left, i, width)
        for e in range(starts[i], starts[i + 1]):
            j = cols[e]
            rj, bj = load(right, j, width), load(b, j, width)
            h = curvatures[e] * (dot(ai, rj) + dot(li, bj))
            total = axpy(h, rj, axpy(slopes[e], bj, total))
            column = axpy(slopes[e].conjugate(), ai, load(out_right, j, width))
            store(out_right, j, axpy(h.conjugate(), li, column))
        store(out_left, i, total)
