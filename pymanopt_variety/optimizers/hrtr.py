"""HRTR: trust regions on the factors, with a way out of saddle points."""

import math
from typing import Any

from ..linalg.arrays import Array, inner
from ..linalg.eigen import least_eigenpair
from ..problems.chart import Chart, FactorChart
from ..problems.objective import Evaluation
from ..problems.products.chart import chart_of
from .fast.safeguard import Safeguarded
from .fast.schedule import Schedule, Usual, options_beside
from .recording import RecordingOptimizer
from .steps.search import search
from .steps.state import DIRECTION_TOL, State, Step, step_between
from .steps.trust_region import TrustRegion


class HRTR(RecordingOptimizer):
    """Hooked Riemannian trust regions. Its accumulation points are B-stationary.

    Minimises g(L, R) = f(L Rᵀ) for a twice continuously differentiable f, with
    pymanopt's ``TrustRegions``, and rebalances the factors after every step.
    The steps of the P2GDR map compete with a step that gains too little, exactly as in
    `AcceleratedP2GDR`, and the guarantee comes from that. Where the run would end, it
    finds the least eigenvalue of the Hessian by Lanczos and, if that is negative, steps
    along the eigenvector.

    A slow run also tries the steps that `AcceleratedP2GDR` draws from a cost's
    structure. The problem's preconditioner is used, if there is one.

    Hessian products come from the problem, or else from finite differences of
    the gradient. An iteration is one accepted step, and its ``step_size`` is about
    its length. A run that converges reports ``result.min_hessian_eigenvalue``.

    Reference: arXiv:2201.03962, section 1.2 and appendix A.

    Examples:
        >>> import numpy as np
        >>> from pymanopt_variety import HRTR, completion_problem
        >>> problem = completion_problem(np.diag([3, 2, 1]), rank=1)
        >>> saddle = np.diag([0, 2, 0])
        >>> HRTR(verbosity=0).run(problem, initial_point=saddle).point.s.round(6)
        array([3.])
    """

    _is_assisted = True
    # The latest least eigenpair of the Hessian, with its chart.
    _curvature: tuple[Chart, float, Array] | None = None

    def _svd_tolerance(self) -> float:
        return DIRECTION_TOL

    def prepare(self, start: State) -> None:
        if not start.variety.is_lifted:
            raise TypeError(
                "HRTR moves the factors of X freely, which would leave the "
                f"{start.variety}: use AcceleratedP2GDR or P2GDR."
            )
        options = options_beside(Usual.TRUST_REGIONS)
        self._map = Safeguarded(self._on_recording(Schedule(TrustRegion(), options)))

    def step(self, state: State) -> Step | None:
        return self._map.step(state)

    def _findings(self, state: State, converged: bool) -> dict[str, Any]:
        found = super()._findings(state, converged)
        if converged or (self._curvature and self._curvature[0].at is state.at):
            found["min_hessian_eigenvalue"] = self._least_curvature(state)[1]
        return found

    def _least_curvature(self, state: State) -> tuple[Chart, float, Array]:
        if self._curvature is None or self._curvature[0].at is not state.at:
            chart = chart_of(state.at, _at_full_width)
            pair = least_eigenpair(chart.hessian, chart.count, state.run.rng)
            self._curvature = chart, *pair
        return self._curvature

    def _escape(self, state: State, negligible: float) -> Step | None:
        """Search along the Hessian's least eigenvector, if it curves down."""
        chart, value, vector = self._least_curvature(state)
        size = state.run.size or 1.0
        if not -value * size / 2 > negligible:
            return None
        path = chart.line(-vector if inner(vector, chart.gradient) > 0 else vector)
        # The cost falls with the square of the move, so that is what is searched.
        found = search(
            state, lambda t: path(math.sqrt(t)), value / 2, size, least_gain=negligible
        )
        return found and step_between(state, found[0], "negative curvature")


def _at_full_width(at: Evaluation) -> Chart:
    return FactorChart(at, width=at.objective.variety.max_rank)
