"""`lower_bound`, and the test of the convexity that it rests on."""

import math
from typing import Any

import numpy as np

from ..geometry.normalisation import Dual
from ..geometry.normalised import NormalisedSet
from ..geometry.point import Point
from ..linalg.arrays import Array, inner, norm
from ..linalg.definite import MAX_ORDER, dominating_shifts, least_shifted
from ..linalg.eigen import ROUGH_TOL, positive_eigenpairs
from ..linalg.operators import Explicit
from ..runtime.memory import dense_fits
from ..runtime.notices import warn
from .custom.slopes import OWN_SEED
from .door import trying
from .forms.choice import form_of
from .measures import audited
from .objective import Evaluation
from .precision import MARGIN, noise_at
from .problem import evaluate_given_point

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


def lower_bound(problem: Any, point: Any) -> float:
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

    Args:
        problem: Any problem on `ElliptopeVariety` or `SpectrahedronVariety`, or on
            pymanopt's ``Elliptope`` or ``Oblique``, with no free variables. On
            ``Oblique`` the cost must depend on X = YᵀY alone.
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
    at, is_right = audited(given, is_whole=True)
    if not is_right:
        return -math.inf
    count, size = variety.normalisation
    dual, matrix = at.gradient, at.gradient.stored_array
    assert isinstance(dual, Dual)
    pull, noise = float(np.abs(dual.multipliers).sum()), 0.0
    # The point itself meets the constraints only to rounding.
    slack = pull * variety.normalisation.error(at.point.u * np.sqrt(at.point.s))
    if at.objective.is_users:
        with trying(), np.errstate(all="ignore"):
            noise = noise_at(at, at.precision, is_thorough=True)
            is_convex = _looks_convex(at, variety, noise + slack + at.precision * pull)
        if not is_convex:
            warn(UserWarning(_NOT_CONVEX))
            return -math.inf
    order = variety.shape[0]
    if matrix is None and order <= MAX_ORDER and dense_fits(variety.shape, _COPIES):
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
    terms = abs(at.cost) + count * size * steepest + pull
    bound = at.cost - loss - slack - _LAST_PLACES * (at.precision * terms + noise)
    return float(bound) if np.isfinite(bound) else -np.inf


def _looks_convex(at: Evaluation, variety: NormalisedSet, noise: float) -> bool:
    """On chords to points of the least rank and of rank r, and to neighbours."""
    rng, least = np.random.default_rng(OWN_SEED), variety.normalisation.size
    room = variety.max_rank - (0 if at.objective.takes_any_width else len(at.point.s))
    for shares in _ROUNDS:
        move = norm(at.point.s) / 2 * variety.random_tangent_vector(at.point, rng)
        ends = [variety.random_point(k, rng) for k in (least, room) if least <= room]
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
    scale = norm(z) * norm(image)
    rounding = MARGIN * (noise + at.precision * np.abs(rises)) + _DROPPED * scale
    # A gradient that is read from differences has only about half of its digits.
    slope = inner(z, image) - at.precision**0.5 * scale
    share = np.diff(t)[:-1] / (t[2:] - t[:-2])
    line = (1 - share) * rises[:-2] + share * rises[2:]
    is_supported = (rises + rounding >= slope * t).all()
    return bool(is_supported and (rises[1:-1] <= line + rounding[2:]).all())


def _proofs(matrix: Any) -> list[Array]:
    rng = np.random.default_rng(0)
    guess = norm(positive_eigenpairs(-Explicit(matrix), 1, rng, tol=ROUGH_TOL)[0])
    found = least_shifted(matrix, guess)
    return [dominating_shifts(matrix), *([found.shifts] if found else [])]
