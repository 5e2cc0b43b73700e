"""Keeping the history of a run, and printing it."""

import time
from collections import defaultdict
from typing import Any

import numpy as np

from ..linalg.arrays import Array
from .result import Iterate, Result
from .state import Step

_COLUMNS = (
    "cost",
    "stationarity",
    "rank",
    "smallest_singular_value",
    "step_size",
    "time",
)


class Record:
    """One row of numbers for each iterate. Points are kept only for pymanopt's log."""

    def __init__(self, name: str, verbosity: int, log_verbosity: int) -> None:
        self._name, self._verbosity = name, verbosity
        self._began = time.perf_counter()
        self._rows: list[tuple[float, ...]] = []
        self._points: list[Any] | None = [] if log_verbosity >= 1 else None
        # The latest step and the number of rows with it: assigned in one piece,
        # so that Ctrl-C cannot leave the two in disagreement.
        self.latest: tuple[Step, int] | None = None

    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    def discount(self, seconds: float) -> None:
        """Leave out time that the caller spent between two iterates."""
        self._began += seconds

    def add(self, step: Step) -> Iterate:
        state, iteration = step.state, len(self._rows)
        least = float(state.point.s[-1]) if state.rank else 0.0
        row = (state.cost, state.stationarity, state.rank, least, step.size)
        self._rows.append((*row, self.elapsed()))
        if self._points is not None:
            self._points.append(state.point)
        self.latest = step, iteration + 1
        if iteration == 0 and self._verbosity >= 1:
            print(f"Optimizing with {self._name}...")
        if iteration == 0 and self._verbosity >= 2:
            print(
                f"{'Iteration':>9}  {'Cost':>23}  {'Stationarity':>12}  {'Rank':>4}  "
                f"{'Least s':>9}  {'Step size':>9}"
            )
        if self._is_printed(iteration):
            self._print(iteration)
        return Iterate(
            state.point, state.cost, iteration, state.stationarity, step.size
        )

    def history(self) -> dict[str, Array]:
        rows = self._rows[: self.latest[1] if self.latest else 0]
        columns = map(np.array, zip(*rows, strict=True))
        return dict(zip(_COLUMNS, columns, strict=True))

    def log(self, history: dict[str, Array]) -> dict[str, list[Any]] | None:
        """The iterations as pymanopt logs them."""
        if self._points is None:
            return None
        count = len(history["cost"])
        return defaultdict(
            list,
            time=(time.time() - self.elapsed() + history["time"]).tolist(),
            iteration=list(range(count)),
            point=self._points[:count],
            cost=history["cost"].tolist(),
            gradient_norm=history["stationarity"].tolist(),
        )

    def close(self, result: Result) -> None:
        if self._verbosity >= 2 and not self._is_printed(result.iterations):
            self._print(result.iterations)
        if self._verbosity >= 1:
            print(result.stopping_criterion)
            print(
                f"Cost {result.cost:.10g} at rank {len(result.point.s)}, after "
                f"{result.iterations} iterations and {result.time:.3g} s.\n"
            )

    def _is_printed(self, iteration: int) -> bool:
        """At verbosity 2: iterations 0 to 10, 20 to 100, 200 to 1000 and so on."""
        if self._verbosity != 2:
            return self._verbosity > 2
        return iteration % 10 ** (len(str(iteration)) - 1) == 0

    def _print(self, iteration: int) -> None:
        cost, measure, rank, least, size, _ = self._rows[iteration]
        print(
            f"{iteration:9d}  {cost:+23.15e}  {measure:12.4e}  {rank:4d}  "
            f"{least:9.2e}  {size:9.2e}"
        )
