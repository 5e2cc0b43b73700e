"""The one door through which a run calls the functions of the user's problem."""

from collections.abc import Callable
from contextlib import nullcontext
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..runtime.meter import charge, counting
from ..runtime.notices import Quiet, Setting

#: What a computation raises where another would give NaN or infinity.
ARITHMETIC = (ArithmeticError, np.linalg.LinAlgError)
#: What autograd warns of where a function returns a plain infinity, or is linear.
CONSTANT_OUTPUT = "Output seems independent of input"
#: How libraries and users say that a point is outside the domain. PyTorch and JAX raise
#: RuntimeError.
OUTSIDE = (ArithmeticError, ValueError, RuntimeError, AssertionError)
# These derive from RuntimeError, but no other point would cure them.
_FAULTS = (NotImplementedError, RecursionError)

_is_trial: ContextVar[bool] = ContextVar("is_trial", default=False)


def trying(is_trial: bool = True) -> Setting:
    """Say whether the points in this context are of our choosing."""
    return Setting(_is_trial, is_trial)


def call(function: Callable[..., Any], *args: Any, **work: int) -> Any:
    """Check the time, count the ``work``, and call the function.

    What it does inside is its own affair: if it uses this package, that is neither
    counted again nor cut short. It may overflow, since its results are checked, and
    while `trying` its warnings are dropped.
    """
    charge(**work)
    silence = Quiet() if _is_trial.get() else nullcontext()
    with silence, counting(None), trying(False), np.errstate(all="ignore"):
        return function(*args)


def call_or(outside: Any, function: Callable[..., Any], *args: Any, **work: int) -> Any:
    """`call`, for a function that has a domain.

    While `trying`, ``outside`` stands in for an error that the point may have caused.
    Any other error is a bug, and is raised.
    """
    try:
        return call(function, *args, **work)
    except OUTSIDE as error:
        if isinstance(error, _FAULTS) or not _is_trial.get():
            raise
        return outside
