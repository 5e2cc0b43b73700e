"""The units of a run's constraints, and the penalty on each of their values.

Each value is divided by the length of its gradient. A violation is then about a
distance of X, whatever the user's units are, and so one tolerance serves all.
"""

import math

import numpy as np

from ...geometry.point import Point, distance, scaled, size_of
from ...geometry.product import parts_of
from ...geometry.tangent import length
from ...linalg.arrays import Array, norm
from ...problems.constraints.lagrangian import Lagrangian, Standing, lagrangian_in
from ..steps.search import fitted_step
from ..steps.state import State

# At first, a violation of one part in this many of X pulls as hard as the cost does.
_FIRST = 10.0
# The penalty on the worst value rises by the first factor, and the highest penalties
# fall by the second. With equal factors, a run could swing between two for ever.
_UP, _DOWN = 6.0, 4.0
# A function's slopes are measured again when X has moved by this share of its norm.
_MOVED = 0.2
# A step that gains less than this share of what its slope promises has met curvature.
_CURVED = 0.9


class Penalties:
    """Those of one run.

    Attributes:
        lagrangian: The run's.
        reach: The size that X is expected to have.
        slope: About the norm of the cost's gradient at that size.
    """

    def __init__(self, start: State, at: Standing) -> None:
        self.lagrangian, size = _lagrangian(start), size_of(start.point)
        size = max(size, *map(_way_of_cost, start.parts))
        self._measure(start.point, size or 1.0)
        self.reach = max(size, self.gap(at)) or 1.0
        if not start.rank:
            self._measure(start.point, self.reach)
        self.slope = slope_of_cost(start, self.reach) or self.reach
        first = _FIRST * self.slope / self.reach
        self._values: Array = np.full(len(self._lengths), first)

    def _measure(self, point: Point, size: float) -> None:
        squares = self.lagrangian.squared_slopes(point, size)
        self._lengths, self._site = np.sqrt(np.where(squares > 0, squares, 1.0)), point

    def follow(self, point: Point) -> None:
        """Make the units right for this point."""
        if distance(point, self._site) > _MOVED * (size := size_of(point)) > 0:
            self._measure(point, size)

    def gap(self, at: Standing) -> float:
        """About how far X is from meeting the constraints, and their multipliers."""
        return norm(self.gaps(at))

    def gaps(self, at: Standing) -> Array:
        """The same for each value."""
        return at.excess / self._lengths

    def extent(self, at: Standing) -> float:
        """The size of the values that X should have, as a distance too."""
        return norm(at.aims / self._lengths)

    @property
    def horizon(self) -> float:
        """About how far off the cost or a bound could place a minimiser."""
        return max(self.reach, norm(self.lagrangian.largest_bounds() / self._lengths))

    def price(self, at: Standing) -> float:
        """By how much the least cost may change for each unit of the gap."""
        return norm(at.sizes * self._lengths)

    @property
    def highest(self) -> float:
        return float(self._values.max(initial=0.0))

    def raise_worst(self, at: Standing) -> None:
        """Each rises with its share of the largest violation, so one stubborn value
        does not make the whole subproblem stiff. The cube root keeps values of the same
        order together."""
        gaps = self.gaps(at)
        self._values = self._values * _UP ** np.cbrt(gaps / (gaps.max(initial=0) or 1))

    def scale_all(self, factor: float) -> None:
        self._values = factor * self._values

    def lower_highest(self) -> None:
        self._values = np.minimum(self._values, self.highest / _DOWN)

    def impose(self, multipliers: tuple[Array, ...]) -> None:
        """Make the run's cost that of the next subproblem."""
        self.lagrangian.augment(multipliers, self._values / self._lengths**2)


def _lagrangian(state: State) -> Lagrangian:
    found = lagrangian_in(state.run.objective)
    assert found is not None
    return found


def _way_of_cost(start: State) -> float:
    """The length of the best step down the gradient, or 0 if the cost is straight."""
    step = None if start.variety.is_bounded else fitted_step(start)
    if step is None:
        return 0.0
    gain, straight = start.cost - step.state.cost, step.length * start.stationarity
    return step.length if gain < _CURVED * straight else 0.0


def slope_of_cost(state: State, size: float) -> float:
    """About the norm of the gradient of the cost alone, for an X of this size.

    The state may be a minimiser of it, so a seeded point counts too.
    """
    lagrangian, slopes = _lagrangian(state), [0.0]
    variety = lagrangian.variety
    seeded = variety.random_point(seed=0)
    if not variety.is_bounded:
        seeded = scaled(seeded, size / size_of(seeded))
    for point in (state.point, seeded):
        is_zero = variety.max_rank and not len(point.s)
        if not is_zero and math.isfinite((at := lagrangian.fit.attempt(point)).cost):
            parts = zip(parts_of(state.variety), at.parts, strict=True)
            vectors = (own.projection(x.point, x.gradient) for own, x in parts)
            slopes.append(math.hypot(*map(length, vectors)))
    of_norm = state.run.objective.plain.nuclear * math.sqrt(variety.max_rank)
    return max(filter(math.isfinite, slopes)) + of_norm
