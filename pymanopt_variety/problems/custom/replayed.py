"""A cost that is called through recordings of itself.

A recording can be wrong: the cost may branch, mask by value, leave the trace or read
data that change. So it serves only to propose steps.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..door import call_or
from ..forms.factors import Arrays
from .backend import Differentiable, Tracer
from .recording.footprint import Footprint, footprint
from .recording.recorder import recorded
from .recording.runner import Backward, Program
from .recording.shortcuts import shortened

# Each width of the factors has a recording, which may hold arrays that the cost has
# computed from its data. A run needs r, r + 1 and now and then another.
_KEPT = 3


class Replayed(Differentiable):
    """It has a recording for each shape of the arguments, from their first call."""

    def __init__(self, own: Differentiable) -> None:
        super().__init__(own.functions)
        self._programs: dict[tuple[object, ...], Program | None] = {}

    def value(
        self, args: Arrays, passes: int = 1, *, is_alone: bool = False
    ) -> tuple[float, Callable[[], Arrays] | None]:
        cost, gradient = super().value(args, passes)
        return cost, None if is_alone else gradient

    def footprint(self, args: Arrays, passes: int) -> Footprint:
        program = self._program(args, passes)
        return footprint(program.ops if program else [])

    def _cost(self, args: Arrays) -> Callable[..., Any]:
        program = self._program(args, 1)
        return program.traceable if program else self.functions.cost

    def _tracer(self, args: Arrays, passes: int) -> Tracer:
        program, own = self._program(args, passes), super()._tracer(args, passes)

        def run(args: Arrays) -> tuple[list[Any], Backward]:
            if program:
                with suppress(Exception):  # The cost itself may take another branch.
                    return program(args)
            return own(args)

        return run

    def _program(self, args: Arrays, passes: int) -> Program | None:
        """There is none where the cost fails or is constant, as outside its domain."""
        key = tuple((arg.shape, arg.dtype) for arg in args)
        if (program := self._programs.pop(key, None)) is None:
            cost = self.functions.cost
            roots, result = call_or(([], None), recorded, cost, args, costs=passes)
            program = result and Program(roots, shortened(result))
        self._programs = dict([*self._programs.items(), (key, program)][-_KEPT:])
        return program
