"""`lower_bound`, and the test of the convexity that it rests on."""

import math
from typing import Any

import numpy as np

from ..geometry.bounded_rank import BoundedRankSet
from ..geometry.normalisation import Dual
from ..geometry.point import Point, scaled
from ..geometry.semidefinite import PSDVariety
from ..inputs.checks import checked_number
from ..linalg.arrays import Array, hermitian_part, inner, norm
from ..linalg.definite import MAX_ORDER, dominating_shifts, least_shifted
from ..linalg.eigen import ROUGH_TOL, positive_eigenpairs
from ..linalg.operators import Explicit
from ..runtime.memory import dense_fits
from ..runtime.notices import warn
from .constraints.lagrangian import standing_at
from .custom.slopes import OWN_SEED
from .door import trying
from .forms.choice import form_of
from .measures import audited
from .objective import Evaluation
from .precision import MARGIN, noise_at
from .problem import evaluate_given_point, require_multipliers

# The cost and its gradient are taken to be right to this many units in the last place,
# and a user's cost to this many times its measured noise.
_LAST_PLACES = 32
# Forming the dual matrix from products and factoring it takes this many dense arrays.
_COPIES = 16
# The cost is taken at these shares of the way from X to another point of the set: on a
# few chords down to where an infinite slope shows, and on more of them only far off.
_FAR = np.array([0.25, 0.5, 0.75, 1.0])
_ROUNDS = np.append(np.logspace(-11, -1, 11), _FAR), _FAR, _FAR, _FAR
# A cost may leave out eigenvalues that sum to this share of the trace.
_DROPPED = 1e-11
_NOT_CONVEX = (
    "The cost is not convex in X on this set, as its values on a straight line show, "
    "so no lower bound follows from its gradient. To judge the point, compare it with "
    "runs from other starts."
)


