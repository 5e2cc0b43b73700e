"""How much of a change in the computed cost may be rounding."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ..geometry.bounded_rank import BoundedRankSet
from ..geometry.point import Point, free_of, is_isolated, size_of, truncated
from ..geometry.product import assembled, parts_of
from ..geometry.tangent import TangentVector, ambient_inner, in_factors, length
from ..linalg.arrays import EPS, SINGLE_EPS, adjoint, gaussian, norm
from ..linalg.operators import LowRank
from .door import trying

if TYPE_CHECKING:
    from .objective import Evaluation

#: A gain counts if it is this many times the noise, which a few samples underrate.
MARGIN = 64
# Uneven, so that no polynomial fits a staircase. In units of ‖X‖, they are a few
# hundred steps of that staircase apart, where a smooth cost is a cubic to 20 digits.
_PLACES = np.array([-3.0, -2.2, -0.9, 0.0, 1.3, 1.9, 3.1]) * 2.0**-16
# At a minimiser the cost is flat, so it is looked at as far off as its domain allows.
_OFFSETS = 2.0**-2, 2.0**-6, 2.0**-11
# Between the relative noise of the two precisions, with room for cancellation.
_DIVIDE = 1e-10
# The moves of X, in units of its last digit. Two that change the cost are enough. The
# long ones are for a cost that is flat to rounding, as log(1 + d²) is near d = 0.
_MOVES = (3, -5, 13, -47, 397, -3e4, 2e6, -1e8, 7e9, -5e11)
# Beyond the first move, the curvature of the cost would pass for noise. Beyond the
# second, its third derivative might.
_SHORT, _LONG = 1e3, 1e10
# A share of a move, which no staircase of rounding divides evenly.
_PART = 1 / math.e
# Rounding stays below this many last digits of the numbers that the cost is made of.
_DIGITS = 1e3
# A gain is firm if such moves alter less than this share of it.
_FIRM = 1e-3
# A difference of two sums in single precision has at most this many significant bits.
_BITS = 12
#: Where a cost is suspected of being random, it is evaluated this often.
REPEATS = 8
# A change is clearly visible, and still small, between these shares of the cost.
_VISIBLE = 1e-4, 1e-2
# This many leaps find such a change in any sensible unit.
_LEAPS, _LEAP = 12, 1e6


def _own_move(variety: BoundedRankSet, point: Point, seed: int) -> TangentVector:
    """A random move of each row of the factors, and of each free variable, by about its
    own size. One by the size of the whole would swamp those that are in small units."""
    rng, (u, s, vt), free = np.random.default_rng(seed), point, free_of(point)
    left, right = u * np.sqrt(s), adjoint(vt) * np.sqrt(s)
    a, b = (
        gaussian(rng, x.shape, x.dtype) * np.linalg.norm(x, axis=1, keepdims=True)
        for x in (left, right)
    )
    signs = rng.choice([-1.0, 1.0], np.shape(free))
    move = LowRank(np.hstack([a, left]), np.hstack([right, b]), free * signs)
    vector = variety.projection(point, move)
    scale = norm(s) / (length(replace(vector, free=0.0)) or 1.0)
    return replace(scale * vector, free=vector.free)


class _Path:
    """An `_own_move` of each part of a point."""

    def __init__(self, at: "Evaluation", seed: int = 0) -> None:
        self._at = at
        pairs = zip(self._sets, parts_of(at.point), strict=True)
        self._moves = [_own_move(variety, point, seed) for variety, point in pairs]

    @property
    def _sets(self) -> tuple[BoundedRankSet, ...]:
        return parts_of(self._at.objective.variety)

    def at(self, t: float) -> "Evaluation":
        pairs = zip(self._sets, self._moves, strict=True)
        parts = (own.retraction(move.point, t * move) for own, move in pairs)
        return self._at.objective.attempt(assembled(self._at.point, parts))

    def slope(self, there: "Evaluation") -> float:
        return sum(
            ambient_inner(
                in_factors(own.projection(x.point, x.gradient)), in_factors(move)
            )
            for own, x, move in zip(self._sets, there.parts, self._moves, strict=True)
        )


def noise_at(at: "Evaluation", precision: float, *, is_thorough: bool = False) -> float:
    """The error of the cost, which cancellation can put far above its last digit.

    It includes what the rounding of X itself does to the cost, but not a jump. A
    thorough look makes all moves, since one term may be flat to rounding beside another
    that is not. The long ones then count only at the level of double precision.
    """
    noise, changes = precision * abs(at.cost), 0
    if not size_of(at.point):
        return noise
    moved, slope = (path := _Path(at)).at, path.slope
    first, scale = slope(at), cache(lambda: _magnitude(at))
    for move in (move for move in _MOVES if abs(move) * precision < _VISIBLE[1]):
        t = move * precision
        if changes >= 2 and not _SHORT < abs(move) < _LONG:
            continue
        change = (beside := moved(t)).cost - at.cost
        if change and math.isfinite(change):
            mean = first if abs(move) < _SHORT else (first + slope(beside)) / 2
            error = abs(change - t * mean)
            if is_thorough and error > 2 * noise:
                # What lies on a parabola comes from a wrong slope, and is no noise.
                back, part = (moved(share * t).cost - at.cost for share in (-1, _PART))
                fitted = _PART * (change - back + _PART * (change + back)) / 2
                error = min(error, abs(part - fitted))
            most = _DIGITS * SINGLE_EPS if changes < 2 else _DIVIDE
            if error <= most * abs(at.cost) or error <= most * scale():
                noise = max(noise, error)
            changes += 1
        if changes == 2 and not is_thorough:
            break
    return noise


def is_firm(at: "Evaluation", gain: float) -> bool:
    """Whether a gain survives changes of X in its last digits.

    Several are tried, since a pivot that is all rounding often comes out the same.
    """
    nearby = map(_Path(at).at, np.multiply(EPS, _MOVES[3:7]))
    return all(abs(there.cost - at.cost) <= _FIRM * gain for there in nearby)


def _magnitude(at: "Evaluation") -> float:
    """The size of the cost, or of terms that cancel in it, as a long move shows."""
    path = _Path(at, seed=1)
    for share in _OFFSETS if size_of(at.point) else ():
        if math.isfinite(cost := path.at(share).cost):
            return max(abs(at.cost), abs(cost - at.cost))
    return abs(at.cost)


def are_two_values(a: float, b: float, magnitude: Callable[[], float]) -> bool:
    """Whether two costs at one point differ by more than the order of a sum explains.

    In single precision, such a difference is a few units in the last place. So it has
    few significant bits, which chance does not bring about.
    """
    gap, double = abs(a - b), _DIGITS * EPS
    if gap <= double * abs(a) or gap <= double * (size := magnitude()):
        return False
    if not gap <= _DIGITS * SINGLE_EPS * size:
        return True
    unit = math.ldexp(1.0, math.frexp(gap)[1] - _BITS)
    return abs(math.remainder(gap, unit)) > 4 * EPS * size


def is_random(at: "Evaluation") -> bool:
    """Evaluate again. The point is inside the domain, so any error is the user's."""
    with trying(False):
        again = at.objective.evaluate(at.point).cost
    return are_two_values(at.cost, again, lambda: _magnitude(at))


