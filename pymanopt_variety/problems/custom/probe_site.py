"""A point at which a cost in the factors is probed, and its nuclear weight there."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...geometry.factor_calculus import split_gradient
from ...geometry.point import Point, free_of, joined, scaled, truncated
from ...linalg.arrays import EPS, Array, adjoint, column_dots, gaussian, norm
from ...linalg.dense import thin_qr
from ..door import ARITHMETIC
from ..precision import REPEATS, are_two_values, measure_precision
from .factor_cost import FactorCost

#: Two results agree within this share, which leaves room for single precision.
TOLERANCE = 1e-5
#: In double precision they must agree within this. The site may be far smaller than the
#: solution, and a term that matters there is then faint beside a linear one.
DOUBLE_TOLERANCE = 1e-12

# Of a slope at a small singular value, less than this share may be an error of method.
_SHARE_OF_SLOPE = 1e-2
# How far from the start a site is sought, in turn.
_REACHES = 1.0, 1e-2, 1e-4


class Site:
    """A point of rank r in general position. It is near the start, so as to stay in the
    cost's domain. With a ``reach`` below 1 it is nearer still, and less general.

    Attributes:
        lower: Its truncation to rank r - 1.
        y: The left singular vector that the truncation drops.
        z: The right one.
    """

    def __init__(
        self,
        function: FactorCost,
        start: Point,
        rng: np.random.Generator,
        reach: float = 1.0,
    ) -> None:
        self.function, self.rng = function, rng
        r = function.form.variety.max_rank
        u, own, vt = start.padded(r)
        u, v = self._shaken(u, reach), self._shaken(adjoint(vt), reach)
        v = u if function.is_mirrored else v
        s = (start.s[0] if len(start.s) else 1.0) * np.linspace(1.0, 0.5, r)
        s, free = own + reach * (s - own), free_of(start)
        if isinstance(free, np.ndarray):
            sizes = 0.1 * reach * np.where(free == 0, 1.0, free)
            free = free + sizes * rng.uniform(0.5, 1, free.shape)
        self.point = joined(u, s, adjoint(v), free)
        self.lower, self.y, self.z = truncated(self.point, r - 1), u[:, -1:], v[:, -1:]
        self._backward: Callable[[], Point] | None = None

    def _shaken(self, basis: Array, reach: float) -> Array:
        noise = gaussian(self.rng, basis.shape, basis.dtype) / len(basis) ** 0.5
        q, _ = thin_qr(basis + 0.1 * reach * noise)
        return q * np.sign(column_dots(q, basis))

    def lowered(self, value: float, count: int = 1) -> Point:
        """The point with this value in place of its last singular values."""
        s = self.point.s.copy()
        s[-count:] = value
        return self.point._replace(s=s)

    def cost(self, point: Point) -> float:
        return self._evaluate(point, is_alone=True)[0]

    def is_random(self) -> bool:
        again = (self.cost(self.point) for _ in range(REPEATS))
        size = abs(self.value) + self.steepness * float(self.point.s[0])
        return any(are_two_values(self.value, cost, lambda: size) for cost in again)

    def is_rounding(self, gap: float, size: float) -> bool:
        """Whether two results of this size agree. NaN does not tell against it."""
        if not gap > DOUBLE_TOLERANCE * size:
            return True
        # A cost in Y has no general way to fall back on, so it gets the benefit.
        is_strict = self.function.form.has_orthonormal_factors
        return gap <= TOLERANCE * size and not (is_strict and self.precision == EPS)

    def _evaluate(
        self, point: Point, *, is_alone: bool = False
    ) -> tuple[float, Callable[[], Point] | None]:
        try:
            return self.function.value(point, is_alone=is_alone)
        except ARITHMETIC:
            return math.nan, None

    @cached_property
    def value(self) -> float:
        """The cost at the point."""
        value, self._backward = self._evaluate(self.point)
        return value

    @cached_property
    def partials(self) -> Point:
        backward, self._backward = self._backward, None  # Frees the trace.
        return backward() if backward else self.function.gradient(self.point)

    @cached_property
    def steepness(self) -> float:
        """About the size of ∇f, or of larger terms that cancel in it."""
        du, ds, dvt = self.partials
        return (norm(du) + norm(dvt)) / float(self.point.s[-1]) + norm(ds)

    @cached_property
    def precision(self) -> float:
        variety = self.function.form.variety
        return measure_precision(variety, self.cost, self.point) or EPS


def site_near(function: FactorCost, start: Point, rng: np.random.Generator) -> Site:
    """The most general site at which the cost has a slope; if none has, the first."""
    sites = []
    for reach in _REACHES:
        sites.append(site := Site(function, start, rng, reach))
        if math.isfinite(site.value) and 0 < site.steepness < math.inf:
            return site
    return sites[0]


def product_slopes(function: FactorCost, point: Point, count: int) -> Array:
    """Those of the last columns, for a cost of the form ``g((u * s) @ vt) + h(s)``."""
    return split_gradient(point, function.gradient(point))[2][-count:]


def general_slopes(function: FactorCost, point: Point, count: int) -> Array:
    """Those of any cost. What comes from X changes its sign with the left vector."""
    signs = np.where(np.arange(len(point.s)) < len(point.s) - count, 1.0, -1.0)
    flipped = point._replace(u=point.u * signs)
    return (function.gradient(point).s + function.gradient(flipped).s)[-count:] / 2


def nuclear_weight(site: Site, first: float, is_product: bool) -> float | None:
    """The weight w of a term ``w * sum(s)``; ``None`` for another kind of kink.

    It is the part of the slope in a vanishing singular value that does not come from X.
    ``first`` is that part at the site.
    It must be the same at another point, and for every column at rank 0.
    """
    function, size = site.function, site.steepness
    if not abs(first) > 1e3 * EPS * size:
        return 0.0
    slopes, found = product_slopes if is_product else general_slopes, [first]
    other = Site(function, scaled(site.point, 0.9), site.rng)
    for count in sorted({1, len(site.point.s)}):
        if math.isfinite(other.cost(other.lowered(0.0, count))):
            found.extend(
                slopes(function, other.lowered(4 * function.tiny, count), count)
            )
    is_constant = np.ptp(found) <= min(TOLERANCE * size, 1e-2 * abs(first))
    # On positive-semidefinite matrices it is the trace, which may have any sign.
    if is_constant and (first > 0 or function.is_mirrored):
        return first
    return 0.0 if abs(first) <= TOLERANCE * size + function.tiny**0.25 else None


def visible_weight(function: FactorCost, point: Point, share: float) -> float:
    """The weight at a point below rank r, from singular values of this share of σ₁."""
    r, k = function.form.variety.max_rank, len(point.s)
    u, s, vt = point.padded(r)
    extra = share * (s[0] or 1.0) * np.linspace(2, 1, r - k)
    points = (
        point._replace(u=u, s=np.append(point.s, t * extra), vt=vt) for t in (1, 2)
    )
    near, far = (general_slopes(function, wide, r - k) for wide in points)
    # What is smooth in X is in proportion to the singular values, and drops out.
    weight = float(np.mean(2 * near - far))
    return weight if weight > _SHARE_OF_SLOPE * float(np.mean(far)) > 0 else 0.0
