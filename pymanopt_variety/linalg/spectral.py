"""A few singular triplets or eigenpairs of an operator, by block Lanczos.

ARPACK, behind SciPy's ``svds`` and ``eigsh``, asks for one vector at a time.
Here a product is a call of the user's gradient or a pass over the data, and a
block costs hardly more than a vector. Blocks also find repeated values, take a
warm start, and can stop early with an answer that is still a true projection.
"""

import warnings
from collections.abc import Callable

import numpy as np

from .arrays import EPS, Array, norm
from .dense import extend_basis, product_svd, require_no_overflow, svd, thin_qr
from .operators import LowRank, Operator

_MAX_ITERATIONS = 500
# Up to this order LAPACK on the whole matrix beats iterating to full accuracy.
_DENSE_ORDER = 64
_ROUGH = 0.01


def truncated_svd(
    operator: Operator,
    rank: int,
    rng: np.random.Generator,
    *,
    tol: float,
    noise: float = 0.0,
) -> tuple[Array, Array, Array]:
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
    elif _is_small(operator, rank, tol):
        u, s, vt = svd(operator.to_dense())
    elif tol > _ROUGH:
        u, s, vt = _power_iterate(operator, rank, rng, tol)
    else:
        u, s, vt, converged = _bidiagonalise(operator, rank, rng, tol, noise)
        if not converged and operator.is_dense:
            u, s, vt = svd(operator.to_dense())
        elif not converged:
            _warn_inexact("leading singular values")
    floor = max(noise, rounding_level(operator) * s.max(initial=0.0))
    k = min(rank, int(np.count_nonzero(s > floor)))
    return np.ascontiguousarray(u[:, :k]), s[:k], np.asfortranarray(vt[:k])


def least_singular_values(
    operator: Operator, count: int, rng: np.random.Generator, *, negligible: float
) -> Array:
    """The ``count`` least of the min(m, n) singular values.

    The iteration approaches them from above, and stops at ``negligible``.
    """
    if operator.is_dense or min(operator.shape) <= max(256, _capacity(count)):
        return svd(operator.to_dense())[1][-count:]
    _, s, _, converged = _bidiagonalise(
        operator.tall(), count, rng, 1e-7, negligible, least=True
    )
    if not converged:
        _warn_inexact("least singular values")
    return s


def spectral_norm(
    operator: Operator, rng: np.random.Generator, noise: float = 0.0
) -> float:
    """The largest singular value, to a few digits; 0 if it is below ``noise``."""
    _, s, _ = truncated_svd(operator, 1, rng, tol=_ROUGH, noise=noise)
    return float(s.max(initial=0.0))


def least_eigenpair(
    product: Callable[[Array], Array], order: int, rng: np.random.Generator
) -> tuple[float, Array]:
    """The least eigenvalue of a symmetric map of vectors, and a unit eigenvector.

    The value is a Rayleigh quotient, so it is never too low.
    """

    def negated(block: Array) -> Array:
        return -np.stack([product(np.ascontiguousarray(x)) for x in block.T], axis=1)

    if order <= _DENSE_ORDER:
        values, vectors = _eigh(negated(np.eye(order)))
    else:
        start = rng.standard_normal((order, 1))
        values, vectors, _ = _tridiagonalise(negated, start, 1, 1, rng, 1e-6, 0.0)
    return -float(values[0]), vectors[:, 0]


def rounding_level(operator: Operator) -> float:
    """The relative size below which a singular value counts as zero."""
    return 4 * EPS * max(operator.shape) ** 0.5


def _block_size(count: int) -> int:
    return count + 2


def _capacity(count: int) -> int:
    """How many columns a basis may hold before it restarts."""
    return max(4 * _block_size(count), 32)


def _is_small(operator: Operator, count: int, tol: float) -> bool:
    order = min(operator.shape)
    if operator.is_dense and tol < 1e-6:
        return order <= max(4 * _DENSE_ORDER, 8 * _block_size(count))
    return order <= max(_DENSE_ORDER, _capacity(count))


