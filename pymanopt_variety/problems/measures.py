"""What a user may ask about a point: its stationarity, the gradient, a lower bound."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..geometry.normalisation import Dual
from ..geometry.normalised import NormalisedSet
from ..geometry.tangent import length
from ..linalg.arrays import EPS, Array, norm
from ..linalg.definite import MAX_ORDER, dominating_shifts, least_shifted
from ..linalg.eigen import positive_eigenpairs
from ..linalg.foreign import as_linear_operator, as_operator
from ..linalg.operators import Explicit
from ..runtime.notices import warn
from .custom.factored_probe import learned_again
from .custom.slopes import gradient_is_wrong, is_wrong_off_the_set, looks_right
from .door import trying
from .forms.choice import form_of
from .objective import Evaluation
from .problem import KnownProblem, evaluate_given_point

# The cost and its gradient are taken to be right to this many units in the last place.
_LAST_PLACES = 32
# The least eigenvalue is only a guess at the shift, so about 20 Lanczos steps do.
_GUESS_TOL = 0.011
_MISMATCH = (
    "The gradient does not match the cost, so nothing that follows from it can be "
    "trusted: check it with check_derivatives(problem, point)."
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

    def __init__(self, at: Evaluation) -> None:
        self._variety, self._point = at.objective.variety, at.point
        self._descent = -at.gradient

    @cached_property
    def bouligand(self) -> float:
        """The norm of the projection of -∇f on the tangent cone."""
        variety = self._variety
        return length(
            variety.tangent_cone_projection(self._point, self._descent, tol=1e-8)
        )

    @cached_property
    def regular_normal_distance(self) -> float:
        """The distance from -∇f to the regular normal cone."""
        return self._if_known(self._variety.regular_normal_cone_distance)

    @cached_property
    def mordukhovich(self) -> float:
        """The distance from -∇f to the normal cone."""
        return self._if_known(self._variety.normal_cone_distance)

    def _if_known(self, distance: Callable[[Any, Any], float]) -> float:
        try:
            return distance(self._point, self._descent)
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

    Args:
        problem: Any problem that the optimizers accept.
        point: Anything that the optimizers take as a start for it.

    Examples:
        >>> from pymanopt_variety import gallery, stationarity
        >>> case = gallery.m_stationary()
        >>> stationarity(case.problem, case.initial_point)
        Stationarity(bouligand=1, regular_normal_distance=1, mordukhovich=0)
    """
    return Stationarity(_audited(evaluate_given_point(problem, point, "point"))[0])


def _audited(at: Evaluation, *, is_whole: bool = False) -> tuple[Evaluation, bool]:
    """As in a run, the form of a user's cost is a guess until its values agree.

    Where they agree with no form, it warns and says ``False``. ``is_whole`` says that
    all of ∇f is wanted, at rank r too.
    """
    with trying(), np.errstate(all="ignore"):
        is_wrong = at.objective.is_users and (
            (not looks_right(at, EPS) and gradient_is_wrong(at, around=True))
            or (is_whole and is_wrong_off_the_set(at))
        )
        again = learned_again(at) if is_wrong else at
        if again and not (is_wrong and is_whole and is_wrong_off_the_set(again)):
            return again, True
    warn(UserWarning(_MISMATCH))
    return at, False


def ambient_gradient(problem: Any, point: Any) -> LinearOperator:
    """The gradient ∇f(X) among all m-by-n matrices, as a SciPy ``LinearOperator``.

    ``G @ Z`` and ``G.T @ Y`` form no m-by-n array unless the cost does, and
    ``G @ np.eye(n)`` gives the array. The sets' methods take it as a matrix.

    On a set of symmetric matrices it is symmetric. On a complex set it is the G with
    Df[V] = Re⟨G, V⟩, as in pymanopt. With free variables it is the
    gradient in X alone. A nuclear norm of weight w adds w U Vᵀ, its least subgradient.

    Args:
        problem: Any problem that the optimizers accept.
        point: Anything that the optimizers take as a start for it.

    Examples:
        >>> import numpy as np
        >>> from pymanopt_variety import ambient_gradient, completion_problem
        >>> problem = completion_problem([[1, 2], [3, 4]], rank=1)
        >>> ambient_gradient(problem, np.zeros((2, 2))) @ np.eye(2)
        array([[-1., -2.],
               [-3., -4.]])
    """
    at = evaluate_given_point(problem, point, "point", needs_whole_gradient=True)
    if isinstance(problem, KnownProblem):
        problem.note(at, has_gradient=True)
    else:
        at, _ = _audited(at, is_whole=True)
    gradient = as_operator(at.objective.variety.project_on_span(at.plain.gradient))
    return as_linear_operator(gradient, at.objective.variety.dtype)


def lower_bound(problem: Any, point: Any) -> float:
    """A number below which a convex cost does not go on the set, at any rank.

    It holds for every point, and is tight at a minimiser. So the point's cost less the
    bound says at most how much is left to gain. That the cost is convex is for you to
    know: for any other, the number means nothing.

    The bound is f(X) + trace(X) λ, where λ is at most the least eigenvalue of the dual
    matrix S. A Cholesky factorisation of S - λ I proves that, rounding included.
    Gershgorin's discs give a second bound, and the better one comes back. It is usually
    far weaker, but it is the only one if the factor would not fit. If the cost's
    values contradict its gradient, it warns and returns minus infinity.

    Args:
        problem: Any problem on `ElliptopeVariety` or `SpectrahedronVariety`, or on
            pymanopt's ``Elliptope`` or ``Oblique``, with no free variables.
        point: Anything that the optimizers take as a start for it.

    Examples:
        >>> import numpy as np
        >>> from pymanopt_variety import AcceleratedP2GDR, ElliptopeVariety
        >>> from pymanopt_variety import linear_problem, lower_bound
        >>> problem = linear_problem(ElliptopeVariety(3, 3), 1 - np.eye(3))
        >>> result = AcceleratedP2GDR(verbosity=0).run(problem)
        >>> 0 <= result.cost - lower_bound(problem, result.point) < 1e-6
        True
    """
    variety = form_of(problem).variety
    if not isinstance(variety, NormalisedSet):
        raise TypeError(
            f"lower_bound needs a bounded set, but the problem is on the {variety}. It "
            "takes ElliptopeVariety and SpectrahedronVariety, with no free variables."
        )
    given = evaluate_given_point(problem, point, "point", needs_whole_gradient=True)
    at, is_right = _audited(given, is_whole=True)
    if not is_right:
        return -math.inf
    count, size = variety.normalisation
    dual, matrix = at.gradient, at.gradient.stored_array
    assert isinstance(dual, Dual)
    if matrix is None and variety.shape[0] <= MAX_ORDER:
        matrix = dual.to_dense()
    if matrix is None:
        steepest = dual.norm()
        loss = count * size * steepest
    else:
        steepest = float(abs(matrix).sum(axis=1).max())
        # The diagonal of X sums to `size` in each group.
        loss = min(
            size * g.reshape(count, -1).max(axis=1).sum() for g in _proofs(matrix)
        )
    terms = abs(at.cost) + count * size * steepest + np.abs(dual.multipliers).sum()
    bound = at.cost - loss - _LAST_PLACES * at.precision * terms
    return float(bound) if np.isfinite(bound) else -np.inf


def _proofs(matrix: Any) -> list[Array]:
    rng = np.random.default_rng(0)
    guess = norm(positive_eigenpairs(-Explicit(matrix), 1, rng, tol=_GUESS_TOL)[0])
    found = least_shifted(matrix, guess)
    return [dominating_shifts(matrix), *([found.shifts] if found else [])]
