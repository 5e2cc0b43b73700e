"""Quicker ways to the same values, which only a recording can take.

A shortcut takes an operation whose arguments have had theirs. It returns another, or
``None``. An operation that no result needs any more is then never run.
"""

import math
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy.special import logsumexp

from ....inputs.checks import checked_places
from ....kernels.choice import are_worth_compiling
from ....kernels.pairs import Pairs
from ....linalg.arrays import Array, Indices
from ..entries import gather
from .memory import save_passes
from .places import Places
from .rules import squares
from .runner import Op, described, in_order

# BLAS forms this many entries of a product in the time that a kernel gathers one, and
# the second number in the time that it takes to call a kernel.
_DENSE, _CALL = 4, 16_000
# exp is finite up to here.
_OVERFLOW = 709.0
# Our own functions, as autograd can follow them.
_TRACEABLE: dict[Any, Callable[..., Any]] = {
    Places.take: Places.index,
    np.vdot: lambda a, b: anp.sum(a * b),
    squares: lambda a, b: anp.sum(a * b),
}


def shortened(result: Op) -> Op:
    new: dict[Op, Op] = {}
    for op in in_order(result):
        args = [new[arg] if type(arg) is Op else arg for arg in op.args]
        new[op] = _short(replace(op, args=args)) if op.function else op
    save_passes(in_order(new[result]))
    return new[result]


def _short(op: Op) -> Op:
    letters = {op.letter, *(parent.letter for parent in op.parents)}
    is_plain = letters <= {"d", "D"} and op.options.keys() <= {"axis", "keepdims"}
    shortcut = SHORTCUTS.get(op.function) if is_plain and op.places else None
    return (shortcut and shortcut(op)) or op


def _made(shape: Any, letter: str, function: Any, *args: Any) -> Op:
    places = tuple(i for i, x in enumerate(args) if type(x) is Op and x.is_active)
    traceable, run = (
        _TRACEABLE.get(function, function),
        getattr(function, "fun", function),
    )
    return _short(Op(shape, letter, function, args, {}, places, traceable, run))


def _kind(x: Any) -> tuple[Any, str]:
    """The shape and the letter of an operation or of a constant."""
    return (x.shape, x.letter) if type(x) is Op else described(x)


def _is(x: Any, function: Any) -> bool:
    return type(x) is Op and x.function is function and not x.options


def _transposed(x: Op) -> Op:
    return _made(_kind(x)[0][::-1], x.letter, anp.transpose, x)


def _factors(x: Op) -> tuple[Op, Op] | None:
    """L and R, if x is the product L Rᵀ of two matrices that are no constants."""
    if not (_is(x, anp.matmul) or _is(x, anp.dot)):
        return None
    left, right = x.args[:2]
    are_matrices = all(type(a) is Op and len(a.shape or ()) == 2 for a in (left, right))
    return (left, _transposed(right)) if are_matrices else None


def _transpose(op: Op) -> Op | None:
    x, *axes = op.args
    if axes:
        return None
    is_twice = _is(x, anp.transpose) and len(x.args) == 1
    return x.args[0] if is_twice else replace(op, run=operator.attrgetter("T"))


def _power(op: Op) -> Op | None:
    x, p = op.args
    is_square = type(p) in (int, float) and p == 2
    return _made(op.shape, op.letter, anp.square, x) if is_square else None


def _index(op: Op) -> Op | None:
    x, index = op.args
    if places := Places.of_columns(x.shape, index):
        shape = _kind(op)[0][::-1]
        return _transposed(_made(shape, x.letter, Places.take, places, _transposed(x)))
    if not (places := Places.of(x.shape, index)):
        return None
    is_entries = len(x.shape) == 2 and op.shape == places.rows.shape
    is_sparse = is_entries and _DENSE * places.rows.size + _CALL <= math.prod(x.shape)
    factors = _factors(x) if is_sparse and places.rows.ndim == 1 else None
    found = factors and _gathered(op, *factors, *np.divmod(places.rows, x.shape[1]))
    return found or _made(op.shape, op.letter, Places.take, places, x)


def _gathered(op: Op, left: Op, right: Op, rows: Indices, cols: Indices) -> Op | None:
    """Entries of ``left @ right.T``, by the kernels of `entries`."""
    if not are_worth_compiling(len(rows)):
        return None
    shape = _kind(left)[0][0], _kind(right)[0][0]
    pairs = Pairs(shape, *checked_places(rows, cols, shape))
    return _made(op.shape, op.letter, gather, left, right, pairs)


def _is_rows(x: Any) -> bool:
    """Whether it is ``matrix[i]``, for a flat array i."""
    return (
        _is(x, Places.take)
        and len(x.shape) == len(x.args[1].shape) == 2
        and (x.args[0].rows.ndim == 1)
    )


def _row_products(op: Op, a: Any, b: Any) -> Op | None:
    """The sum over each row of ``left[i] * right[j]``."""
    if not (_is_rows(a) and _is_rows(b) and a.shape == b.shape):
        return None
    return _gathered(op, a.args[1], b.args[1], a.args[0].rows, b.args[0].rows)


def _einsum(op: Op) -> Op | None:
    text, *factors = op.args
    is_rows = isinstance(text, str) and re.fullmatch(r"(\w)(?!\1)(\w),\1\2->\1", text)
    return _row_products(op, *factors) if is_rows else None


