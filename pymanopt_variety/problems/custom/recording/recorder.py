"""Following a call of a cost through autograd's trace.

`traced` keeps the way back from one call, which is exact whatever the cost does.
`recorded` keeps the operations, to run them again at other arguments.

The private names of autograd are looked up late, here and in the runner. If one has
gone, `can_trace` says so, and pymanopt differentiates the cost in its own way.
"""

import operator
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cache, partial
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
from autograd.extend import Box, VJPNode
from scipy.special import logsumexp

from ....linalg.arrays import Array
from ....runtime.notices import Setting
from .runner import (
    Backward,
    Op,
    Program,
    backward,
    described,
    in_order,
    rule_for,
    way_back,
)

# autograd gives their results as plain arrays, which a recording would freeze.
_COMPARISONS = {
    *(anp.less, anp.less_equal, anp.greater, anp.greater_equal, anp.sign),
    *(anp.logical_and, anp.logical_or, anp.logical_not),
}

_compared: ContextVar[list[Any]] = ContextVar("compared")


class _Link(VJPNode):  # type: ignore[misc]
    """A node of `traced`."""

    def __init__(
        self, value: Any, fun: Any, args: Any, kwargs: Any, places: Any, parents: Any
    ) -> None:
        self._describe(value)
        letters = [self.letter, *(parent.letter for parent in parents)]
        is_nested = isinstance(value, Box)
        rule = None if is_nested else rule_for(_name(fun), letters, args, kwargs)
        self.parents, self.vjp = (
            parents,
            way_back(rule, fun, value, args, kwargs, places),
        )

    def initialize_root(self, value: Any) -> None:
        self.parents = []
        self._describe(value)

    def _describe(self, value: Any) -> None:
        self.shape, self.letter = described(autograd.tracer.getval(value))


class _Noted(VJPNode):  # type: ignore[misc]
    """A node of `recorded`."""

    def __init__(
        self, value: Any, fun: Any, args: Any, kwargs: Any, places: Any, parents: Any
    ) -> None:
        given, name = list(args), _name(fun)
        for place, parent in zip(places, parents, strict=True):
            given[place] = parent.op
        if name in _COMPARISONS:
            _compared.get([]).append(name)
        elif name is operator.getitem and 1 in places:
            raise IndexError("The shape of this result depends on the values.")
        active = () if name in _COMPARISONS else places
        active = tuple(place for place in active if given[place].is_active)
        run = partial(fun.fun, **kwargs) if kwargs else fun.fun
        self.op = Op(*described(value), name, given, kwargs, active, fun, run)

    def initialize_root(self, value: Any) -> None:
        self.op = Op(*described(value))


class _Comparing(_Noted):
    """One that follows comparisons too."""


def _name(fun: Any) -> Any:
    """A primitive as the tables know it.

    They name two by the function inside: autograd hides its primitive for ``mean``, and
    autograd.scipy is slow to import.
    """
    if fun is autograd.numpy.numpy_boxes.ArrayBox.__getitem__:
        return operator.getitem
    return fun.fun if fun.fun in (np.mean, logsumexp) else fun


def _followed(
    function: Callable[..., Sequence[Any]], args: Sequence[Any], kind: Any
) -> tuple[list[Any], list[Any], list[Any]]:
    """The results, their nodes or ``None``, and the nodes of the arguments."""
    untraced = autograd.tracer.notrace_primitives
    untraced[kind] = untraced[VJPNode] - (_COMPARISONS if kind is _Comparing else set())
    # autograd numbers nested traces from 0 up, with one counter for all threads. Ours
    # are the outermost, so they stay between -1 and 0, and need no such counter.
    level = max((x._trace for x in args if isinstance(x, Box)), default=-1) / 2
    roots = [kind.new_root(x) for x in args]
    results = function(*map(autograd.tracer.new_box, args, [level] * len(args), roots))
    found = [
        (x._value, x._node) if isinstance(x, Box) and x._trace == level else (x, None)
        for x in results
    ]
    return [value for value, _ in found], [node for _, node in found], roots


def traced(
    function: Callable[..., Sequence[Any]], args: Sequence[Any]
) -> tuple[list[Any], Backward]:
    """The results of a function, and the way back from them to its arguments."""
    results, nodes, roots = _followed(function, args, _Link)
    end, places = _Link.new_root(None), [i for i, node in enumerate(nodes) if node]
    end.parents = [nodes[i] for i in places]
    end.vjp = lambda slopes: [slopes[i] for i in places]

    def back(slopes: Sequence[Any]) -> list[Any]:
        order = autograd.util.toposort(end)
        links = ((node, node.parents, node.vjp) for node in order if node.parents)
        return backward(links, {end: slopes}, roots)

    return results, back


def gradient_of(cost: Callable[..., Any], *args: Any) -> list[Any]:
    (value,), back = traced(lambda *x: [cost(*x)], args)
    return back([np.ones_like(autograd.tracer.getval(value))])


def recorded(
    cost: Callable[..., Any], args: Sequence[Array]
) -> tuple[list[Op], Op | None]:
    """The cost's arguments and its result, unless that does not depend on them.

    Comparisons are recorded too, so that ``where`` stays right. The cost then gets them
    as traced arrays, and if it cannot work with those, it is called again.
    """
    compared: list[Any] = []
    try:
        with Setting(_compared, compared):
            _, (node,), roots = _followed(lambda *x: [cost(*x)], args, _Comparing)
    except Exception:
        if not compared:
            raise
        return noted(cost, args)[1:]
    return [root.op for root in roots], node and node.op


def noted(
    cost: Callable[..., Any], args: Sequence[Array]
) -> tuple[Any, list[Op], Op | None]:
    """The value, and what `recorded` gives, from a call that the cost cannot tell from
    one by autograd. The operations hold at these arguments only."""
    (value,), (node,), roots = _followed(lambda *x: [cost(*x)], args, _Noted)
    return value, [root.op for root in roots], node and node.op


def operations(cost: Callable[..., Any], args: Sequence[Array]) -> list[Op]:
    return in_order(result) if (result := noted(cost, args)[2]) else []


@cache
def can_trace() -> bool:
    """Whether all this works with the autograd that is installed."""

    def cost(x: Any) -> Any:
        return anp.sum(anp.where(x > 0, anp.sin(x), x[1] * x))

    x, right = np.array([-1.0, 2.0]), [2.0, np.cos(2.0) - 1.0]
    try:
        roots, result = recorded(cost, [-x])
        assert result is not None
        replayed = Program(roots, result)([x])[1]([1.0])
        return bool(np.allclose([gradient_of(cost, x), replayed], right))
    except Exception:
        return False
