"""What a user may ask about a point: its stationarity, and the gradient."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import starmap
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..geometry.tangent import length
from ..linalg.foreign import as_linear_operator, as_operator
from ..runtime.notices import warn
from .custom.factored_probe import learned_again
from .custom.slopes import gradient_is_wrong, looks_right, misses_rise
from .door import trying
from .objective import Evaluation
from .problem import KnownProblem, as_solved, evaluate_given_point, require_multipliers

_MISMATCH = (
    "The gradient does not match the cost, so nothing that follows from it can be "
    "trusted: check it with check_derivatives(problem, point). If the cost has an "
    "infinite slope toward a higher rank, as sqrt(s) and s * log(s) have, it has a "
    "gradient only at points of full rank: raise r to the order of the matrix."
)


class Stationarity:
    """How far a point is from being stationary, in three senses.

    At rank r the three agree. Below it they need different parts of the spectrum
    of ∇f, so each is computed when it is first read. On a set of your own, the last
    two are NaN there unless the set supplies its normal cones.

    Examples:
        >>> from pymanopt_variety import gallery, stationarity
        >>> case = gallery.apocalypse()
        >>> stationarity(case.problem, case.solution).bouligand < 1e-12
        True
    """

    def __init__(self, parts: Iterable[Evaluation]) -> None:
        self._parts = [(at.objective.variety, at.point, -at.gradient) for at in parts]

    @cached_property
    def bouligand(self) -> float:
        """The norm of the projection of -∇f on the tangent cone."""
        return self._over_parts(
            lambda own, *at: length(own.tangent_cone_projection(*at, tol=1e-8))
        )

    @cached_property
    def regular_normal_distance(self) -> float:
        """The distance from -∇f to the regular normal cone."""
        return self._over_parts(lambda own, *at: own.regular_normal_cone_distance(*at))

    @cached_property
    def mordukhovich(self) -> float:
        """The distance from -∇f to the normal cone."""
        return self._over_parts(lambda own, *at: own.normal_cone_distance(*at))

    def _over_parts(self, measure: Callable[..., float]) -> float:
        """The cones of a product are the products of its parts' cones."""
        try:
            return math.hypot(*starmap(measure, self._parts))
        except NotImplementedError:
            return math.nan

    def __repr__(self) -> str:
        return (
            f"Stationarity(bouligand={self.bouligand:.6g}, "
            f"regular_normal_distance={self.regular_normal_distance:.6g}, "
            f"mordukhovich={self.mordukhovich:.6g})"
        )


def stationarity(problem: Any, point: Any) -> Stationarity:
    """Measure how far a point is from being stationary for a problem.

    ``bouligand`` and ``regular_normal_distance`` vanish exactly at B-stationary
    points, and ``mordukhovich`` at M-stationary ones. The first two can be tiny
    beside a point of lower rank where they are large. With a fixed diagonal or trace,
    all three are those of the dual matrix on the cones of `PSDVariety`.

    For a `constrained` problem they are those of the Lagrangian, and ``point`` must be
    a result or an iterate, which has multipliers. They do not see its ``violation``.

    Args:
        problem: Any problem that the optimizers accept.
        point: Anything that the optimizers take as a start for it.

    Examples:
        >>> from pymanopt_variety import gallery, stationarity
        >>> case = gallery.m_stationary()
        >>> stationarity(case.problem, case.initial_point)
        Stationarity(bouligand=1, regular_normal_distance=1, mordukhovich=0)
    """
    require_multipliers(problem, point)
    at = evaluate_given_point(as_solved(problem, point, "point"), point, "point")
    return Stationarity(audited(part)[0] for part in at.parts)


def audited(at: Evaluation, *, is_whole: bool = False) -> tuple[Evaluation, bool]:
    """As in a run, the form of a user's cost is a guess until its values agree.

    Where they agree with no form, it warns and says ``False``. ``is_whole`` says that
    all of ∇f is wanted, at rank r too.
    """
    if not at.objective.is_users:
        return at, True
    variety = at.objective.variety
    rises = len(at.point.s) < (min(variety.shape) if is_whole else variety.max_rank)
    with trying(), np.errstate(all="ignore"):
        is_wrong = not looks_right(at) and gradient_is_wrong(at, around=True)
        if not (is_wrong or (rises and misses_rise(at))):
            return at, True
        if (again := learned_again(at)) and not (rises and misses_rise(again)):
            return again, True
    warn(UserWarning(_MISMATCH))
    return at, False


def ambient_gradient(problem: Any, point: Any) -> LinearOperator:
    """The gradient ∇f(X) among all m-by-n matrices, as a SciPy ``LinearOperator``.

    ``G @ Z`` and ``G.T @ Y`` form no m-by-n array unless the cost does, and
    ``G @ np.eye(n)`` gives the array. The sets' methods take it as a matrix.

    On a set of symmetric matrices it is symmetric. On a complex set it is the G with
    Df[V] = Re⟨G, V⟩, as in pymanopt. On a ``Product`` it is the
    gradient in X alone. A nuclear norm of weight w adds w U Vᵀ, its least subgradient.
    For a `constrained` problem it is the Lagrangian's, and ``point`` must be a result.

    Args:
        problem: Any problem that the optimizers accept, if it has one low-rank matrix.
        point: Anything that the optimizers take as a start for it.

    Examples:
        >>> import numpy as np
        >>> from pymanopt_variety import ambient_gradient, completion_problem
        >>> problem = completion_problem([[1, 2], [3, 4]], rank=1)
        >>> ambient_gradient(problem, np.zeros((2, 2))) @ np.eye(2)
        array([[-1., -2.],
               [-3., -4.]])
    """
    require_multipliers(problem, point)
    problem = as_solved(problem, point, "point")
    whole = evaluate_given_point(problem, point, "point", needs_whole_gradient=True)
    if len(matrices := [x for x in whole.parts if x.objective.variety.max_rank]) != 1:
        raise TypeError(
            f"ambient_gradient needs one low-rank matrix, but the problem has "
            f"{len(matrices)}: make a problem in which the others are constants."
        )
    (at,) = matrices
    if isinstance(problem, KnownProblem):
        problem.note(at, has_gradient=True)
    else:
        at, _ = audited(at, is_whole=True)
    gradient = as_operator(at.objective.variety.project_on_span(at.plain.gradient))
    return as_linear_operator(gradient, at.objective.variety.dtype)
