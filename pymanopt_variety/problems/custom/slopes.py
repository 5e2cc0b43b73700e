"""Comparing a gradient with finite differences of its cost."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import chain, pairwise, starmap
from typing import NamedTuple

import numpy as np

from ...geometry.point import Point, extent, free_of, inserted, size_of, truncated
from ...geometry.tangent import TangentVector, inner_product, length
from ...linalg.arrays import EPS, Array, adjoint, inner, norm
from ...linalg.projected import reject
from ..objective import Evaluation
from ..precision import noise_at, visible_step

#: No user's point is drawn from this seed, so what it draws is in general position.
OWN_SEED = 2**32
# The steps along a curve, as shares of its reach.
_SHARES = 10.0 ** -np.arange(1.0, 11.0)
# The first two costs are taken at this share.
_NEAR = 1e-4
# At the full reach, the term of third order may be this many times that of second.
_CUBIC = 10.0
# A difference counts if it is this many times the noise.
_CLEAR = 100.0
# Under an infinite slope, the error grows by a factor in this range at each step. That
# of t log t gains 5% or more, and that of rounding grows tenfold.
_GROWS = 1.04, 8.0
# Where X gives no scale, the reach is this many times the step that first shows.
_BEYOND_VISIBLE = 30.0
# A point beside X is this many such steps away, where a faint term shows too.
_FURTHER = 4.0


class Curve(NamedTuple):
    """The cost on a path through an evaluated point, and the slope that ∇f claims."""

    at: Evaluation
    cost: Callable[[float], float]
    slope: float
    #: Whether it raises the rank, so that it has only one side.
    is_ray: bool = False
    #: For a ray, the one that leaves the other way, if the set has it.
    opposite: "Callable[[], Curve] | None" = None


def tangent_curve(at: Evaluation, direction: TangentVector) -> Curve:
    """The retraction of a line that is tangent to the point's stratum."""
    objective, variety = at.objective, at.objective.variety

    @cache
    def cost(t: float) -> float:
        return objective.attempt(variety.retraction(at.point, t * direction)).cost

    slope = inner_product(variety.projection(at.point, at.gradient), direction)
    return Curve(at, cost, slope)


def normal_curve(at: Evaluation, rng: np.random.Generator) -> Curve:
    """A random ray that raises the rank by one."""
    (u, _, vt), variety = at.point, at.objective.variety
    # Some sets, such as the skew-symmetric matrices, have no point of rank 1.
    y, _, zt = truncated(variety.random_point(1 if variety.is_lifted else None, rng), 1)
    y, z = reject(u, y), reject(adjoint(vt), adjoint(zt))
    y, z = y / norm(y), z / norm(z)
    ray = _ray(at, y, z)
    is_open = variety.is_unconstrained
    return ray._replace(opposite=lambda: _ray(at, -y, z)) if is_open else ray


def _ray(at: Evaluation, y: Array, z: Array) -> Curve:
    """Behind the point lies a kink or the end of the set. There the cost is continued
    by a parabola through its values on the ray."""

    @cache
    def ahead(t: float) -> float:
        return at.objective.attempt(inserted(at.point, y, t, z)).cost

    def cost(t: float) -> float:
        if t > 0:
            return ahead(t)
        return 3 * (at.cost - ahead(-t)) + ahead(-2 * t) if t else at.cost

    return Curve(at, cost, inner(y, at.gradient.times(z)) + at.objective.kink, True)


def _confirms(curve: Curve, reach: float) -> bool:
    """Whether a few costs bear the slope out, as in double precision they mostly do."""
    t, cost = _NEAR * reach, curve.at.cost
    ahead, behind = curve.cost(t), curve.cost(-t)
    error, bend = (ahead - behind) / 2 - t * curve.slope, ahead + behind - 2 * cost
    rounding, short = _CLEAR * EPS * abs(cost), _SHARES[-1] * reach
    # A stiff term hides an infinite slope from all but the shortest step.
    if curve.is_ray and curve.cost(short) < cost + short * curve.slope - rounding:
        return False
    # A step that the cost rounds off, or drops, tells nothing of its slope.
    is_seen = max(abs(ahead - cost), abs(behind - cost)) > 2 * rounding
    return is_seen and abs(error) <= _CUBIC * _NEAR * abs(bend) + rounding


def _slope_error(curve: Curve, reach: float) -> float:
    """By how much the cost's slope exceeds the claimed one; 0 unless that is clear.

    As the step shrinks, a truncation error fades. That of a wrong gradient stays the
    same over several decades, and one that keeps growing shows an infinite slope.
    """
    if _confirms(curve, reach):
        return 0.0
    errors: list[float] = []  # 0 for one that has another explanation.
    cost, precision, bend = curve.at.cost, curve.at.precision, 0.0
    noise, root = noise_at(curve.at, precision, is_thorough=True), math.sqrt(precision)
    # In single precision all ratios shrink, since fewer decades lie above rounding.
    digits = math.log(precision, EPS)
    for t in reach * _SHARES**digits:
        ahead, behind = curve.cost(t), curve.cost(-t)
        error = (ahead - behind) / (2 * t) - curve.slope
        if not math.isfinite(error):
            continue
        is_unseen = ahead == behind or abs(ahead - cost) <= noise
        if is_unseen or abs(error) * t < _CLEAR**digits * noise:
            break
        if abs(error) <= max(1e-5, root) * abs(curve.slope):
            return 0.0
        bend = bend or abs(ahead + behind - 2 * cost) / t**2
        # At a kink, any slope between the two one-sided ones is right.
        excused = max(8 * root * bend * reach, abs(ahead + behind - 2 * cost) / t)
        errors.append(error if abs(error) > excused else 0.0)
    ratios = [b / a for a, b in pairwise(errors[-4:]) if a]
    if sum(_GROWS[0] < ratio < _GROWS[1] ** digits for ratio in ratios) == 3:
        return errors[-1] * math.inf
    for i, (a, b, c) in enumerate(zip(errors, errors[1:], errors[2:], strict=False)):
        # An error that fades at shorter steps came from a sharp bend.
        if max(abs(a - b), abs(c - b)) < 0.1 * abs(b) < min(map(abs, errors[i:])):
            return b
    return 0.0


