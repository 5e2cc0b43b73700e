"""`OnFactors`: the usual rival, a smooth solver on X = L Rᵀ."""

import dataclasses
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean
from pymanopt.optimizers import NelderMead, ParticleSwarm
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from ..geometry.lift import Lift
from ..geometry.product import ProductSet
from ..inputs.checks import require_callback
from ..linalg.arrays import Array, norm
from ..problems.chart import FactorChart
from ..problems.door import ARITHMETIC
from ..problems.forms.choice import form_of, point_in
from ..problems.forms.factors import Form
from ..problems.measures import Stationarity
from ..problems.objective import Evaluation, Failed, Objective
from ..problems.problem import (
    KnownProblem,
    as_solved,
    evaluate_given_point,
    generic_start,
    require_no_constraints,
)
from ..runtime.meter import Clock
from .base import VarietyOptimizer
from .result import MESSAGES, Iterate, Status

# A population is drawn within about this share of the start's norm.
_SPREAD = 0.5


class OnFactors(Optimizer):  # type: ignore[misc]
    """Runs one of pymanopt's optimizers on the factors of X. It has no guarantee.

    The optimizer minimises g(L, R) = f(L Rᵀ) over all L and R with r columns, or
    f(Y Yᵀ) on the positive-semidefinite matrices. This is the approach of Burer and
    Monteiro. Hessian products are exact wherever the problem's own are.

    Args:
        optimizer: Any ``pymanopt`` optimizer, with its budgets and its verbosity.
        callback: Is called with an `Iterate` for each point whose gradient that asks
            for; or if it moves a population, for each new least cost. It may end the
            run there by raising ``StopIteration``.

    Examples:
        >>> from pymanopt.optimizers import TrustRegions
        >>> from pymanopt_variety import OnFactors, completion_problem
        >>> problem = completion_problem([[3, 0], [0, 1]], rank=1)
        >>> OnFactors(TrustRegions(verbosity=0)).run(problem).point.s.round(4)
        array([3.])
    """

    callback: Callable[[Iterate], object] | None = None

    def __init__(
        self, optimizer: Any, *, callback: Callable[[Iterate], object] | None = None
    ) -> None:
        require_callback(callback)
        if not isinstance(optimizer, Optimizer) or isinstance(
            optimizer, VarietyOptimizer | OnFactors
        ):
            raise TypeError(
                "OnFactors needs an optimizer for smooth manifolds, got "
                f"{optimizer!r}: pass an instance of pymanopt's, as in "
                "OnFactors(TrustRegions())."
            )
        super().__init__()
        self.optimizer, self.callback = optimizer, callback

    def __repr__(self) -> str:
        return f"OnFactors({type(self.optimizer).__name__})"

    __str__ = __repr__

    def run(
        self, problem: Any, *, initial_point: Any = None, **options: Any
    ) -> OptimizerResult:
        """Minimise the cost, and return the optimizer's result with a point of the set.

        Its ``gradient_norm`` is that of g, which does not measure stationarity in X.
        The points in its ``log`` are factors, with L stacked on R. A complex number
        takes two columns there.

        Args:
            problem: Any problem that this package's optimizers accept, if it has one
                matrix, with at most free variables beside it, and is not `constrained`.
            initial_point: As for those; by default a seeded random point of rank r.
                It is split into L = U √S and R = V √S. Give it rank r, since a column
                that is zero in both stays zero.
            **options: Further keywords of the optimizer's own ``run``.
        """
        require_no_constraints(problem)
        form = form_of(as_solved(problem, initial_point))
        if isinstance(form.variety, ProductSet):
            raise TypeError(
                "OnFactors needs one low-rank matrix, with at most Euclidean factors "
                "beside it: pass the optimizer itself, without OnFactors."
            )
        if not form.variety.is_lifted:
            raise TypeError(
                "OnFactors moves the factors of X freely, which would leave the "
                f"{form.variety}: pass the optimizer itself, without OnFactors."
            )
        given = initial_point
        if initial_point is None:
            initial_point = form.write(generic_start(form.variety))
        at = evaluate_given_point(problem, initial_point, "initial_point")
        form = form if given is None else form.facing(point_in(given))
        objective, lift = at.objective, form.variety.lift
        start = lift.balanced(at.point, form.variety.max_rank)
        start = start if lift.count else lift.table(start).view(float)
        note = problem.note if isinstance(problem, KnownProblem) else _ignore
        has_population = isinstance(self.optimizer, NelderMead | ParticleSwarm)
        if self.callback is not None:
            note = _Watch(self.callback, form, note, has_population)
        try:
            with np.errstate(all="ignore"), objective.working():
                result = self.optimizer.run(
                    _Lifted(objective, note).problem(start),
                    initial_point=None if has_population else start,
                    **options,
                )
        except _Stop as stop:
            return stop.args[0]
        point = form.write(lift.point(result.point.ravel()))
        return dataclasses.replace(result, point=point)


