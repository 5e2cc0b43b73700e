"""The history of a run, and what the run prints."""

import math
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np

from ...linalg.arrays import Array
from ...problems.constraints.lagrangian import Standing, standing_at
from ...problems.forms.factors import Form
from ...runtime.meter import Meter, OutOfTime
from ..result import Iterate, Result
from ..steps.state import State, Step, step_between

_COLUMNS = (
    "cost",
    "stationarity",
    "rank",
    "smallest_singular_value",
    "step_size",
    "step_kind",
    "time",
    "work",
    "violation",
)
_HEADER = (
    f"{'Iteration':>9}  {'Cost':>23}  {'Stationarity':>12}  {'Rank':>4}  "
    f"{'Least s':>9}  {'Step size':>9}  {{}}Step kind"
)


class Record:
    """A row of history for each iterate. Points are kept only for pymanopt's log."""

    def __init__(
        self, log_verbosity: int, form: Form, meter: Meter, has_constraints: bool
    ) -> None:
        self.form, self._meter, self.has_constraints = form, meter, has_constraints
        self._rows: list[tuple[Any, ...]] = []
        self._points: list[Any] | None = [] if log_verbosity >= 1 else None
        # The latest step and its iteration: assigned in one piece, so that Ctrl-C
        # cannot leave the two in disagreement.
        self._latest: tuple[Step | None, int] = None, -1
        self._lowest: State | None = None

    @property
    def iterations(self) -> int:
        """The number of steps, or -1 before the start."""
        return self._latest[1]

    @property
    def step(self) -> Step:
        """The one that made the latest iterate."""
        assert self._latest[0] is not None
        return self._latest[0]

    @property
    def standing(self) -> Standing:
        """That of the latest iterate."""
        return self._standing_of(self.step.state)

    def _standing_of(self, state: State) -> Standing:
        """The violation is NaN if there was no time to call the constraints."""
        if not self.has_constraints:
            return Standing(state.cost, 0.0)
        with suppress(OutOfTime), state.run.working():
            if standing := standing_at(state.at):
                return standing
        return Standing(state.cost, math.nan)

    def add(self, step: Step) -> Iterate:
        state, iteration, meter = step.state, len(self._rows), self._meter
        least = float(state.point.s[-1]) if state.rank else 0.0
        standing = self._standing_of(state)
        row = standing.cost, state.stationarity, state.rank, least, step.size, step.kind
        self._rows.append(
            (*row, meter.clock.elapsed(), sum(meter.work), standing.violation)
        )
        point = self.form.write(state.point)
        if self._points is not None:
            self._points.append(point)
        # Under constraints, a lower cost may only mean a larger violation.
        if self.has_constraints or not self._lowest or state.cost <= self._lowest.cost:
            self._lowest = state
        self._latest = step, iteration
        new = Iterate(point, standing.cost, iteration, state.stationarity, step.size)
        new.violation, new.multipliers = standing.violation, standing.multipliers
        return new

    def way_back(self) -> Step | None:
        """The step to the iterate of least cost, unless that is the latest."""
        state, lowest = self.step.state, self._lowest
        if lowest is None or lowest is state:
            return None
        return step_between(state, lowest, "best iterate")

    def history(self) -> dict[str, Array]:
        columns = map(np.array, zip(*self._rows[: self.iterations + 1], strict=True))
        names = _COLUMNS if self.has_constraints else _COLUMNS[:-1]
        return dict(zip(names, columns, strict=False))

    def log(self, history: dict[str, Array]) -> dict[str, list[Any]] | None:
        """The iterations as pymanopt logs them."""
        if self._points is None:
            return None
        count, began = len(history["cost"]), time.time() - self._meter.clock.elapsed()
        return defaultdict(
            list,
            time=(began + history["time"]).tolist(),
            iteration=list(range(count)),
            point=self._points[:count],
            cost=history["cost"].tolist(),
            gradient_norm=history["stationarity"].tolist(),
        )


class Printer:
    """Follows the record of one run, at one of the levels of ``verbosity``."""

    def __init__(self, name: str, verbosity: int, record: Record) -> None:
        self._name, self._verbosity, self._record = name, verbosity, record

    def show(self, iterate: Iterate) -> None:
        if iterate.iteration == 0 and self._verbosity >= 1:
            print(f"Optimizing with {self._name}...")
        if iterate.iteration == 0 and self._verbosity >= 2:
            print(_HEADER.format("Violation  " * self._record.has_constraints))
        if self._is_shown(iterate.iteration):
            self._print_row(iterate.stationarity)

    def close(self, result: Result) -> None:
        if self._verbosity >= 2 and not self._is_shown(result.iterations):
            self._print_row(result.gradient_norm)
        if self._verbosity >= 1:
            print(result.stopping_criterion)
            violation = f"with a violation of {result.violation:.3g}, "
            print(
                f"Cost {result.cost:.10g} at rank {self._record.step.state.rank}, "
                f"{violation * self._record.has_constraints}"
                f"after {result.iterations} iterations and {result.time:.3g} s.\n"
            )

    def _is_shown(self, iteration: int) -> bool:
        """At verbosity 2: iterations 0 to 10, 20 to 100, 200 to 1000 and so on."""
        if self._verbosity != 2:
            return self._verbosity > 2
        return iteration % 10 ** (len(str(iteration)) - 1) == 0

    def _print_row(self, measure: float) -> None:
        step, iteration = self._record.step, self._record.iterations
        (cost, worst, *_), s = self._record.standing, step.state.point.s
        violation = f"{worst:9.2e}  " * self._record.has_constraints
        print(
            f"{iteration:9d}  {cost:+23.15e}  {measure:12.4e}  {len(s):4d}  "
            f"{min(s, default=0.0):9.2e}  {step.size:9.2e}  {violation}{step.kind}"
        )


def show_notice(message: str) -> None:
    print(message, flush=True)
