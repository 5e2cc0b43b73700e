"""Choosing between the compiled passes and those in NumPy."""

import logging
import math
from collections.abc import Callable
from functools import cache
from typing import Any

from ..linalg.arrays import Array
from .observations import Observations
from .passes import Passes

# With at most this many places, or this many entries, rows and columns, a pass in NumPy
# takes about a millisecond. A run is then over before numba has loaded a cached kernel.
_FEW_PLACES, _FEW_ENTRIES = 2**16, 2**12
# For the reduced model, which goes over pairs of places, that holds up to this many.
_FEW_PAIRED_PLACES = 2**14
# With at most this many rows, L-BFGS solves a linear problem in that time.
_FEW_ROWS = 128

_log = logging.getLogger("pymanopt_variety")


def passes_for(observed: Observations, rank: int, threads: int | None = None) -> Passes:
    """The quickest passes for factors of up to ``rank`` columns."""
    shape, count = observed.shape, len(observed.values)
    if math.prod(shape) <= _FEW_PLACES or max(count, *shape) <= _FEW_ENTRIES:
        return Passes(observed)
    return _compiled(observed, rank, threads) or Passes(observed)


def are_worth_compiling(count: int) -> bool:
    """Whether passes over this many `Pairs` should run on kernels."""
    return count > _FEW_ENTRIES and _can_compile(1)


def sweep_for(matrix: Any, size: int) -> Callable[..., Array] | None:
    """Sweeps over blocks of this many rows, unless they are not worth compiling."""
    if matrix.shape[0] <= _FEW_ROWS or not _can_compile(1):
        return None
    from .sweeps import RowSweep

    return RowSweep(matrix, size)


def for_reduced_models(passes: Passes, rank: int) -> Passes:
    """The quickest passes over the same entries, for variable projection."""
    is_large = math.prod(passes.observed.shape) > _FEW_PAIRED_PLACES
    if is_large and type(passes) is Passes:
        return _compiled(passes.observed, rank, None) or passes
    return passes


def _compiled(observed: Observations, rank: int, threads: int | None) -> Passes | None:
    if not _can_compile(rank):
        return None
    from .compiled import CompiledPasses
    from .layouts import in_panels

    return CompiledPasses(in_panels(observed, rank), rank, threads)


@cache
def _can_compile(rank: int) -> bool:
    """It imports numba, which refuses any NumPy that is newer than itself."""
    try:
        from .lanes import can_compile
    except ImportError as error:
        _log.warning("Large sums are several times slower without numba: %s", error)
        return False
    return can_compile(rank)
