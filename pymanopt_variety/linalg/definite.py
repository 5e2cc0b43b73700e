"""Proofs that a Hermitian matrix A is nearly positive semidefinite.

Each gives a vector g for which A + Diag(g) is positive semidefinite, rounding included.

The sparse Cholesky factorisation is our own. SciPy has none, and its LU cannot be
stopped when the factor fills in, which on a large random graph exhausts the memory.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

from ..runtime.meter import charge
from .arrays import EPS, Array, adjoint

# What is left of a sparse matrix goes to LAPACK once this share of it is filled, or its
# order is at most this.
_FILLED, _SMALL = 0.03, 256
# It may have this many entries for each one of the matrix, and this many in any case.
_GROWTH, _ENTRIES = 4, 2**22
#: No dense matrix of a higher order is made for a proof: 800 MB and a few seconds.
MAX_ORDER = 10_000
# The search for the least shift ends within this factor of it.
_CLOSE = 1.25


class FillInError(MemoryError):
    """The factor would be too large."""


def dominating_shifts(matrix: Any) -> Array:
    """By Gershgorin's theorem, which needs no factorisation and is far from sharp."""
    sums, diagonal = abs(matrix).sum(axis=1), matrix.diagonal().real
    return sums * (1 + _gamma(len(sums))) - np.abs(diagonal) - diagonal


class Cholesky(NamedTuple):
    """Rᴴ R = A + ε I, with the rows in the order of their elimination.

    Attributes:
        rounds: For each, which of the remaining rows it took, their pivots in R, and
            the rest of those rows of R.
        lower: The adjoint of R's last block, which is dense.
        shifts: What the factorisation proves: g is ε plus its rounding.
    """

    rounds: list[tuple[Any, Array, Any]]
    lower: Array
    shifts: Array

    def solve(self, block: Array) -> Array:
        """(A + ε I)⁻¹ times a block."""
        heads = []
        for chosen, pivots, side in self.rounds:
            heads.append(block[chosen] / pivots)
            block = block[~chosen] - adjoint(side) @ heads[-1]
        block = cho_solve((adjoint(self.lower), False), block, check_finite=False)
        for chosen, pivots, side in reversed(self.rounds):
            whole = np.empty((len(chosen), block.shape[1]), block.dtype)
            whole[chosen], whole[~chosen] = (heads.pop() - side @ block) / pivots, block
            block = whole
        return block


def least_shifted(matrix: Any, guess: float, slack: float = _CLOSE) -> Cholesky | None:
    """The factorisation of A + ε I, with ε within a factor ``slack`` of the least.

    ``guess`` is tried first, and no smaller ε. The result is ``None`` if the factor
    fills in, or if Gershgorin's theorem does as well.
    """
    high = float(dominating_shifts(matrix).max())
    shift = low = max(guess, 0.0) + 64 * EPS * float(abs(matrix).sum(axis=1).max())
    best = None
    with suppress(FillInError):
        while high > slack * low:
            if found := cholesky(matrix, shift):
                best, high = found, shift
            else:
                low = shift
            shift = math.sqrt(low) * math.sqrt(high)
    return best


def cholesky(matrix: Any, shift: float) -> Cholesky | None:
    """The factorisation of A + shift I; ``None`` if it breaks down.

    The computed R is exact for a matrix that differs by at most γ |R|ᵀ |R|, entry by
    entry (Higham, Accuracy and Stability of Numerical Algorithms, Theorem 10.3). The
    row sums of that bound are added to the shift.
    """
    order = matrix.shape[0]
    rest, places = matrix + shift * sparse.eye_array(order), np.arange(order)
    sums, most, rounds = np.zeros(order), max(_GROWTH * matrix.size, _ENTRIES), []
    while sparse.issparse(rest) and len(places) > _SMALL:
        charge()  # It is no pass over a cost, so only the time is checked.
        rest = rest.tocsr()
        if not (diagonal := rest.diagonal().real).min() > 0:
            return None
        if rest.nnz > min(most, _FILLED * len(places) ** 2):
            if len(places) > MAX_ORDER:
                raise FillInError
            break
        chosen = _pivots(rest, most)
        pivots = np.sqrt(diagonal[chosen])
        rows = sparse.diags_array(1 / pivots) @ rest[chosen]
        sums[places] += abs(rows).T @ abs(rows).sum(axis=1)
        side, places = rows[:, ~chosen], places[~chosen]
        rest = rest[~chosen][:, ~chosen] - adjoint(side) @ side
        rounds.append((chosen, pivots[:, None], side))
    charge()
    try:
        lower = np.linalg.cholesky(rest.toarray() if sparse.issparse(rest) else rest)
    except np.linalg.LinAlgError:
        return None
    sizes = np.abs(lower)
    sums[places] += sizes @ sizes.sum(axis=0)
    shifts = shift + _gamma(order) * sums
    return Cholesky(rounds, lower, shifts) if np.isfinite(shifts).all() else None


def _gamma(order: int) -> float:
    """Twice Higham's γ, which leaves room for the rounding of the matrix itself."""
    return (order + 8) * EPS


def _pivots(matrix: Any, most: int) -> np.ndarray:
    """Short rows that share no entry, so that all can be eliminated at once.

    Together they add at most ``most`` entries.
    """
    lengths = np.diff(matrix.indptr)
    keys = lengths + np.random.default_rng(0).uniform(size=len(lengths))
    is_least = keys == np.minimum.reduceat(keys[matrix.indices], matrix.indptr[:-1])
    chosen = is_least & (lengths <= np.median(lengths))
    chosen &= np.cumsum(np.where(chosen, lengths, 0.0) ** 2) <= most
    if not chosen.any():
        raise FillInError
    return chosen
