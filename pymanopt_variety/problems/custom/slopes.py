"""Comparing a gradient with finite differences of its cost."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...geometry.point import Point, extent, free_of, is_isolated, size_of, truncated
from ...geometry.tangent import TangentVector, inner_product, length
from ...linalg.arrays import EPS, Array, adjoint, inner, norm
from ...linalg.projected import reject
from ..objective import Evaluation
from ..precision import noise_at, visible_step

# The quick test looks this share of its reach ahead, in double precision.
_NEAR = 1e-4
# At the full reach, the term of third order may be this many times that of second.
_CUBIC = 10.0
# A difference counts if it is this many times the noise.
_CLEAR = 100.0
# If no move of its own size changes the cost by this share, X is as good as zero.
_FLAT = 1e-8
# Where X gives no scale, the reach is this many times the step that first shows.
_BEYOND_VISIBLE = 30.0


class Curve(NamedTuple):
    """The cost on a path through an evaluated point, and the slope that ∇f claims."""

    at: Evaluation
    cost: Callable[[float], float]
    slope: float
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
    """A random ray that raises the rank of a point of rank below r.

    Behind the point lies a kink or the end of the set. There the cost is continued by
    a parabola through its values on the ray.
    """
    (u, _, vt), objective = at.point, at.objective
    # Some sets, such as the skew-symmetric matrices, have no point of rank 1.
    rank = 1 if objective.variety.is_lifted else None
    y, _, zt = truncated(objective.variety.random_point(rank, rng), 1)
    y, z = reject(u, y), reject(adjoint(vt), adjoint(zt))
    y, z = y / norm(y), z / norm(z)
    ray = _ray(at, y, z)
    is_open = objective.variety.is_unconstrained
    return ray._replace(opposite=lambda: _ray(at, -y, z)) if is_open else ray


def _ray(at: Evaluation, y: Array, z: Array) -> Curve:
    (u, s, vt), objective = at.point, at.objective

    @cache
    def ahead(t: float) -> float:
        k = int(np.count_nonzero(s > t))
        left = np.insert(u, [k], y, axis=1)
        right = np.insert(adjoint(vt), [k], z, axis=1)
        point = at.point._replace(u=left, s=np.insert(s, k, t), vt=adjoint(right))
        return objective.attempt(point).cost

    def cost(t: float) -> float:
        if t > 0:
            return ahead(t)
        return 3 * (at.cost - ahead(-t)) + ahead(-2 * t) if t else at.cost

    return Curve(at, cost, inner(y, at.gradient.times(z)) + objective.kink)


def _slope_error(curve: Curve, size: float, precision: float) -> float:
    """By how much the cost's slope exceeds the claimed one; 0 unless that is clear.

    Truncation errors shrink with the step and rounding errors grow, but the error
    of a wrong gradient stays the same over several decades of it.
    """
    errors: list[float] = []  # 0 for one that has another explanation.
    bend, root = 0.0, math.sqrt(precision)
    cost, noise = curve.at.cost, noise_at(curve.at, precision, is_thorough=True)
    steps = 10.0 ** -np.arange(1.0, 11.0)
    for t in size * steps[steps > 100 * precision]:
        ahead, behind = curve.cost(t), curve.cost(-t)
        error = (ahead - behind) / (2 * t) - curve.slope
        if not math.isfinite(error):
            continue
        # A step that the cost rounds off, or drops, tells nothing of its slope.
        is_unseen = ahead == behind or abs(ahead - cost) <= noise
        if is_unseen or abs(error) * t < _CLEAR * noise:
            break
        if abs(error) <= max(1e-5, root) * abs(curve.slope):
            return 0.0
        bend = bend or abs(ahead + behind - 2 * cost) / t**2
        # At a kink, any slope between the two one-sided ones is right.
        excused = max(8 * root * bend * size, abs(ahead + behind - 2 * cost) / t)
        errors.append(error if abs(error) > excused else 0.0)
    for i, (a, b, c) in enumerate(zip(errors, errors[1:], errors[2:], strict=False)):
        # An error that fades at shorter steps came from a sharp bend.
        if max(abs(a - b), abs(c - b)) < 0.1 * abs(b) < min(map(abs, errors[i:])):
            return b
    return 0.0


def without_tiny_values(point: Point) -> Point:
    """The truncation at which to check: no Taylor model holds beyond σ_min."""
    floor = 1e-4 * point.s.max(initial=0.0)
    return truncated(point, int(np.count_nonzero(point.s > floor)))


def curves_at(at: Evaluation, *, rises: bool = True) -> Iterator[tuple[Curve, float]]:
    """The curves that test a claim of stationarity, each with how far a Taylor model
    can hold on it: along the stratum, in the free variables, and to a higher rank."""
    objective, point = at.objective, without_tiny_values(at.point)
    variety, free = objective.variety, free_of(point)
    at = at if point is at.point else objective.attempt(point)
    if not math.isfinite(at.cost):
        return
    point, rng = at.point, np.random.default_rng(0)
    move = variety.random_tangent_vector(point, rng)
    if len(point.s):
        # The gradient itself has a part in it, since its error may lie in few entries.
        steepest = variety.projection(point, at.gradient)
        along = move + steepest / (2 * length(steepest) or 1.0)
        along = replace(along, free=0.0 * move.free)
        curve = tangent_curve(at, along / length(along))
        yield curve, float(point.s[-1])
        moves = _NEAR * point.s[-1], point.s[0] / 4
        if all(abs(curve.cost(t) - at.cost) <= _FLAT * abs(at.cost) for t in moves):
            at = objective.attempt(point := truncated(point, 0))
    if isinstance(free, np.ndarray):
        sizes = np.where(free == 0, extent(point) or 1.0, free) * np.sign(move.free)
        # Those that may be cut off also go alone, where the others cannot hide them.
        is_flat = at.gradient.free == 0
        for part in [sizes] + [sizes * is_flat] * bool(0 < np.mean(is_flat) < 1):
            curve = tangent_curve(at, replace(variety.zero_vector(point), free=part))
            yield _with_reach(curve, 1.0 if extent(point) else 0.0)
    if rises and len(point.s) < variety.max_rank and math.isfinite(at.cost):
        yield _with_reach(normal_curve(at, rng), point.s.max(initial=0.0))


def _with_reach(curve: Curve, size: float) -> tuple[Curve, float]:
    return curve, size or _BEYOND_VISIBLE * visible_step(curve.cost, curve.at.cost)


def looks_right(at: Evaluation, precision: float) -> bool:
    """A quick test, of two costs on each curve. Its alarms may be false."""
    share = _NEAR * (precision / EPS) ** 0.25
    for curve, reach in curves_at(at):
        t, cost = share * reach, curve.at.cost
        ahead, behind = curve.cost(t), curve.cost(-t)
        error, bend = (ahead - behind) / 2 - t * curve.slope, ahead + behind - 2 * cost
        allowed = _CUBIC * share * abs(bend) + _CLEAR * precision * abs(cost)
        if not abs(error) <= allowed:
            return False
    return True


def gradient_is_wrong(at: Evaluation, *, around: bool) -> bool:
    """Test the gradient at a point.

    Args:
        at: The point.
        around: Whether to test it one rank below too, and beside the point, since where
            it vanishes one that is off by a factor looks right. Otherwise only a claim
            of stationarity is at stake, and a kink that rises both ways supports that.
    """
    objective, variety = at.objective, at.objective.variety
    point, curves = without_tiny_values(at.point), curves_at(at)
    if around and len(point.s) == variety.max_rank:
        lower = objective.attempt(truncated(point, variety.max_rank - 1))
        curves = chain(curves, curves_at(lower))
    if around and not is_isolated(point):
        size = float(point.s[-1]) if len(point.s) else size_of(point) or 1.0
        move = 0.3 * size * variety.random_tangent_vector(point, seed=1)
        beside = objective.attempt(variety.retraction(point, move))
        curves = chain(curves, curves_at(beside, rises=False))
    for curve, reach in curves:
        error = _slope_error(curve, reach, at.precision)
        if error > 0 and curve.opposite and not around:
            error = min(_slope_error(curve.opposite(), reach, at.precision), 0.0)
        if error:
            return True
    return False


def is_wrong_off_the_set(at: Evaluation) -> bool:
    """Test the normal block at rank r. The cost must take one column more."""
    variety, s = at.objective.variety, at.point.s
    if not len(s) == variety.max_rank < min(variety.shape):
        return False
    ray = normal_curve(at, np.random.default_rng(0))
    return bool(_slope_error(ray, float(s[0]), at.precision))
