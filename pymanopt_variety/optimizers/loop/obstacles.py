"""Naming what holds a run up: a kink of the cost, or the edge of its domain."""

import math
from typing import NamedTuple

import numpy as np

from ...geometry.point import size_of, truncated
from ...geometry.tangent import ambient_inner, in_factors
from ...problems.custom.slopes import without_tiny_values
from ...problems.door import ARITHMETIC, trying
from ...problems.precision import noise_at
from ...runtime.notices import Quiet
from ..result import EDGE, KINK
from ..steps.state import State
from .rest import MARGIN

# An obstacle is sought within this share of ‖X‖, down to this many of its last digits.
_FAR, _FINE = 1e-2, 100
# It is sought where the slope has changed by this share of the measure.
_TURN = 0.1


class _Sample(NamedTuple):
    """A point on the path of steepest descent."""

    t: float
    state: State
    slope: float

    def change_from(self, other: "_Sample") -> tuple[float, float]:
        return self.state.cost - other.state.cost, self.slope - other.slope


def obstacle_ahead(state: State, has_moved: bool) -> str:
    """The message for what a bisection finds on the path of steepest descent, if any.

    An error of the cost that has barred a run's very first step is raised, as a bug.
    """
    if not state.stationarity > 0:
        return ""
    precision, size = state.at.precision, size_of(state.point) or 1.0
    noise = MARGIN * noise_at(state.at, precision, is_thorough=True)
    near, far = _sample(state, 0.0), _sample(state, _FAR * size)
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
    # Where the rank falls, the path itself has a corner.
    return KINK if turn > lag * widest[1] and far.state.rank >= near.state.rank else ""


def _sample(state: State, t: float) -> _Sample:
    variety, direction = state.variety, state.direction / state.stationarity
    if not t and len(without_tiny_values(state.point).s) == state.rank:
        return _Sample(0.0, state, -state.stationarity)
    there = state.evaluate(variety.retraction(state.point, t * direction))
    if not math.isfinite(there.cost):
        return _Sample(t, there, math.nan)
    gradient = in_factors(variety.projection(there.point, there.gradient))
    if (rank := len(without_tiny_values(state.point).s)) < state.rank:
        # The vectors of a tiny singular value turn so fast that they seem to jump.
        gradient = in_factors(
            variety.projection(truncated(there.point, rank), gradient)
        )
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
