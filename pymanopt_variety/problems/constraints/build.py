"""`constrained`, and the problem that it makes."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ...geometry.point import Point
from ...inputs.conversion import finite_array
from ...linalg.arrays import Array
from ..forms.choice import form_of
from ..forms.parts import PartsForm
from ..objective import Objective
from ..penalties import with_nuclear
from ..problem import KnownProblem, objective_near, require_no_constraints
from .constraint import Constraint
from .lagrangian import Condition, Lagrangian
from .linear import Linear, entry_bounds, linear_constraint
from .nonlinear import Function, term_of
from .on_product import OnOneMatrix
from .penalty import Current, Interval, Tangent


def constrained(problem: Any, *constraints: Any) -> Any:
    """Add constraints to a problem, as SciPy's ``minimize`` takes them.

    Each asks that some values lie between ``lb`` and ``ub``. Equal bounds make an
    equality, and an infinite one is no bound. Every optimizer of this package solves
    the new problem by an augmented Lagrangian, so its iterates meet the constraints
    only in the end. Its result has the ``violation`` and the ``multipliers``.

    Args:
        problem: Any problem that the optimizers accept. It is left as it is.
        *constraints: Any number of these, or one list of them.

            - ``Bounds(lb, ub)`` on the entries of X.
            - ``LinearConstraint(A, lb, ub)`` on ``A @ X.ravel()``. With a sparse A, X
              is not formed.
            - ``NonlinearConstraint(fun, lb, ub)`` on a real array of any shape. ``fun``
              takes the arguments of the cost, and is written for its backend. For a
              built-in cost, it takes X and is written for autograd. A function ``jac``
              is used in place of automatic derivatives.

    Examples:
        >>> import numpy as np
        >>> from scipy.optimize import Bounds
        >>> from pymanopt_variety import AcceleratedP2GDR, completion_problem
        >>> from pymanopt_variety import constrained
        >>> problem = completion_problem([[1, -2], [3, 4]], rank=2)
        >>> problem = constrained(problem, Bounds(0, np.inf))
        >>> result = AcceleratedP2GDR(verbosity=0).run(problem)
        >>> abs(result.point.to_dense()).round(6)
        array([[1., 0.],
               [3., 4.]])
        >>> result.multipliers[0].round(6)
        array([[ 0., -2.],
               [ 0.,  0.]])
    """
    known: list[Constraint] = []
    if isinstance(problem, ConstrainedProblem):
        problem, known = problem.base, [*problem.constraints]
    if len(constraints) == 1 and isinstance(constraints[0], list | tuple):
        constraints = tuple(constraints[0])
    form_of(problem)
    for given in constraints:
        known.append(_read(given, f"constraint {len(known)}", problem))
    return ConstrainedProblem(problem, known) if known else problem


def _read(given: Any, name: str, problem: Any) -> Constraint:
    if isinstance(given, Bounds | LinearConstraint):
        form = form_of(problem)
        read = entry_bounds if isinstance(given, Bounds) else linear_constraint
        if isinstance(form, PartsForm):
            return OnOneMatrix(partial(read, given, name), name, problem, form)
        return read(given, name, form.variety)
    if isinstance(given, NonlinearConstraint):
        return Function(given, name, problem)
    raise TypeError(
        f"The type of {name} is {type(given).__name__}: pass a Bounds, a "
        "LinearConstraint or a NonlinearConstraint of scipy.optimize. A function g "
        "that must vanish is NonlinearConstraint(g, 0, 0)."
    )


class ConstrainedProblem(KnownProblem):
    """Its objective is the plain Lagrangian, which a run then augments."""

    def __init__(self, base: Any, constraints: list[Constraint]) -> None:
        self.manifold, self.preconditioner = base.manifold, base.preconditioner
        self._base, self.constraints = base, constraints
        self._multipliers: Sequence[Any] | None = ()

    @property
    def base(self) -> Any:
        return self._base

    def __repr__(self) -> str:
        kinds = ", ".join(type(c.given()).__name__ for c in self.constraints)
        return f"<constrained {self._base!r}: {kinds}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return constrained, (self._base, *(c.given() for c in self.constraints))

    cost = euclidean_gradient = riemannian_gradient = property(require_no_constraints)
    euclidean_hessian = riemannian_hessian = property(require_no_constraints)

    def with_base(self, base: Any) -> Any:
        new = constrained(base, *(c.given() for c in self.constraints))
        return new.with_multipliers(self._multipliers)

    def with_multipliers(self, multipliers: Sequence[Any] | None) -> KnownProblem:
        """For its first constraints. Those that were added later start from zero."""
        new = ConstrainedProblem(self._base, self.constraints)
        new._multipliers = multipliers
        return new

    def objective_near(self, start: Point, needs_whole_gradient: bool) -> Objective:
        fit = objective_near(self._base, start, needs_whole_gradient).plain
        conditions = []
        for index, constraint in enumerate(self.constraints):
            interval = constraint.interval(start)
            first = self._first_multipliers(index, interval)
            current = Current(Tangent.of(interval, first))
            conditions.append(Condition(constraint, interval, current))
        terms = [c.term(own) for c, _, own in conditions if isinstance(c, Linear)]
        if functions := [
            (c, own) for c, _, own in conditions if isinstance(c, Function)
        ]:
            terms.append(term_of(functions, start, needs_whole_gradient))
        return with_nuclear(Lagrangian(fit.smooth, terms, conditions), fit.nuclear)

    def _first_multipliers(self, index: int, interval: Interval) -> Array:
        """A sign is dropped if it points to a bound that is infinite."""
        lower, upper, shape = interval
        if self._multipliers is None:
            sizes = np.random.default_rng(index).uniform(1, 2, len(lower))
            return sizes * np.where(upper < np.inf, 1.0, -1.0 * (lower > -np.inf))
        if index >= len(self._multipliers):
            return np.zeros(len(lower))
        given = finite_array(self._multipliers[index], "A multiplier", None)
        if given.shape != shape:
            raise ValueError(
                f"The result has multipliers of shape {given.shape} for constraint "
                f"{index}, whose values have shape {shape}. It is one of another "
                "problem: to start from it, pass result.point."
            )
        y = given.ravel()
        has_bound = np.isfinite(np.where(y.real > 0, upper, lower))
        return np.where(has_bound, y, y - y.real)
