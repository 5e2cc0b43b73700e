"""Factoring a Hermitian matrix A that is positive definite once it is shifted.

A factorisation solves systems. It is also a proof: it gives a vector g for which
A + Diag(g) is positive semidefinite, rounding included.

SciPy's sparse LU cannot be stopped when its factor fills in, which on a large random
graph exhausts the memory. So it gets only matrices with a narrow band, such as those of
chains and planar meshes. From any other we eliminate short rows ourselves, in rounds,
until what is left is narrow or dense.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..runtime.memory import dense_fits
from ..runtime.meter import charge
from ..runtime.threads import serial_blas
from .arrays import EPS, Array, adjoint

#: For the last rows: their solver, and a function for the row sums of its error bound.
_Last: TypeAlias = tuple[Callable[[Array], Array], Callable[[], Array]]

# What is left of a sparse matrix goes to LAPACK once this share of it is filled, or its
# order is at most this.
_FILLED, _SMALL = 0.03, 256
# It goes to SuperLU if its band is at most this wide. A planar mesh of 10⁵ nodes or a
# cube of 27,000 then takes a second or two, in which the time is not checked.
_NARROW = 700
# It may have this many entries for each one of the matrix, and this many in any case.
_GROWTH, _ENTRIES = 4, 2**22
#: No dense matrix of a higher order is factored: 800 MB and a few seconds.
MAX_ORDER = 10_000
# A factorisation holds up to this many arrays as large as its band or its dense part.
_COPIES = 4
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
        last: The factorisation of the rows that are left.
        shift: ε.
    """

    rounds: list[tuple[Any, Array, Any]]
    last: _Last
    shift: float

    @property
    def shifts(self) -> Array:
        """What the factorisation proves: g is ε plus its rounding.

        The computed R is exact for a matrix that differs by at most γ |R|ᵀ |R|, entry
        by entry (Higham, Accuracy and Stability of Numerical Algorithms, Theorem 10.3).
        """
        sums = self.last[1]()
        order = len(self.rounds[0][0]) if self.rounds else len(sums)
        sums = sums * (_gamma(order) / _gamma(len(sums)))
        for chosen, pivots, side in reversed(self.rounds):
            sizes, whole = abs(side), np.empty(len(chosen))
            lengths = _gamma(order) * (pivots[:, 0] + sizes.sum(axis=1))
            whole[chosen] = pivots[:, 0] * lengths
            whole[~chosen] = sums + sizes.T @ lengths
            sums = whole
        return self.shift + sums

    def solve(self, block: Array) -> Array:
        """(A + ε I)⁻¹ times a block."""
        heads = []
        for chosen, pivots, side in self.rounds:
            heads.append(block[chosen] / pivots)
            block = block[~chosen] - adjoint(side) @ heads[-1]
        with serial_blas:  # Or SciPy's threads would fight with NumPy's.
            block = self.last[0](block)
        for chosen, pivots, side in reversed(self.rounds):
            whole = np.empty((len(chosen), block.shape[1]), block.dtype)
            whole[chosen], whole[~chosen] = (heads.pop() - side @ block) / pivots, block
            block = whole
        return block


def least_shifted(matrix: Any, guess: float, slack: float = _CLOSE) -> Cholesky | None:
    """The factorisation of A + ε I, with ε within a factor ``slack`` of the least.

    ``guess`` is tried first, and no smaller ε. The result is ``None`` if the factor
    fills in.
    """
    rounding = 64 * EPS * float(abs(matrix).sum(axis=1).max())
    shift = low = max(guess, 0.0) + rounding
    high, best = max(float(dominating_shifts(matrix).max()) + rounding, low), None
    with suppress(FillInError):
        while high > slack * low:
            if found := cholesky(matrix, shift):
                best, high = found, shift
            else:
                low = shift
            shift = math.sqrt(low) * math.sqrt(high)
        best = best or cholesky(matrix, high)
    return best


def cholesky(matrix: Any, shift: float) -> Cholesky | None:
    """The factorisation of A + shift I; ``None`` if it breaks down."""
    rest = matrix + shift * sparse.eye_array(matrix.shape[0])
    most, rounds, factor = max(_GROWTH * matrix.size, _ENTRIES), [], _dense
    while sparse.issparse(rest) and (order := rest.shape[0]) > _SMALL:
        charge()  # It is no pass over a cost, so only the time is checked.
        rest = rest.tocsr()
        if not (diagonal := rest.diagonal().real).min() > 0:
            return None
        if rest.nnz > min(most, _FILLED * order**2):
            if not _fits(order, order, MAX_ORDER):
                raise FillInError
            break
        if _fits(order, _band_width(rest), _NARROW):
            factor = _narrow
            break
        chosen = _pivots(rest, most)
        pivots = np.sqrt(diagonal[chosen])
        side = (sparse.diags_array(1 / pivots) @ rest[chosen])[:, ~chosen]
        rest = rest[~chosen][:, ~chosen] - adjoint(side) @ side
        rounds.append((chosen, pivots[:, None], side))
    charge()
    return (last := factor(rest)) and Cholesky(rounds, last, shift)


def factor_width(matrix: Any) -> float:
    """About the most entries in a row of the factor; infinity if it would not fit."""
    order = matrix.shape[0]
    width = _band_width(matrix) if sparse.issparse(matrix) else order
    return width if _fits(order, width, MAX_ORDER) else math.inf


def _band_width(matrix: Any) -> int:
    """How far from the diagonal the entries of a CSR matrix lie, in a good order."""
    places = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    gaps = np.repeat(places, np.diff(matrix.indptr)) - places[matrix.indices]
    return int(gaps.max(initial=1))


def _fits(order: int, width: int, widest: int) -> bool:
    return width <= widest and dense_fits((order, width), _COPIES)


def _dense(matrix: Any) -> _Last | None:
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
    try:
        lower = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None

    def error() -> Array:
        sizes = np.abs(lower)
        return _gamma(len(sizes)) * (sizes @ sizes.sum(axis=0))

    solve = partial(cho_solve, (adjoint(lower), False), check_finite=False)
    return (solve, error) if np.isfinite(lower.diagonal()).all() else None


def _narrow(matrix: Any) -> _Last | None:
    """A = L U without pivoting, where U is D Lᴴ but for rounding."""
    try:
        with serial_blas:
            lu = splu(
                matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
            )
    except RuntimeError:  # It is singular.
        return None
    pivots = lu.U.diagonal().real

    def error() -> Array:
        """A - L D Lᴴ is at most |L| (|U - D Lᴴ| + γ |U|), by Higham's Theorem 9.3."""
        lower, upper = sparse.csc_array(lu.L), sparse.csc_array(lu.U)
        ideal, left = sparse.diags_array(pivots) @ adjoint(lower), abs(lower)
        right = abs(upper - ideal) + _gamma(len(pivots)) * abs(upper)
        sums = left @ right.sum(axis=1) + left.sum(axis=0) @ right
        return sums[lu.perm_c] / 2

    is_definite = np.array_equal(lu.perm_r, lu.perm_c) and pivots.min() > 0
    return (lu.solve, error) if is_definite else None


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
