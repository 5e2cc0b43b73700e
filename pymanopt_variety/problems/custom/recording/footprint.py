"""What a recording shows of a cost's size."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import autograd.numpy as anp

from .runner import Op

# Tracing an operation takes as long as this many numbers do. In the time of one, BLAS
# makes this many multiplications.
_OVERHEAD, _PRODUCTS_A_NUMBER = 10_000, 16


class Footprint(NamedTuple):
    """The size of the largest array that a cost computes from its arguments, and about
    its time, in units of one number of an array. Both are 0 where they are hidden."""

    largest: int = 0
    work: float = 0.0
    #: Whether any of those arrays is complex.
    is_complex: bool = False


def footprint(ops: Iterable[Op]) -> Footprint:
    found = Footprint()
    for op in (op for op in ops if op.function):
        size = 0 if op.shape is None else math.prod(op.shape)
        is_product = op.function in (anp.matmul, anp.dot)
        inner = getattr(op.args[0], "shape", None) if is_product else None
        products = size * inner[-1] / _PRODUCTS_A_NUMBER if inner else 0.0
        found = Footprint(
            max(found.largest, size),
            found.work + size + products + _OVERHEAD,
            found.is_complex or op.letter.isupper(),
        )
    return found
