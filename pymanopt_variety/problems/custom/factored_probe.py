"""Finding out how ∇f can be recovered from a ``cost(u, s, vt)``.

The quick way needs the form ``g((u * s) @ vt) + h(s)``. The general one needs only a
smooth function of X. In both, the partial derivatives obey identities that hold to
rounding, so a few calls at random points tell, with no finite differences.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...geometry.factor_calculus import split_gradient
from ...geometry.point import Point, truncated
from ...linalg.arrays import SINGLE_EPS, Array, adjoint, inner, norm
from ...linalg.dense import random_complement
from ..door import trying
from ..forms.factors import Form
from ..normalised import normalised
from ..objective import Evaluation, Objective, Preconditioner
from ..penalties import with_nuclear
from .backend import Differentiable
from .declared import Heard, listening
from .factor_cost import FactorCost
from .factored import FactoredObjective, appended, extra_products
from .interface import CustomObjective
from .orthonormal import OrthonormalObjective
from .probe_site import (
    DOUBLE_TOLERANCE,
    TOLERANCE,
    Site,
    general_slopes,
    nuclear_weight,
    site_near,
    visible_weight,
)
from .slopes import gradient_is_wrong, without_tiny_values

# The singular value of an extra column in single precision. Its square is still normal.
_SINGLE_TINY = 2.0**-60

_JUMP = (
    "depends on a singular vector whose value is zero, so it jumps where the rank "
    "falls. It may count on orthonormal factors, but each vector must come with its s"
)
_KINK = (
    "has a kink where a singular value is zero. The only such term that is supported "
    "is weight * sum(s), with one constant weight that is not negative"
)


class FactorFormError(ValueError):
    """The partial derivatives of a cost do not determine its gradient in X."""


class AsymmetryError(FactorFormError):
    """The cost has several values for one X."""


def probed_function(
    raw: Differentiable,
    form: Form,
    preconditioner: Preconditioner | None,
    start: Point,
    needs_whole: bool,
) -> Objective:
    """The objective of a cost in the factors, as tests near ``start`` find it."""
    function = FactorCost(raw, form)
    quick = FactoredObjective(function, preconditioner)
    general = OrthonormalObjective(function, preconditioner)
    with (
        np.errstate(all="ignore"),
        trying(),
        listening(form.variety.shape, heard := Heard(maxlen=1)),
    ):
        site = site_near(function, start, np.random.default_rng(0))
        try:
            objective = _chosen(site, quick, general)
        except FactorFormError:
            if not site.is_random():
                raise
            objective = _untested(site, quick if function.may_be_probed else general)
        if heard and objective is quick:
            quick.declares = None  # Its first use will show whether that is all of ∇f.
    if needs_whole and not objective.takes_any_width:
        raise ValueError(
            f"The cost works only with exactly {len(site.point.s)} columns, and its "
            "gradient off the variety takes more. A PGD step, ambient_gradient and "
            "lower_bound need that. Make the cost independent of len(s), or use P2GDR "
            "or matrix_problem."
        )
    return with_nuclear(objective, function.nuclear)


def learned_again(at: Evaluation) -> Evaluation | None:
    """The same point, read in the way that assumes least, if its slopes then are right.

    The cost is called at true SVDs only, whose extra singular values are well above
    rounding. Its nuclear weight is measured here.
    """
    old, known = at.objective.plain, at.objective.plain.smooth
    if not isinstance(known, CustomObjective):
        return None
    function, takes_any_width = known.in_factors()
    new = OrthonormalObjective(function, known.preconditioner)
    new.takes_any_width = takes_any_width
    new.share = new.gap = at.precision ** (1 / 3)
    lower = truncated(without_tiny_values(at.point), new.variety.max_rank - 1)
    if new.variety.is_unconstrained:
        function.nuclear = visible_weight(function, lower, new.share)
    found = known.function.nuclear if isinstance(known, FactoredObjective) else 0.0
    whole = normalised(with_nuclear(new, old.nuclear - found + function.nuclear))
    again = whole.attempt(at.point)
    is_right = math.isfinite(again.cost) and not gradient_is_wrong(again, around=True)
    return again if is_right else None


def _untested(site: Site, objective: FactoredObjective) -> FactoredObjective:
    """For a cost that is random, or is not defined at a lower rank."""
    objective.takes_any_width = True
    objective.takes_any_width = _holds(lambda: _sees_extra_column(site, objective))
    return objective


def _chosen(
    site: Site, quick: FactoredObjective, general: OrthonormalObjective
) -> FactoredObjective:
    """The first objective that suits the cost, set up for it."""
    function, is_product = site.function, site.function.may_be_probed
    is_in_y = not function.form.has_orthonormal_factors
    if math.isfinite(site.value):
        is_product = is_product and _is_product(site, site.point, site.partials)
        if is_in_y and not (is_product and _survives_rotation(site)):
            raise _refusal(site, function.form.asymmetry)
        if _changes_with_signs(site):
            raise _refusal(site, function.form.asymmetry)
        is_product = is_product and (is_in_y or _has_own_slopes(site))
    if not math.isfinite(site.cost(site.lowered(0.0))):
        return _untested(site, quick if is_product else general)
    if is_product and _suits_quick(site, quick):
        return quick
    if site.precision == SINGLE_EPS:  # The tiny column may have underflowed.
        function.tiny = _SINGLE_TINY
        if is_product and _suits_quick(site, quick):
            return quick
    if _jumps(site):
        raise _refusal(site, _JUMP)
    if _suits_general(site, general):
        return general
    if _repels(site):
        # Below rank r, the slope of an empty column would swamp a backend's Hessian.
        quick.has_hessian = False
        return _untested(site, quick if is_product else general)
    # A factor that is cut off from autodiff looks like a kink. The run will say so.
    if gradient_is_wrong(_untested(site, general).attempt(site.point), around=False):
        return general
    raise _refusal(site, _KINK)


def _repels(site: Site) -> bool:
    """Whether the cost falls infinitely fast from the lower rank, as -√s does."""
    slope = site.function.gradient(site.lowered(site.function.tiny)).s[-1]
    return bool(slope < -site.steepness / TOLERANCE)


def _changes_with_signs(site: Site) -> bool:
    u, s, vt = point = site.point
    # Not all alike, since a product of two vectors would hide that.
    signs = np.append([-1.0, 1.0], site.rng.choice([-1.0, 1.0], len(s)))[: len(s)]
    if np.iscomplexobj(u):
        signs = signs * np.exp(1j * site.rng.uniform(0.5, 1, len(s)))
    size = abs(site.value) + site.steepness * s[0]
    points = (
        point._replace(u=u * flips, vt=vt * flips.conj()[:, None])
        for flips in (signs, -signs)
    )
    gaps = (abs(site.cost(flipped) - site.value) for flipped in points)
    return any(gap > 1e-9 * size and gap > 1e3 * site.precision * size for gap in gaps)


def _survives_rotation(site: Site) -> bool:
    """The identity must also hold for a Y whose columns are not orthogonal."""
    (u, s, _), roots = site.point, np.sqrt(site.point.s)
    turn = random_complement(np.empty((len(s), 0), u.dtype), len(s), site.rng)
    u = (u * roots) @ turn / roots
    turned = site.point._replace(u=u, vt=adjoint(u))
    return _is_product(site, turned, site.function.gradient(turned))


def _is_product(site: Site, point: Point, partials: Point) -> bool:
    """Whether the two factors tell the same about Uᵀ ∇g V."""
    gv, gtu, _ = split_gradient(point, partials)
    gap = norm(adjoint(point.u) @ gv - adjoint(point.vt @ gtu))
    return site.is_rounding(gap, norm(gv) + norm(gtu))


def _has_own_slopes(site: Site) -> bool:
    """Whether h'(s) stays as it is when the vectors shrink."""
    u, _, vt = site.point
    shrunk = site.point._replace(u=0.99 * u, vt=0.99 * vt)
    before = split_gradient(site.point, site.partials)[2]
    after = split_gradient(shrunk, site.function.gradient(shrunk))[2]
    return site.is_rounding(norm(after - before), site.steepness)


