"""The charts of a point's parts laid end to end, and the metric on them."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np

from ...geometry.point import Point, size_of
from ...geometry.product import ProductSet, parts_of, product_point
from ...geometry.smooth import SmoothSet
from ...linalg.arrays import Array, Pair, inner, norm
from ..chart import Chart
from ..metric import Metric, Norm
from ..objective import Evaluation, Objective
from .held import together
from .smooth import SmoothChart


def chart_of(at: Evaluation, make: Callable[[Evaluation], Chart]) -> Chart:
    """The chart in which each matrix has the one that ``make`` gives it."""
    if not isinstance(at.objective.variety, ProductSet):
        return make(at)
    return ProductChart(at, [_chart_of_part(part, make) for part in at.parts])


def _chart_of_part(at: Evaluation, make: Callable[[Evaluation], Chart]) -> Chart:
    return (SmoothChart if isinstance(at.objective.variety, SmoothSet) else make)(at)


def new_metric(objective: Objective, *, is_preconditioned: bool = True) -> Metric:
    """One that has learned nothing yet."""
    if isinstance(objective.variety, ProductSet):
        return ProductMetric([None] * len(objective.variety.parts))
    return Metric(objective, is_preconditioned=is_preconditioned)


class ProductChart(Chart):
    """Parts have units of their own, so its lengths are shares of the whole point.

    Attributes:
        parts: The charts that have unknowns, by their index. That of a zero matrix may
            have none.
    """

    size = 1.0

    def __init__(self, at: Evaluation, charts: Sequence[Chart]) -> None:
        super().__init__(at)
        self.parts = {i: chart for i, chart in enumerate(charts) if chart.count}
        self._cuts = np.cumsum([chart.count for chart in self.parts.values()])

    @property
    def count(self) -> int:
        return int(self._cuts[-1]) if self.parts else 0

    def split(self, z: Array) -> list[tuple[int, Chart, Array]]:
        """For each part its index, its chart and its piece of a vector."""
        pieces = np.split(z, self._cuts[:-1])
        return [*zip(self.parts, self.parts.values(), pieces, strict=False)]

    def _gradient(self) -> Array:
        return np.concatenate([[], *(chart.gradient for chart in self.parts.values())])

    def hessian(self, z: Array) -> Array:
        return self.differenced(z)

    def point(self, z: Array) -> Point:
        parts = [*parts_of(self.at.point)]
        for index, chart, move in self.split(z):
            parts[index] = chart.point(move)
        return product_point(parts)

    def axes(self, stride: float) -> Pair:
        raise NotImplementedError("Each part has axes of its own.")

    def length(self, z: Array) -> float:
        lengths = (chart.length(move) for _, chart, move in self.split(z))
        return math.hypot(*lengths) / (size_of(self.at.point) or 1.0)

    def share(self, z: Array, least: float) -> float:
        return max(chart.share(move, least) for _, chart, move in self.split(z))

    def tangent_part(self, z: Array) -> Array:
        return np.concatenate([chart.tangent_part(x) for _, chart, x in self.split(z)])

    def equilibration(self) -> Array | None:
        """Each part's own, times a factor that brings its curvature to about 1."""
        rng, found = np.random.default_rng(0), []
        for chart in self.parts.values():
            own = chart.equilibration()
            own = np.ones(chart.count) if own is None else own
            image = own * chart.hessian(own * rng.choice([-1.0, 1.0], chart.count))
            level = norm(image) / math.sqrt(chart.count)
            found.append(own / math.sqrt(level) if 0 < level < math.inf else own)
        return np.concatenate(found)

    def moved(self, z: Array) -> Chart | None:
        if not all(chart.can_move for chart in self.parts.values()):
            return None
        charts, cost = together(lambda: [c.moved(x) for _, c, x in self.split(z)])
        # What is left of a part's cost is what its own chart adds to the user's.
        new = self._with(self.at, charts, cost + sum(x.cost for x in charts if x))
        new.is_exact = False
        return new

    def following(self, z: Array, at: Evaluation) -> Chart:
        if not math.isfinite(at.cost):
            return self._with(at, [*self.parts.values()], at.cost)
        charts = [chart.following(x, at.parts[i]) for i, chart, x in self.split(z)]
        return self._with(at, charts, at.cost + sum(x.cost - x.at.cost for x in charts))

    def _with(
        self, at: Evaluation, charts: Sequence[Chart | None], cost: float
    ) -> ProductChart:
        new = ProductChart(at, [])
        new.parts = {i: x for i, x in zip(self.parts, charts, strict=True) if x}
        new._cuts, new.cost = self._cuts, cost
        new.has_drifted = any(chart.has_drifted for chart in new.parts.values())
        return new