def _first_block(operator: Operator, size: int, rng: np.random.Generator) -> Array:
    block = rng.standard_normal((operator.shape[1], size))
    guess = operator.row_space_guess()
    # The guess joins the random columns and does not replace them: alone it
    # could be an invariant subspace that is not the leading one.
    return block if guess is None else np.hstack([guess[:, :size], block])


def _power_iterate(
    operator: Operator, rank: int, rng: np.random.Generator, tol: float
) -> tuple[Array, Array, Array]:
    """A projection of A on a subspace, improved until its norm gains less than tol."""
    block: Array = rng.standard_normal((operator.shape[1], _block_size(rank)))
    captured = 0.0
    while True:
        u, _ = thin_qr(operator.times(block))
        image = operator.transpose_times(u)
        block, r = thin_qr(image)
        previous, captured = captured, norm(r)
        if not captured - previous > tol * captured:
            x, s, yt = svd(r.T)
            return u @ x, s, (block @ yt.T).T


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
    size = _block_size(count)
    capacity = max(_capacity(count), 96 if least else 0)
    u, v, core = np.empty((m, 0)), np.empty((n, 0)), np.empty((0, 0))
    block, largest = _first_block(operator, size, rng), 0.0
    for iteration in range(_MAX_ITERATIONS):
        new = extend_basis(v, block, rng)
        image = operator.times(new)
        v = np.hstack([v, new])
        u = np.hstack([u, extend_basis(u, image, rng)])
        core = np.hstack([np.pad(core, ((0, new.shape[1]), (0, 0))), u.T @ image])
        x, s, yt = svd(core)
        largest = max(largest, s[0])
        if least:
            x, s, yt = x[:, ::-1], s[::-1], yt[::-1]
        left, right = u @ x[:, :size], v @ yt[:size].T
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
            u, v, core = u @ x[:, :keep], v @ yt[:keep].T, np.diag(s[:keep])
    return left[:, :count], s[:count], right[:, :count].T, converged


def _tridiagonalise(
    times: Callable[[Array], Array],
    block: Array,
    count: int,
    size: int,
    rng: np.random.Generator,
    tol: float,
    noise: float,
) -> tuple[Array, Array, bool]:
    """Thick-restart Lanczos for the largest eigenvalues of a symmetric operator."""
    capacity, largest = _capacity(count), 0.0
    v = image = np.empty((len(block), 0))
    core = np.empty((0, 0))
    for iteration in range(_MAX_ITERATIONS):
        new = extend_basis(v, block, rng)
        product = times(new)
        v, image = np.hstack([v, new]), np.hstack([image, product])
        side = v.T @ product
        core = np.hstack([np.vstack([core, side[: len(core)].T]), side])
        values, y = _eigh(core)
        largest = max(largest, np.abs(values).max())
        vectors = v @ y[:, :size]
        block = image @ y[:, :size] - vectors * values[:size]
        residuals = np.linalg.norm(block[:, :count], axis=0)
        # A value that is clearly negative need not be known any better.
        enough = np.maximum(max(tol * largest, noise), -1e-3 * values[:count])
        converged = bool((residuals <= enough).all()) and iteration > 1
        if converged:
            break
        if v.shape[1] + size > capacity:
            y = y[:, : capacity // 2]
            v, image, core = v @ y, image @ y, np.diag(values[: capacity // 2])
    return values[:count], vectors[:, :count], converged


def _eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenpairs of the symmetric part, largest value first."""
    require_no_overflow(matrix)
    values, vectors = np.linalg.eigh(0.5 * (matrix + matrix.T))
    return values[::-1], vectors[:, ::-1]


def _warn_inexact(what: str) -> None:
    warnings.warn(
        f"The {what} did not settle in {_MAX_ITERATIONS} Lanczos steps, because they "
        "lie in a tight cluster. The result is approximate: a dense array gives an "
        "exact one.",
        RuntimeWarning,
        stacklevel=4,
    )
