"""Reverse mode on autograd's trace, which is kept from a cost for its gradient.

Two operations have rules of their own, on real arrays: a product declares its
derivative, and indexing scatters quickly. The rules are made of autograd's primitives,
so they can be differentiated again. Only the traces that begin here use them.

For short rows, ``take`` is several times as fast as ``x[i]``, and a product with a
sparse matrix as ``np.add.at``. The two are most of a cost that gathers its entries.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, add_outgrads
from autograd.extend import defjvp, defvjp, primitive
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import getval, isbox, notrace_primitives
from autograd.util import toposort
from scipy import sparse

from ...linalg.arrays import Array, Indices
from .declared import declare

# With fewer numbers than this, np.add.at is done before a sparse matrix is set up.
_FEW = 2000
#: From the derivative in a result to that in one argument.
Pullback: TypeAlias = Callable[[Any], Any]
#: From the derivatives in all results to those in all arguments.
Backward: TypeAlias = Callable[[Sequence[Any]], list[Any]]

# Tracing an operation takes as long as this many numbers do. In the time of one, BLAS
# makes this many multiplications.
_OVERHEAD, _PRODUCTS_A_NUMBER = 10_000, 16


class _LikeArrayBox(type):
    """autograd hands an operation on to xarray only if a box's type equals its own."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is ArrayBox

    __hash__ = type.__hash__


class FactorBox(ArrayBox, metaclass=_LikeArrayBox):  # type: ignore[misc]
    """An argument of a cost, or its transpose, or its product with something."""

    __slots__ = ()

    def __getitem__(self, index: Any) -> Any:
        kinds, parts = _parsed(index)
        if "i" in kinds and self.ndim == 2 and self.dtype == np.float64:
            if kinds in ("i", "i:") and parts[0].size >= _FEW:
                return _take(self, parts[0])
            if kinds == ":i" and parts[1].ndim == 1:
                return self.T[parts[1]].T
        return super().__getitem__(index)

    def __mul__(self, other: Any) -> Any:
        return _as_factor(super().__mul__(other))

    def __matmul__(self, other: Any) -> Any:
        return _as_factor(super().__matmul__(other))

    @property
    def T(self) -> Any:
        return _as_factor(super().T)


FactorBox.register(FactorBox)


def _as_factor(x: Any) -> Any:
    return FactorBox(x._value, x._trace, x._node) if type(x) is ArrayBox else x


def indexing_rule(
    _: int, value: Any, x: Any, index: Any
) -> Callable[[Any], Any] | None:
    """The way back through ``x[i]``, ``x[i, :]`` or ``x[i, j]``, for arrays i and j."""
    (kinds, parts), shape = _parsed(index), x.shape
    if value.size < _FEW or kinds not in ("i", "i:", "ii"):
        return None
    places = _wrapped(parts[0], shape[0])
    if kinds != "ii":
        return partial(_scatter, places=places, shape=shape)
    places = places * shape[1] + _wrapped(parts[1], shape[1])
    flat = shape[0] * shape[1], *shape[2:]
    return lambda g: _scatter(g, places, flat).reshape(shape)


def _parsed(index: Any) -> tuple[str, tuple[Any, ...]]:
    """The parts of an index, and a letter for each: an array, a whole axis or other."""

    def kind(part: Any) -> str:
        if type(part) is np.ndarray and part.ndim and part.dtype.kind in "iu":
            return "i" if np.can_cast(part.dtype, np.intp) else "?"
        return ":" if isinstance(part, slice) and part == slice(None) else "?"

    parts = index if isinstance(index, tuple) else (index,)
    return "".join(map(kind, parts)), parts


def _wrapped(index: Indices, size: int) -> Indices:
    index = index.astype(np.intp, copy=False)
    return index % size if index.min() < 0 else index


@primitive  # type: ignore[untyped-decorator]
def _take(x: Array, rows: Indices) -> Array:
    return x.take(rows, axis=0)


@primitive  # type: ignore[untyped-decorator]
def _scatter(values: Array, places: Indices, shape: tuple[int, ...]) -> Array:
    """The array of this shape whose rows are the sums of the values at their places."""
    count, width = places.size, math.prod(shape[1:])
    if width == 1:
        sums: Any = np.bincount(places.ravel(), values.ravel(), shape[0])
        return np.reshape(sums, shape)
    parts = np.ones(count), places.ravel(), np.arange(count + 1)
    matrix = sparse.csc_array(parts, (shape[0], count))
    return np.reshape(matrix @ values.reshape(count, width), shape)


defvjp(_take, partial(indexing_rule, 0))
defvjp(_scatter, lambda _, values, places, shape: lambda g: _take(g, places))
defjvp(_take, "same")
defjvp(_scatter, "same")


