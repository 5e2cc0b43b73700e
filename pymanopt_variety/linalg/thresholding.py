"""The singular values of an operator A that exceed a level w.

They are the positive eigenvalues of AᵀA - w² I. That matrix has the order of the short
side, and Lanczos on it need not find the values that are clearly negative.
"""

import numpy as np

from . import lanczos
from .arrays import Array, Pair, Triple, adjoint
from .dense import svd, thin_svd
from .eigen import largest_eigenpair, positive_eigenpairs
from .operators import Implicit, Operator
from .singular import truncated_svd

# The most values that are computed one by one, for want of the dense matrix.
_MOST = 512
# Near a solution few values exceed the level, and a narrow block finds them soonest.
_FIRST_COUNT, _GROWTH = 2, 5


def shrunk_svd(
    operator: Operator,
    level: float,
    count: int,
    rng: np.random.Generator,
    *,
    tol: float,
    noise: float = 0.0,
) -> Triple:
    """At most ``count`` triplets ``u, s - level, vt``, of those with ``s > level``.

    ``tol`` and ``noise`` are those of `truncated_svd`.
    """
    if count == 0 or tol >= 1 or lanczos.is_small(operator, count, tol):
        triplets = truncated_svd(operator, count, rng, tol=tol)
    else:
        gram, asked = _shifted_gram(operator, level), min(count, _FIRST_COUNT)
        while True:
            _, vectors = positive_eigenpairs(
                gram, asked, rng, tol=tol, noise=level * noise
            )
            if vectors.shape[1] < asked or asked == count:
                break
            asked = min(count, _GROWTH * asked)
        triplets = _on_short_side(operator, vectors)
    return _shrunk(operator, triplets, level, count, noise)


def largest_excess(operator: Operator, level: float, noise: float) -> Triple | None:
    """One triplet of `shrunk_svd`, or none if no value exceeds the level by more than
    ``noise``. The result is ``None`` if neither could be shown."""
    none = np.empty((min(operator.shape), 0))
    found = largest_eigenpair(_shifted_gram(operator, level), none, 2 * level * noise)
    if found is None:
        return None
    triplets = _on_short_side(operator, found[1] if found[0] > 0 else none)
    return _shrunk(operator, triplets, level, 1, 0.0)


def values_down_to(operator: Operator, level: float, further: int) -> Array:
    """The singular values above the level, and at least ``further`` of the next."""
    order, count, rng = min(operator.shape), further + 2, np.random.default_rng(0)
    while not lanczos.is_small(operator, count, 0.0):
        s = truncated_svd(operator, count, rng, tol=1e-8)[1]
        s = np.append(s, np.zeros(count - len(s)))
        if s[-1 - further] <= level:
            return s
        if count >= _MOST + further:
            lanczos.warn_partial(count, "singular values above the weight")
            return s
        count = min(4 * count, order)
    return svd(operator.to_dense())[1]


def _shifted_gram(operator: Operator, level: float) -> Operator:
    tall, order = operator.tall(), min(operator.shape)

    def times(block: Array) -> Array:
        return tall.transpose_times(tall.times(block)) - level * level * block

    def products(y: Array, zt: Array) -> Pair:
        image = times(adjoint(zt)) if len(zt) else adjoint(zt)
        if np.array_equal(y, adjoint(zt)):
            return image, image
        return image, times(y) if y.shape[1] else y

    return Implicit((order, order), products)


def _on_short_side(operator: Operator, basis: Array) -> Triple:
    """The SVD of A, projected on an orthonormal basis of its short side."""
    m, n = operator.shape
    if basis.shape[1] == 0:
        return np.empty((m, 0)), np.empty(0), np.empty((0, n))
    long, s, yt = thin_svd(operator.tall().times(basis))
    short = basis @ adjoint(yt)
    return (long, s, adjoint(short)) if n <= m else (short, s, adjoint(long))


def _shrunk(
    operator: Operator, triplets: Triple, level: float, count: int, noise: float
) -> Triple:
    u, s, vt = triplets
    floor = max(noise, lanczos.rounding_level(operator) * s.max(initial=0.0))
    k = min(count, int(np.count_nonzero(s - level > floor)))
    return np.ascontiguousarray(u[:, :k]), s[:k] - level, np.asfortranarray(vt[:k])
