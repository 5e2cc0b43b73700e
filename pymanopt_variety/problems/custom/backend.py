"""Everything that depends on pymanopt's backends or on how it wraps functions."""

import copy
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import autograd
import numpy as np
import pymanopt
from autograd.core import VJPNode
from autograd.tracer import Node, notrace_primitives, trace

from ...inputs.conversion import real_array
from ...linalg.arrays import EPS, SINGLE_EPS, Array
from ..door import call
from ..forms.factors import Arrays, Form


def given_preconditioner(problem: Any) -> Any:
    """The user's preconditioner; ``None`` in place of pymanopt's identity."""
    function = problem.preconditioner
    is_default = getattr(function, "__module__", "") == pymanopt.Problem.__module__
    return None if is_default else function


def plain_cost(problem: Any, args: Arrays) -> float:
    """The problem's cost, at a flat list of arrays."""
    return _scalar(call(_adapted(problem.cost.__wrapped__), *args))


def lacks_hessian(problem: Any, form: Form) -> bool:
    """Whether pymanopt's solvers would fail when they ask the problem for one."""
    given = vars(problem).get("_riemannian_hessian")
    return not (form.has_plain_hessian or hasattr(given, "__wrapped__"))


def take_apart(problem: Any) -> None:
    """pymanopt's Hessian refers to its problem, a cycle that would keep the data."""
    vars(problem).clear()


class Differentiable:
    """A problem's cost and derivatives, as functions of a flat list of arrays.

    Every call goes through the door. A derivative that is not finite is taken at a
    neighbour within rounding instead, since autodiff gives NaN for ``norm(z) ** 2`` at
    z = 0, and only exactly there. ``passes`` is what a call counts as.

    Attributes:
        hand_written: Whether the user gave the gradient.
        riemannian_gradient: The user's function of a point, if there is no Euclidean
            gradient to be had.
    """

    def __init__(self, problem: Any, *, has_plain_hessian: bool = True) -> None:
        _keep_freed_memory()
        self._single = problem.manifold.num_values == 1
        self._function = problem.cost.__wrapped__
        # pymanopt wraps each derivative once more for a product, to group its values.
        self._depth = 1 + (not isinstance(problem.manifold.point_layout, int))
        self.riemannian_gradient: Callable[..., Any] | None = None
        try:
            self._gradient = _unwrapped(problem.euclidean_gradient, self._depth)
        except NotImplementedError:
            self._gradient = self._find_riemannian(problem)
            self.riemannian_gradient = problem.riemannian_gradient
        self.hand_written = isinstance(self._gradient, type(self._function))
        # Calling autograd directly lets the derivatives reuse the cost's trace.
        self._traced = not self.hand_written and "Autograd" in str(self._function)
        self._hessian = self._find_hessian(problem, has_plain_hessian)
        self._leave_pytorch_to_us()

    def _leave_pytorch_to_us(self) -> None:
        self._function, self._gradient, self._hessian = map(
            _adapted, (self._function, self._gradient, self._hessian)
        )
        if isinstance(self._function, TorchFunction) and not self.hand_written:
            self._gradient = self._function.gradient
            if not self._hessian_is_hand_written:
                self._hessian = self._function.hessian

    def _find_riemannian(self, problem: Any) -> Any:
        if not hasattr(problem.riemannian_gradient, "__wrapped__"):
            raise TypeError(
                "The cost has no gradient: decorate it with an autodiff backend such "
                "as pymanopt.function.autograd, or supply its gradient."
            ) from None
        return _unwrapped(problem.riemannian_gradient, self._depth)

    def _find_hessian(self, problem: Any, is_plain: bool) -> Any:
        self._hessian_is_hand_written = False
        twin = copy.copy(problem)
        try:
            hessian = _unwrapped(twin.euclidean_hessian, self._depth + 1)
        except NotImplementedError:
            return None
        finally:
            take_apart(twin)
        self._hessian_is_hand_written = isinstance(hessian, type(self._function))
        if self._hessian_is_hand_written:
            return hessian if is_plain else None
        # A cost that comes with its gradient need not be traceable.
        return None if self.hand_written else hessian

    def value(
        self, args: Arrays, passes: int = 1
    ) -> tuple[float, Callable[[], Arrays] | None]:
        """The cost, and where it comes cheaply, a function for the gradient."""
        if not self._traced:
            return _scalar(call(self._function, *args, costs=passes)), None
        try:
            backward, value = call(self._trace, args, costs=passes)
            cost = _scalar(value)
        except Exception as error:
            # A fault of the cost itself shows here.
            _scalar(call(self._function, *args, costs=passes))
            raise TypeError(
                "autograd cannot differentiate the cost. Write it with 'import "
                "autograd.numpy as np' in place of plain numpy, with data as NumPy "
                "arrays, and without assigning into arrays; or supply the gradient. "
                f"autograd said: {error}"
            ) from error

        def gradient() -> Arrays:
            found = call(backward, np.ones_like(value), gradients=passes)
            return self._mended(found, args, passes)

        return cost, gradient

    def gradient(self, args: Arrays, passes: int = 1) -> Arrays:
        return self._mended(self._gradient_at(args, passes), args, passes)

    def hessian_at(self, args: Arrays) -> Callable[[Arrays], Arrays] | None:
        """The Hessian product at ``args``, if the problem has one."""
        if self._hessian is None:
            return None
        latest, neighbours = self._product_at(args), _neighbours(args)

        def product(direction: Arrays) -> Arrays:
            nonlocal latest
            while not _is_finite(image := latest(direction)):
                if (neighbour := next(neighbours, None)) is None:
                    break
                latest = self._product_at(neighbour)
            return image

        return product

    def _trace(self, args: Arrays) -> Any:
        return autograd.make_vjp(self._packed)(tuple(args))

    def _traced_gradient(self, *args: Array) -> Arrays:
        backward, value = self._trace(args)
        return backward(np.ones_like(value))

    def _gradient_at(self, args: Arrays, passes: int) -> Arrays:
        if self._traced:
            return call(self._traced_gradient, *_copies(args), gradients=passes)
        values = call(self._gradient, *_copies(args), gradients=passes)
        return self._checked(values, args, "gradient")

    def _mended(self, gradient: Arrays, args: Arrays, passes: int) -> Arrays:
        if not _is_finite(gradient):
            for neighbour in _neighbours(args):
                if _is_finite(other := self._gradient_at(neighbour, passes)):
                    return other
        return gradient

    def _product_at(self, args: Arrays) -> Callable[[Arrays], Arrays]:
        if self._traced and not self._hessian_is_hand_written:
            with warnings.catch_warnings():  # A linear cost has a constant gradient.
                warnings.filterwarnings("ignore", "Output seems independent of input")
                second = autograd.make_vjp(autograd.grad(self._packed))
                backward, _ = call(second, tuple(args))
            return lambda move: call(backward, tuple(move), hessian_products=1)

        def product(move: Arrays) -> Arrays:
            values = call(self._hessian, *_copies([*args, *move]), hessian_products=1)
            return self._checked(values, args, "Hessian")

        return product

    def largest_array(self, args: Arrays) -> int:
        """The size of the largest array that the cost computes; 0 if that is hidden."""
        if not self._traced:
            return 0
        # Comparisons and the like must give plain arrays, as they do for a gradient.
        notrace_primitives[_Sizes] = notrace_primitives[VJPNode]
        root = _Sizes.new_root()
        call(trace, root, self._packed, tuple(args), costs=1)
        return max(root.sizes)

    def _packed(self, args: Any) -> Any:
        return self._function(*args)

    def _checked(self, values: Any, args: Arrays, name: str) -> Arrays:
        values = [values] if self._single else values
        wanted = [arg.shape for arg in args]
        is_list = isinstance(values, list | tuple)
        arrays = [real_array(x, f"The {name}") for x in values] if is_list else []
        got = [array.shape for array in arrays]
        if got != wanted:
            raise ValueError(
                f"The {name} must return one array for each argument of the cost, with "
                f"shapes {wanted}; it returned {got or type(values).__name__}."
            )
        return _copies(arrays)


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


