"""Running recorded operations, and the way back through them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import autograd
import autograd.numpy as anp
import numpy as np
from autograd.extend import VJPNode

from ....linalg.arrays import Array
from .rules import RULES, Rule, filled

#: From the derivative in an operation's result to those in its traced arguments.
Back: TypeAlias = Callable[[Any], Iterable[Any]]
#: From the derivatives in a function's results to those in its arguments.
Backward: TypeAlias = Callable[[Sequence[Any]], list[Any]]

_PLAIN = np.ndarray, np.float64, np.complex128
_OPTIONS = {"axis", "keepdims"}


@dataclass(eq=False)
class Op:
    """One operation of a cost; or without a function, one of the cost's arguments.

    Attributes:
        shape: That of its result, if that is an array or a NumPy number.
        letter: NumPy's for the type of such a result, and otherwise empty.
        function: Its name in the tables. That is mostly autograd's primitive.
        args: Constants, and earlier operations.
        places: Those of the arguments in which the cost has a derivative through it.
        traceable: Computes it under autograd. Without a rule, it must be a primitive.
        run: Computes it from plain arrays.
    """

    shape: tuple[int, ...] | None
    letter: str
    function: Any = None
    args: Sequence[Any] = ()
    options: dict[str, Any] = field(default_factory=dict)
    places: tuple[int, ...] = ()
    traceable: Any = None
    run: Any = None

    @property
    def parents(self) -> list[Op]:
        return [arg for arg in self.args if type(arg) is Op]

    @property
    def is_active(self) -> bool:
        """Whether it has a derivative in the cost's arguments."""
        return bool(self.places) or self.function is None

    @cached_property
    def rule(self) -> Rule | None:
        letters = [self.letter, *(self.args[place].letter for place in self.places)]
        return rule_for(self.function, letters, self.args, self.options)


def described(value: Any) -> tuple[tuple[int, ...] | None, str]:
    """The ``shape`` and the ``letter`` of an `Op` with this result."""
    is_plain = type(value) is np.ndarray or isinstance(value, np.generic)
    return (value.shape, value.dtype.char) if is_plain else (None, "")


def in_order(result: Op) -> list[Op]:
    """The operations that lead to a result, each after its arguments."""
    return list(autograd.util.toposort(result))[::-1]


def rule_for(
    function: Any, letters: list[str], args: Sequence[Any], options: dict[str, Any]
) -> Rule | None:
    """Ours, for a plain call. ``letters`` are of the result and the traced arrays."""
    is_plain = len(args) <= 2 and options.keys() <= _OPTIONS
    return RULES.get(function) if is_plain and {*letters} <= {"d", "D"} else None


def way_back(
    rule: Rule | None,
    primitive: Any,
    value: Any,
    args: Sequence[Any],
    options: dict[str, Any],
    places: tuple[int, ...],
) -> Back:
    """By our rule, or else by autograd's. A user's may overwrite what it is given."""
    if rule and all(maps := [rule(i, value, *args, **options) for i in places]):
        return lambda g: [back(g) for back in maps]  # type: ignore[misc]
    theirs = VJPNode(value, primitive, tuple(args), options, places, ()).vjp
    return lambda g: theirs(filled(g))


def backward(
    links: Iterable[tuple[Any, Sequence[Any], Back]],
    seeds: dict[Any, Any],
    roots: Sequence[Any],
) -> list[Any]:
    """The derivatives in the roots, from those in the results.

    Args:
        links: From the last operation to the first, each with its traced arguments.
            All have the ``shape`` and the ``letter`` of an `Op`.
        seeds: The derivative in each result.
        roots: The function's arguments.
    """
    sums = {op: (slope, False) for op, slope in seeds.items()}
    for op, parents, back in links:
        if (found := sums.pop(op, None)) is None:
            continue
        for parent, part in zip(parents, back(_typed(found[0], op)), strict=False):
            if type(part) not in _PLAIN or parent.shape is None:
                sums[parent] = autograd.core.add_outgrads(sums.get(parent), part)
                continue
            if part.shape != parent.shape:
                part = _summed_to(part, parent.shape)
            sums[parent] = sums[parent][0] + part if parent in sums else part, False
    return [
        filled(_typed(sums[root][0], root)) if root in sums else np.zeros(root.shape)
        for root in roots
    ]


def _typed(slope: Any, op: Any) -> Any:
    """Only the real part of a derivative in a real array has a meaning."""
    is_complex = hasattr(slope, "dtype") and slope.dtype.kind == "c"
    return anp.real(slope) if is_complex and op.letter.islower() else slope


def _summed_to(g: Array, shape: tuple[int, ...]) -> Array:
    """The transpose of broadcasting. BLAS sums a matrix faster than NumPy does."""
    # autograd's rule for einsum may give fewer rows or columns than it should.
    if math.prod(shape) > g.size:
        return np.broadcast_to(g, shape)
    axes = _broadcast_axes(g.shape, shape)
    if g.ndim == 2 and len(axes) == 1 and g.flags.forc:
        ones = np.ones(g.shape[axes[0]], g.dtype)
        return (g @ ones if axes[0] else ones @ g).reshape(shape)
    return np.add.reduce(g, axes).reshape(shape)


@lru_cache
def _broadcast_axes(whole: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    padded = (1,) * (len(whole) - len(shape)) + shape
    return tuple(k for k, size in enumerate(whole) if size != padded[k])


class Program:
    """A cost as a list of operations. It forgets each value after its last use."""

    def __init__(self, roots: Sequence[Op], result: Op) -> None:
        self._roots, self._result = roots, result
        self.ops = [op for op in in_order(result) if op.function]
        last_use = {parent: op for op in self.ops for parent in op.parents}
        self._steps = [
            (
                op,
                [(i, arg) for i, arg in enumerate(op.args) if type(arg) is Op],
                [op.args[place] for place in op.places],
                {parent for parent in op.parents if last_use[parent] is op},
            )
            for op in self.ops
        ]

    def traceable(self, *arguments: Any) -> Any:
        """The cost as a function for autograd, which can differentiate it twice."""
        values = dict(zip(self._roots, arguments, strict=True))
        for op, _, _, spent in self._steps:
            args = [values[arg] if type(arg) is Op else arg for arg in op.args]
            values[op] = op.traceable(*args, **op.options)
            for parent in spent:
                del values[parent]
        return values[self._result]

    def __call__(self, arguments: Sequence[Array]) -> tuple[list[Any], Backward]:
        """The cost in a list, and the way back from it."""
        values = dict(zip(self._roots, arguments, strict=True))
        links = []
        for op, inputs, parents, spent in self._steps:
            args = list(op.args)
            for place, parent in inputs:
                args[place] = values[parent]
            values[op] = value = op.run(*args)
            if parents:
                back = way_back(
                    op.rule, op.traceable, value, args, op.options, op.places
                )
                links.append((op, parents, back))
            for parent in spent:
                del values[parent]
        roots, result = self._roots, self._result
        return [values[result]], lambda g: backward(links[::-1], {result: g[0]}, roots)
