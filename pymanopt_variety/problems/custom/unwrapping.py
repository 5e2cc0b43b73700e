"""A problem's functions, out of the wrappers that pymanopt puts around them."""

import copy
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean, Product

from ...linalg.arrays import Array
from ..forms.factors import Form
from .recording.recorder import can_trace

Function = Callable[..., Any]


class Functions(NamedTuple):
    """Each takes one array after another, and the Hessian then their velocities.

    Attributes:
        gradient: The Euclidean one, unless ``riemannian_gradient`` is given.
        riemannian_gradient: The user's function of a point, if there is no Euclidean
            gradient to be had.
        is_traced: Whether autograd differentiates the cost, in a trace of ours.
    """

    cost: Function
    gradient: Function
    hessian: Function | None
    riemannian_gradient: Function | None = None
    is_traced: bool = False
    gradient_is_hand_written: bool = True
    hessian_is_hand_written: bool = False


def functions_of(problem: Any, has_plain_hessian: bool = True) -> Functions:
    cost, is_own = cost_of(problem), _overrides(problem, "cost")
    name = _kind_of_gradient(problem)
    gradient = _unwrapped(problem, name)
    riemannian = (
        _on_points(problem, gradient) if name == "riemannian_gradient" else None
    )
    # What a subclass computes is unknown, so it is called and checked as if by hand.
    by_hand = is_own or _overrides(problem, name) or _is_decorated(gradient)
    hessian = _hessian_of(problem)
    if hessian is not None and _is_decorated(hessian):
        hessian = _adapted(hessian) if has_plain_hessian and not is_own else None
        known = Functions(cost, gradient, hessian, hessian_is_hand_written=True)
    elif isinstance(cost, TorchFunction) and not by_hand:
        known = Functions(cost, gradient, cost.hessian)
    else:  # A cost that comes with its gradient need not be traceable.
        known = Functions(cost, gradient, None if by_hand else hessian)
    if by_hand:
        return known._replace(
            gradient=_adapted(gradient), riemannian_gradient=riemannian
        )
    return known._replace(
        gradient=cost.gradient if isinstance(cost, TorchFunction) else gradient,
        is_traced="Autograd" in str(cost) and can_trace(),
        gradient_is_hand_written=False,
    )


def cost_of(problem: Any) -> Function:
    return _adapted(_unwrapped(problem, "cost"))


def backend_of(problem: Any) -> Any:
    """The decorator of pymanopt's that the problem's cost was given."""
    name = str(getattr(_unwrapped(problem, "cost"), "_backend", "numpy"))
    return getattr(pymanopt.function, name.lower(), pymanopt.function.numpy)


def in_backend(function: Function, backend: Any, count: int) -> tuple[Function, ...]:
    """For a function of so many arrays of a backend, two functions of NumPy's.

    The first gives its values c. The second takes slopes y after the arguments, and
    gives the gradients of ⟨y, c⟩.
    """
    space = Product([Euclidean(1)] * (count + 1))

    def weighted(*x: Any) -> Any:
        product = function(*x[:-1]) * x[-1]
        # TensorFlow's tensors have no sum, but its gradient is that of the sum.
        return product.sum() if hasattr(product, "sum") else product

    # Plain NumPy has no gradient, so it is looked up only once it is wanted.
    problem = pymanopt.Problem(space, backend(space)(weighted))
    functions = cache(lambda: functions_of(problem))
    values = _adapted(backend(space)(lambda *x: function(*x)))
    return values, lambda *x: functions().gradient(*x)


def given_preconditioner(problem: Any) -> Any:
    """The user's preconditioner; ``None`` in place of pymanopt's identity."""
    function = problem.preconditioner
    is_default = getattr(function, "__module__", "") == pymanopt.Problem.__module__
    return None if is_default else function


def lacks_hessian(problem: Any, form: Form) -> bool:
    """Whether pymanopt's solvers would fail when they ask the problem for one."""
    given = vars(problem).get("_riemannian_hessian")
    return not (form.has_plain_hessian or hasattr(given, "__wrapped__"))


def take_apart(problem: Any) -> None:
    """pymanopt's Hessian refers to its problem, a cycle that would keep the data."""
    vars(problem).clear()


def _overrides(problem: Any, name: str) -> bool:
    return getattr(type(problem), name) is not getattr(pymanopt.Problem, name)


def _is_decorated(function: Any) -> bool:
    """Whether the user wrote it, and not a backend."""
    return hasattr(function, "get_gradient_operator")


