"""HRTR: trust regions on the factors, with a way out of saddle points."""

import math
from typing import Any

from ..linalg.arrays import EPS, Array, inner
from ..linalg.eigen import least_eigenpair
from ..problems.objective import Evaluation
from .base import VarietyOptimizer
from .fast.choice import shortcut_for
from .fast.interface import FastStep, FirstOf
from .fast.newton_fallback import NewtonFallback
from .fast.safeguard import with_default_safeguard
from .steps.lifted import lifted_gradient, lifted_hessian
from .steps.line_search import calibrated_p2gd_step
from .steps.rank_reduction import Method
from .steps.state import DIRECTION_TOL, Run, State, Step
from .steps.trust_region import TrustRegion


class _TrustRegionStep(FastStep):
    def __init__(self) -> None:
        self._region = TrustRegion()
        self._latest: Evaluation | None = None

    def step(self, state: State) -> Step | None:
        if state.at is not self._latest:
            self._region.reset()
        # A zero column of L and R has no gradient. Its negative eigenvalues are
        # the singular values of the normal block of ∇f, negated, so a step along
        # the tangent-cone projection follows those eigenvectors all at once.
        step = None if state.should_rise else self._region.step(state)
        self._latest = step.state.at if step else None
        return (
            calibrated_p2gd_step(state)
            if step is None and state.direction.normal
            else step
        )


def _hooked(run: Run, *shortcuts: FastStep) -> Method:
    return with_default_safeguard(
        FirstOf(*shortcuts, NewtonFallback(), _TrustRegionStep())
    )


class HRTR(VarietyOptimizer):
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

    def _svd_tolerance(self) -> float:
        return DIRECTION_TOL

    def prepare(self, start: State) -> None:
        if not start.variety.is_lifted:
            raise TypeError(
                "HRTR moves the factors of X freely, which would leave the "
                f"{start.variety}: use AcceleratedP2GDR or P2GDR."
            )
        self._map = _hooked(start.run, shortcut_for(start.run, _hooked))
        self._curvature: tuple[Evaluation, float, Array] | None = None

    def step(self, state: State) -> Step | None:
        return self._map.step(state)

    def _findings(self, state: State, converged: bool) -> dict[str, Any]:
        if converged or (self._curvature and self._curvature[0] is state.at):
            return {"min_hessian_eigenvalue": self._least_curvature(state)[0]}
        return {}

    def _least_curvature(self, state: State) -> tuple[float, Array]:
        """The Hessian's least eigenpair. The vector is shaped like the factors."""
        if self._curvature is None or self._curvature[0] is not state.at:
            variety = state.run.variety
            shape = variety.lift.balanced(state.point, variety.max_rank).shape

            def product(vector: Array) -> Array:
                return lifted_hessian(state, vector.reshape(shape)).ravel()

            value, vector = least_eigenpair(product, math.prod(shape), state.run.rng)
            self._curvature = state.at, value, vector.reshape(shape)
        return self._curvature[1:]

    def _escape(self, state: State, negligible: float) -> Step | None:
        """Backtrack along the Hessian's least eigenvector, if it curves down."""
        run, r = state.run, state.run.variety.max_rank
        lift = run.variety.lift
        factors = lift.balanced(state.point, r)
        value, direction = self._least_curvature(state)
        if inner(direction, lifted_gradient(state, r)) > 0:
            direction = -direction
        t = math.sqrt(run.size or 1.0)
        shortest = EPS * t
        while -value * t * t / 2 > negligible and t > shortest:
            new = run.evaluate(lift.point(factors + t * direction))
            if max(negligible, -value * t * t / 8) < state.cost - new.cost < math.inf:
                return Step(new, t * t, t * t)
            t /= 2
        return None
