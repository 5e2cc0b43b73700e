"""A weighted norm of the moves a Vᵀ and U bᵀ, which is a small matrix for each row."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Array, Pair, adjoint, inner
from .dense import svd
from .operators import Operator

# This share of a row's peak is added in all directions. The bases move on, so one that
# has no weight now soon has some. And a row whose loss has flattened must not leap.
_FLOOR = 0.01
# A row is held firmly by this share of the mean weight.
_FIRM = 0.1


class RowWeights(NamedTuple):
    """The matrices Vᵀ diag(C[i]) V and Uᵀ diag(C[:, j]) U, for weights C on entries.

    Attributes:
        bases: V and U.
        inverses: For each side, the inverses of those matrices with the rows last.
        peaks: For each side, the largest size that each matrix has had in this run.
        mean: The mean weight, by which all were divided first.
    """

    bases: Pair
    inverses: list[Array]
    peaks: list[Array]
    mean: float

    @property
    def is_firm(self) -> bool:
        """Whether data or a penalty hold every row in every direction."""
        return all(side.real.max() < 1 / _FIRM for side in self.inverses)

    def solver(self, side: int, factor: Array, gram: Array) -> Callable[[Array], Array]:
        """The inverse for moves a Rᵀ, where R is the ``factor`` and ``gram`` about RᵀR.

        The weights follow R as it turns and grows. If all are equal, this is a gram⁻¹.
        """
        root = np.linalg.inv(np.linalg.cholesky(gram))
        x, _, yt = svd(adjoint(self.bases[side]) @ factor @ adjoint(root))
        into, inverses = x @ yt @ root, self.inverses[side]
        return lambda a: (
            np.einsum("abi,bi->ia", inverses, into @ adjoint(a)).conj() @ into
        )


def fit_row_weights(
    weights: Operator,
    u: Array,
    v: Array,
    extra: Array,
    width: int,
    earlier: RowWeights | None,
) -> RowWeights | None:
    """From products of C with ``width`` columns at a time.

    ``extra`` is added to the diagonal of each matrix. The result is ``None`` unless the
    weights are finite and mostly positive.
    """
    k, (a, b) = len(extra), np.triu_indices(len(extra))
    sides = [np.empty((k, k, size), u.dtype) for size in weights.shape]
    for part in (slice(start, start + width) for start in range(0, len(a), width)):
        i, j = a[part], b[part]
        sums = weights.products(u[:, i].conj() * u[:, j], (v[:, i] * v[:, j].conj()).T)
        for side, block in zip(sides, sums, strict=True):
            side[j, i], side[i, j] = adjoint(block), block.T
    for side in sides:
        side[range(k), range(k)] = side.diagonal().T.real + extra[:, None]
    mean = float(np.mean([np.trace(side).real.mean() for side in sides])) / k
    if not (mean > 0 and np.isfinite([inner(side, side) for side in sides]).all()):
        return None
    for side in sides:
        side /= mean
    sizes = [
        np.sqrt(np.einsum("abi,abi->i", side, side.conj()).real / k) for side in sides
    ]
    peaks = [*map(np.maximum, sizes, earlier.peaks if earlier else sizes)]
    return RowWeights((v, u), [*map(_inverted, sides, sizes, peaks)], peaks, mean)


def _inverted(matrices: Array, sizes: Array, peaks: Array) -> Array:
    """Gauss-Jordan elimination in place, in all rows at once.

    A matrix that is not positive definite counts as a multiple of the identity.
    """
    k, floors = len(matrices), np.where(peaks > 0, _FLOOR * peaks, 1.0)
    matrices[range(k), range(k)] += floors
    failed = np.zeros(len(sizes), bool)
    for c in range(k):
        failed |= ~(matrices[c, c].real > floors / 2)
        pivots, column = np.where(failed, np.inf, matrices[c, c]), matrices[:, c].copy()
        matrices[:, c], matrices[c, c], column[c] = 0.0, 1.0, 0.0
        matrices[c] /= pivots
        for row, factors in zip(matrices, column, strict=True):
            row -= factors * matrices[c]
    matrices[:, :, failed] = np.eye(k)[:, :, None] / (sizes + floors)[failed]
    return matrices