def _kind_of_gradient(problem: Any) -> str:
    """The Euclidean one, unless there is none or a subclass has replaced the other."""
    euclidean, riemannian = "euclidean_gradient", "riemannian_gradient"
    if _overrides(problem, riemannian) and not _overrides(problem, euclidean):
        return riemannian
    with suppress(NotImplementedError):
        if problem.euclidean_gradient:
            return euclidean
    if hasattr(problem.riemannian_gradient, "__wrapped__"):
        return riemannian
    raise TypeError(
        "The cost has no gradient: decorate it with an autodiff backend such as "
        "pymanopt.function.autograd, or supply its gradient."
    )


def _hessian_of(problem: Any) -> Any:
    twin = copy.copy(problem)
    try:
        is_own = _overrides(problem, "euclidean_hessian")
        return None if is_own else _unwrapped(twin, "euclidean_hessian")
    except NotImplementedError:
        return None
    finally:
        take_apart(twin)


def _unwrapped(problem: Any, name: str) -> Any:
    """One of the problem's functions of a point, as one of the point's arrays."""
    function, layout = getattr(problem, name), problem.manifold.point_layout
    if _overrides(problem, name):
        return lambda *arrays: function(_grouped(arrays, layout))
    # On a product, the values of a derivative are grouped by one more wrapper. A
    # Hessian has another, which embeds its vector.
    is_product = not isinstance(layout, int)
    for _ in range(1 + (is_product and name != "cost") + name.endswith("hessian")):
        function = function.__wrapped__
    return function


def _on_points(problem: Any, function: Function) -> Function:
    """A Riemannian gradient. On a product, its values may be grouped or not."""
    layout, adapted = problem.manifold.point_layout, _adapted(function)
    sizes = [layout] if isinstance(layout, int) else layout

    def gradient(point: Any) -> Any:
        if isinstance(layout, int):
            return adapted(*point) if layout > 1 else adapted(point)
        parts = zip(point, sizes, strict=True)
        values = adapted(
            *(a for part, size in parts for a in (part if size > 1 else [part]))
        )
        is_flat = isinstance(values, list | tuple) and len(values) == sum(sizes)
        return _grouped(values, layout) if is_flat else values

    return gradient


def _grouped(arrays: Sequence[Any], layout: int | Sequence[int]) -> Any:
    """A point of the manifold, from its arrays."""
    if isinstance(layout, int):
        return tuple(arrays) if layout > 1 else arrays[0]
    rest = iter(arrays)
    return [_grouped(list(islice(rest, size)), size) for size in layout]


def _adapted(function: Any) -> Any:
    """pymanopt would hand a function of JAX the arrays of NumPy, which lack ``at``."""
    backend = str(getattr(function, "_backend", ""))
    if "Jax" in backend:
        return lambda *x: function(*map(sys.modules["jax.numpy"].asarray, x))
    is_torch = "PyTorch" in backend
    return TorchFunction(function._original_function) if is_torch else function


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

    @contextmanager
    def _recording(self) -> Iterator[None]:
        """The caller may have switched gradients off, in either way."""
        with self._torch.inference_mode(False), self._torch.enable_grad():
            yield

    def gradient(self, *args: Array) -> Any:
        with self._recording():
            x = [tensor.requires_grad_() for tensor in self._tensors(args)]
            return _returned(self._derivatives(self._function(*x), x))

    def hessian(self, *args: Array) -> Any:
        """The arguments are followed by their velocities."""
        with self._recording():
            tensors, count = self._tensors(args), len(args) // 2
            x = [tensor.requires_grad_() for tensor in tensors[:count]]
            slopes = self._derivatives(self._function(*x), x, create_graph=True)
            pairs = zip(slopes, tensors[count:], strict=True)
            along = sum((g.conj() * d).real.sum() for g, d in pairs)
            return _returned(self._derivatives(along, x))

    def _derivatives(self, value: Any, x: list[Any], **options: bool) -> list[Any]:
        found: Sequence[Any] = [None] * len(x)
        if getattr(value, "requires_grad", False):  # It may be a plain infinity.
            found = self._torch.autograd.grad(value, x, allow_unused=True, **options)
        zeros = self._torch.zeros_like
        return [zeros(t) if g is None else g for t, g in zip(x, found, strict=True)]


def _returned(tensors: list[Any]) -> Any:
    """As pymanopt's functions return them."""
    return tensors[0] if len(tensors) == 1 else tensors
