"""pymanopt's trust regions in a chart, step by step."""

import math
from typing import Any

import numpy as np
from pymanopt.optimizers import TrustRegions

from ...linalg.arrays import EPS, Array, norm
from ...problems.chart import Chart
from ...problems.metric import Metric
from ...problems.objective import Evaluation
from .parts import by_parts
from .search import fitted_step
from .state import FastStep, State, Step, step_between

# A subproblem that takes longer is better solved anew at the next iterate.
_MAX_INNER_ITERATIONS = 500
# The first radius as a share of ‖X‖, and the next as a share of a refused step. It is
# the customary one, by which pymanopt shrinks its own.
_SHRINK = 1 / 4
# The subproblem's tolerance is this power of the run's progress, within these limits.
# Early steps are then cheap, and late ones converge fast.
_FORCING, _TIGHTEST, _LOOSEST = 0.25, 0.01, 0.3


class _Pause(Exception):
    """Carries the iterate and the radius out of ``TrustRegions.run``."""


class _OneIteration(TrustRegions):  # type: ignore[misc]
    """``TrustRegions`` has no callback and does not return its radius, so it is
    stopped as it enters its second subproblem, to which it passes both."""

    _entered = False

    def _truncated_conjugate_gradient(
        self,
        problem: Any,
        x: State,
        gradient: Array,
        eta: Array,
        radius: float,
        *rest: Any,
    ) -> Any:
        if self._entered:
            raise _Pause(x, float(radius))
        self._entered = True
        solve = super()._truncated_conjugate_gradient
        return solve(problem, x, gradient, eta, radius, *rest)


class _Space:
    """As much of a manifold and a problem as one iteration of ``TrustRegions`` calls.

    A point is a `State`, and only the chart's own has derivatives. Inner products are
    NumPy scalars, since pymanopt counts on dividing by a zero one.
    """

    def __init__(self, chart: Chart, metric: Metric, stride: float) -> None:
        self._chart, self._norm = chart, metric.norm(chart, stride)
        self._metric, self._stride, self.latest_length = metric, stride, 0.0
        self.slope = abs(self._norm.square(chart.gradient)) ** 0.5

    @property
    def manifold(self) -> "_Space":
        return self

    def cost(self, state: State) -> float:
        return state.cost if math.isfinite(state.cost) else math.inf

    def riemannian_gradient(self, state: State) -> Array:
        return self._chart.gradient

    def riemannian_hessian(self, state: State, z: Array) -> Array:
        """Each product improves the metric of later iterations."""
        image = self._chart.hessian(z)
        if self._metric.is_due():
            self._metric.learn(self._chart, self._stride, z, image)
        return image

    def preconditioner(self, state: State, z: Array) -> Array:
        return self._norm.solve(z)

    def retraction(self, state: State, z: Array) -> State:
        self.latest_length = self._norm.length(z)
        return state.run.evaluate(self._chart.point(z))

    def inner_product(self, state: State, a: Array, b: Array) -> Any:
        return a @ b

    def norm(self, state: State, z: Array) -> float:
        return norm(z)

    def zero_vector(self, state: State) -> Array:
        return np.zeros_like(self._chart.gradient)

    def to_tangent_space(self, state: State, z: Array) -> Array:
        return z


class TrustRegion(FastStep):
    """The radius of one run, in the metric of its charts.

    Each step has a new chart, which is the hook that rebalances the factors.
    """

    def __init__(self) -> None:
        self._radius = self._stride = self._largest_measure = 0.0
        self._latest: Evaluation | None = None

    def step(self, state: State) -> Step | None:
        if state.at is not self._latest:  # There was a step of another kind.
            self._radius = 0.0
        # A zero column of L and R has no gradient. Its negative eigenvalues are
        # the singular values of the normal block of ∇f, negated, so a step along
        # the tangent-cone projection follows those eigenvectors all at once.
        step = None if state.should_rise else self._at_rank(state)
        self._latest = step.state.at if step else None
        if step is not None:
            return step
        rising = (i for i, part in enumerate(state.parts) if part.direction.normal)
        return by_parts(state, dict.fromkeys(rising, fitted_step))

    def _at_rank(self, state: State) -> Step | None:
        """Iterate until a step is accepted, or too short to matter."""
        chart = state.run.metric.chart(state.at)
        size = chart.size
        if self._radius == 0:
            self._radius = self._stride = _SHRINK * size
        self._largest_measure = max(self._largest_measure, state.stationarity)
        if not chart.gradient.any():
            return None
        space = _Space(chart, state.run.metric, min(self._stride, self._radius))
        while True:
            new, self._radius = self._iterate(state, space)
            length = space.latest_length
            if new is not state:
                self._stride = length
                return step_between(state, new, "trust region")
            self._radius = min(self._radius, _SHRINK * length)
            hidden = self._radius * space.slope <= EPS * abs(state.cost)
            if hidden or not self._radius > EPS * size:
                return None

    def _iterate(self, state: State, space: _Space) -> tuple[State, float]:
        # pymanopt's own inner tolerance and its guard against rounding both assume
        # a cost of size 1. These settings are free of scale, and keep f monotone.
        progress = state.stationarity / self._largest_measure
        solver = _OneIteration(
            kappa=min(_LOOSEST, max(progress**_FORCING, _TIGHTEST)),
            theta=0.0,
            rho_regularization=0.0,
            min_gradient_norm=0.0,
            max_time=math.inf,
            verbosity=0,
        )
        try:
            solver.run(
                space,
                initial_point=state,
                mininner=0,  # With 1, an exact first step leads to 0 / 0.
                maxinner=_MAX_INNER_ITERATIONS,
                Delta0=self._radius,
                Delta_bar=math.inf,
            )
        except _Pause as pause:
            new, radius = pause.args
            return new, radius
        raise RuntimeError("HRTR does not support this version of pymanopt.")
