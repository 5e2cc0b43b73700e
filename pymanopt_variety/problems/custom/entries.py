"""`entries`: some entries of a product, for a cost under any backend."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import Box, def_linear, defvjp, primitive

from ...inputs.checks import checked_places
from ...inputs.conversion import is_from
from ...kernels.pairs import Pairs
from .declared import declare, untraced


def entries(left: Any, right: Any, rows: Any, cols: Any) -> Any:
    """Return ``(left @ right)[rows, cols]`` without forming the product.

    Use it in a cost that is a sum over observed entries, as
    ``entries(u * s, vt, rows, cols)`` or ``entries(Y, Y.T, rows, cols)``; it conjugates
    nothing, so a complex Y needs ``conj(Y).T``. It can be
    differentiated twice under autograd, JAX and PyTorch, by any solver, and it stores
    a few numbers for each entry, whatever the rank. Under ``torch.func`` and
    ``torch.compile`` it is plain indexing, which stores k numbers for each.

    Args:
        left: Shape (m, k).
        right: Shape (k, n).
        rows: Integers. As in NumPy, negative ones count from the end.
        cols: Integers that broadcast with ``rows``. A pair may occur many times.

    See Also:
        `completion_problem`, for the losses that are built in.

    Examples:
        >>> import autograd.numpy as np
        >>> import pymanopt
        >>> from pymanopt_variety import AcceleratedP2GDR, DeterminantalVariety, entries
        >>> variety = DeterminantalVariety(2, 2, 1)
        >>> rows, cols, seen = [0, 0, 1], [0, 1, 0], np.array([1.0, 2.0, 3.0])
        >>> @pymanopt.function.autograd(variety)
        ... def cost(u, s, vt):
        ...     return np.sum((entries(u * s, vt, rows, cols) - seen) ** 2)
        >>> result = AcceleratedP2GDR(verbosity=0).run(pymanopt.Problem(variety, cost))
        >>> result.point.entries([1], [1]).round(6)
        array([6.])
    """
    torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
    given = left, right, rows, cols
    if torch and any(torch.is_tensor(x) for x in given) and _is_transforming(torch):
        return _in_torch(torch, *given)
    if jax and (
        any(isinstance(x, jax.Array) for x in (left, right)) or _traces(jax, rows, cols)
    ):
        return _in_jax(jax, *given)
    if any(is_from(x, "tensorflow", "Tensor", "Variable") for x in (left, right)):
        raise TypeError(
            "entries cannot be differentiated by TensorFlow. Write tf.reduce_sum("
            "tf.gather(left, rows) * tf.gather(tf.transpose(right), cols), axis=-1), "
            "or use autograd, JAX or PyTorch."
        )
    if torch and any(torch.is_tensor(x) for x in (left, right)):
        left, right = torch.as_tensor(left), torch.as_tensor(right)
        rows, cols = (x.cpu() if torch.is_tensor(x) else x for x in (rows, cols))
        function = _torch_gather(torch)
    else:
        left, right = (x if isinstance(x, Box) else _array(x) for x in (left, right))
        function = gather
    shape = _shape_of_product(left, right)
    i, j = checked_places(rows, cols, shape)
    x = function(left, right.T, Pairs(shape, i.ravel(), j.ravel()))
    return x if i.ndim == 1 else x.reshape(i.shape)[()]


def _array(value: Any) -> Any:
    """A list may hold values that autograd traces."""
    return anp.array(value) if isinstance(value, list | tuple) else np.asarray(value)


def _shape_of_product(left: Any, right: Any) -> tuple[int, int]:
    first, second = tuple(left.shape), tuple(right.shape)
    if not (len(first) == len(second) == 2 and first[1] == second[0]):
        raise ValueError(
            f"entries cannot multiply shapes {first} and {second}: pass left as (m, k) "
            "and right as (k, n), as in entries(u * s, vt, rows, cols)."
        )
    return first[0], second[1]


# Each of these two is linear in either array, and its derivatives are made of the two.
gather = primitive(lambda left, right, pairs: pairs.gather(left, right))
_times = primitive(lambda values, block, pairs: pairs.times(values, block))


def _in_left(_: Any, left: Any, right: Any, pairs: Pairs) -> Callable[[Any], Any]:
    def back(slopes: Any) -> Any:
        declare(slopes, pairs)
        return _like(left, _times(slopes, right, pairs))

    return back


def _like(factor: Any, slopes: Any) -> Any:
    """A real factor has a real derivative, also beside a complex one."""
    is_mixed = np.iscomplexobj(untraced(slopes)) and np.isrealobj(untraced(factor))
    return anp.real(slopes) if is_mixed else slopes


defvjp(
    gather,
    _in_left,
    lambda _, left, right, pairs: lambda g: _like(right, _times(g, left, pairs.T)),
)
defvjp(
    _times,
    lambda _, values, block, pairs: lambda g: _like(values, gather(g, block, pairs)),
    lambda _, values, block, pairs: lambda g: _like(block, _times(values, g, pairs.T)),
)
def_linear(gather)
def_linear(_times)


@cache
def _torch_gather(torch: Any) -> Callable[[Any, Any, Pairs], Any]:
    """The same two functions, in PyTorch's convention for complex derivatives."""

    class Bilinear(torch.autograd.Function):  # type: ignore[misc]
        @staticmethod
        def forward(context: Any, a: Any, b: Any, pairs: Pairs, gathers: bool) -> Any:
            context.save_for_backward(a, b)
            context.save_for_forward(a, b)
            context.pairs, context.gathers = pairs, gathers
            function = pairs.gather if gathers else pairs.times
            result = function(a.numpy(force=True), b.numpy(force=True))
            return torch.from_numpy(result).to(a.device)

        @staticmethod
        def backward(context: Any, g: Any) -> tuple[Any, ...]:
            (a, b), pairs = map(torch.conj, context.saved_tensors), context.pairs
            if context.gathers:
                declare(g.numpy(force=True), pairs, is_autograd=False)
            first = Bilinear.apply(g, b, pairs, not context.gathers)
            values, block = (g, a) if context.gathers else (a, g)
            return first, Bilinear.apply(values, block, pairs.T, False), None, None

        @staticmethod
        def jvp(context: Any, da: Any, db: Any, *_: Any) -> Any:
            (a, b), rest = context.saved_tensors, (context.pairs, context.gathers)
            return Bilinear.apply(da, b, *rest) + Bilinear.apply(a, db, *rest)

    def gather(left: Any, right: Any, pairs: Pairs) -> Any:
        dtype = torch.result_type(left, right)
        return Bilinear.apply(left.to(dtype), right.to(dtype), pairs, True)

    return gather


