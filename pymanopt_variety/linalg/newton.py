"""Newton directions from Hessian products, however badly the Hessian is scaled."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .arrays import EPS, Array, inner, norm

Product: TypeAlias = Callable[[Array], Array]

# With a clear gain in hand, a system is solved when the residual has fallen to this
# share. Without one, a soft direction may still hide it, so the steps go on.
_TOLERANCE = 1e-3
# With a clear gain in hand, negative curvature ends the steps after this many products.
_PATIENCE = 30
# Residuals are kept orthogonal as long as they fit in this many numbers: 32 MB.
_MEMORY = 2**22
# Each round halves the exponent of an imbalance.
_MAX_ROUNDS = 6


class Directions(NamedTuple):
    """Ever longer descent directions, and the gain that the last one promises.

    ``is_trusted`` says that all curvature was positive, and the system was solved.
    """

    steps: list[Array]
    promise: float
    is_trusted: bool


def newton_directions(
    hessian: Product,
    gradient: Array,
    least_gain: float,
    max_products: int,
    patience: float = math.inf,
) -> Directions:
    """Iterates of conjugate gradients, kept whenever their gain has grown 100 times.

    A direction of negative curvature is followed downhill, as if it curved up. The
    early iterates matter where rounding or a flat direction spoils the last one.
    Without a clear gain, they end after ``patience`` products.
    """
    size = norm(gradient)
    if not 0 < size < math.inf:
        return Directions([], 0.0, False)
    residual = direction = -gradient / size
    room = min(max_products, _MEMORY // gradient.size, gradient.size)
    basis, step = np.empty((room, gradient.size)), 0 * gradient
    steps: list[Array] = []
    square, gain, kept = 1.0, 0.0, 0.1 * least_gain
    is_convex, is_solved = True, False
    for i in range(max_products):
        image = hessian(direction)
        bend = inner(direction, image)
        if not 0 < abs(bend) < math.inf:  # Only a search can find the length.
            return Directions([*steps, step, size * direction], gain, False)
        alpha, is_convex = square / bend, is_convex and bend > 0
        step = step + abs(alpha) * size * direction
        gain += 0.5 * abs(alpha) * size * square * size
        if i < room:
            basis[i] = residual / math.sqrt(square)
        residual, known = residual - alpha * image, basis[: i + 1]
        residual -= (known @ residual) @ known
        previous, square = square, inner(residual, residual)
        is_clear = gain > 100 * least_gain
        if is_clear and bend < 0 and i >= _PATIENCE:
            break
        # At the curvature seen so far the residual would gain square * gain, and along
        # the softest direction that floating point can hold, 1 / EPS times as much.
        is_empty = not square > EPS or square * gain <= EPS * least_gain
        is_solved = is_empty or square <= _TOLERANCE**2
        if is_empty or (is_solved if is_clear else i + 1 >= patience):
            break
        if gain > 100 * kept:
            steps, kept = [*steps, step], gain
        direction = residual + square / previous * direction
    return Directions([*steps, step], gain, is_convex and is_solved)


def equilibration(
    hessian: Product,
    shape: tuple[int, ...],
    blocks: Sequence[slice],
    rng: np.random.Generator,
    loose: int = 0,
    *,
    slack: tuple[float, float],
    samples: int = 1,
) -> Array | None:
    """Scales S with which ``S * hessian(S * z)`` is balanced; ``None`` if it is as is.

    This is Ruiz's iteration, with a random vector of signs in place of the matrix.
    There is one scale for each row, times one for each column of each block of rows.
    The vectors hold that table row by row, then ``loose`` numbers with a scale each.
    ``slack`` is the imbalance that is left alone, and that which may remain otherwise.
    A round takes up to ``samples`` vectors, since under one a row may cancel.
    """
    scales = np.ones(math.prod(shape) + loose)
    for done in range(_MAX_ROUNDS):
        sizes = 0 * scales
        for _ in range(samples):
            image = scales * hessian(scales * rng.choice([-1.0, 1.0], len(scales)))
            earlier, sizes = sizes, np.hypot(sizes, image)
            if not 0 < sizes.max() < math.inf:
                return scales if scales.max() > 1 else None
            balance = _balance(sizes, shape, blocks)
            if balance.min() > 1 / slack[done > 0]:
                return scales if done else None
            # Where the matrix is diagonal, every sample gives the same sizes.
            if (abs(abs(image) - earlier) <= 0.1 * earlier).all():
                break
        scales /= np.sqrt(balance)
        scales /= scales.min()
    return scales if scales.max() > 1 else None


def _balance(sizes: Array, shape: tuple[int, ...], blocks: Sequence[slice]) -> Array:
    """Sizes as shares of the largest; in the table, a row's times a column's."""
    count = math.prod(shape)
    # By columns, since NumPy is slow along short rows.
    table, rest = np.asfortranarray(sizes[:count].reshape(shape)), sizes[count:]
    shares = _relative(np.append(table.max(axis=1, initial=0.0), rest))
    rows, spread = shares[: len(table), None], np.empty_like(table)
    for block in blocks if count else []:
        columns = _relative((table[block] / rows[block]).max(axis=0))
        spread[block] = rows[block] * columns
    return np.append(spread, shares[len(table) :])


def _relative(sizes: Array) -> Array:
    """Shares of the largest; 1 for what nothing determines."""
    shares = sizes / (sizes.max() or 1.0)
    return np.where(shares > 1e-30, shares, 1.0)
