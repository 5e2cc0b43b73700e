"""Costs written as a function of the dense matrix."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean

from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.point import Point
from ...inputs.checks import checked_number
from ...linalg.arrays import Array, Factors, adjoint, hermitian_part
from ...linalg.operators import Explicit, Operator, Primed
from ...runtime.memory import require_dense_fits
from ..door import ARITHMETIC, trying
from ..forms.factors import Arrays, DenseForm
from ..lifted import FactorFunction, Lifted
from ..objective import Evaluation, Objective
from ..penalties import with_nuclear
from ..problem import ObjectiveProblem, summary_of
from .backend import Differentiable
from .factor_cost import FactorCost
from .interface import CustomEvaluation, CustomObjective, difference_quotient
from .preconditioner import on_matrices
from .unwrapping import functions_of, take_apart


def matrix_problem(
    variety: BoundedRankSet,
    cost: Callable[[Any], Any],
    *,
    gradient: Callable[[Any], Any] | None = None,
    hessian: Callable[[Any, Any], Any] | None = None,
    preconditioner: Callable[[Array], Any] | None = None,
    nuclear: float = 0.0,
    backend: Callable[..., Any] = pymanopt.function.autograd,
) -> ObjectiveProblem:
    """Make a ``pymanopt.Problem`` from a function of the dense matrix X.

    Args:
        variety: The feasible set.
        cost: ``cost(X)``, a plain function without a decorator.
        gradient: ``gradient(X)``, an array like X. By default ``backend``
            differentiates the cost.
        hessian: ``hessian(X, dX)``, the derivative of the gradient along ``dX``.
            By default it comes from ``backend``, or from finite differences if
            ``gradient`` is given.
        preconditioner: ``preconditioner(Z)``, a symmetric positive-definite linear
            map that is near a multiple of the inverse Hessian. It takes and returns
            NumPy arrays like X. `AcceleratedP2GDR`, `HRTR` and pymanopt's solvers
            use it.
        nuclear: Adds this multiple of the nuclear norm, the sum of the singular values
            of X. Leave that term out of ``cost`` and its derivatives.
        backend: The pymanopt decorator for the array library that the cost and
            its derivatives are written in.

    Examples:
        >>> import autograd.numpy as np
        >>> from pymanopt_variety import P2GDR, DeterminantalVariety, matrix_problem
        >>> A, variety = np.diag([3.0, 2.0, 1.0]), DeterminantalVariety(3, 3, 2)
        >>> problem = matrix_problem(variety, lambda X: np.sum((X - A) ** 2))
        >>> P2GDR(verbosity=0).run(problem).point.s.round(6)
        array([3., 2.])
    """
    if not isinstance(variety, BoundedRankSet):
        raise TypeError(
            f"matrix_problem needs a set of bounded rank, got {variety}: pass "
            "DeterminantalVariety(m, n, r)."
        )
    functions = {
        "cost": cost,
        "gradient": gradient,
        "hessian": hessian,
        "preconditioner": preconditioner,
    }
    for name, function in functions.items():
        if not callable(function) and (function is not None or name == "cost"):
            raise TypeError(f"{name} must be a function of X, got {function!r}.")
    nuclear = checked_number(nuclear, "nuclear", "[0, inf)")
    require_dense_fits(
        variety.shape, "write the cost in (u, s, vt), or use completion_problem"
    )
    space = Euclidean(*variety.shape)
    decorate = backend(space)
    # The lambdas hide signatures that pymanopt refuses, such as those of partials.
    ambient = pymanopt.Problem(
        space,
        decorate(lambda x: cost(x)),
        euclidean_gradient=gradient and decorate(lambda x: gradient(x)),
        euclidean_hessian=hessian and decorate(lambda x, dx: hessian(x, dx)),
    )
    inverse = None if preconditioner is None else on_matrices(variety, preconditioner)
    fit = _MatrixObjective(variety, Differentiable(functions_of(ambient)), inverse)
    take_apart(ambient)
    # pymanopt's decorators are closures, so a pickle holds the name of one.
    names = (name for name, x in vars(pymanopt.function).items() if x is backend)
    again = partial(
        _rebuilt, variety, next(names, backend), nuclear=nuclear, **functions
    )
    summary = summary_of("matrix_problem", fit, **functions, nuclear=nuclear)
    problem = ObjectiveProblem(with_nuclear(fit, nuclear), lambda: again, summary)
    problem.backend = backend
    return problem


def _rebuilt(variety: BoundedRankSet, backend: Any, **options: Any) -> ObjectiveProblem:
    """Pickles name this function, so it must stay."""
    if isinstance(backend, str):
        backend = getattr(pymanopt.function, backend)
    return matrix_problem(variety, backend=backend, **options)


class _MatrixObjective(CustomObjective):
    def for_run(self) -> Objective:
        return _MatrixObjective(self.variety, self.raw, self.preconditioner)

    def in_factors(self) -> tuple[FactorCost, bool]:
        return FactorCost(self.raw, DenseForm(self.variety)), True

    @property
    def forms_matrix(self) -> bool:
        return True

    def columns_a_pass(self, point: Point) -> float:
        return math.inf

    def dense_hessian(self, point: Point) -> Callable[[Array], Array]:
        x, raw = point.to_dense(), self.raw
        own = raw.hessian_at([x])
        quotient = difference_quotient(lambda z: raw.gradient([x + z])[0], point)

        def product(z: Array) -> Array:
            found = None if self.has_hessian is False else own([z])
            return quotient(z) if found is None else found[0]

        return product

    def evaluate(self, point: Point) -> Evaluation:
        return _MatrixEvaluation(self, point)

    def lifted(self, factors: Factors) -> Lifted:
        left, right = factors.left, factors.right
        cost, backward = self.raw.value([left @ adjoint(right)])

        def gradient() -> Factors:
            (g,) = (
                backward() if backward else self.raw.gradient([left @ adjoint(right)])
            )
            if left is right:  # Of one factor, only the sum of the two counts.
                return Factors(half := hermitian_part(g) @ left, half)
            return Factors(*Explicit(g).products(left, adjoint(right)))

        return Lifted(cost, gradient)


class _MatrixEvaluation(CustomEvaluation):
    objective: _MatrixObjective

    # X is formed anew for each call, so a function may overwrite its argument.
    def __init__(self, objective: _MatrixObjective, point: Point) -> None:
        self._function = objective.raw
        cost, self._backward = self._function.value([point.to_dense()])
        super().__init__(objective, point, cost)

    def _gradient(self) -> Operator:
        backward, self._backward = self._backward, None  # Frees the trace.
        found = (
            backward() if backward else self._function.gradient([self.point.to_dense()])
        )
        (u, _, vt), operator = self.point, Explicit(found[0])
        return Primed(operator, u, vt, operator.products(u, vt))

    def on_factors(self) -> FactorFunction:
        return self.objective.lifted

    def _beside(self, factors: Factors) -> Lifted:
        """It needs no SVD."""
        with suppress(*ARITHMETIC), trying():
            return self.objective.lifted(factors)
        return super()._beside(factors)

    @cached_property
    def _hessian(self) -> Callable[[Arrays], Arrays | None]:
        return self._function.hessian_at([self.point.to_dense()])

    def _own_hessian(self, move: Factors) -> Factors | None:
        a, b = move.left, move.right
        left, right = self.balanced(a.shape[1])
        found = self._hessian([np.hstack([a, left]) @ adjoint(np.hstack([right, b]))])
        if found is None:
            return None
        gb, gta = self.gradient.products(a, adjoint(b))
        return Factors(found[0] @ right + gb, adjoint(found[0]) @ left + gta)