class ProductMetric(Metric):
    """Each part has a metric of its own, and a weight that makes its steps about as
    long as Newton's. So the units of one part do not slow another down.

    Args:
        parts: The metric of each part, or ``None`` until it is needed.
    """

    def __init__(self, parts: list[Metric | None]) -> None:
        self._metrics = parts
        self.whitening = next((x.whitening for x in parts if x and x.whitening), None)
        self._inverse, self.scale, self.is_preconditioned = None, 0.0, False
        self._scales, self._offered, self._due = [], 0, 0

    def part(self, index: int, objective: Objective) -> Metric:
        metric = self._metrics[index] = self._metrics[index] or Metric(objective)
        return metric

    def with_part(self, index: int, metric: Metric) -> ProductMetric:
        parts = copy.copy(self._metrics)
        parts[index] = metric
        return ProductMetric(parts)

    def chart(self, at: Evaluation) -> Chart:
        charts = [
            _chart_of_part(part, self.part(i, part.objective).chart)
            for i, part in enumerate(at.parts)
        ]
        return ProductChart(at, charts)

    def _with_charts(self, chart: Chart) -> list[tuple[int, Metric, Chart]]:
        assert isinstance(chart, ProductChart)
        return [(i, self.part(i, x.at.objective), x) for i, x in chart.parts.items()]

    def norm(self, chart: Chart, stride: float) -> Norm:
        """It is scaled so that the point itself has the length 1."""
        assert isinstance(chart, ProductChart)
        _, metrics, charts = zip(*self._with_charts(chart), strict=True)
        norms = [
            m.norm(x, stride * x.size) for m, x in zip(metrics, charts, strict=True)
        ]
        squares = np.array([own.size**2 or 1.0 for own in charts])
        # A part that has not moved yet should move by the usual share of its size.
        shares = np.array([metric.level for metric in metrics]) / squares
        usual = np.median(shares[shares > 0]) if shares.any() else 1.0
        shares = np.where(shares > 0, shares, usual)
        weights = squares * shares * np.sum(1 / shares)

        def length(z: Array) -> float:
            pieces = zip(norms, weights, chart.split(z), strict=True)
            lengths = (own.length(x) / math.sqrt(w) for own, w, (*_, x) in pieces)
            return math.hypot(*lengths)

        def solve(z: Array) -> Array:
            pieces = zip(norms, weights, chart.split(z), strict=True)
            moves = [w * own.solve(x) for own, w, (*_, x) in pieces]
            return chart.tangent_part(np.concatenate(moves))

        return Norm(length, solve)

    def learn(
        self, chart: Chart, stride: float, s: Array, y: Array, curvature: float = 0.0
    ) -> None:
        """Where parts are coupled, only the whole secant has a positive curvature."""
        assert isinstance(chart, ProductChart)
        if not (curvature := inner(s, y)) > 0:
            return
        pieces = zip(chart.split(s), chart.split(y), strict=True)
        for (index, own, move), (*_, change) in pieces:
            metric = self.part(index, own.at.objective)
            metric.learn(own, stride * own.size, move, change, curvature)

    def rescaled(self, chart: Chart, rng: np.random.Generator) -> Metric | None:
        new = self
        for index, metric, own in self._with_charts(chart):
            if better := metric.rescaled(own, rng):
                new = new.with_part(index, better)
        return None if new is self else new
