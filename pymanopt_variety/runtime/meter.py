"""The one meter: what a run has asked of its cost, and how much time it has left.

Whatever computes a cost or a derivative calls `charge` first. The meter that is
counting then is that of the run, so a problem holds no count and may serve many runs.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from .notices import Setting

# From this share of its time on, a run keeps every step, so that it loses none.
_NEARLY = 0.9


class Work(NamedTuple):
    """Calls of the user's functions, or passes over the entries of a built-in cost.

    A call with k columns, where the bound on the rank is r, counts ⌈k / r⌉ times. A
    pass over a model of the user's cost counts as a gradient or a Hessian product,
    and a run of its recording as a call.
    """

    costs: int = 0
    gradients: int = 0
    hessian_products: int = 0


class OutOfTime(BaseException):
    """Ends a run from inside a step, past any ``except Exception``."""


class Clock:
    """The seconds of a run, and how many of them it may spend."""

    def __init__(self, budget: float = math.inf) -> None:
        self.budget, self._began = budget, time.perf_counter()

    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @contextmanager
    def paused(self) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self._began += time.perf_counter() - began


class Meter:
    """The work of one run. ``outer`` is that of a run which this one is part of."""

    def __init__(self, clock: Clock, max_costs: float, outer: Meter | None) -> None:
        self.clock, self._max_costs, self._outer = clock, max_costs, outer
        self.work = Work()

    @property
    def is_nearly_spent(self) -> bool:
        is_late = self.clock.elapsed() >= _NEARLY * self.clock.budget
        return is_late or self.work.costs + 1 >= self._max_costs

    def add(self, costs: int, gradients: int, hessian_products: int) -> None:
        if self.clock.elapsed() >= self.clock.budget:
            raise OutOfTime
        if self._outer is not None:
            self._outer.add(costs, gradients, hessian_products)
        a, b, c = self.work
        self.work = Work(a + costs, b + gradients, c + hessian_products)


class StandIn(Meter):
    """That of a model of a user's cost. Each pass over the model also goes on the run's
    meter, but never as a cost, so that those remain the calls of the user's."""

    def __init__(self, run: Meter) -> None:
        super().__init__(run.clock, math.inf, None)
        self._run = run

    def add(self, costs: int, gradients: int, hessian_products: int) -> None:
        self._run.add(0, costs + gradients, hessian_products)
        super().add(costs, gradients, hessian_products)


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


def new_meter(max_time: float = math.inf, max_costs: float = math.inf) -> Meter:
    """One for a run that begins now."""
    return Meter(Clock(max_time), max_costs, _meter.get())


def counting(meter: Meter | None) -> Setting:
    """Put the charges in this context on a meter, or on none."""
    return Setting(_meter, meter)


def on_model() -> Setting:
    """The context for work on a model of the cost."""
    meter = _meter.get()
    return counting(meter and StandIn(meter))


def charge(costs: int = 0, gradients: int = 0, hessian_products: int = 0) -> None:
    """Count work that is about to be done, or raise `OutOfTime`."""
    if meter := _meter.get():
        meter.add(costs, gradients, hessian_products)


def charge_row_solve() -> None:
    """Solving for all rows of a factor is one pass that forms both derivatives."""
    charge(gradients=1, hessian_products=1)


def passes_for_columns(columns: int, rank: int) -> int:
    """How often a call with this many columns counts."""
    return max(1, -(-columns // rank))
