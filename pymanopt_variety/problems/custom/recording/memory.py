"""Quicker passes over memory, for a recording's arithmetic on whole arrays."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np

from ..entries import gather
from .places import Places
from .runner import Op

_ARITHMETIC = {anp.add, anp.subtract, anp.negative, anp.multiply}
# Each of these gives a new array, which its way back does not need.
_FRESH = {*_ARITHMETIC, anp.matmul, anp.dot, Places.take, gather}
# A constant of up to this many numbers may be copied: 1 MB.
_COPIED = 2**17


def save_passes(ops: list[Op]) -> None:
    """Convert small constants once, and write results over arrays that are spent."""
    uses = Counter(parent for op in ops for parent in op.parents)
    for op in ops:
        if not (op.function in _ARITHMETIC and op.shape and op.rule) or op.options:
            continue
        op.args = [_converted(arg) for arg in op.args]
        # The way back through a product of two operations needs them both.
        if op.function is anp.multiply and len(op.parents) > 1:
            continue
        for place, arg in enumerate(op.args):
            is_spent = type(arg) is Op and uses[arg] == 1 and arg.function in _FRESH
            if is_spent and (arg.shape, arg.letter) == (op.shape, op.letter):
                op.run = _in_place(op.function.fun, place)


def _converted(arg: Any) -> Any:
    """NumPy would convert a list or a mask in each call, and is slow to combine an
    array that is stored by rows with one that is stored by columns, as a frame is."""
    if type(arg) not in (np.ndarray, list) or math.prod(np.shape(arg)) > _COPIED:
        return arg
    return np.asarray(arg, complex if np.iscomplexobj(arg) else float, order="C")


def _in_place(function: Any, place: int) -> Callable[..., Any]:
    return lambda *args: function(*args, out=args[place])
