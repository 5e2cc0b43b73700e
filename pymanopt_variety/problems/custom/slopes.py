"""Comparing a gradient with finite differences of its cost."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...geometry.point import Point, is_isolated, size_of, truncated
from ...geometry.tangent import TangentVector, inner_product
from ...linalg.arrays import inner, norm
from ...linalg.projected import reject
from ..nuclear import kink_weight
from ..objective import Evaluation
from ..precision import noise_at


class Curve(NamedTuple):
    """The cost on a path through an evaluated point, and the slope that ∇f claims."""

    at: Evaluation
    cost: Callable[[float], float]
    slope: float


def tangent_curve(at: Evaluation, direction: TangentVector) -> Curve:
    """The retraction of a line that is tangent to the point's stratum."""
    objective, variety = at.objective, at.objective.variety

    def cost(t: float) -> float:
        return objective.attempt(variety.retraction(at.point, t * direction)).cost

    slope = inner_product(variety.projection(at.point, at.gradient), direction)
    return Curve(at, cost, slope)


def normal_curve(at: Evaluation, rng: np.random.Generator) -> Curve:
    """A random ray that raises the rank of a point of rank below r.

    Behind the point lies a kink or the end of the set. There the cost is continued by
    a parabola through its values on the ray.
    """
    (u, s, vt), objective = at.point, at.objective
    # Some sets, such as the skew-symmetric matrices, have no point of rank 1.
    rank = 1 if objective.variety.is_lifted else None
    y, _, zt = truncated(objective.variety.random_point(rank, rng), 1)
    y, z = reject(u, y), reject(vt.T, zt.T)
    y, z = y / norm(y), z / norm(z)

    @cache
    def ahead(t: float) -> float:
        k = int(np.count_nonzero(s > t))
        left, right = np.insert(u, [k], y, axis=1), np.insert(vt.T, [k], z, axis=1)
        point = at.point._replace(u=left, s=np.insert(s, k, t), vt=right.T)
        return objective.attempt(point).cost

    def cost(t: float) -> float:
        if t > 0:
            return ahead(t)
        return 3 * (at.cost - ahead(-t)) + ahead(-2 * t) if t else at.cost

    return Curve(at, cost, inner(y, at.gradient.times(z)) + kink_weight(objective))


def contradicts(curve: Curve, size: float, precision: float) -> bool:
    """Whether the cost's slope differs from the claimed one.

    Truncation errors shrink with the step and rounding errors grow, but the error
    of a wrong gradient stays the same over several decades of it.
    """
    errors: list[float] = []
    bend, root = 0.0, math.sqrt(precision)
    cost, noise = curve.at.cost, noise_at(curve.at, precision)
    steps = 10.0 ** -np.arange(1.0, 11.0)
    for t in size * steps[steps > 100 * precision]:
        ahead, behind = curve.cost(t), curve.cost(-t)
        error = (ahead - behind) / (2 * t) - curve.slope
        if not math.isfinite(error):
            continue
        if ahead == behind or abs(error) * t < 100 * noise:
            break
        if abs(error) <= max(1e-5, root) * abs(curve.slope):
            return False
        bend = bend or abs(ahead + behind - 2 * cost) / t**2
        if abs(error) > 8 * root * bend * size:
            errors.append(error)
    runs = zip(errors, errors[1:], errors[2:], strict=False)
    return any(max(abs(a - b), abs(c - b)) < 0.1 * abs(b) for a, b, c in runs)


def without_tiny_values(point: Point) -> Point:
    """The truncation at which to check: no Taylor model holds beyond σ_min."""
    floor = 1e-4 * point.s.max(initial=0.0)
    return truncated(point, int(np.count_nonzero(point.s > floor)))


def reach_of(point: Point) -> float:
    """How far a Taylor model on the point's stratum can hold."""
    return float(point.s[-1]) if len(point.s) else size_of(point) or 1.0


def gradient_is_wrong(end: Evaluation, rng: np.random.Generator) -> bool:
    """Test the gradient at a point, beside it, and one rank below it."""
    objective, precision = end.objective, end.precision
    variety, point = objective.variety, without_tiny_values(end.point)
    lower = objective.attempt(truncated(point, variety.max_rank - 1))
    size = float(point.s[0]) if len(point.s) else 1.0
    if math.isfinite(lower.cost) and contradicts(
        normal_curve(lower, rng), size, precision
    ):
        return True
    # Twice, since where the gradient vanishes one that is off by a factor looks right.
    for _ in range(0 if is_isolated(point) else 2):
        at = objective.attempt(point)
        if not math.isfinite(at.cost):
            break
        direction, reach = variety.random_tangent_vector(point, rng), reach_of(point)
        if contradicts(tangent_curve(at, direction), reach, precision):
            return True
        point = variety.retraction(point, 0.3 * reach * direction)
    return False
