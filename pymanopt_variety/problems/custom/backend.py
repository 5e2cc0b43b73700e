"""Calling a user's cost and its derivatives, and checking what comes back."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import autograd.numpy as anp
import numpy as np

from ...geometry.point import is_triple
from ...inputs.conversion import NotANumberError, typed_array
from ...linalg.arrays import EPS, SINGLE_EPS, Array
from ..door import call, call_or
from ..forms.factors import Arrays
from .recording.at_point import shortened_at
from .recording.footprint import Footprint, footprint
from .recording.recorder import gradient_of, operations, traced
from .recording.runner import Backward
from .unwrapping import Functions, cost_of

#: From the arguments to the cost in a list, and to the way back from it.
Tracer: TypeAlias = Callable[[Arrays], tuple[list[Any], Backward]]

# Functions of numpy.linalg that autograd has no rule for, and what it has one for.
_SPELLINGS = {
    "eigvalsh": "eigh(x)[0]",
    "eigvals": "eig(x)[0]",
    "svdvals": "svd(x, compute_uv=False)",
}


def plain_cost(problem: Any, args: Arrays) -> float:
    """The problem's cost, at a flat list of arrays."""
    return _scalar(call_or(math.nan, cost_of(problem), *args))


class _Call:
    """Stands for one call of the cost."""


class Differentiable:
    """A problem's cost and derivatives, as functions of a flat list of arrays.

    Every call goes through the door. A derivative that is not finite is taken at a
    neighbour within rounding instead, since autodiff gives NaN for ``norm(z) ** 2`` at
    z = 0, and only exactly there. ``passes`` is what a call counts as.
    """

    def __init__(self, functions: Functions) -> None:
        _keep_freed_memory()
        self.functions = functions
        # The way back from the latest call, for as long as anyone can ask for it. Older
        # ones are traced again if need be, since each takes a gradient's memory.
        self._latest: WeakKeyDictionary[_Call, Backward] = WeakKeyDictionary()

    def value(
        self, args: Arrays, passes: int = 1, *, is_alone: bool = False
    ) -> tuple[float, Callable[[], Arrays] | None]:
        """The cost, and where it comes cheaply, a function for the gradient.

        ``is_alone`` says that no gradient will be wanted.
        """
        if is_alone or not self.functions.is_traced:
            value = call_or(math.nan, self.functions.cost, *args, costs=passes)
            return _scalar(value), None
        self._latest.clear()
        tracer, this = self._tracer(args, passes), _Call()
        try:
            (value,), self._latest[this] = call(tracer, args, costs=passes)
            cost = _scalar(value)
        except Exception as error:
            # A fault of the cost itself shows here.
            plain = call_or(math.nan, self.functions.cost, *args, costs=passes)
            if plain is math.nan:
                return plain, None
            _scalar(plain)
            raise TypeError(
                f"autograd cannot differentiate the cost. {_cure_for(error)}; or "
                f"supply the gradient. autograd said: {error}"
            ) from error

        def gradient() -> Arrays:
            if (backward := self._latest.pop(this, None)) is None:
                return self.gradient(args, passes)
            found = call_or(None, backward, [_one(value)], gradients=passes)
            return self._mended(found and _from_autograd(found, args), args, passes)

        return cost, gradient

    def gradient(self, args: Arrays, passes: int = 1) -> Arrays:
        return self._mended(self._gradient_at(args, passes), args, passes)

    def hessian_at(self, args: Arrays) -> Callable[[Arrays], Arrays | None]:
        """The Hessian product at ``args``. It gives ``None`` if there is none."""
        this, site, neighbours = _Call(), args, _neighbours(args)

        def product(direction: Arrays) -> Arrays | None:
            nonlocal site
            if self.functions.hessian is None:
                return None
            try:
                while not _is_finite(image := self._product(this, site, direction)):
                    if (neighbour := next(neighbours, None)) is None:
                        break
                    site = neighbour
                    self._latest.clear()
            except Exception:
                # The gradient exists, so the backend can differentiate only once.
                if self.functions.hessian_is_hand_written:
                    raise
                return None
            return image

        return product

    def _cost(self, args: Arrays) -> Callable[..., Any]:
        """A function with the cost's derivatives at these arguments, for autograd."""
        return call(shortened_at, self.functions.cost, args)

    def _tracer(self, args: Arrays, passes: int) -> Tracer:
        cost = self.functions.cost
        return partial(traced, lambda *x: [cost(*x)])

    def _gradient_at(self, args: Arrays, passes: int) -> Arrays | None:
        """``None`` outside the domain."""
        if self.functions.is_traced:
            self._latest.clear()
            tracer = self._tracer(args, passes)
            raw = call_or(None, _gradient, tracer, _copies(args), gradients=passes)
            return raw and _from_autograd(raw, args)
        outside = object()
        found = call_or(
            outside, self.functions.gradient, *_copies(args), gradients=passes
        )
        return None if found is outside else checked_arrays(found, args, "gradient")

    def _mended(self, gradient: Arrays | None, args: Arrays, passes: int) -> Arrays:
        if gradient is not None and _is_finite(gradient):
            return gradient
        for neighbour in _neighbours(args):
            if (other := self._gradient_at(neighbour, passes)) and _is_finite(other):
                return other
        return gradient or _undefined(args)

    def _product(self, this: _Call, args: Arrays, move: Arrays) -> Arrays:
        given = self.functions
        if given.hessian_is_hand_written or not given.is_traced:
            assert given.hessian is not None
            found = call(given.hessian, *_copies([*args, *move]), hessian_products=1)
            return checked_arrays(found, args, "Hessian")
        if (backward := self._latest.get(this)) is None:
            self._latest.clear()
            _, backward = call(traced, partial(gradient_of, self._cost(args)), args)
            self._latest[this] = backward
        return _from_autograd(call(backward, move, hessian_products=1), args)

    def footprint(self, args: Arrays, passes: int) -> Footprint:
        if not self.functions.is_traced:
            return Footprint()
        cost = self.functions.cost
        return footprint(call_or([], operations, cost, args, costs=passes))


