"""A few singular triplets of an operator."""

import numpy as np

from .arrays import Array, Triple, adjoint, norm
from .dense import extend_basis, product_svd, svd, thin_qr
from .lanczos import (
    LOOSEST_TOL,
    MAX_ITERATIONS,
    basis_size,
    block_size,
    is_small,
    rounding_level,
    warn_inexact,
)
from .operators import LowRank, Operator


def truncated_svd(
    operator: Operator,
    rank: int,
    rng: np.random.Generator,
    *,
    tol: float,
    noise: float = 0.0,
) -> Triple:
    """The leading singular triplets as ``u, s, vt``, with ``s`` descending.

    There are at most ``rank``: values at rounding level, or below the level
    ``noise`` of the errors in a product, are left out. ``tol`` bounds each
    residual relative to the largest singular value. Above 0.01 it asks only for a
    rough projection of A, and at 1 for a random sketch.
    """
    m, n = operator.shape
    if rank == 0:
        return np.empty((m, 0)), np.empty(0), np.empty((0, n))
    if isinstance(operator, LowRank):
        u, s, vt = product_svd(operator.left, operator.right)
    elif is_small(operator, rank, tol):
        u, s, vt = svd(operator.to_dense())
    elif tol > LOOSEST_TOL:
        u, s, vt = _power_iterate(operator, rank, rng, tol)
    else:
        u, s, vt, converged = _bidiagonalise(operator, rank, rng, tol, noise)
        if not converged and operator.is_dense:
            u, s, vt = svd(operator.to_dense())
        elif not converged:
            warn_inexact("leading singular values")
    floor = max(noise, rounding_level(operator) * s.max(initial=0.0))
    k = min(rank, int(np.count_nonzero(s > floor)))
    return np.ascontiguousarray(u[:, :k]), s[:k], np.asfortranarray(vt[:k])


def least_singular_values(
    operator: Operator, count: int, rng: np.random.Generator, *, negligible: float
) -> Array:
    """The ``count`` least of the min(m, n) singular values.

    The iteration approaches them from above, and stops at ``negligible``.
    """
    if operator.is_dense or min(operator.shape) <= max(256, basis_size(count)):
        return svd(operator.to_dense())[1][-count:]
    _, s, _, converged = _bidiagonalise(
        operator.tall(), count, rng, 1e-7, negligible, least=True
    )
    if not converged:
        warn_inexact("least singular values")
    return s


def spectral_norm(
    operator: Operator, rng: np.random.Generator, noise: float = 0.0
) -> float:
    """The largest singular value, to a few digits; 0 if it is below ``noise``."""
    _, s, _ = truncated_svd(operator, 1, rng, tol=LOOSEST_TOL, noise=noise)
    return float(s.max(initial=0.0))


def _power_iterate(
    operator: Operator, rank: int, rng: np.random.Generator, tol: float
) -> Triple:
    """A projection of A on a subspace, improved until its norm gains less than tol."""
    block: Array = rng.standard_normal((operator.shape[1], block_size(rank)))
    captured = 0.0
    while True:
        u, _ = thin_qr(operator.times(block))
        image = operator.transpose_times(u)
        block, r = thin_qr(image)
        previous, captured = captured, norm(r)
        if not captured - previous > tol * captured:
            x, s, yt = svd(adjoint(r))
            return u @ x, s, adjoint(block @ adjoint(yt))


def _bidiagonalise(
    operator: Operator,
    count: int,
    rng: np.random.Generator,
    tol: float,
    noise: float,
    least: bool = False,
) -> tuple[Array, Array, Array, bool]:
    """Thick-restart Golub-Kahan, which keeps ``A @ v = u @ core``."""
    m, n = operator.shape
    size = block_size(count)
    capacity = max(basis_size(count), 96 if least else 0)
    u, v, core = np.empty((m, 0)), np.empty((n, 0)), np.empty((0, 0))
    block, largest = rng.standard_normal((n, size)), 0.0
    for iteration in range(MAX_ITERATIONS):
        new = extend_basis(v, block, rng)
        image = operator.times(new)
        v = np.hstack([v, new])
        u = np.hstack([u, extend_basis(u, image, rng)])
        core = np.pad(core, ((0, new.shape[1]), (0, 0)))
        core = np.hstack([core, adjoint(u) @ image])
        x, s, yt = svd(core)
        largest = max(largest, s[0])
        if least:
            x, s, yt = x[:, ::-1], s[::-1], yt[::-1]
        left, right = u @ x[:, :size], v @ adjoint(yt[:size])
        block = operator.transpose_times(left) - right * s[:size]
        residuals = np.linalg.norm(block[:, :count], axis=0)
        if least:
            done = (residuals <= tol * largest) | (s[:count] <= noise)
        else:
            done = residuals <= max(tol * largest, noise)
        converged = bool(done.all()) and iteration > 0
        if converged:
            break
        if v.shape[1] + size > capacity:
            keep = capacity // 2
            u, v, core = u @ x[:, :keep], v @ adjoint(yt[:keep]), np.diag(s[:keep])
    return left[:, :count], s[:count], adjoint(right[:, :count]), converged