def _is_transforming(torch: Any) -> bool:
    """Under ``torch.compile`` and ``torch.func``, a tensor has no NumPy array."""
    return torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active()


def _in_torch(torch: Any, left: Any, right: Any, rows: Any, cols: Any) -> Any:
    """In PyTorch's own operations, which check the range of the indices."""
    left, right = torch.as_tensor(left), torch.as_tensor(right)
    _shape_of_product(left, right)
    i, j = (
        torch.as_tensor(x if torch.is_tensor(x) else np.array(x)) for x in (rows, cols)
    )
    if any(x.is_floating_point() or x.dtype == torch.bool for x in (i, j)):
        raise TypeError(f"rows and cols must hold integers, got {i.dtype}, {j.dtype}.")
    return (left[i.long()] * right.T[j.long()]).sum(-1)


def _traces(jax: Any, *indices: Any) -> bool:
    return any(isinstance(x, jax.core.Tracer) for x in indices)


def _in_jax(jax: Any, left: Any, right: Any, rows: Any, cols: Any) -> Any:
    """Indices that JAX traces have no values to check. One out of range gives NaN."""
    left, right = jax.numpy.asarray(left), jax.numpy.asarray(right)
    shape = _shape_of_product(left, right)
    if _traces(jax, rows, cols):
        rows, cols = (x if _traces(jax, x) else np.asarray(x) for x in (rows, cols))
    else:
        rows, cols = checked_places(rows, cols, shape)
    return _jax_gather(jax)(left, right, rows, cols)


@cache
def _jax_gather(jax: Any) -> Callable[..., Any]:
    """In JAX's own operations, which it can compile and batch. It takes one column at a
    time, and computes that again for a derivative in place of storing it."""
    jnp = jax.numpy

    def gather(left: Any, right: Any, rows: Any, cols: Any) -> Any:
        @jax.checkpoint  # type: ignore[untyped-decorator]
        def term(column: Any, row: Any) -> Any:
            return jnp.take(column, rows) * jnp.take(row, cols)

        shape = jnp.broadcast_shapes(jnp.shape(rows), jnp.shape(cols))
        zeros = jnp.zeros(shape, jnp.result_type(left, right))
        x, _ = jax.lax.scan(lambda x, f: (x + term(*f), None), zeros, (left.T, right))
        return x

    return jax.jit(gather)