def without_tiny_values(point: Point) -> Point:
    """The truncation at which to check: no Taylor model holds beyond σ_min."""
    floor = 1e-4 * point.s.max(initial=0.0)
    return truncated(point, int(np.count_nonzero(point.s > floor)))


def _regular(at: Evaluation) -> Evaluation:
    """The evaluation at the point less its tiny singular values."""
    point = without_tiny_values(at.point)
    return at if point is at.point else at.objective.attempt(point)


def curves_at(
    at: Evaluation, move: TangentVector | None = None
) -> Iterator[tuple[Curve, float]]:
    """The curves that test a gradient, each with how far a Taylor model can hold on it.

    They go along the stratum and in the free variables, near to a given ``move``. If
    there is none they are random, and a third goes to a higher rank.
    """
    if not math.isfinite((at := _regular(at)).cost):
        return
    variety, point, free = at.objective.variety, at.point, free_of(at.point)
    rises, rng = move is None, np.random.default_rng(0)
    move = variety.projection(point, move or variety.random_tangent_vector(point, rng))
    if len(point.s):
        # The gradient itself has a part in it, since its error may lie in few entries.
        steepest = variety.projection(point, at.gradient)
        along = move + steepest / (2 * length(steepest) or 1.0)
        along = replace(along, free=0.0 * move.free)
        yield tangent_curve(at, along / length(along)), float(point.s[-1])
    if isinstance(free, np.ndarray):
        sizes = np.where(free == 0, extent(point) or 1.0, free) * np.sign(move.free)
        # Those that may be cut off also go alone, where the others cannot hide them.
        is_flat = at.gradient.free == 0
        for part in [sizes] + [sizes * is_flat] * bool(0 < np.mean(is_flat) < 1):
            curve = tangent_curve(at, replace(variety.zero_vector(point), free=part))
            yield _with_reach(curve, 1.0 if extent(point) else 0.0)
    if rises and len(point.s) < variety.max_rank:
        yield _with_reach(normal_curve(at, rng), point.s.max(initial=0.0))


def _curves_beside(at: Evaluation) -> Iterator[tuple[Curve, float]]:
    """Those that lead on from a point where the cost is clearly different.

    Its slope along the way there is large, however many unknowns there are. So it shows
    a gradient that is cut off or off by a factor, which looks right where it vanishes.
    """
    variety, point = at.objective.variety, at.point
    move = variety.random_tangent_vector(point, seed=1)
    size = 0.3 * (float(point.s[-1]) if len(point.s) else size_of(point) or 1.0)
    if length(move) and math.isfinite(at.cost):
        t = visible_step(tangent_curve(at, size * move).cost, at.cost)
        there = variety.retraction(point, max(_FURTHER * t, 1.0) * size * move)
        yield from curves_at(at.objective.attempt(there), move)


def _with_reach(curve: Curve, size: float) -> tuple[Curve, float]:
    return curve, size or _BEYOND_VISIBLE * visible_step(curve.cost, curve.at.cost)


def looks_right(at: Evaluation) -> bool:
    """The first few costs on each curve. Their alarms may be false."""
    return all(starmap(_confirms, chain.from_iterable(map(curves_at, at.parts))))


def gradient_is_wrong(at: Evaluation, *, around: bool) -> bool:
    """Test the gradient at a point, and beside it.

    Args:
        at: The point.
        around: Whether to test it one rank below too. Otherwise only a claim of
            stationarity is at stake, and a kink that rises both ways supports that.
    """
    return any(_is_wrong_in(part, around) for part in at.parts)


def _is_wrong_in(at: Evaluation, around: bool) -> bool:
    at, r = _regular(at), at.objective.variety.max_rank
    curves = chain(curves_at(at), _curves_beside(at))
    if around and len(at.point.s) == r > 0:
        lower = at.objective.attempt(truncated(at.point, r - 1))
        curves = chain(curves, curves_at(lower))
    for curve, reach in curves:
        error = _slope_error(curve, reach)
        if error > 0 and curve.opposite and not around:
            error = min(_slope_error(curve.opposite(), reach), 0.0)
        # An infinite slope lies at a lower rank than that of a sound gradient.
        if 0 < abs(error) < math.inf:
            return True
    return False


def misses_rise(at: Evaluation) -> bool:
    """Whether the slope toward a higher rank is wrong or infinite at this very point.

    At rank r, the cost must take one column more.
    """
    ray = normal_curve(at, np.random.default_rng(OWN_SEED))
    return bool(_slope_error(*_with_reach(ray, at.point.s.max(initial=0.0))))
