"""The one door through which a run calls the functions of the user's problem."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .work import charge, counting

#: What a computation raises where another would give NaN or infinity.
ARITHMETIC = (ArithmeticError, np.linalg.LinAlgError)


def call(function: Callable[..., Any], *args: Any, **work: int) -> Any:
    """Check the time, count the ``work``, and call the function.

    What it does inside is its own affair: if it uses this package, that is neither
    counted again nor cut short. It may overflow, since its results are checked.
    """
    charge(**work)
    with counting(None), np.errstate(all="ignore"):
        return function(*args)
