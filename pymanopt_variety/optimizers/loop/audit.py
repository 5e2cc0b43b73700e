"""Testing what a run believes of a user's cost against the cost's plain values.

Derivatives may be cut off or wrong, the cost may be random or have a kink, and its form
was guessed at one point. So no convergence is reported before the cost has been asked.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...geometry.point import inserted, size_of
from ...geometry.tangent import ambient_inner, in_factors
from ...linalg.arrays import adjoint
from ...linalg.eigen import lowest_direction
from ...problems.custom.slopes import gradient_is_wrong, looks_right
from ...problems.door import ARITHMETIC, trying
from ...problems.precision import MARGIN, REPEATS, is_random, noise_at
from ...problems.products.objective import in_new_form
from ...runtime.notices import Quiet, warn
from ..result import EDGE, KINK, RANDOM, Status
from ..steps.state import State, Step, is_lower, step_between
from .rest import Rest

# A run crawls if in this many iterations, or passes, its measure has not halved, and it
# has gained less than the gradient promises for a move of this share of ‖X‖.
_WINDOW, _CRAWL = (20, 400), 1e-4
# After a look that has found nothing, the run must grow this many times as long.
_PATIENCE = 4
# A form is learned again at most this often, so that no run goes on for ever.
_MAX_FORMS = 8
# A new singular value is tried at these shares of the largest, down to its rounding.
_RISES = np.logspace(0, -15, 16)
# An obstacle is sought within this share of ‖X‖, down to this many of its last digits.
_FAR, _FINE = 1e-2, 100
# It is sought where the slope has changed by this share of the measure.
_TURN = 0.1


class RandomCostWarning(UserWarning, ValueError):
    """Where warnings are errors, it is caught like any other bad input."""


class Audit:
    """Follows one run.

    Args:
        prepare: Sets the method up afresh, for a new form of the cost.

    Attributes:
        finding: The message for a run that has stalled for a known cause.
    """

    def __init__(self, prepare: Callable[[State], None]) -> None:
        self.finding, self._prepare, self._forms = "", prepare, 0
        self._is_repeated, self._is_random, self._has_moved = False, False, False
        # The cost and the measure at the beginning of the window, and when it ends.
        self._window, self._due, self._next_look = (math.inf, math.inf), (0, 0), 0

    def on_the_way(self, state: State, iteration: int) -> Status | Step | None:
        """The verdict on an iterate from which the method would go on."""
        self._has_moved = iteration > 0
        if not state.run.objective.is_users:
            return None
        if size_of(state.point) and not self._is_repeated:
            self._is_repeated = True
            self._repeat(state, 2)  # One might meet the same batch of a cycle.
        if self._is_random or not self._crawls(state, iteration):
            return None
        if iteration < self._next_look:
            return None
        self._next_look = _PATIENCE * iteration
        if looks_right(state.at):
            return None
        self._next_look = 2 * iteration
        return self._fault(state, is_claim=False)

    def at_the_end(self, rest: Rest, status: Status) -> Status | Step:
        """The status that the run would end with, unless the cost contradicts it."""
        state, is_claim = rest.state, status is not Status.STALLED
        objective = state.run.objective
        if not objective.is_users:
            return status
        if self._repeat(state, 1):
            return Status.STALLED
        is_plain = is_claim and looks_right(state.at)
        if is_plain and not objective.gradient_is_hand_written:
            return status
        found = self._fault(state, is_claim=is_claim)
        return found or (not is_plain and _hidden_rise(rest)) or status

    def _crawls(self, state: State, iteration: int) -> bool:
        """Whether a window has just ended, in which the run gained next to nothing."""
        passes, measure = state.run.passes, state.stationarity
        if iteration < self._due[0] and passes < self._due[1]:
            return False
        self._due = iteration + _WINDOW[0], passes + _WINDOW[1]
        (cost, earlier), self._window = self._window, (state.cost, measure)
        promised = measure * size_of(state.point)
        return cost - state.cost <= _CRAWL * promised and 2 * measure > earlier

    def _repeat(self, state: State, times: int) -> bool:
        """Whether the cost has given two values at one point."""
        if not self._is_random and any(is_random(state.at) for _ in range(times)):
            self._is_random, self.finding = True, f"Not converged: {RANDOM}"
            warn(RandomCostWarning(f"The run cannot converge, since {RANDOM}"))
        return self._is_random

    def _fault(self, state: State, *, is_claim: bool) -> Status | Step | None:
        """What is amiss at a point. ``is_claim`` says that it looks stationary, so that
        a kink or an edge matters only if the gradient is wrong too."""
        run = state.run
        by_hand = run.objective.gradient_is_hand_written
        if not (is_claim and by_hand) and self._repeat(state, REPEATS):
            return Status.STALLED
        is_wrong = gradient_is_wrong(state.at, around=by_hand or not is_claim)
        if is_wrong and (found := self._in_new_form(state)):
            return found
        may_be_held = is_wrong or not is_claim
        parts = state.parts if may_be_held else ()
        obstacles = (_obstacle_ahead(part, self._has_moved) for part in parts)
        self.finding = next(filter(None, obstacles), "")
        if self.finding:
            return Status.STALLED
        return Status.WRONG_GRADIENT if is_wrong else None

    def _in_new_form(self, state: State) -> Status | Step | None:
        """The same point, under a form of the cost that passes the test."""
        run, self._forms = state.run, self._forms + 1
        at = in_new_form(state.at) if self._forms <= _MAX_FORMS else None
        if at is None:
            return None
        old = run.objective
        run.use(at.objective)
        if not math.isfinite((new := run.state(at)).stationarity):
            run.use(old)
            return None
        try:
            self._prepare(new)
        except TypeError as refusal:  # As from CRFD, which takes no nuclear norm.
            run.use(old)
            self.finding = f"Not converged: {refusal}"
            return Status.STALLED
        self._next_look = 0
        return Step(new, 0.0, math.inf, "new form")


def _hidden_rise(rest: Rest) -> Step | None:
    state, negligible, parts = rest.state, rest.negligible, enumerate(rest.state.parts)
    steps = (state.taking(i, _hidden_rise_in(part, negligible)) for i, part in parts)
    return next(filter(None, steps), None)


def _hidden_rise_in(state: State, negligible: float) -> Step | None:
    """A lower point of higher rank, by plain values where the gradient shows none.

    Under sqrt(s) or s log s, the cost falls infinitely fast toward every higher rank.
    It falls furthest where the gradient itself rises least.
    """
    variety, point = state.variety, state.point
    if not (variety.is_lifted and state.rank < variety.max_rank):
        return None
    y, _, zt = point.padded(state.rank + 1)
    y, z = y[:, -1:], adjoint(zt[-1:])
    if variety.is_semidefinite:
        y = z = lowest_direction(state.gradient, point.u, y)
    lowest = state
    for t in (state.run.size or 1.0) * _RISES:
        higher = state.run.evaluate(inserted(point, y, t, z))
        is_hidden = state.cost - higher.cost > negligible + t * state.stationarity
        lowest = higher if is_hidden and is_lower(higher, lowest) else lowest
    return None if lowest is state else step_between(state, lowest, "rank increase")


class _Sample(NamedTuple):
    """A point on the path of steepest descent."""

    t: float
    state: State
    slope: float

    def change_from(self, other: "_Sample") -> tuple[float, float]:
        return self.state.cost - other.state.cost, self.slope - other.slope


def _obstacle_ahead(state: State, has_moved: bool) -> str:
    """The message for what a bisection finds on the path of steepest descent, if any.

    An error of the cost that has barred a run's very first step is raised, as a bug.
    """
    if not state.stationarity > 0:
        return ""
    precision, size = state.at.precision, size_of(state.point) or 1.0
    noise = MARGIN * noise_at(state.at, precision, is_thorough=True)
    near, far = _Sample(0.0, state, -state.stationarity), _sample(state, _FAR * size)
    first, widest = near, np.zeros(2)

    def is_before(sample: _Sample) -> bool:
        rise, turn = sample.change_from(first)
        return rise <= noise and abs(turn) < _TURN * state.stationarity

    if is_before(far):
        return ""
    while far.t - near.t > _FINE * precision * size:
        widest = np.fmax(widest, np.abs(far.change_from(near)))
        middle = _sample(state, (near.t + far.t) / 2)
        near, far = (middle, far) if is_before(middle) else (near, middle)
    # What is smooth shrinks with the interval. A jump lags far behind.
    (rise, turn), lag = far.change_from(near), (_FINE * precision / _FAR) ** 0.5
    if not math.isfinite(turn):
        return EDGE + _error_at(far.state, has_moved)
    if rise > max(noise, lag * widest[0]):
        return EDGE
    # Where a singular value falls to zero or near it, the path itself has a corner.
    before, after = near.state.point.s, far.state.point.s
    keeps_rank = np.sum(after > before.min(initial=math.inf) / 2) >= len(before)
    return KINK if turn > lag * widest[1] and keeps_rank else ""


def _sample(state: State, t: float) -> _Sample:
    variety, direction = state.variety, state.direction / state.stationarity
    there = state.evaluate(variety.retraction(state.point, t * direction))
    if not math.isfinite(there.cost):
        return _Sample(t, there, math.nan)
    gradient = in_factors(variety.projection(there.point, there.gradient))
    return _Sample(t, there, ambient_inner(gradient, in_factors(direction)))


def _error_at(outside: State, has_moved: bool) -> str:
    try:
        with trying(False), Quiet():
            at = outside.run.objective.evaluate(outside.point)
            _ = at.gradient if math.isfinite(at.cost) else None
    except Exception as error:
        if not (has_moved or isinstance(error, ARITHMETIC)):
            raise
        return f" Beyond it, the cost raises {error!r}."
    return ""
