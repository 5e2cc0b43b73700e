"""The truncated SVD of a point plus a tangent vector, in O((m + n) r²)."""

import numpy as np

from ..linalg.arrays import EPS, Array, adjoint
from ..linalg.dense import svd, thin_qr
from .point import Point
from .tangent import TangentVector, length


def retract(point: Point, vector: TangentVector, rank: int) -> Point:
    """The nearest matrix of rank at most ``rank`` to ``point + vector``."""
    k = len(point.s)
    if vector.normal is None:
        result = _through_gram_matrices(point, vector) if k else point
        if result is not None:
            return result
    left, core, right = sum_in_bases(point, vector)
    x, s, yt = svd(core)
    k = surviving_rank(point, s[:rank], length(vector))
    return Point(left @ x[:, :k], s[:k], adjoint(right @ adjoint(yt[:k])))


def sum_in_bases(point: Point, vector: TangentVector) -> tuple[Array, Array, Array]:
    """Write ``point + vector`` as ``left @ core @ right.T`` with orthonormal sides."""
    u, s, vt = point
    k = len(s)
    lefts, rights = [u, vector.up], [adjoint(vt), vector.vp]
    if vector.normal:
        lefts.append(vector.normal.left)
        rights.append(vector.normal.right)
    # u and up are factored together: where up is rank deficient, a QR of up
    # alone would invent columns that are not orthogonal to u.
    left, a = thin_qr(np.hstack(lefts))
    is_symmetric = all(map(np.array_equal, lefts, rights))
    right, b = (left, a) if is_symmetric else thin_qr(np.hstack(rights))
    core = (a[:, :k] @ (np.diag(s) + vector.core) + a[:, k : 2 * k]) @ adjoint(b[:, :k])
    core += a[:, :k] @ adjoint(b[:, k : 2 * k]) + a[:, 2 * k :] @ adjoint(b[:, 2 * k :])
    # Directions that the sum does not use at all are left out. Rounding in the
    # small SVD would mix them into the vectors of a tiny singular value.
    rows, columns = core.any(axis=1), core.any(axis=0)
    if not (rows.all() and columns.all()):
        return left[:, rows], core[rows][:, columns], right[:, columns]
    return left, core, right


def surviving_rank(old: Point, s: Array, step: float) -> int:
    """How many of the singular values ``s`` that a step produced are nonzero.

    A value at rounding level counts as zero if the step created it or cancelled
    a sizeable one. One that has decayed step by step stays until it is exactly
    zero, as it would in exact arithmetic: rounding must not become a hidden
    rank reduction in the methods that have none.
    """
    noise = 32 * EPS * max(step, old.s.max(initial=0.0))
    floor = np.full(len(s), noise)
    decayed = np.flatnonzero(old.s[: len(s)] < 1e4 * noise)
    floor[decayed] = 0.0
    alive = s > floor
    return len(s) if alive.all() else int(alive.argmin())


def _through_gram_matrices(point: Point, vector: TangentVector) -> Point | None:
    """The common case, without a QR; ``None`` where it would lose accuracy.

    The small SVD needs only triangular factors of the Gram matrices of ``up``
    and ``vp``. The new U is (X + Z) V / σ, in which they are never inverted.
    """
    u, s, vt = point
    k = len(s)
    identity = np.eye(k)
    grams = np.array([adjoint(vector.up) @ vector.up, adjoint(vector.vp) @ vector.vp])
    # The shift lets Cholesky pass over rank-deficient blocks.
    shift = 4 * EPS * grams.real.max() + 1e-300
    try:
        lower_u, lower_v = np.linalg.cholesky(grams + shift * identity)
    except np.linalg.LinAlgError:
        return None
    core = np.zeros((2 * k, 2 * k), u.dtype)
    core[:k, :k] = vector.core + s * identity
    core[k:, :k], core[:k, k:] = adjoint(lower_u), lower_v
    x, sigma, yt = svd(core)
    x, sigma, y = x[:k, :k], sigma[:k], adjoint(yt[:k, :k])
    if not sigma[-1] > max(1e-9 * max(sigma[0], s[0]), 1e-130):
        return None
    factors = []
    for factor in (
        u @ x + vector.up @ (y / sigma),
        adjoint(vt) @ y + vector.vp @ (x / sigma),
    ):
        gap = adjoint(factor) @ factor - identity
        error = np.abs(gap).max()
        if not error < 1e-12:
            return None
        # One Newton-Schulz step, so that errors do not add up over a long run.
        factors.append(factor @ (identity - 0.5 * gap) if error > 4e-15 else factor)
    return Point(factors[0], sigma, adjoint(factors[1]))