def _suits_quick(site: Site, objective: FactoredObjective) -> bool:
    function = site.function
    near = site.lowered(function.tiny)
    partials = function.gradient(near)
    gv, gtu, slopes = split_gradient(near, partials)
    size, slack = norm(gv) + norm(gtu), function.tiny**0.25
    if size > (norm(partials.s) + slack) / slack**1.75:
        return False

    def gap_with(extra: int) -> float:
        """How far the products are off, from columns that are not orthonormal."""
        ys, zs = (
            np.hstack([random_complement(f[:, :0], 1, site.rng)] * extra + [f])
            for f in (p * site.y, q * site.z)
        )
        zs = ys if function.is_mirrored else zs
        a, b = extra_products(function, site.lower, ys, zs)
        gap = norm(a[:, -1:] - q * gv[:, -1:]) + norm(b[:, -1:] - p * gtu[:, -1:])
        return gap - slack

    if not _is_product(site, near, partials):
        return False
    # Unequal, or ‖u √s‖² would pass for a function of the product.
    p, q, wide = 2.0, 2.0 if function.is_mirrored else 4.0, math.nan
    with suppress(Exception):  # Whatever the cost raises, its width is fixed.
        wide = gap_with(1)
    # What holds with r + 1 columns need not be tested with r.
    if math.isfinite(size) and not wide <= DOUBLE_TOLERANCE * q * size:
        gap = gap_with(0)
        if not (math.isfinite(gap) and site.is_rounding(gap, q * size)):
            return False
    weight = nuclear_weight(site, float(slopes[-1]), is_product=True)
    if weight is not None:
        function.nuclear, objective.ridge = weight, _ridge(site, weight)
        is_off = wide > TOLERANCE * q * size
        objective.takes_any_width = math.isfinite(wide) and not is_off
    return weight is not None


