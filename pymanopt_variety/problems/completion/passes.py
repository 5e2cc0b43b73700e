"""Running a kernel over all entries, shared between threads. Imports numba."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...linalg.arrays import Array
from ...linalg.threads import run_together
from .lanes import Width, blank, thread_count
from .observations import Observations

# Waking a thread takes about as long as this many entries.
_ENTRIES_PER_THREAD = 25_000
# The fixed work of a row, counted in entries.
_ROW_WORK = 4


class Passes:
    """The entries, cut into runs of rows that hold equal work."""

    def __init__(self, observed: Observations, threads: int | None = None) -> None:
        self.observed = observed
        self.weights = np.empty(0) if observed.weights is None else observed.weights
        (m, n), count = observed.shape, len(observed.values)
        # Each thread sums into n rows of its own, which must not outweigh its entries.
        useful = min(count // _ENTRIES_PER_THREAD, count // (2 * n))
        parts = max(1, min(threads or thread_count(), useful))
        work = observed.starts + _ROW_WORK * np.arange(m + 1)
        cuts = np.searchsorted(work, np.linspace(0, work[-1], parts + 1)[:-1])
        self.spans = list(pairwise([*cuts.tolist(), m]))

    def run(self, kernel: Callable[..., None], width: Width, *args: Any) -> None:
        """Run a kernel that writes only to its own rows or entries."""
        shared = (self.observed.starts, self.observed.cols, width, *args)
        run_together([partial(kernel, *span, *shared) for span in self.spans])

    def column_sums(
        self, kernel: Callable[..., None], width: Width, *args: Any
    ) -> Array:
        """Run a kernel whose last argument collects one row for each column."""
        shared = (self.observed.starts, self.observed.cols, width, *args)

        def part(first: int, last: int) -> Array:
            sums = blank(self.observed.shape[1], width)
            kernel(first, last, *shared, sums)
            return sums

        total, *others = run_together([partial(part, *span) for span in self.spans])
        for other in others:  # In a fixed order, so that equal runs give equal bits.
            total += other
        return total