def visible_step(cost: Callable[[float], float], level: float) -> float:
    """A t at which ``cost(t)`` is just clearly off its ``level`` at t = 0.

    It stands in for the size of X where that is zero.
    """
    t, (least, most), short, long = 1.0, _VISIBLE, 0.0, math.inf
    for _ in range(_LEAPS if level else 0):
        share = abs(cost(t) / level - 1)
        if least <= share <= most:
            break
        short, long = (t, long) if share < least else (short, t)
        # As if the cost were a parabola.
        leap = (math.sqrt(least * most) / share) ** 0.5 if share else _LEAP
        t *= min(leap, _LEAP) if leap > 1 / _LEAP else 1 / _LEAP
        t = t if short < t < long else math.sqrt(short * long)
    return t


def measure_precision(
    variety: BoundedRankSet, cost: Callable[[Point], float], point: Point
) -> float | None:
    """`EPS` or `SINGLE_EPS`, from seven costs; ``None`` if they do not tell.

    The type of the value does not tell, since one cast or one term in double hides it.
    """
    variety, point = variety.set_of_steps, truncated(point, variety.max_rank)
    if is_isolated(point) or not size_of(point):
        point = variety.random_point(seed=0)
    direction = _own_move(variety, point, seed=0)
    for offset in _OFFSETS:
        points = (variety.retraction(point, (offset + t) * direction) for t in _PLACES)
        costs = np.array([cost(nearby) for nearby in points])
        if not math.isfinite(norm(costs)):
            continue
        if np.ptp(costs) == 0:
            return SINGLE_EPS if 0 != costs[0] == float(np.float32(costs[0])) else None
        powers = np.vander(_PLACES / _PLACES[-1], 4, increasing=True)
        changes = costs - costs[3]
        cubic = np.linalg.lstsq(powers, changes)[0]
        size = abs(costs[3]) + abs(cubic[1]) / _PLACES[-1]
        return SINGLE_EPS if norm(changes - powers @ cubic) > _DIVIDE * size else EPS
    return None