def _ridge(site: Site, nuclear: float) -> float:
    """The largest w for which h rises at least as ½ w ``sum(s**2)`` does."""
    slopes = split_gradient(site.point, site.partials)[2] - nuclear
    if site.is_rounding(norm(slopes), site.steepness):
        return 0.0
    return float(np.min(slopes / site.point.s))


def _other_columns(site: Site) -> tuple[Array, Array]:
    y = random_complement(site.lower.u, 1, site.rng)
    z = random_complement(adjoint(site.lower.vt), 1, site.rng)
    return y, y if site.function.is_mirrored else z


def _jumps(site: Site) -> bool:
    y, z = _other_columns(site)
    here = site.cost(site.lowered(0.0))
    there = site.cost(appended(site.lower, y, np.zeros(1), z))
    allowed = 1e3 * site.precision * abs(here)
    return abs(there - here) > allowed + TOLERANCE * site.steepness * site.point.s[0]


def _suits_general(site: Site, objective: OrthonormalObjective) -> bool:
    function, eps = site.function, site.precision
    near = site.lowered(function.tiny)
    if function.is_mirrored:  # Any finite slope is part of ∇f.
        a, b = (
            function.gradient(p).s[-1] for p in (near, site.lowered(4 * near.s[-1]))
        )
        weight = None if abs(a - b) > TOLERANCE * site.steepness else 0.0
    else:
        first = float(general_slopes(function, near, 1)[0])
        weight = nuclear_weight(site, first, is_product=False)
    if weight is None:
        return False
    # That gap balances rounding against the error of the extrapolation.
    function.nuclear, objective.gap = weight, eps ** (1 / 3)
    (y, z), lower = _other_columns(site), site.lower
    for share in (0.0, objective.gap):
        objective.share = share
        noise = 100 * (share**2 or eps) * site.steepness
        nz, nty = objective.normal_products(lower, y, z)
        others = objective.normal_products(lower, site.y, site.z)
        # Each of two entries of the normal block, from both calls.
        first_call = np.array([inner(site.y, nz), inner(nty, site.z)])
        second_call = np.array([inner(others[1], z), inner(y, others[0])])
        if norm(first_call - second_call) <= 1e-3 * norm(first_call) + noise:
            break
    else:
        return False

    def agrees() -> bool:
        both = np.hstack([y, site.y]), np.hstack([z, site.z])
        gap = norm(objective.normal_products(lower, *both)[0][:, :1] - nz)
        return gap <= 1e-3 * norm(nz) + noise

    objective.takes_any_width = True
    objective.takes_any_width = _holds(agrees)
    return True


def _sees_extra_column(site: Site, objective: FactoredObjective) -> bool:
    y, z = _other_columns(site)
    if isinstance(objective, OrthonormalObjective):
        image = objective.normal_products(site.point, y, z)[0]
    else:
        image = extra_products(site.function, site.point, y, z)[0]
    # An error has become NaN. It tells nothing if the site is outside the domain.
    return 0 < norm(image) < math.inf or not math.isfinite(site.value)


def _holds(test: Callable[[], bool]) -> bool:
    try:
        return test()
    except Exception:  # Whatever the cost raises, it means that the width is fixed.
        return False


def _refusal(site: Site, fault: str) -> ValueError:
    by_hand = site.function.raw.functions.gradient_is_hand_written
    doubt = "Check the gradient: either it is wrong, or the" * by_hand
    kind = AsymmetryError if fault == site.function.form.asymmetry else FactorFormError
    return kind(
        f"{doubt or 'The'} cost {fault}. Rewrite it as a smooth function of X, in the "
        "factors or with matrix_problem."
    )
