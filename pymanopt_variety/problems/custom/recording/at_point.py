"""Shortcuts for the derivatives at one point, where no recording can be wrong."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ....linalg.arrays import Array
from .recorder import noted
from .runner import Program
from .shortcuts import shortened

# Two orders of the same sums agree within this share, unless nearly all cancels.
_SAME = 1e-9


def shortened_at(cost: Callable[..., Any], args: Sequence[Array]) -> Callable[..., Any]:
    """The operations of the cost's own call at these arguments, with shortcuts.

    Their derivatives there are the cost's, whatever it does elsewhere. If they give
    another value, the cost may have reused a buffer, and is returned as it is.
    """
    value, roots, result = noted(cost, args)
    if result is None:
        return cost
    program = Program(roots, shortened(result))
    is_same = np.allclose(program(args)[0][0], value, _SAME, 0)
    return program.traceable if is_same else cost