def traced(
    function: Callable[..., Sequence[Any]], args: Sequence[Any], node: Any = None
) -> tuple[list[Any], Backward]:
    """The results of a function, and the way back from them to its arguments."""
    roots = [(node or _Node).new_root() for _ in args]
    # autograd numbers nested traces from 0 up, with one counter for all threads. Ours
    # are the outermost, so they stay between -1 and 0, and need no such counter.
    level = max((x._trace for x in args if isbox(x)), default=-1) / 2
    results = function(*map(FactorBox, args, [level] * len(args), roots))
    places = [i for i, x in enumerate(results) if isbox(x) and x._trace == level]
    end = _Node.new_root()
    end.parents = [results[i]._node for i in places]
    end.vjp = lambda slopes: [slopes[i] for i in places]

    def backward(slopes: Sequence[Any]) -> list[Any]:
        sums = {end: (slopes, False)}
        for here in (here for here in toposort(end) if here.parents):
            slope = sums.pop(here)[0]
            # Some of autograd's rules, as that of solve, give a real array a complex
            # derivative. Only its real part has a meaning.
            is_mixed = _kind(slope) == "c" and here.kind == "f"
            parts = here.vjp(anp.real(slope) if is_mixed else slope)
            for parent, part in zip(here.parents, parts, strict=False):
                sums[parent] = add_outgrads(sums.get(parent), part)
        return [
            sums[root][0] if root in sums else np.zeros(arg.shape)
            for root, arg in zip(roots, args, strict=True)
        ]

    return [x._value if i in places else x for i, x in enumerate(results)], backward


def gradient_of(cost: Callable[..., Any], *args: Any) -> list[Any]:
    (value,), backward = traced(lambda *x: [cost(*x)], args)
    return backward([np.ones_like(getval(value))])


class Footprint(NamedTuple):
    """The size of the largest array that a cost computes from its arguments, and about
    its time, in units of one number of an array. Both are 0 where they are hidden."""

    largest: int = 0
    work: float = 0.0
    #: Whether any of those arrays is complex.
    is_complex: bool = False


def footprint(cost: Callable[..., Any], *args: Array) -> Footprint:
    found = Footprint()

    class Measuring(_Node):
        def __init__(self, value: Any, fun: Any, given: Any, *context: Any) -> None:
            nonlocal found
            size = work = getattr(value, "size", 0)
            if fun in (anp.matmul, anp.dot) and np.ndim(given[0]):
                work += size * np.shape(given[0])[-1] / _PRODUCTS_A_NUMBER
            found = Footprint(
                max(found.largest, size),
                found.work + work + _OVERHEAD,
                found.is_complex or _kind(value) == "c",
            )

    notrace_primitives[Measuring] = notrace_primitives[VJPNode]
    try:
        traced(lambda *x: [cost(*x)], args, Measuring)
    finally:
        del notrace_primitives[Measuring]
    return found


class _Node(VJPNode):  # type: ignore[misc]
    def __init__(
        self, value: Any, fun: Any, args: Any, kwargs: Any, places: Any, parents: Any
    ) -> None:
        rule, self.kind = _RULES.get(fun), _kind(value)
        if rule and all(_is_plain(x) for x in (value, *(args[i] for i in places))):
            maps: list[Any] = [rule(i, value, *args, **kwargs) for i in places]
            if all(maps):
                self.parents, self.vjp = parents, lambda g: [back(g) for back in maps]
                return
        super().__init__(value, fun, args, kwargs, places, parents)


# Comparisons and the like must give plain arrays, as they do in autograd's own trace.
notrace_primitives[_Node] = notrace_primitives[VJPNode]


def _kind(x: Any) -> str:
    """NumPy's letter for the type of an array. A trace holds other things too."""
    return x.dtype.kind if hasattr(x, "dtype") else ""


def _is_plain(x: Any) -> bool:
    x = getval(x)
    return type(x) in (np.ndarray, np.float64) and x.dtype == np.float64


def _product(i: int, value: Any, *factors: Any, **options: Any) -> Pullback | None:
    """Of two matrices. It may be the one that forms X."""
    other = factors[1 - i]
    if options or not (_is_plain(other) and other.ndim == factors[i].ndim == 2):
        return None

    def back(g: Any) -> Any:
        declare(g)
        return other.T @ g if i else g @ other.T

    return back


#: Each takes the place of an argument, the result and the arguments. It gives ``None``
#: in a case that it leaves to autograd.
_RULES: dict[Any, Callable[..., Pullback | None]] = {
    anp.matmul: _product,
    anp.dot: _product,
    ArrayBox.__getitem__: indexing_rule,
}
