"""Newton's method with the whole Hessian, for a valley that is narrow and curves.

A straight step of any useful length leaves such a valley, however good its direction.
So each is followed by corrections in the stiff directions alone, which lead back to the
floor. Those go on below the rounding of the cost: a point that is off the floor by that
little still has a Hessian in which the valley seems a hundred times as steep.
"""

import math
from functools import partial

import numpy as np

from ...linalg.arrays import EPS, Array, norm
from ...linalg.dense import eigh
from ...problems.chart import Chart
from ...problems.products.chart import new_metric
from .quasi_newton import wolfe_search
from .state import COST_NOISE, FastStep, Run, State, Step, is_lower, step_between

# The decomposition of this many unknowns takes half a second, and cannot be stopped.
_MOST_UNKNOWNS = 1500
# That of N unknowns takes as long as N³ over this many passes of a small cost.
_CUBES_A_PASS = 1e6
# A valley takes about this many Hessians. A step ends after twice as many, or with one
# that gains this share of what they all have.
_HESSIANS, _FADE = 8, 1e-3
# The first radius as a share of the point's size. It shrinks by the second factor after
# a failure, up to this many times, and grows by the third after a clear success.
_FIRST_RADIUS, _SHRINK, _TRIALS, _GROW = 1 / 16, 4.0, 8, 3.0
# The shares of the promised gain that count as a success, and as a clear one.
_ENOUGH, _CLEAR = 0.1, 0.7
# The dampings that are considered, as shares of the largest curvature.
_DAMPINGS = np.geomspace(EPS, 1e3, 100)[:, None]
# After a step of relative length t, the stiff directions have turned by about t. So
# only curvatures above this multiple of t times the largest are still known.
_STIFF = 0.1
# Each correction divides the distance to the floor by about 1 / t.
_CORRECTIONS = 20


def valley_price(state: State) -> float:
    """The passes that a step of `Valley` takes, or infinity if that is too many."""
    count = sum(part.variety.lift.unknowns(part.rank) for part in state.parts)
    each = count + count**3 / _CUBES_A_PASS
    return _HESSIANS * each if count <= _MOST_UNKNOWNS else math.inf


class Valley(FastStep):
    """Damped steps, in which negative curvature counts by its size."""

    def __init__(self) -> None:
        self._radius = _FIRST_RADIUS

    def step(self, state: State) -> Step | None:
        here = state
        for _ in range(2 * _HESSIANS):
            if (new := self._damped(here)) is None:
                self._radius = _FIRST_RADIUS
                break
            gain, here = here.cost - new.cost, new
            is_faded = gain < _FADE * (state.cost - here.cost)
            if is_faded or here.is_zero or state.run.wants_iterate(here.cost):
                break
        return None if here is state else step_between(state, here, "whole Hessian")

    def _damped(self, state: State) -> State | None:
        run = state.run
        chart = new_metric(run.objective, is_preconditioned=False).chart(state.at)
        hessian = np.array([*map(chart.hessian, np.eye(len(chart.gradient)))])
        if not (np.isfinite(hessian).all() and hessian.any() and chart.gradient.any()):
            return None
        values, vectors = eigh(hessian)
        values, slopes = np.abs(values), chart.gradient @ vectors
        moves = -slopes / (values + values.max() * _DAMPINGS)
        size = norm(chart.gradient) * chart.size / chart.length(chart.gradient)
        lengths = np.linalg.norm(moves, axis=1) / size
        for _ in range(_TRIALS):
            place = np.argmax(lengths <= self._radius)
            move, length = moves[place], lengths[place]
            promise = -move @ (slopes + values * move / 2)
            if not promise > EPS * abs(state.cost) or run.meter.is_nearly_spent:
                break
            damped = np.hypot(values, _STIFF * length * values.max())
            start = _moved(run, chart, vectors @ move)
            end = _on_floor(run, start, vectors, values / damped / damped, state.cost)
            if (gain := state.cost - end.cost) > _ENOUGH * promise:
                self._radius = length * (_GROW if gain > _CLEAR * promise else 1)
                new = run.evaluate(end.point(0 * move))
                return new if is_lower(new, state) else None
            self._radius = length / _SHRINK
        return None


def _moved(run: Run, chart: Chart, move: Array) -> Chart:
    return chart.following(move, run.evaluate(chart.point(move)).at)


def _on_floor(
    run: Run, chart: Chart, vectors: Array, inverses: Array, level: float
) -> Chart:
    """Where corrections lead. They end when the cost is below a level, and they have
    ceased to converge."""
    last = math.inf
    for _ in range(_CORRECTIONS if math.isfinite(chart.cost) else 0):
        move = -vectors @ (inverses * (chart.gradient @ vectors))
        promise, trial = -float(move @ chart.gradient), partial(_moved, run, chart)
        is_settled = not promise < last / 2 and chart.cost < level
        if is_settled or run.meter.is_nearly_spent:
            break
        last = promise
        if promise < COST_NOISE * abs(chart.cost):
            chart = trial(move)
        elif found := wolfe_search(chart, trial, move, -promise):
            chart = found[0]
        else:
            break
    return chart