def lower_bound(problem: Any, point: Any, *, trace: float | None = None) -> float:
    """A number below which a cost that is convex in X does not go, at any rank.

    It holds for every point, and is tight at a minimiser. So the point's cost less the
    bound says at most how much is left to gain.

    A cost of your own is first tested on straight lines from the point to others of the
    set. If its values contradict its gradient, or show that it is not convex, the
    function warns and returns minus infinity. The test is a sample and no proof, so
    that the cost is convex remains for you to know.

    The bound is f(X) + trace(X) λ, where λ is at most the least eigenvalue of the dual
    matrix S. A Cholesky factorisation of S - λ I proves that, rounding included.
    Gershgorin's discs give a second bound, and the better one comes back. It is usually
    far weaker, but it is the only one if the factor would not fit.

    For a `constrained` problem, the Lagrangian takes the place of f. It is convex if f
    and the inequalities are, and the equalities are affine.

    Args:
        problem: Any problem on `ElliptopeVariety`, `SpectrahedronVariety` or
            `PSDVariety`, or on pymanopt's ``Elliptope``, ``Oblique`` or
            ``PSDFixedRank``, with no free variables. On ``Oblique`` the cost must
            depend on X = YᵀY alone.
        point: Anything that the optimizers take as a start for it. Under constraints it
            must be a result, which has multipliers.
        trace: Where the set does not fix the trace, a number that the trace of some
            minimiser is known not to exceed. The bound holds only if that is so.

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
    trace = _checked_trace(variety, trace)
    require_multipliers(problem, point)
    given = evaluate_given_point(problem, point, "point", needs_whole_gradient=True)
    at, is_right = audited(given, is_whole=True)
    if not is_right:
        return -math.inf
    dual, (u, s, _), noise = at.gradient, at.point, 0.0
    count, size = variety.normalisation or (1, trace)
    if isinstance(dual, Dual):
        pull = float(np.abs(dual.multipliers).sum())
        # The point itself meets the constraints only to rounding.
        slack = pull * dual.normalisation.error(u * np.sqrt(s))
    else:
        pull, slack = 0.0, _along_point(at)
    if standing := standing_at(at):
        pull += inner(standing.sizes, standing.aims) + abs(standing.cost)
    if at.objective.is_users:
        with trying(), np.errstate(all="ignore"):
            noise = noise_at(at, at.precision, is_thorough=True)
            rounding = slack * isinstance(dual, Dual) + at.precision * pull
            is_convex = _looks_convex(at, variety, trace, noise + rounding)
        if not is_convex:
            warn(UserWarning(_NOT_CONVEX))
            return -math.inf
    order, matrix = variety.shape[0], dual.stored_array
    if matrix is None and order <= MAX_ORDER and dense_fits(variety.shape, _COPIES):
        matrix = dual.to_dense()
    if matrix is None:
        steepest = dual.norm()
        loss = trace * steepest
    else:
        matrix = matrix if isinstance(dual, Dual) else hermitian_part(matrix)
        steepest = float(abs(matrix).sum(axis=1).max())
        # The diagonal of X sums to `size` in each group.
        loss = min(
            size * g.reshape(count, -1).max(axis=1).sum() for g in _proofs(matrix)
        )
        # On the cone, the trace may also be less.
        loss = loss if variety.normalisation else max(loss, 0.0)
    terms = abs(at.cost) + max(trace, s.sum()) * steepest + pull
    bound = at.cost - loss - slack - _LAST_PLACES * (at.precision * terms + noise)
    return float(bound) if np.isfinite(bound) else -np.inf


def _checked_trace(variety: BoundedRankSet, trace: float | None) -> float:
    if not isinstance(variety, PSDVariety):
        raise TypeError(
            "lower_bound takes ElliptopeVariety, SpectrahedronVariety and PSDVariety, "
            f"with no free variables, but the problem is on the {variety}."
        )
    if variety.normalisation and trace is not None:
        raise TypeError(f"The trace is fixed on the {variety}: leave trace out.")
    if variety.normalisation:
        return math.prod(variety.normalisation)
    if trace is None:
        raise TypeError(
            f"lower_bound needs a bounded set, but the problem is on the {variety}. "
            "Pass trace=, a number that the trace of some minimiser does not exceed."
        )
    return checked_number(trace, "trace", "(0, inf)")


def _along_point(at: Evaluation) -> float:
    """⟨∇f, X⟩. For the dual matrix of a normalised set it is zero."""
    u, s, vt = at.point
    return inner(u * s, at.gradient.products(u, vt)[0]) if len(s) else 0.0


def _looks_convex(
    at: Evaluation, variety: BoundedRankSet, trace: float, noise: float
) -> bool:
    """On chords to points of the least rank and of rank r, and to neighbours."""
    rng, (_, least) = np.random.default_rng(OWN_SEED), variety.normalisation or (1, 1)
    room = variety.max_rank - (0 if at.objective.takes_any_width else len(at.point.s))
    for shares in _ROUNDS:
        move = norm(at.point.s) / 2 * variety.random_tangent_vector(at.point, rng)
        ends = [variety.random_point(k, rng) for k in (least, room) if least <= room]
        ends = [scaled(end, trace / end.s.sum()) for end in ends]
        for end in (*ends, variety.retraction(at.point, move)):
            if len(end.s) <= room and not _is_convex_to(end, at, shares, noise):
                return False
    return True


def _is_convex_to(end: Point, at: Evaluation, shares: Array, noise: float) -> bool:
    """Whether each cost on the chord is above the tangent at X, and below the line
    between its neighbours. A cost that is NaN or infinite tells against neither."""
    objective, lift = at.objective, at.objective.variety.lift
    y, z = (x.u * np.sqrt(x.s) for x in (at.point, end))

    def cost(t: float) -> float:
        factor = np.hstack([math.sqrt(1 - t) * y, math.sqrt(t) * z])
        return objective.attempt(lift.point(lift.pack(factor, factor))).cost

    t = np.append(0.0, shares)
    rises = np.array([at.cost, *map(cost, shares)]) - at.cost
    t, rises = t[np.isfinite(rises)], rises[np.isfinite(rises)]
    image = at.gradient.times(z)
    own = _along_point(at)
    scale = norm(z) * norm(image) + abs(own)
    rounding = MARGIN * (noise + at.precision * np.abs(rises)) + _DROPPED * scale
    # A gradient that is read from differences has only about half of its digits.
    slope = inner(z, image) - own - at.precision**0.5 * scale
    share = np.diff(t)[:-1] / (t[2:] - t[:-2])
    line = (1 - share) * rises[:-2] + share * rises[2:]
    is_supported = (rises + rounding >= slope * t).all()
    return bool(is_supported and (rises[1:-1] <= line + rounding[2:]).all())


def _proofs(matrix: Any) -> list[Array]:
    rng = np.random.default_rng(0)
    guess = norm(positive_eigenpairs(-Explicit(matrix), 1, rng, tol=ROUGH_TOL)[0])
    found = least_shifted(matrix, guess)
    return [dominating_shifts(matrix), *([found.shifts] if found else [])]