class _Sizes(Node):  # type: ignore[misc]
    """A node of autograd's trace, which adds its size to a list that all share."""

    def __init__(self, value: Any, *context: Any) -> None:
        *_, parents = context
        self.sizes: list[int] = parents[0].sizes
        self.sizes.append(getattr(value, "size", 0))

    def initialize_root(self) -> None:
        self.sizes = [0]


def _keep_freed_memory() -> None:
    """Spare each gradient the page faults of its temporaries.

    glibc hands freed memory back to the system once it exceeds twice the largest
    block freed so far. A trace is many blocks, which are all freed at once. This
    block is never touched, so it costs nothing.
    """
    np.empty(2**21)


def _adapted(function: Any) -> Any:
    is_torch = "PyTorch" in str(getattr(function, "_backend", ""))
    return TorchFunction(function._original_function) if is_torch else function


def _unwrapped(function: Any, depth: int) -> Any:
    for _ in range(depth):
        function = function.__wrapped__
    return function


def _scalar(value: Any) -> float:
    array = real_array(value, "The cost")
    if value is None or array.size != 1:
        got = "None" if value is None else f"shape {array.shape}"
        raise TypeError(f"The cost must return one number, got {got}: return a sum.")
    return float(array.item())


class TorchFunction:
    """A user's function of PyTorch tensors, as one of arrays. Its results stay tensors.

    pymanopt's backend calls ``backward``. That fails on a cost that holds a tensor
    which requires a gradient, or else adds to that tensor's ``grad``.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._torch = function, sys.modules["torch"]

    def _tensors(self, arrays: Sequence[Array]) -> list[Any]:
        # PyTorch takes no negative strides.
        usable = (a.copy() if min(a.strides, default=0) < 0 else a for a in arrays)
        return [self._torch.from_numpy(np.asarray(a)) for a in usable]

    def __call__(self, *args: Array) -> Any:
        return self._function(*self._tensors(args))

    def gradient(self, *args: Array) -> Any:
        with self._torch.enable_grad():
            x = [tensor.requires_grad_() for tensor in self._tensors(args)]
            return _returned(self._derivatives(self._function(*x), x))

    def hessian(self, *args: Array) -> Any:
        """The arguments are followed by their velocities."""
        tensors, count = self._tensors(args), len(args) // 2
        with self._torch.enable_grad():
            x = [tensor.requires_grad_() for tensor in tensors[:count]]
            slopes = self._derivatives(self._function(*x), x, create_graph=True)
            pairs = zip(slopes, tensors[count:], strict=True)
            return _returned(self._derivatives(sum((g * d).sum() for g, d in pairs), x))

    def _derivatives(self, value: Any, x: list[Any], **options: bool) -> list[Any]:
        found: Sequence[Any] = [None] * len(x)
        if value.requires_grad:
            found = self._torch.autograd.grad(value, x, allow_unused=True, **options)
        zeros = self._torch.zeros_like
        return [zeros(t) if g is None else g for t, g in zip(x, found, strict=True)]


def _returned(tensors: list[Any]) -> Any:
    """As pymanopt's functions return them."""
    return tensors[0] if len(tensors) == 1 else tensors
