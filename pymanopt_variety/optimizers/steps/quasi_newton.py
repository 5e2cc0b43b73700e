"""Limited-memory BFGS in a chart, for any cost.

One iteration is a burst of steps. On the factors, all but the last of them take no SVD.
The last is evaluated as any iterate is, so a burst makes no call twice.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ...linalg.arrays import EPS, Array, norm
from ...linalg.secants import Secants
from ...problems.chart import Chart
from ...problems.door import ARITHMETIC
from ...problems.metric import Metric, Norm
from .search import by_parabolas
from .state import COST_NOISE, FastStep, Run, State, Step, is_lower, step_between

# A burst ends with the step that promises this share of what the burst has gained. In a
# quick run that is about once for two digits of the cost, and in a slow one after at
# most this many steps.
_FADE, _LONGEST = 0.01, 50
# The weight of the latest pair in the scale of the first guess, which is otherwise
# so erratic that it spoils a long memory.
_RESCALING = 0.5
# The next step is expected to be this share of the latest.
_STRIDE = 0.3
# Wolfe's test: while the slope keeps this share of its size, a step is stretched by
# this factor, up to this many times.
_STEEP, _STRETCH, _STRETCHES = 0.7, 4.0, 5
# A pair is kept if the cosine between s and y shows positive curvature beyond rounding.
_MIN_COSINE = 1e-10
# A step that promises less than this share of the cost is the last that can show.
_ROUNDING = 8 * EPS
# Two ways to compute a cost agree within this share, which single precision can meet.
_SAME = 1e-5


class QuasiNewton(FastStep):
    """Its first guess of the inverse Hessian is a multiple of a metric.

    Its memory lasts from one burst to the next, unless a step of another kind has come
    between, or the rank has changed.

    Args:
        metric: By default the run's.
    """

    _guess: Norm
    _secants: Secants

    def __init__(self, metric: Metric | None = None) -> None:
        self._given, self._metric = metric, metric
        self._chart: Chart | None = None
        self._scale, self._rank, self._skips_svd = 0.0, 0, True

    def step(self, state: State) -> Step | None:
        """A zero column has no gradient, so a rise in rank is left to the safeguard."""
        return None if state.should_rise else self.burst(state, _LONGEST, _FADE)

    def burst(self, state: State, count: int, fade: float = 0.0) -> Step | None:
        """Up to ``count`` steps, or until one promises ``fade`` times their gain."""
        run, metric = state.run, self._given or state.run.metric
        chart, self._chart = self._chart, None
        if chart and chart.at is not state.at and chart.at.point.u is state.point.u:
            # New multipliers have changed the gradient, but hardly the curvature.
            chart = chart.following(0 * chart.gradient, state.at)
        if not (chart and chart.at is state.at and metric is self._metric):
            chart = self._restart(state, metric)
        first = chart.cost
        for left in reversed(range(count)):
            move = self._secants.solve(-chart.gradient, self._guessed)
            slope, gained = float(move @ chart.gradient), first - chart.cost
            is_faded = -slope / 2 < max(fade * gained, _ROUNDING * abs(chart.cost))
            is_last = is_faded or not left or run.wants_iterate(chart.cost)
            trial = partial(self._trial, run, chart, is_last)
            if (found := wolfe_search(chart, trial, move, slope)) is None:
                self._scale = 0.0
                return self._after_failure(state, chart)
            old, (chart, move) = chart, found
            if len(chart.at.point.s) != state.rank:
                break
            self._remember(metric, old, move, chart)
            if is_last or (chart.is_exact and run.wants_iterate(chart.cost)):
                self._chart = chart
                break
        return self._step_to(state, run.state(chart.at))

    def _step_to(self, old: State, new: State) -> Step | None:
        assert self._metric is not None
        kind = "whitened L-BFGS" if self._metric.whitening else "L-BFGS"
        return step_between(old, new, kind) if is_lower(new, old) else None

    def _trial(self, run: Run, chart: Chart, is_last: bool, move: Array) -> Chart:
        """The chart after a move. It is exact if the burst may end there."""
        if self._skips_svd and not is_last:
            with suppress(*ARITHMETIC):
                if (new := chart.moved(move)) and not run.wants_iterate(new.cost):
                    return new
        return chart.following(move, run.evaluate(chart.point(move)).at)

    def _after_failure(self, state: State, chart: Chart) -> Step | None:
        """The steps so far. The search may have failed because the cost of the factors
        is not that of their point, and then only points are evaluated from now on."""
        zero = 0 * chart.gradient
        if chart.is_exact:
            exact, other = chart, self._trial(state.run, chart, False, zero)
        else:
            exact, other = self._trial(state.run, chart, True, zero), chart
        allowed = _SAME * abs(state.cost - exact.cost) + COST_NOISE * abs(exact.cost)
        self._skips_svd &= abs(exact.cost - other.cost) <= allowed
        return self._step_to(state, state.run.state(exact.at))

    def _restart(self, state: State, metric: Metric) -> Chart:
        """The scale is kept, unless it was learned without X or in another metric.
        Where there is none, the first step is as long as X."""
        if not (self._rank and metric is self._metric):
            self._scale = metric.scale
        chart, self._metric, self._rank = metric.chart(state.at), metric, state.rank
        self._secants, gradient = Secants(len(chart.gradient)), chart.gradient
        reach = self._scale and chart.length(metric.norm(chart, 0.0).solve(gradient))
        stride = self._scale * reach or chart.size or 1.0
        self._guess = metric.norm(chart, _STRIDE * stride)
        if not self._scale and (square := self._guess.square(gradient)) > 0:
            self._scale = stride / math.sqrt(square)
        return chart

    def _guessed(self, gradient: Array) -> Array:
        return self._scale * self._guess.solve(gradient)

    def _remember(self, metric: Metric, old: Chart, s: Array, new: Chart) -> None:
        """The metric, and its scale as a first guess, follow only some pairs."""
        y = new.gradient - old.gradient
        if new.has_drifted:
            self._secants.clear()
        if is_convex := (curvature := s @ y) > _MIN_COSINE * norm(s) * norm(y):
            self._secants.add(s, y)
        if metric.is_due() or len(self._secants) == 1:
            stride = _STRIDE * new.length(s)
            metric.learn(new, stride, s, y)
            self._guess = metric.norm(new, stride)
            is_learned = is_convex and not metric.scale
            if is_learned and (square := self._guess.square(y)) > 0:
                share = _RESCALING if len(self._secants) > 1 else 1.0
                self._scale = (curvature / square) ** share * self._scale ** (1 - share)


def wolfe_search(
    chart: Chart, trial: Callable[[Array], Chart], move: Array, slope: float
) -> tuple[Chart, Array] | None:
    """The chart after a multiple of the move, and that multiple."""
    found = by_parabolas(chart.cost, lambda t: trial(t * move), slope, is_rough=True)
    if found is None:
        return None
    new, t = found
    for _ in range(_STRETCHES if t == 1 else 0):
        is_level = len(new.at.point.s) == len(chart.at.point.s)
        if not (is_level and move @ new.gradient < _STEEP * slope):
            break
        if not -math.inf < (further := trial(_STRETCH * t * move)).cost < new.cost:
            break
        new, t = further, _STRETCH * t
    return new, t * move