class _Stop(Exception):
    """Carries a result out of the optimizer."""


class _Watch:
    """Hands the iterates to a callback, and every evaluation on to ``note``."""

    def __init__(
        self,
        callback: Callable[[Iterate], object],
        form: Form,
        note: Callable[..., None],
        has_population: bool,
    ) -> None:
        self._callback, self._form, self._note = callback, form, note
        self._has_population, self._clock = has_population, Clock()
        self._count, self._least = 0, math.inf

    def __call__(self, at: Evaluation, *, has_gradient: bool) -> None:
        self._note(at, has_gradient=has_gradient)
        if not (at.cost < self._least if self._has_population else has_gradient):
            return
        point, measure = self._form.write(at.point), Stationarity([at]).bouligand
        try:
            self._callback(Iterate(point, at.cost, self._count, measure, math.nan))
        except StopIteration:
            why, seconds = MESSAGES[Status.CALLBACK], self._clock.elapsed()
            result = OptimizerResult(point, at.cost, self._count, why, seconds)
            raise _Stop(result) from None
        self._count, self._least = self._count + 1, at.cost


class _AroundStart(Euclidean):  # type: ignore[misc]
    """Solvers that move a population draw it from here: the start, then neighbours."""

    def __init__(self, start: Array, lift: Lift) -> None:
        super().__init__(*start.shape)
        self._lift = lift
        self._start, self._rng, self._spread = start, np.random.default_rng(0), 0.0

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        moved = point + tangent_vector
        with suppress(FloatingPointError):  # Its cost will be infinite.
            return self._lift.standard(moved.ravel()).reshape(moved.shape)
        return moved

    def random_point(self) -> Array:
        noise, spread = self._rng.standard_normal(self._start.shape), self._spread
        self._spread = _SPREAD * (norm(self._start) or 1.0)
        return self._start + spread / norm(noise) * noise


class _Lifted:
    """g(L, R) = f(L Rᵀ) and its derivatives, with the chart that they share.

    ``note`` is told of each cost and gradient, like `KnownProblem.note`.
    """

    def __init__(self, objective: Objective, note: Callable[..., None]) -> None:
        self._objective, self._note = objective, note
        self._latest: list[FactorChart] = []

    def problem(self, start: Array) -> pymanopt.Problem:
        manifold = _AroundStart(start, self._objective.variety.lift)
        decorate = pymanopt.function.numpy(manifold)
        return pymanopt.Problem(
            manifold,
            decorate(lambda z: self._cost(z)),
            euclidean_gradient=decorate(lambda z: self._gradient(z)),
            riemannian_hessian=decorate(
                lambda z, dz: self._chart(z).hessian(dz.ravel()).reshape(z.shape)
            ),
        )

    def _chart(self, factors: Array) -> FactorChart:
        """Two are kept, since trust regions return to an iterate after a refusal."""
        objective, z = self._objective, factors.flatten()
        known = next((x for x in self._latest if np.array_equal(x.origin, z)), None)
        if known is None:
            try:
                at = objective.attempt(objective.variety.lift.point(z))
            except ARITHMETIC:
                at = Failed(objective, objective.variety.zero_point())
            known = FactorChart(at, origin=z)
        self._latest = [known, *(x for x in self._latest if x is not known)][:2]
        return known

    def _cost(self, factors: Array) -> float:
        """pymanopt's line searches would accept a NaN."""
        at = self._chart(factors).at
        self._note(at, has_gradient=False)
        return math.inf if math.isnan(at.cost) else at.cost

    def _gradient(self, factors: Array) -> Array:
        chart = self._chart(factors)
        gradient = chart.gradient.reshape(factors.shape).copy()
        self._note(chart.at, has_gradient=True)
        return gradient


def _ignore(*arguments: Any, **keywords: Any) -> None:
    pass
