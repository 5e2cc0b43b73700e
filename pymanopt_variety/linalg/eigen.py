"""A few eigenpairs of a symmetric operator."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from . import lanczos
from .arrays import Array, Pair, adjoint, norm
from .dense import eigh, extend_basis, thin_qr
from .operators import LowRank, Operator, identity
from .projected import Deflated, Symmetrised, reject
from .singular import spectral_norm

#: A tolerance that asks for about 20 Lanczos steps, and never warns.
ROUGH_TOL = 0.011
_MOST_POSITIVE = 128
# Where Lanczos does not settle, the matrix is formed up to this order. That takes about
# as many products as were spent, and a few seconds.
_MAX_FORMED = 3000


class _Estimate(NamedTuple):
    """Ritz pairs, their residuals, and the largest size of any Ritz value so far."""

    values: Array
    vectors: Array
    residuals: Array
    size: float


def positive_eigenpairs(
    operator: Operator,
    count: int,
    rng: np.random.Generator,
    *,
    tol: float,
    noise: float = 0.0,
) -> Pair:
    """At most ``count`` of the largest positive eigenvalues of the symmetric part.

    They come in descending order, with their vectors. ``tol`` and ``noise`` are
    those of `truncated_svd`.
    """
    if count == 0:
        return np.empty(0), np.empty((operator.shape[0], 0))
    if isinstance(operator, LowRank):
        basis, r = thin_qr(np.hstack([operator.left, operator.right]))
        left, right = np.hsplit(r, 2)
        values, vectors = eigh(left @ adjoint(right))
        vectors, size = basis @ vectors, np.abs(values).max(initial=0.0)
    elif lanczos.is_small(operator, count, tol):
        values, vectors = eigh(operator.to_dense())
        size = np.abs(values).max()
    else:
        values, vectors, _, size = _leading(operator, count, rng, tol, noise)
    floor = max(noise, lanczos.rounding_level(operator) * size)
    k = min(count, int(np.count_nonzero(values > floor)))
    return values[:k].copy(), np.ascontiguousarray(vectors[:, :k])


def positive_part_norm(operator: Operator, enough: float = math.inf) -> float:
    """The norm of all positive eigenvalues, or of some that exceed ``enough``."""
    order, rng = operator.shape[0], np.random.default_rng(0)
    count = order if operator.is_dense or order <= 4 * _MOST_POSITIVE else 2
    while True:
        values, _ = positive_eigenpairs(operator, count, rng, tol=1e-6)
        if len(values) < count or count == order or norm(values) > enough:
            return norm(values)
        if count >= _MOST_POSITIVE:
            lanczos.warn_partial(count, "positive eigenvalues")
            return norm(values)
        count *= 4


def largest_eigenpair(
    operator: Operator, basis: Array, noise: float
) -> tuple[float, Array] | None:
    """The top of a symmetric operator's spectrum, on the complement of ``basis``.

    The value is positive, with its vector as a column; or it is 0 if none exceeds
    ``noise`` and rounding. The result is ``None`` if neither could be shown.
    """
    order, block = operator.shape[0], Deflated(operator, basis, basis)
    if order > 4 * lanczos.DENSE_ORDER:
        rng = np.random.default_rng(0)
        size = lanczos.block_size(1)
        start = reject(basis, rng.standard_normal((order, size)))
        for (value,), vector, (residual,), largest in _estimates(
            block.times, start, 1, size, rng
        ):
            floor = max(noise, 1e-12 * largest)
            if value > floor:
                return float(value), vector
            if residual <= _hiding(order) * (floor - value) + 1e-14 * largest:
                return 0.0, vector
    if order > _MAX_FORMED and not operator.is_dense:
        return None
    values, vectors = eigh(block.to_dense())
    floor = lanczos.rounding_level(operator) * np.abs(values).max()
    return float(values[0]) if values[0] > floor else 0.0, vectors[:, :1]


def lowest_direction(operator: Operator, basis: Array, start: Array) -> Array:
    """Roughly the least eigenvector of the symmetric part, among the unit columns that
    are orthogonal to ``basis``. ``start`` is one of those."""
    block, rng = Deflated(Symmetrised(operator), basis, basis), np.random.default_rng(0)
    # With this shift the basis, whose values are 0, lies below the whole complement.
    shift = 2 * spectral_norm(block, rng)
    shifted = Deflated(shift * identity(len(basis)), basis, basis) - block
    vectors = positive_eigenpairs(shifted, 1, rng, tol=ROUGH_TOL)[1]
    return vectors if vectors.size else start


def least_eigenpair(
    product: Callable[[Array], Array], order: int, rng: np.random.Generator
) -> tuple[float, Array]:
    """The least eigenvalue of a symmetric map of vectors, and a unit eigenvector.

    The value is a Rayleigh quotient, so it is never too low.
    """

    def negated(block: Array) -> Array:
        images = [product(np.ascontiguousarray(x)) for x in adjoint(block)]
        return -np.stack(images, axis=1)

    if order <= lanczos.DENSE_ORDER:
        values, vectors = eigh(negated(np.eye(order)))
    else:
        for estimate in _estimates(negated, rng.standard_normal((order, 1)), 1, 1, rng):
            if estimate.residuals[0] <= 1e-6 * estimate.size:
                break
        values, vectors = estimate.values, estimate.vectors
    return -float(values[0]), vectors[:, 0]


def _hiding(order: int) -> float:
    """Lanczos favours the top. So to hide beside a Ritz vector whose residual is this
    share of their gap, an eigenvector must have been all but absent from the start."""
    return 1e-3 / math.sqrt(order)


def _leading(
    given: Operator, count: int, rng: np.random.Generator, tol: float, noise: float
) -> _Estimate:
    operator, order = Symmetrised(given), given.shape[0]
    size = lanczos.block_size(count)
    block: Array = rng.standard_normal((order, size))
    most = math.ceil(2 / math.sqrt(tol)) if tol > lanczos.LOOSEST_TOL else None
    if most:
        # In a few steps, the null space would pose as the top of the spectrum. But a
        # start in the range hides a faint eigenvalue, so it is for rough answers only.
        block = operator.times(block)
    elif isinstance(given, Deflated):
        block = reject(given.u, block)
    estimates = _estimates(operator.times, block, count, size, rng)
    slack = 0.02 if most else _hiding(order)
    for estimate in islice(estimates, most):
        values, _, residuals, largest = estimate
        floor = max(tol * values[0], noise, 1e-12 * largest)
        # A value that is clearly negative need not be known any better, and those
        # after it not at all.
        needed = 1 + np.count_nonzero(values > 0)
        if (residuals <= np.maximum(floor, -slack * values))[:needed].all():
            return estimate
    if most is None and (operator.is_dense or operator.shape[0] <= _MAX_FORMED):
        values, vectors = eigh(operator.to_dense())
        return estimate._replace(values=values, vectors=vectors)
    if most is None and (residuals > np.maximum(1e-6 * largest, -values)).any():
        lanczos.warn_inexact("largest eigenvalues")
    return estimate


def _estimates(
    times: Callable[[Array], Array],
    block: Array,
    count: int,
    size: int,
    rng: np.random.Generator,
) -> Iterator[_Estimate]:
    """Thick-restart Lanczos for the largest eigenvalues, from its third step on."""
    capacity, largest = lanczos.basis_size(count), 0.0
    v = image = np.empty((len(block), 0))
    core = np.empty((0, 0))
    for iteration in range(lanczos.MAX_ITERATIONS):
        new = extend_basis(v, block, rng)
        product = times(new)
        v, image = np.hstack([v, new]), np.hstack([image, product])
        side = adjoint(v) @ product
        core = np.hstack([np.vstack([core, adjoint(side[: len(core)])]), side])
        values, y = eigh(core)
        largest = max(largest, np.abs(values).max())
        vectors = v @ y[:, :size]
        block = image @ y[:, :size] - vectors * values[:size]
        if iteration >= 2:
            residuals = np.linalg.norm(block[:, :count], axis=0)
            yield _Estimate(values[:count], vectors[:, :count], residuals, largest)
        if v.shape[1] + size > capacity:
            y = y[:, : capacity // 2]
            v, image, core = v @ y, image @ y, np.diag(values[: capacity // 2])