def _gradient(tracer: Tracer, args: Arrays) -> Arrays:
    (value,), backward = tracer(args)
    return backward([_one(value)])


def _one(value: Any) -> Any:
    """The derivative of the cost in itself. A number is quicker than an array."""
    return np.ones_like(value)[()]


def _cure_for(error: Exception) -> str:
    """How to write what autograd has failed on, as far as its error tells."""
    name = getattr(error, "name", None)
    if isinstance(error, AttributeError) and name and hasattr(anp, name):
        return f"Its arrays lack x.{name}, so write np.{name}(x) with autograd.numpy"
    for lacking, other in _SPELLINGS.items():
        if f"VJP of {lacking} " in str(error):
            return f"Write np.linalg.{other} in place of {lacking}(x)"
    return (
        "Write it with 'import autograd.numpy as np' in place of plain numpy, with "
        "data as NumPy arrays, and without assigning into arrays"
    )


def _from_autograd(derivatives: Arrays, args: Arrays) -> Arrays:
    """Its derivative in a complex array is the conjugate of pymanopt's gradient."""
    return [
        np.conj(x, dtype=arg.dtype) if arg.dtype.kind == "c" else x.real
        for x, arg in zip(derivatives, args, strict=True)
    ]


def checked_arrays(values: Any, args: Arrays, name: str) -> Arrays:
    """On a product, the arrays of one factor may come as a group."""
    parts = [values] if len(args) == 1 else values
    is_list = isinstance(parts, list | tuple)
    if is_list and len(parts) < len(args):
        parts = [a for part in parts for a in (part if is_triple(part) else [part])]
    arrays = [typed_array(x, f"The {name}", None) for x in parts] if is_list else []
    got, wanted = [array.shape for array in arrays], [arg.shape for arg in args]
    if got != wanted:
        raise ValueError(
            f"The {name} must return one array for each argument of the cost, with "
            f"shapes {wanted}; it returned {got or type(values).__name__}."
        )
    names = (f"The {name} in argument {i} of the cost" for i in range(len(args)))
    return _copies([*map(typed_array, arrays, names, [arg.dtype for arg in args])])


def _undefined(args: Arrays) -> Arrays:
    return [np.full_like(arg, math.nan) for arg in args]


def _copies(arrays: Arrays) -> Arrays:
    """A hand-written function may overwrite its arguments, or reuse its output."""
    return [array.copy() for array in arrays]


def _is_finite(arrays: Arrays) -> bool:
    return all(np.isfinite(array).all() for array in arrays)


def _neighbours(args: Arrays) -> Iterator[Arrays]:
    """The arguments, changed in the last digits of double and then of single.

    Each column of a matrix has its own scale, as the columns of a factor do.
    """
    rng = np.random.default_rng(0)

    def shaken(array: Array, eps: float) -> Array:
        sizes = np.abs(array).max(axis=0) if array.ndim > 1 else np.abs(array)
        reach = 4 * eps * np.where(sizes > 0, sizes, eps)
        return array + reach * rng.uniform(-1, 1, array.shape)

    for eps in (EPS, SINGLE_EPS):
        yield [shaken(array, eps) for array in args]


def _keep_freed_memory() -> None:
    """Spare each gradient the page faults of its temporaries.

    glibc hands freed memory back to the system once it exceeds twice the largest
    block freed so far. A trace is many blocks, which are all freed at once. This
    block is never touched, so it costs nothing.
    """
    np.empty(2**21)


def _scalar(value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    array = typed_array(value, "The cost", None)
    if array.dtype.kind == "c":
        raise NotANumberError(
            "The cost is complex, but must be a real number. Write a squared modulus "
            "as real(z * conj(z)), or return the real part. If X is meant to be "
            "complex too, make its set with dtype=complex."
        )
    if value is None or array.size != 1:
        got = "None" if value is None else f"shape {array.shape}"
        raise TypeError(f"The cost must return one number, got {got}: return a sum.")
    return float(array.item())
