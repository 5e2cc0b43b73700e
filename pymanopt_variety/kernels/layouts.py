"""Arranging the entries for the kernels: in panels, and by threads. Imports numba."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ..linalg.arrays import Array, Indices
from ..runtime.threads import run_together
from .lanes import Width, blank, thread_count, width_for
from .observations import Observations

# The part of a factor that belongs to one panel, so that a few fit in the cache.
_PANEL_BYTES = 3_200_000
# With fewer entries of a row in each panel, going over the rows again costs more.
_MIN_ENTRIES = 4
# Waking a thread takes about as long as this many entries.
_ENTRIES_PER_THREAD = 25_000
# The fixed work of a row, counted in entries.
_ROW_WORK = 4
# A thread's share comes in at most this many runs of rows, of at least this work.
_RUNS_PER_THREAD, _RUN_WORK = 16, 250_000

Share: TypeAlias = list[tuple[int, int]]


def in_panels(observed: Observations, rank: int) -> Observations:
    """The entries in panels of columns, if the right factor outgrows the cache.

    A pass reaches the rows of that factor at random, and within one panel it does
    not wait for memory.
    """
    (m, n), count = observed.shape, len(observed.values)
    wanted = -(-observed.values.itemsize * len(width_for(rank)) * n // _PANEL_BYTES)
    panels = min(wanted, count // (_MIN_ENTRIES * m))
    return observed.in_panels(panels) if panels > 1 else observed


class Shares:
    """Each thread's share of the rows."""

    def __init__(self, observed: Observations, threads: int | None = None) -> None:
        self._starts, self._cols = observed.starts, observed.cols
        self._dtype = observed.values.dtype
        (m, n), count = observed.shape, len(observed.values)
        # Each thread sums into n rows of its own, which must not outweigh its entries.
        useful = min(count // _ENTRIES_PER_THREAD, count // (2 * n))
        parts = max(1, min(threads or thread_count(), useful))
        self._n, self.runs = n, _deal(observed.row_counts(), parts)
        self._panels = [
            observed.starts[run : run + m + 1]
            for run in range(0, len(observed.starts) - 1, m)
        ]

    def run(self, kernel: Callable[..., None], width: Width, *args: Any) -> None:
        """Run a kernel that writes only to its own rows or entries."""
        work = partial(self._work_through, kernel, self._panels, (width, *args))
        run_together([partial(work, share) for share in self.runs])

    def run_on_whole_rows(
        self, kernel: Callable[..., None], width: Width, *args: Any
    ) -> None:
        """Like `run`, for a kernel that goes through the panels by itself."""
        work = partial(self._work_through, kernel, [self._starts], (width, *args))
        run_together([partial(work, share) for share in self.runs])

    def column_sums(
        self, kernel: Callable[..., None], width: Width, *args: Any
    ) -> Array:
        """Run a kernel whose last argument collects one row for each column."""

        def part(share: Share) -> Array:
            sums = blank(self._n, width, self._dtype)
            self._work_through(kernel, self._panels, (width, *args, sums), share)
            return sums

        total, *others = run_together([partial(part, share) for share in self.runs])
        for other in others:  # In a fixed order, so that equal runs give equal bits.
            total += other
        return total

    def _work_through(
        self,
        kernel: Callable[..., None],
        panels: list[Indices],
        args: Any,
        share: Share,
    ) -> None:
        for starts in panels:
            for first, last in share:
                kernel(first, last, starts, self._cols, *args)


def _deal(counts: Indices, parts: int) -> list[Share]:
    """Cut the rows into runs, and give each to the thread that has least so far.

    An entry of a long row takes half the time of one in a short row, so equal counts
    are not enough: every thread gets rows from all over the matrix.
    """
    work = np.append(0, np.cumsum(counts + _ROW_WORK))
    runs = parts * min(max(int(work[-1]) // (parts * _RUN_WORK), 1), _RUNS_PER_THREAD)
    cuts = np.searchsorted(work, np.linspace(0, work[-1], runs + 1))
    shares: list[Share] = [[] for _ in range(parts)]
    loads = np.zeros(parts)
    for first, last in pairwise(np.unique(cuts).tolist()):
        idlest = int(loads.argmin())
        shares[idlest].append((first, last))
        loads[idlest] += work[last] - work[first]
    return [share for share in shares if share]
