"""Telling a run whose X grows without bound from one that is on a long way.

Growth alone does not tell, since runs that reach a minimiser grow for long too. So a
scout goes ahead in strides that double, and looks whether the valley has an end.
"""

import math
from functools import partial
from typing import NamedTuple

from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.point import Point, as_low_rank, free_of, scaled, size_of
from ...geometry.product import assembled, parts_of
from ...geometry.smooth import CurvedPoint
from ...linalg.arrays import EPS, free_norm, norm
from ...linalg.operators import Sum
from ...problems.precision import MARGIN
from ..steps.newton import newton_step
from ..steps.state import COST_NOISE, State, descend
from .rest import rest_at

# An iterate is a milestone if its norm is this many times that of the one before.
_GROWTH = 1.2
# The scout sets out at this iteration and at each doubling of it, if ‖X‖ has grown by
# this factor since the last. Runs on the hardest real data that we know end earlier.
_FIRST_LOOK, _CREEP = 2048, 1 + 1e-6
# It sets out at once when ‖X‖ has grown by this factor since it last did, or at a
# milestone whose gain is this many times less than that of the growth before it.
_LEAP = 1e12
# It also sets out from the last point, if the latest growth brought at most this share
# of the decrease. Toward a minimiser, growth is over before the gains are so small.
_SUSPECT = 1e-3
# Growth counts as recent until the run has become this many times as long.
_LATELY = 4
# A milestone's point is kept from this share down, or after this many milestones.
_DOUBTFUL, _MANY = 1e-2, 8
# At this share the gains have faded: the cost has an infimum that it does not attain.
_FADED = 1e-5
# A valley has no end if it falls ever more gently for this many strides, 4,000 times
# the first. While the gains still rise, a minimiser may lie at any distance.
_STRIDES, _MAX_STRIDES = 12, 1000
# Newton steps that bring a stride back down to the valley's floor.
_CORRECTIONS = 6
# Beyond this size, squares and cubes are about to overflow.
_HUGE = 1e100
# A valley falls more gently if a stride gains less than this share of the last one.
_GENTLER = 0.9
# A tail that has reached the rounding of single precision is zero at this multiple.
_BEYOND = 64.0
# Bisection finds its end to twelve digits. Over this last share of the way, an
# exponential stays level, and a power of the distance to the end falls by 10⁹ or more.
_BISECTIONS, _LAST = 40, 1e-3


class _Milestone(NamedTuple):
    """Most runs grow at first, so the point is kept only once that is in doubt."""

    point: Point | None
    cost: float
    iteration: int
    #: Those of X and of the free variables.
    norms: tuple[float, float]

    @property
    def size(self) -> float:
        return math.hypot(*self.norms)


class Report(NamedTuple):
    """The lowest point that the scout found, and whether the valley has no end."""

    lowest: State
    diverges: bool