def _multiply(op: Op) -> Op | None:
    """Columns are scaled before rows are taken, as in ``u[i] * s``."""
    for x, scales in (op.args, op.args[::-1]):
        if _kind(x) != _kind(op) or _kind(scales)[0] != _kind(op)[0][1:]:
            continue
        if _is_rows(x) and x.args[1].shape[0] < x.shape[0]:
            places, matrix = x.args
            scaled = _made(matrix.shape, op.letter, anp.multiply, matrix, scales)
            return _made(op.shape, op.letter, Places.take, places, scaled)
        if _is(x, anp.multiply) and all(map(_is_rows, x.args)):
            first, second = x.args
            if _kind(first) == _kind(second):
                scaled = _made(op.shape, op.letter, anp.multiply, first, scales)
                return _made(op.shape, op.letter, anp.multiply, scaled, second)
    return None


def _matmul(op: Op) -> Op | None:
    """A matrix multiplies a factor of a thin product, as in ``A @ (L @ R.T)``."""
    if not (len(op.args) == 2 and all(len(_kind(x)[0] or ()) == 2 for x in op.args)):
        return None
    (m, n), k, (a, b) = _kind(op)[0], _kind(op.args[0])[0][1], op.args
    for product, outer in ((a, n), (b, m)):
        factors = _factors(product) if _kind(product)[1] == op.letter else None
        r = _kind(factors[0])[0][1] if factors else k
        if r * (k * outer + m * n) < m * k * n:
            left, right = product.args[:2]
            if product is a:
                right = _made((r, n), op.letter, anp.matmul, right, b)
            else:
                left = _made((m, r), op.letter, anp.matmul, a, left)
            return _made(op.shape, op.letter, anp.matmul, left, right)
    return None


def _sum(op: Op) -> Op | None:
    x, *rest = op.args
    axis = rest[0] if rest else op.options.get("axis")
    if rest[1:]:
        return None
    if op.shape == () and axis is None:
        return _total(x) or replace(op, run=partial(np.add.reduce, axis=None), args=[x])
    if not (len(x.shape) == 2 and axis in (1, -1)):
        return None
    is_product = _is(x, anp.multiply) and len(_kind(op)[0]) == 1
    if is_product and (found := _row_products(op, *x.args)):
        return found
    ones = np.ones(x.shape[1:] + _kind(op)[0][1:], x.letter)
    return replace(op, run=lambda x, *_: x @ ones)


def _is_sum(x: Any) -> bool:
    return _is(x, anp.add) or _is(x, anp.subtract)


def _are_products(terms: Sequence[Any]) -> bool:
    """Whether terms are summed faster apart. A sum among them is not taken apart too,
    since it may be the last of thousands."""
    are_simple = all(type(term) is Op and not _is_sum(term) for term in terms)
    return are_simple and any(_is(term, anp.multiply) for term in terms)


def _total(x: Op) -> Op | None:
    """A real sum of squares or of products, as inner products."""
    is_level = all(_kind(arg) == (x.shape, "d") for arg in x.args)
    if is_level and _is_sum(x) and _are_products(x.args):
        return _made((), "d", x.function, *(_made((), "d", anp.sum, a) for a in x.args))
    if _is(x, anp.square) and x.letter == "d":
        return replace(_made((), "d", squares, x.args[0], x.args[0]), places=(0,))
    if not (_is(x, anp.multiply) and x.letter == "d"):
        return None
    for weights, term in (x.args, x.args[::-1]):
        is_square = _is(term, anp.square) and _kind(term) == _kind(x)
        if is_square and type(weights) is not Op:
            (e,) = term.args
            weighted = replace(_made(x.shape, "d", anp.multiply, weights, e), places=())
            return _made((), "d", squares, e, weighted)
    return _made((), "d", np.vdot, *x.args) if is_level else None


def _mean(op: Op) -> Op | None:
    (x, *rest), is_whole = op.args, op.shape == () and not op.options
    if rest or not is_whole:
        return None
    total = _made((), op.letter, anp.sum, x)
    return _made((), op.letter, anp.divide, total, math.prod(x.shape))


def _trace(op: Op) -> Op | None:
    """That of a product, which need not be formed."""
    if op.args[1:] or op.letter != "d" or not (factors := _factors(op.args[0])):
        return None
    is_level = _kind(factors[0]) == _kind(factors[1])
    return _made((), "d", np.vdot, *factors) if is_level else None


def _logaddexp(op: Op) -> Op | None:
    is_softplus = any(type(x) in (int, float) and x == 0 for x in op.args)
    return replace(op, run=_softplus) if is_softplus and op.shape else None


def _softplus(a: Any, b: Any) -> Array:
    """One of the two is 0. NumPy's ``logaddexp`` does not use its vectorised exp."""
    x = a if type(a) is np.ndarray else b
    if not x.max(initial=0.0) < _OVERFLOW:
        return np.logaddexp(a, b)
    return np.log1p(found := np.exp(x), out=found)


def _logsumexp(x: Array, axis: Any = None, keepdims: bool = False) -> Array:
    """SciPy's takes several more passes, for its last digit."""
    top = x.max(axis, keepdims=True)
    found = np.log(np.exp(x - top).sum(axis, keepdims=True)) + top
    return found if keepdims else found.squeeze(axis)[()]


SHORTCUTS: dict[Any, Callable[[Op], Op | None]] = {
    anp.transpose: _transpose,
    anp.power: _power,
    operator.getitem: _index,
    anp.einsum: _einsum,
    anp.multiply: _multiply,
    anp.matmul: _matmul,
    anp.dot: _matmul,
    anp.sum: _sum,
    np.mean: _mean,
    anp.trace: _trace,
    anp.logaddexp: _logaddexp,
    logsumexp: lambda op: (
        replace(op, run=partial(_logsumexp, **op.options))
        if op.letter == "d" and len(op.args) <= 2
        else None
    ),
}
