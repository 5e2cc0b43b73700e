"""Limited-memory BFGS in a chart, for any cost."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...linalg.arrays import Array, inner, norm
from ...linalg.whitening import Whitening
from ...problems.chart import Chart, Metric
from ...problems.objective import Evaluation
from .search import search
from .state import FastStep, State, Step, step_between

# The weight of the latest pair in the scale of the first guess, which is otherwise
# so erratic that it spoils a long memory.
_RESCALING = 0.3
# The next step is expected to be this share of the latest.
_STRIDE = 0.3
# A pair is kept if the cosine between s and y shows positive curvature beyond rounding.
_MIN_COSINE = 1e-10
# A long memory comes close to full BFGS, which ill-conditioned costs need. It is cut
# where going through it would take longer than the rest of an iteration.
_LEAST, _MOST, _NUMBERS = 8, 200, 2**17


class QuasiNewton(FastStep):
    """Its first guess of the inverse Hessian is a multiple of the chart's metric.

    It starts afresh after a step of another kind, and when the rank has changed.

    Args:
        inverse: Gives a better first guess in a chart.
    """

    def __init__(self, inverse: Callable[[Chart, Array], Array] | None = None) -> None:
        self._inverse = inverse
        self._chart: Chart | None = None
        self._secants = Secants(1)
        self._change: tuple[Array, float] | None = None
        self._scale, self._stride, self._rank = 0.0, 0.0, 0

    def step(self, state: State) -> Step | None:
        run, chart, self._chart = state.run, self._chart, None
        if not (chart and chart.at is state.at):
            chart = self._restart(state)
        metric = run.metric(chart, _STRIDE * self._stride)
        if self._inverse:
            metric = metric._replace(solve=partial(self._inverse, chart))
        self._rescale(chart, metric)
        move = -self._secants.solve(
            chart.gradient, lambda z: self._scale * metric.solve(z)
        )
        slope = inner(move, chart.gradient)
        found = search(state, chart.line(move), slope, is_rough=True)
        if found is None:
            self._scale = 0.0
            return None
        new, move = found[0], found[1] * move
        self._stride = metric.norm(move)
        if new.rank == state.rank:
            self._remember(chart, move, new.at)
        is_whitened = isinstance(run.variable, Whitening)
        return step_between(state, new, "whitened L-BFGS" if is_whitened else "L-BFGS")

    def _restart(self, state: State) -> Chart:
        """The scale is kept, unless it was learned without X."""
        chart = state.run.chart(state.at)
        self._scale, self._rank = self._scale if self._rank else 0.0, state.rank
        self._secants, self._change = Secants(len(chart.gradient)), None
        slope = abs(chart.metric(0.0, math.inf).square(chart.gradient)) ** 0.5
        self._stride = self._scale * slope or chart.size or 1.0
        return chart

    def _rescale(self, chart: Chart, metric: Metric) -> None:
        """Fit the guess to the latest pair; the first step is as long as X."""
        if self._change is not None:
            y, curvature = self._change
            fitted = curvature / (metric.square(y) or math.inf)
            share = _RESCALING if len(self._secants) > 1 else 1.0
            if fitted > 0:
                self._scale = fitted**share * self._scale ** (1 - share)
        elif not self._scale:
            square = metric.square(chart.gradient)
            self._scale = self._stride / math.sqrt(square) if square > 0 else 0.0

    def _remember(self, chart: Chart, s: Array, at: Evaluation) -> None:
        self._chart = chart.following(s, at)
        y = self._chart.gradient - chart.gradient
        if self._chart.has_drifted:
            self._secants.clear()
        if (curvature := inner(s, y)) > _MIN_COSINE * norm(s) * norm(y):
            self._secants.add(s, y)
            self._change = y, curvature
        else:  # The cost curves down, so longer steps are in order.
            self._secants.clear()
            self._scale, self._change = 2 * self._scale, None


class Secants:
    """The latest steps s and changes y of the gradient, as rows of two arrays.

    The two loops of the usual recursion are triangular solves with the products
    ⟨sᵢ, yⱼ⟩, i ≤ j (Byrd, Nocedal and Schnabel, 1994). The inverse of that triangle is
    kept, in which the rows may stand in any order: a new pair overwrites the oldest.
    """

    def __init__(self, size: int) -> None:
        capacity = min(max(_NUMBERS // size, _LEAST), _MOST)
        self._s, self._y = np.zeros((2, capacity, size))
        self._inverse = np.zeros((capacity, capacity))
        self._added = 0

    def __len__(self) -> int:
        return min(self._added, len(self._s))

    def clear(self) -> None:
        self._added = 0

    def add(self, s: Array, y: Array) -> None:
        """Remember a pair with ⟨s, y⟩ > 0."""
        place = self._added % len(self._s)
        self._added += 1
        k, root = len(self), np.sqrt(s @ y)
        self._s[place], self._y[place] = s / root, y / root
        inverse = self._inverse[:k, :k]
        inverse[place] = inverse[:, place] = 0.0
        inverse[:, place] = -inverse @ (self._s[:k] @ self._y[place])
        inverse[place, place] = 1.0

    def solve(self, vector: Array, guess: Callable[[Array], Array]) -> Array:
        """Apply the inverse Hessian that the pairs make of a first guess."""
        k = len(self)
        s, y, inverse = self._s[:k], self._y[:k], self._inverse[:k, :k]
        shares = inverse @ (s @ vector)
        result = guess(vector - shares @ y)
        rest = (shares - y @ result) @ inverse
        return result + rest @ s
