"""The user's function of all parts, as a function of one of them.

One call gives the derivatives in all parts. So the parts of a point share a `Call`, and
the user's function runs again only for a part that has moved.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cached_property
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from ...runtime.notices import Setting
from ..custom.backend import Differentiable, checked_arrays
from ..custom.recording.footprint import Footprint
from ..door import call_or
from ..forms.factors import Arrays, not_tangent

T = TypeVar("T")

# While `together` is at work: for each function, the call that is being made up.
_pending: ContextVar[dict[Differentiable, Call] | None] = ContextVar(
    "pending", default=None
)


class Call:
    """A function at a group of arguments for each part. Nothing is computed twice.

    Args:
        raw: The function.
        groups: The arguments.
        is_list: Whether its Riemannian gradient takes and gives a list of the parts.
        passes: What a call counts as.
    """

    def __init__(
        self, raw: Differentiable, groups: list[Arrays], is_list: bool, passes: int = 1
    ) -> None:
        self.raw, self.groups, self._is_list, self._passes = (
            raw,
            groups,
            is_list,
            passes,
        )
        self._backward: Callable[[], Arrays] | None = None

    @property
    def args(self) -> Arrays:
        return [*chain(*self.groups)]

    def grouped(self, arrays: Arrays) -> list[Arrays]:
        rest = iter(arrays)
        return [[*islice(rest, len(group))] for group in self.groups]

    def with_group(self, index: int, group: Arrays, passes: int = 1) -> Call:
        groups = [*self.groups[:index], group, *self.groups[index + 1 :]]
        return Call(self.raw, groups, self._is_list, passes)

    @cached_property
    def cost(self) -> float:
        cost, self._backward = self.raw.value(self.args, self._passes)
        return cost

    @cached_property
    def gradient(self) -> Sequence[Any]:
        """For each part its derivatives; or its Riemannian gradient, if that is all
        that the user gave."""
        backward, self._backward = self._backward, None  # Frees the trace.
        if (given := self.raw.functions.riemannian_gradient) is None:
            found = backward or (lambda: self.raw.gradient(self.args, self._passes))
            return self.grouped(found())
        points = [tuple(x) if len(x) > 1 else x[0].copy() for x in self.groups]
        point, outside = points if self._is_list else points[0], object()
        value = call_or(outside, given, point, gradients=self._passes)
        if value is outside:
            raise FloatingPointError("The gradient is not defined at this point.")
        values = value if self._is_list else [value]
        if not (isinstance(values, list | tuple) and len(values) == len(points)):
            raise not_tangent(value, "riemannian_gradient")
        return values


class Held(Differentiable):
    """It takes the arguments of one part, and fills in the others from a call."""

    def __init__(self, call: Call, index: int) -> None:
        self._call, self._index, self.functions = call, index, call.raw.functions
        if not self.functions.hessian_is_hand_written:
            # A backend would trace its gradient again for every part.
            self.functions = self.functions._replace(hessian=None)
        if self.functions.riemannian_gradient:

            def own(point: Any) -> Any:
                group = [point] if isinstance(point, np.ndarray) else [*point]
                return _at(call, index, group, 1).gradient[index]

            self.functions = self.functions._replace(riemannian_gradient=own)

    def value(
        self, args: Arrays, passes: int = 1, *, is_alone: bool = False
    ) -> tuple[float, Callable[[], Arrays] | None]:
        raw, pending = self._call.raw, _pending.get()
        if pending is not None:
            pending[raw] = pending.get(raw, self._call).with_group(self._index, args)
            return 0.0, lambda: self._own_gradient(pending[raw])
        call = _at(self._call, self._index, args, passes)
        if is_alone or self.functions.riemannian_gradient:
            return call.cost, None
        return call.cost, lambda: self._own_gradient(call)

    def gradient(self, args: Arrays, passes: int = 1) -> Arrays:
        return self._own_gradient(_at(self._call, self._index, args, passes))

    def _own_gradient(self, call: Call) -> Arrays:
        own: Arrays = call.gradient[self._index]
        if self.functions.riemannian_gradient is None:
            return own
        return checked_arrays(own, call.groups[self._index], "riemannian_gradient")

    def hessian_at(self, args: Arrays) -> Callable[[Arrays], Arrays | None]:
        call, index = self._call.with_group(self._index, args), self._index
        whole = call.raw.hessian_at(call.args)

        def product(direction: Arrays) -> Arrays | None:
            moves = [[*map(np.zeros_like, group)] for group in call.groups]
            moves[index] = [*direction]
            image = whole([*chain(*moves)])
            return image and call.grouped(image)[index]

        return product

    def footprint(self, args: Arrays, passes: int) -> Footprint:
        call = self._call.with_group(self._index, args)
        return call.raw.footprint(call.args, passes)


def _at(call: Call, index: int, group: Arrays, passes: int) -> Call:
    is_same = all(map(np.array_equal, group, call.groups[index]))
    return call if is_same else call.with_group(index, group, passes)


def together(move: Callable[[], T]) -> tuple[T, float]:
    """Let several parts move, and then call the user's function once for all of them.

    Meanwhile each `Held` only notes its arguments, and says that the cost is 0. The
    gradients that it hands out are those of the one call, whose cost is returned.
    """
    pending: dict[Differentiable, Call] = {}
    with Setting(_pending, pending):
        found = move()
    return found, sum(call.cost for call in pending.values())
