"""The checks that numbers pass on their way in."""

import math
import numbers
import os
from typing import Any

import numpy as np

from .arrays import Array, Shape


def real_array(values: Any, name: str) -> Array:
    """Return ``values`` as float64, without a copy where they already are."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(
            f"{name} is not a rectangular array: give every row the same length."
        ) from error
    if array.dtype.kind == "c":
        raise TypeError(
            f"{name} is complex, and only real matrices are supported: "
            "pass its real part, or stack the real and imaginary parts."
        )
    if array.dtype.kind == "O":
        for item in array.flat:
            if item is not None and not isinstance(item, numbers.Real | np.bool_):
                raise TypeError(
                    f"{name} must be numeric and real, but holds {item!r}: "
                    "convert it to an array of floats."
                )
    elif array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be numeric, but has dtype {array.dtype}: "
            "convert it to an array of floats."
        )
    return array.astype(np.float64, copy=False)


def finite_array(values: Any, name: str) -> Array:
    """Like `real_array`, and refuse NaN, infinity and masked entries."""
    array = real_array(values, name)
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise ValueError(
            f"{name} has NaN, masked or infinite entries: make every entry finite."
        )
    return array


def checked_integer(value: Any, name: str, low: int, high: float = math.inf) -> int:
    """Return ``value`` if it is an integer from ``low`` to ``high``."""
    bounds = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    message = f"{name} must be an integer {bounds}, got {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(message)
    if not low <= int(value) <= high:
        raise ValueError(message)
    return int(value)


def checked_number(value: Any, name: str, interval: str) -> float:
    """Return ``value`` if it lies in an interval written like ``"(0, 1]"``."""
    message = f"{name} must be a number in {interval}, got {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    number = float(value)
    low, high = map(float, interval[1:-1].split(","))
    above = number >= low if interval[0] == "[" else number > low
    below = number <= high if interval[-1] == "]" else number < high
    if not (above and below):
        raise ValueError(message)
    return number


def require_dense_fits(shape: Shape, remedy: str) -> None:
    """Refuse a dense array that exceeds the machine's memory.

    Linux grants such an allocation and kills the process when it is filled, so
    waiting for a ``MemoryError`` would lose the user's work.
    """
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        memory = 2**38
    needed = 8 * shape[0] * shape[1]
    if needed > memory:
        raise ValueError(
            f"A dense {shape[0]}-by-{shape[1]} array needs {needed / 2**30:,.0f} GiB, "
            f"more than the {memory / 2**30:,.0f} GiB of memory here: {remedy}."
        )
