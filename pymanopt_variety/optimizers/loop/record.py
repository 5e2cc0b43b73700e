"""The history of a run, and what the run prints."""

import time
from collections import defaultdict
from typing import Any

import numpy as np

from ...linalg.arrays import Array
from ...problems.forms.factors import Form
from ...problems.work import Work
from ..result import Iterate, Result
from ..steps.state import State, Step

_COLUMNS = (
    "cost",
    "stationarity",
    "rank",
    "smallest_singular_value",
    "step_size",
    "time",
    "work",
)


class Record:
    """One row of numbers for each iterate. Points are kept only for pymanopt's log."""

    def __init__(self, log_verbosity: int, form: Form, earlier: Work) -> None:
        self.form, self._earlier = form, earlier
        self._began = time.perf_counter()
        self._rows: list[tuple[float, ...]] = []
        self._points: list[Any] | None = [] if log_verbosity >= 1 else None
        # The latest step and the number of rows with it: assigned in one piece,
        # so that Ctrl-C cannot leave the two in disagreement.
        self.latest: tuple[Step, int] | None = None

    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    def work(self, state: State) -> Work:
        """That of this run, on a cost that may have served others before."""
        return state.run.objective.meter.read().minus(self._earlier)

    def discount(self, seconds: float) -> None:
        """Leave out time that the caller spent between two iterates."""
        self._began += seconds

    def add(self, step: Step) -> Iterate:
        state, iteration = step.state, len(self._rows)
        least = float(state.point.s[-1]) if state.rank else 0.0
        row = (state.cost, state.stationarity, state.rank, least, step.size)
        self._rows.append((*row, self.elapsed(), sum(self.work(state))))
        point = self.form.write(state.point)
        if self._points is not None:
            self._points.append(point)
        self.latest = step, iteration + 1
        return Iterate(point, state.cost, iteration, state.stationarity, step.size)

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


_HEADER = (
    f"{'Iteration':>9}  {'Cost':>23}  {'Stationarity':>12}  {'Rank':>4}  "
    f"{'Least s':>9}  {'Step size':>9}"
)


class Printer:
    """Follows the iterates of one run, at one of the levels of ``verbosity``."""

    def __init__(self, name: str, verbosity: int, record: Record) -> None:
        self._name, self._verbosity, self._record = name, verbosity, record

    @property
    def _values(self) -> Array:
        """The singular values of the latest iterate, whatever form its point has."""
        assert self._record.latest is not None
        return self._record.latest[0].state.point.s

    def show(self, iterate: Iterate) -> None:
        if iterate.iteration == 0 and self._verbosity >= 1:
            print(f"Optimizing with {self._name}...")
        if iterate.iteration == 0 and self._verbosity >= 2:
            print(_HEADER)
        if self._is_shown(iterate.iteration):
            print(_line(iterate, self._values))

    def close(self, result: Result) -> None:
        point, cost, iterations = result.point, result.cost, result.iterations
        if self._verbosity >= 2 and not self._is_shown(iterations):
            measure, size = result.gradient_norm, result.step_size
            print(_line(Iterate(point, cost, iterations, measure, size), self._values))
        if self._verbosity >= 1:
            print(result.stopping_criterion)
            print(
                f"Cost {cost:.10g} at rank {len(self._values)}, after "
                f"{iterations} iterations and {result.time:.3g} s.\n"
            )

    def _is_shown(self, iteration: int) -> bool:
        """At verbosity 2: iterations 0 to 10, 20 to 100, 200 to 1000 and so on."""
        if self._verbosity != 2:
            return self._verbosity > 2
        return iteration % 10 ** (len(str(iteration)) - 1) == 0


def show_notice(message: str) -> None:
    print(message, flush=True)


def _line(iterate: Iterate, s: Array) -> str:
    _, cost, iteration, measure, size = iterate
    return (
        f"{iteration:9d}  {cost:+23.15e}  {measure:12.4e}  {len(s):4d}  "
        f"{min(s, default=0.0):9.2e}  {size:9.2e}"
    )