class Growth:
    """The latest unbroken growth of ‖X‖ in one run."""

    def __init__(self) -> None:
        self._milestones: list[_Milestone] = []
        self._first_cost, self._count = math.nan, 0
        self._size_at_look = self._size_at_leap = 0.0
        self._scales: tuple[float, float] | None = None

    def observe(self, state: State, iteration: int) -> None:
        here = _Milestone(None, state.cost, iteration, _norms(state.point))
        size, marks = here.size, self._milestones
        if self._scales is None and size:
            self._scales = size, abs(state.cost)
        if not marks or state.variety.is_bounded or size < marks[-1].size / _GROWTH:
            self._milestones = [here]
            self._first_cost, self._count = state.cost, 0
        elif size > _GROWTH * marks[-1].size:
            self._count += 1
            is_kept = self._count > _MANY or self._has_faded(
                marks[-1], state, _DOUBTFUL
            )
            kept = here._replace(point=state.point)
            self._milestones = [marks[-1], kept if is_kept else here]

    def is_endless(self, state: State, iteration: int) -> bool:
        """The verdict in the middle of a run, which the scout leaves as it is."""
        size, is_due = size_of(state.point), False
        if iteration >= _FIRST_LOOK // 2 and iteration.bit_count() == 1:
            is_due = size > _CREEP * self._size_at_look > 0
            self._size_at_look = size
        self._size_at_leap = min(self._size_at_leap or size, size)
        if size > _LEAP * self._size_at_leap:
            is_due, self._size_at_leap = True, size
        if not self._has_grown:
            return False
        before, latest = self._milestones
        if latest.size == size and self._has_faded(before, state, 1 / _LEAP):
            is_due = True
        return is_due and self._scout(state).diverges

    def at_the_end(self, state: State) -> Report:
        """The verdict on a point from which no step gains more than rounding."""
        if self._has_grown and self._has_faded(self._milestones[0], state, _SUSPECT):
            return self._scout(state)
        return Report(state, False)

    def is_idle(self, state: State, iteration: int) -> bool:
        """Whether the point has grown lately, and that has brought next to nothing."""
        if not self._has_grown or iteration >= _LATELY * self._milestones[1].iteration:
            return False
        scale = max(self._first_cost - state.cost, abs(state.cost))
        return self._milestones[0].cost - state.cost <= _SUSPECT * scale

    def is_in_x(self, state: State) -> bool:
        """Whether X has more of a part in the latest growth than free variables."""
        x, free = _norms(state.point)
        before = self._milestones[0].norms if self._has_grown else (0.0, 0.0)
        return not free or x - before[0] >= free - before[1]

    def overflows(self, state: State) -> bool:
        """Whether growth has led to the edge of floating point."""
        size, depth = self._scales or (math.inf, math.inf)
        is_far = size_of(state.point) > max(_HUGE, _LEAP * size)
        return is_far or -state.cost > max(_HUGE, _LEAP * depth)

    @property
    def _has_grown(self) -> bool:
        return len(self._milestones) == 2

    def _has_faded(self, before: State | _Milestone, now: State, share: float) -> bool:
        return before.cost - now.cost <= share * (self._first_cost - now.cost)

    def _scout(self, here: State) -> Report:
        mark = self._milestones[0]
        inward = scaled(here.point, 1 / _GROWTH)
        before = here.run.evaluate(mark.point or inward)
        for strides in range(1, _MAX_STRIDES):
            if self.overflows(here):
                return Report(here, True)
            halfway = 2 * size_of(here.point) - size_of(before.point)
            ahead = _corrected(on_line(before.point, here, 3.0), halfway)
            if not (math.isfinite(ahead.cost) and size_of(ahead.point) > halfway):
                is_lower = -math.inf < ahead.cost < here.cost
                return Report(ahead if is_lower else here, ahead.cost == -math.inf)
            gain, noise = here.cost - ahead.cost, rest_at(ahead).negligible
            if gain < -noise:
                break
            if gain <= noise:
                is_limit = self._has_faded(before, here, _FADED)
                is_clear = noise < _FADED * (self._first_cost - here.cost)
                is_sloped = here.stationarity > 0 or saturates(here)
                return Report(here, is_limit and is_clear and is_sloped)
            if strides >= _STRIDES and gain < _GENTLER * (before.cost - here.cost):
                return Report(ahead, True)
            before, here = here, ahead
        return Report(here, False)


def _norms(point: Point) -> tuple[float, float]:
    return norm(point.s), free_norm(free_of(point))


def is_huge(state: State) -> bool:
    """Whether X or the fall of the cost is at the edge of floating point."""
    return size_of(state.point) > _HUGE or -state.cost > _HUGE


def on_line(origin: Point, state: State, t: float) -> State:
    """The nearest point to (1 - t) origin + t X."""
    ends = parts_of(origin), parts_of(state.point)
    points = map(partial(_on_line, t), *ends, parts_of(state.variety))
    return state.run.evaluate(assembled(state.point, points))


def _on_line(t: float, origin: Point, point: Point, variety: BoundedRankSet) -> Point:
    """A curved manifold has no straight lines, so its point stays."""
    if isinstance(point, CurvedPoint):
        return point
    target = Sum(as_low_rank(scaled(point, t)), 1 - t, as_low_rank(origin))
    return variety.nearest_point(target)


def _corrected(state: State, halfway: float) -> State:
    """Down to the floor of the valley, unless that leads more than halfway back.

    Steps that held ‖X‖ would follow more tails, but also level valleys of minimisers.
    """
    return descend(
        lambda x: newton_step(x, MARGIN * EPS * abs(x.cost)).step,
        state,
        _CORRECTIONS,
        lambda _, new: not halfway < size_of(new.point) < _HUGE,
    )


def saturates(state: State) -> bool:
    """Whether the cost has a tail on the ray through X, as on separable data.

    Rounding or underflow ends a tail, so its gradient jumps to zero from next to
    nothing. Under a hinge loss it jumps from a sizeable value, or falls all the way.
    """

    def at(t: float) -> State:
        return state.run.evaluate(scaled(state.point, t))

    def measure(t: float) -> float:
        return x.stationarity if math.isfinite((x := at(t)).cost) else math.nan

    if state.variety.is_bounded or not size_of(state.point):
        return False
    far, high = at(_BEYOND), _BEYOND
    gain = state.cost - far.cost
    if not (-COST_NOISE * abs(state.cost) <= gain < math.inf and far.stationarity == 0):
        return False
    while measure(low := high / 4) == 0 and low > 1 / _HUGE:
        high = low
    if not gain < _FADED * ((near := at(low / _BEYOND)).cost - far.cost):
        return False
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if measure(middle) else (low, middle)
    before, last = measure((1 - _LAST) * low), measure(low)
    return _FADED * before < last < _FADED * near.stationarity
