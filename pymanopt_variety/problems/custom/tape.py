"""Reverse mode on autograd's trace, which is kept from a cost for its gradient.

Two operations have rules of their own, on real arrays: a product declares its
derivative, and indexing scatters quickly. The rules are made of autograd's primitives,
so they can be differentiated again. Only the traces that begin here use them.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, add_outgrads
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import getval, isbox, notrace_primitives, trace_stack
from autograd.util import toposort

from ...linalg.arrays import Array
from .declared import declare
from .indexing import FactorBox, indexing_rule

#: From the derivative in a result to that in one argument.
Pullback: TypeAlias = Callable[[Any], Any]
#: From the derivatives in all results to those in all arguments.
Backward: TypeAlias = Callable[[Sequence[Any]], list[Any]]

# Tracing an operation takes as long as this many numbers do. In the time of one, BLAS
# makes this many multiplications.
_OVERHEAD, _PRODUCTS_A_NUMBER = 10_000, 16


def traced(
    function: Callable[..., Sequence[Any]], args: Sequence[Any], node: Any = None
) -> tuple[list[Any], Backward]:
    """The results of a function, and the way back from them to its arguments."""
    roots = [(node or _Node).new_root() for _ in args]
    with trace_stack.new_trace() as level:
        results = function(*map(FactorBox, args, [level] * len(args), roots))
    places = [i for i, x in enumerate(results) if isbox(x) and x._trace == level]
    end = _Node.new_root()
    end.parents = [results[i]._node for i in places]
    end.vjp = lambda slopes: [slopes[i] for i in places]

    def backward(slopes: Sequence[Any]) -> list[Any]:
        sums = {end: (slopes, False)}
        for here in (here for here in toposort(end) if here.parents):
            parts = here.vjp(sums.pop(here)[0])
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


def footprint(cost: Callable[..., Any], *args: Array) -> Footprint:
    found = Footprint()

    class Measuring(_Node):
        def __init__(self, value: Any, fun: Any, given: Any, *context: Any) -> None:
            nonlocal found
            size = work = getattr(value, "size", 0)
            if fun in (anp.matmul, anp.dot) and np.ndim(given[0]):
                work += size * np.shape(given[0])[-1] / _PRODUCTS_A_NUMBER
            found = Footprint(max(found.largest, size), found.work + work + _OVERHEAD)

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
        rule = _RULES.get(fun)
        if rule and all(_is_plain(x) for x in (value, *(args[i] for i in places))):
            maps: list[Any] = [rule(i, value, *args, **kwargs) for i in places]
            if all(maps):
                self.parents, self.vjp = parents, lambda g: [back(g) for back in maps]
                return
        super().__init__(value, fun, args, kwargs, places, parents)


# Comparisons and the like must give plain arrays, as they do in autograd's own trace.
notrace_primitives[_Node] = notrace_primitives[VJPNode]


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
