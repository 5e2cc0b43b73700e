"""A run on a product, and each of its parts as a run on one matrix or one manifold."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...geometry.point import Point, extent
from ...geometry.product import ProductPoint, parts_of
from ...problems.metric import Metric
from ...problems.objective import Evaluation, Objective
from ...problems.products.chart import ProductMetric
from ...runtime.meter import Meter
from .state import RISING_SHARE, Run, State, Step, best, is_lower


def first_state(
    at: Evaluation, rng: np.random.Generator, tol: float, meter: Meter
) -> State:
    """The state at the start of a new run."""
    kind = ProductRun if isinstance(at.point, ProductPoint) else Run
    return kind(at.objective, at.point, rng, tol, meter).state(at)


class ProductRun(Run):
    """``sizes`` holds for each part what ``size`` is for the whole."""

    metric: ProductMetric
    sizes: Any = 0.0

    def state(self, at: Evaluation, tol: float | None = None) -> State:
        return ProductState(self, at, tol)

    def reach(self, point: Point, *, is_afresh: bool = False) -> None:
        super().reach(point, is_afresh=is_afresh)
        sizes = [*map(extent, parts_of(point))]
        self.sizes = sizes if is_afresh else np.maximum(self.sizes, sizes)


class _HeldRun(Run):
    """The run as one part sees it, while the others stay where they are."""

    def __init__(self, whole: ProductRun, index: int, objective: Objective) -> None:
        self._whole, self._index = whole, index
        self.objective, self.variety = objective, objective.variety
        self.start = parts_of(whole.start)[index]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    @property
    def size(self) -> float:  # type: ignore[override]
        sizes = self._whole.sizes
        return float(sizes[self._index] if np.ndim(sizes) else sizes)

    @property
    def metric(self) -> Metric:
        return self._whole.metric.part(self._index, self.objective)

    @metric.setter
    def metric(self, metric: Metric) -> None:
        self._whole.metric = self._whole.metric.with_part(self._index, metric)


class ProductState(State):
    """It has no `direction` of its own: a step of the paper's moves one part."""

    run: ProductRun

    @cached_property
    def parts(self) -> tuple[State, ...]:
        return tuple(
            State(_HeldRun(self.run, index, at.objective), at, self.tol)
            for index, at in enumerate(self.at.parts)
        )

    @cached_property
    def stationarity(self) -> float:
        if not math.isfinite(self.cost):
            return math.nan
        return math.hypot(*(part.stationarity for part in self.parts))

    @property
    def should_rise(self) -> bool:
        rising = (part.stationarity for part in self.parts if part.should_rise)
        return math.hypot(*rising) >= RISING_SHARE * self.stationarity > 0

    def refined(self, tol: float) -> State:
        parts = tuple(part.refined(tol) for part in self.parts)
        if parts == self.parts:
            return self
        new = ProductState(self.run, self.at, tol)
        new.parts = parts
        return new

    def under(self, run: Run, at: Evaluation) -> State:
        new = run.state(at, self.tol)
        for part, old in zip(new.parts, self.parts, strict=True):
            vars(part).update(vars(old.under(part.run, part.at)))
        return new

    def taking(self, index: int, step: Step | None) -> Step | None:
        return step and step._replace(state=self.with_part(index, step.state.point))


def by_parts(
    state: State, maps: Mapping[int, Callable[[State], Step | None]]
) -> Step | None:
    """The best of the steps that some parts take alone, which the guarantee needs.

    The others then follow it one by one, and each stays only if it lowers the cost.
    """
    steps = {index: own(state.parts[index]) for index, own in maps.items()}
    first = best(*steps.values())
    leader = next((index for index, step in steps.items() if step is first), 0)
    if (step := state.taking(leader, first)) is None:
        return None
    for index in (index for index in maps if index != leader):
        here = step.state
        if not (math.isfinite(here.cost) and here.parts[index].stationarity > 0):
            continue
        more = here.taking(index, maps[index](here.parts[index]))
        if more and is_lower(more.state, here):
            length = math.hypot(step.length, more.length)
            step = step._replace(state=more.state, length=length)
    return step
