"""Derivatives in plain NumPy, for the operations that most costs are made of.

A rule takes the place of an argument, the result and the arguments. It returns the way
back from the derivative in the result to that in the argument, or ``None`` in a case
that it leaves to autograd. To add one, put it in `RULES`, and its function in the
random expressions of the tests.

- The result and the traced arguments are real or complex, in double precision. As in
  autograd, nothing is conjugated.
- The runner sums over broadcast axes, and takes the real part for a real argument.
- A derivative may be a view, so a rule never writes to it.
- The way back should refer only to the arrays that it needs, since it keeps them alive.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import autograd.numpy as anp
import numpy as np
from scipy.special import logsumexp

from ....linalg.arrays import Array
from ..declared import declare
from .places import Places, is_whole_axis

Pullback: TypeAlias = Callable[[Any], Any]
Rule: TypeAlias = Callable[..., Pullback | None]

# With fewer numbers than this, an array is filled, or np.add.at is done, before a view
# or a sparse matrix is set up.
_FEW = 2000
# NumPy broadcasts slowly along rows that are shorter than this.
_SHORT = 12


def filled(g: Any) -> Any:
    """A derivative in memory of its own, if it is a view that may not be written to."""
    return g.copy() if type(g) is np.ndarray and not g.flags.writeable else g


def _spread(g: Any, shape: tuple[int, ...]) -> Array:
    if shape[-1:] and 1 < shape[-1] < _SHORT and np.shape(g) == (*shape[:-1], 1):
        return np.repeat(g, shape[-1], -1)
    return np.full(shape, g) if math.prod(shape) < _FEW else np.broadcast_to(g, shape)


def _with_axes(x: Any, axis: Any, keepdims: bool) -> Any:
    """A reduction's result, with the axes put back."""
    if keepdims or axis is None:
        return x
    return x[..., None] if axis == -1 else np.expand_dims(x, axis)


def _same(g: Any) -> Any:
    return g


def _scaled(g: Any, x: Any) -> Any:
    """g x. Toward the end of a cost g is often just 1, and then a view will do."""
    if isinstance(g, float) and g == 1 and type(x) is np.ndarray and x.size > _FEW:
        (view := x.view()).flags.writeable = False
        return view
    return np.multiply(g, x)


def _multiply(place: int, _: Any, a: Any, b: Any) -> Pullback:
    other = a if place else b
    return lambda g: _scaled(g, other)


def _divide(place: int, value: Any, _: Any, b: Any) -> Pullback:
    return (lambda g: -g * value / b) if place else lambda g: np.divide(g, b)


def _power(place: int, _: Any, x: Any, p: Any) -> Pullback | None:
    if place or type(p) not in (int, float) or not p:
        return None
    return (lambda g: 2 * x * g) if p == 2 else lambda g: p * x ** (p - 1) * g


def _logaddexp(place: int, value: Any, *args: Any) -> Pullback:
    x = args[place]

    def back(g: Any) -> Any:
        share = np.asarray(x - value)
        return np.exp(share, out=share) * g

    return back


def _logsumexp(
    place: int, value: Any, x: Any, axis: Any = None, keepdims: bool = False
) -> Pullback:
    level, shape = _with_axes(value, axis, keepdims), x.shape
    return lambda g: np.exp(x - level) * _spread(_with_axes(g, axis, keepdims), shape)


def _sum(
    place: int, _: Any, x: Any, axis: Any = None, keepdims: bool = False
) -> Pullback:
    shape, axis = x.shape, -1 if axis == x.ndim - 1 else axis
    return lambda g: _spread(_with_axes(g, axis, keepdims or not shape), shape)


def _mean(place: int, value: Any, x: Any, *axis: Any, **options: Any) -> Pullback:
    back, share = _sum(place, value, x, *axis, **options), value.size / (x.size or 1)
    return lambda g: back(share * g)


def _matmul(place: int, _: Any, a: Any, b: Any) -> Pullback | None:
    """A product of two matrices may be the one that forms X."""
    if not (type(a) is type(b) is np.ndarray and a.ndim and b.ndim):
        return None
    other = a if place else b
    if b.ndim == 1 and place:
        return lambda g: np.ravel(g) @ other.reshape(-1, other.shape[-1])
    if a.ndim == 1 or b.ndim == 1:
        return None

    def back(g: Array) -> Array:
        declare(g := g.copy() if 0 in g.strides else g)  # BLAS takes no broadcast view.
        return other.swapaxes(-1, -2) @ g if place else g @ other.swapaxes(-1, -2)

    return back


def _dot(place: int, value: Any, a: Any, b: Any) -> Pullback | None:
    return _matmul(place, value, a, b) if np.ndim(b) <= 2 else None


def _index(place: int, value: Any, x: Any, index: Any) -> Pullback | None:
    shape, parts = x.shape, index if isinstance(index, tuple) else (index,)
    if all(part is None or is_whole_axis(part) for part in parts):
        return lambda g: np.reshape(g, shape)
    if all(isinstance(part, slice) for part in parts):
        return partial(_in_zeros, shape, index)
    if value.size < _FEW:
        return None
    if columns := Places.of_columns(shape, index):
        return lambda g: columns.scatter(g.T).T
    return places.scatter if (places := Places.of(shape, index)) else None


def _in_zeros(shape: tuple[int, ...], index: Any, g: Array) -> Array:
    """No place repeats in a slice, so nothing needs to be added up."""
    whole = np.zeros(shape, g.dtype)
    whole[index] = g
    return whole


def squares(x: Array, weighted: Array) -> Any:
    """Σ w x² of a real x, given w x."""
    return np.vdot(x, weighted)


RULES: dict[Any, Rule] = {
    anp.add: lambda *_: _same,
    anp.subtract: lambda place, *_: operator.neg if place else _same,
    anp.negative: lambda *_: operator.neg,
    anp.multiply: _multiply,
    anp.divide: _divide,
    anp.true_divide: _divide,
    anp.power: _power,
    anp.square: lambda place, value, x: _power(place, value, x, 2),
    anp.sqrt: lambda _, value, x: lambda g: 0.5 * g / value,
    anp.exp: lambda _, value, x: lambda g: g * value,
    anp.log: lambda _, value, x: lambda g: g / x,
    anp.logaddexp: _logaddexp,
    logsumexp: _logsumexp,
    anp.sum: _sum,
    np.mean: _mean,
    anp.transpose: lambda _, value, x, axes=None: None if axes else np.transpose,
    anp.matmul: _matmul,
    anp.dot: _dot,
    operator.getitem: _index,
    # These arise from shortcuts.
    Places.take: lambda _, value, places, x: places.scatter,
    np.vdot: _multiply,
    squares: lambda _, value, x, weighted: lambda g: _scaled(2 * g, weighted),
}
