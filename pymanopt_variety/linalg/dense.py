"""Decompositions of small or thin dense matrices.

These run on NumPy's LAPACK wherever it suffices. SciPy's wheel brings a second
one with its own threads, and alternating between the two is several times slower.
"""

from contextlib import nullcontext

import numpy as np
import scipy.linalg

from ..runtime.threads import serial_blas
from . import tall
from .arrays import EPS, Array, Pair, Triple, adjoint, gaussian, hermitian_part
from .projected import reject

# Below this size a Householder QR costs less than the calls that replace it.
_MIN_GRAM_SIZE = 2000


def require_no_overflow(matrix: Array) -> None:
    """Keep from LAPACK what could make it hang."""
    if not np.isfinite(matrix).all():
        raise FloatingPointError("A matrix overflowed or holds NaN: rescale the data.")


def svd(matrix: Array) -> Triple:
    """The thin SVD, by the slower but safer driver where the fast one fails."""
    require_no_overflow(matrix)
    try:
        u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        u, s, vt = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u, s, vt


def eigh(matrix: Array) -> Pair:
    """The eigenpairs of the Hermitian part, largest value first."""
    require_no_overflow(matrix)
    values, vectors = np.linalg.eigh(hermitian_part(matrix))
    return values[::-1], vectors[:, ::-1]


def solve_positive(matrix: Array, shift: float, vector: Array) -> Array | None:
    """Solve with ``matrix + shift I`` by Cholesky; ``None`` if that is indefinite.

    NumPy has no triangular solver, so this is SciPy's: call it in ``serial_blas``.
    """
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += shift
    solve = scipy.linalg.get_lapack_funcs("posv", [shifted])
    with serial_blas.suspended() if len(matrix) > 500 else nullcontext():
        _, solution, failed = solve(
            adjoint(shifted), vector, lower=True, overwrite_a=True
        )
    return None if failed else solution


def thin_qr(matrix: Array) -> Pair:
    """Return ``q, r`` with ``q @ r = matrix`` and ``q`` orthonormal at any rank.

    Two rounds of Cholesky QR are as accurate as Householder reflections and
    several times faster, unless the columns are nearly dependent.
    """
    m, k = matrix.shape
    if m >= 2 * k and m * k >= _MIN_GRAM_SIZE:
        with np.errstate(all="ignore"):
            factors = _cholesky_qr(matrix)
        if factors is not None:
            return factors
    q, r = np.linalg.qr(matrix)
    return q, r


def _cholesky_qr(matrix: Array) -> Pair | None:
    gram = adjoint(matrix) @ matrix
    lengths = np.sqrt(gram.diagonal().real)
    if not (lengths.min() > 1e-140 and lengths.max() < 1e140):
        return None
    try:
        r = adjoint(np.linalg.cholesky(gram / lengths / lengths[:, None]))
    except np.linalg.LinAlgError:
        return None
    inverse = np.linalg.inv(r)
    if not np.abs(inverse).max() < 1e3:
        return None
    q = matrix @ (inverse / lengths[:, None])
    # The Gram matrix is now so near I that its square root is linear in the gap.
    identity = np.eye(len(r))
    half_gap = 0.5 * (adjoint(q) @ q - identity)
    return q @ (identity - half_gap), (identity + half_gap) @ (r * lengths)


def thin_svd(matrix: Array) -> Triple:
    """The SVD of a tall matrix; through its Gram matrix, if that loses little."""
    if len(matrix) < 2 * matrix.shape[1]:  # It is too near to square to gain by that.
        return svd(matrix)
    gram = tall.gram(matrix)
    if 1e-200 < gram.real.max() < 1e200:
        squares, y = eigh(gram)
        if squares[-1] > squares[0] / 256:
            s = np.sqrt(squares)
            u = tall.times(matrix, y / s)
            if squares[-1] <= squares[0] / 64:  # Else it is orthonormal to 1e-14.
                u = tall.times(u, 1.5 * np.eye(len(s)) - 0.5 * tall.gram(u))
            return u, s, adjoint(y)
    q, r = thin_qr(matrix)
    x, s, yt = svd(r)
    return q @ x, s, yt


def extend_basis(basis: Array, block: Array, rng: np.random.Generator) -> Array:
    """New orthonormal columns that, with ``basis``, span ``block``.

    There are as many as ``block`` has: random directions stand in for those
    that ``basis`` already holds. The space must have room for them.
    """
    lengths = np.linalg.norm(block, axis=0)
    block = block / np.where(lengths > 0, lengths, 1.0)
    while block.shape[1]:
        q, r = thin_qr(reject(basis, block))
        rotation, kept, _ = svd(r)
        if kept[-1] > 0.5:  # Little cancelled, so q is orthogonal to the basis.
            return q
        block = q @ rotation
        lost = kept <= 8 * EPS
        noise = rng.standard_normal((len(block), int(lost.sum())))
        block[:, lost] = noise / np.linalg.norm(noise, axis=0)
    return block


def random_complement(basis: Array, count: int, rng: np.random.Generator) -> Array:
    """``count`` random orthonormal columns that are orthogonal to ``basis``."""
    return extend_basis(basis, gaussian(rng, (len(basis), count), basis.dtype), rng)


def product_svd(left: Array, right: Array) -> Triple:
    """The thin SVD of ``left @ adjoint(right)``, from the factors."""
    ql, rl = thin_qr(left)
    qr, rr = thin_qr(right)
    u, s, vt = svd(rl @ adjoint(rr))
    return ql @ u, s, adjoint(qr @ adjoint(vt))


def nearest_unitary(matrix: Array) -> Array:
    """For ``matrix`` = Aᴴ B, it is the Q for which A Q is nearest to B."""
    left, _, right = svd(matrix)
    return left @ right
