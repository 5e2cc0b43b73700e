"""The paper's backtracking search: its step sizes, and Armijo's test that ends it."""

import math
from collections import deque
from collections.abc import Iterator
from functools import partial

from ...geometry.point import size_of
from ...geometry.tangent import TangentVector, ambient_inner, in_factors, length
from ...inputs.checks import checked_number
from ...linalg.arrays import EPS
from .search import ARMIJO, first_step_size, fitted_step
from .state import State, Step

# Backtracking ends at this share of the first trial, which matters only at X = 0 and
# f = 0, where rounding hides nothing.
_SHORTEST = 1e-40
# The first trial step stays within this factor of the run's first one. The theorems
# need some fixed interval; this one is wide enough for a start on any scale.
_RANGE = 1e100
# A change of the cost stands out from rounding at this share of the cost.
_VISIBLE = 64 * EPS
# At this share it has six digits, enough to read a slope from.
_READABLE = 1e6 * EPS
# ABBmin keeps this many short steps, and uses them below this share of the long one.
_MEMORY, _SHORT_SHARE = 3, 0.6
# Where the cost does not curve up, the step grows by this factor.
_GROWTH = 4
# Below this squared cosine between s and y, most of y is not curvature.
_SKEWED = 1e-3


class LineSearch:
    """The paper's α, β and c. It learns as it goes, so make one for each run.

    Args:
        initial_step_size: The first trial α of every search. By default it follows a
            Barzilai-Borwein rule, which `learn` keeps informed.
        contraction_factor: The factor β by which a refused step shrinks.
        sufficient_decrease: The constant c of the Armijo test.

    Examples:
        >>> from pymanopt_variety.extend import LineSearch
        >>> search = LineSearch(initial_step_size=1.0, sufficient_decrease=0.1)
        >>> search.accepts(0.3, predicted=2.0), search.accepts(0.1, predicted=2.0)
        (True, False)
    """

    def __init__(
        self,
        initial_step_size: float | None = None,
        contraction_factor: float = 0.5,
        sufficient_decrease: float = ARMIJO,
    ) -> None:
        self._rule: BarzilaiBorwein | float = (
            BarzilaiBorwein()
            if initial_step_size is None
            else checked_number(initial_step_size, "initial_step_size", "(0, inf)")
        )
        self._beta = checked_number(contraction_factor, "contraction_factor", "(0, 1)")
        self._c = checked_number(sufficient_decrease, "sufficient_decrease", "(0, 1)")

    def step_sizes(
        self,
        state: State,
        direction: TangentVector | None = None,
        *,
        refit: bool = False,
    ) -> Iterator[float]:
        """Yield α, β α, β² α and so on, and nothing at a stationary point.

        Args:
            state: Where the search starts.
            direction: A projection of -∇f(X) along which it goes. The steps then end
                where rounding would hide them.
            refit: Whether to fit an adaptive α to this direction by a few trials,
                in place of the one that earlier iterations suggest.
        """
        size = state.stationarity if direction is None else length(direction)
        if not size > 0:
            return
        rule, along = self._rule, direction if refit else None
        alpha = rule if isinstance(rule, float) else rule.propose(state, size, along)
        floor = _SHORTEST * alpha
        while alpha > floor:
            distance = alpha * size
            if direction is not None and is_lost(state, distance * size, distance):
                return
            yield alpha
            alpha *= self._beta

    def accepts(self, decrease: float, predicted: float) -> bool:
        """Whether the cost fell by at least c times what the gradient predicts.

        A decrease that is NaN or infinite fails.
        """
        return self._c * predicted <= decrease < math.inf

    def learn(self, state: State, step: Step | None, direction: TangentVector) -> None:
        """Take note of an iteration from ``state`` along a projection of -∇f(X)."""
        if step is not None and not isinstance(self._rule, float):
            self._rule.learn(state, step, direction)


def is_lost(state: State, decrease: float, distance: float) -> bool:
    """Whether rounding would hide a step, in the cost or in X."""
    return decrease <= EPS * abs(state.cost) or distance <= EPS * size_of(state.point)


class BarzilaiBorwein:
    """Alternating Barzilai-Borwein steps (ABBmin), inside a fixed interval.

    With s the step and y the change of the projected gradient, the long step is
    ⟨s, s⟩ / ⟨s, y⟩ and the short one ⟨s, y⟩ / ⟨y, y⟩. Where they differ much, the
    least of the recent short steps is taken. Inner products are those of the
    ambient matrices, so nothing is transported.
    """

    def __init__(self) -> None:
        self._alpha = self._first = math.nan
        self._short: deque[float] = deque(maxlen=_MEMORY)

    def propose(self, state: State, size: float, along: TangentVector | None) -> float:
        """For a direction of this size. If it is given, the step is fitted to it."""
        if along is not None or math.isnan(self._first):
            fitted = fitted_step(state, along)
            self._alpha = fitted.size if fitted else first_step_size(state, size)
            if math.isnan(self._first):
                # A gradient that is mere rounding must not fix the run's interval.
                if not fitted:
                    return self._alpha
                self._first = self._alpha
        # A step whose decrease is lost in rounding would pass for a stall.
        visible = _VISIBLE * abs(state.cost) / size / size
        alpha = max(self._alpha, visible)
        return min(max(alpha, self._first / _RANGE), self._first * _RANGE)

    def learn(self, old: State, step: Step, direction: TangentVector) -> None:
        new, alpha = step.state, step.size
        # Each direction is a projection of -∇f, so ⟨d, -∇f⟩ = ‖d‖².
        square = (step.length / alpha) ** 2
        # On a parabola, the decrease gives the slope at the end of the step, and so
        # the inner product of the two directions, for free.
        decrease = old.cost - new.cost
        along = overlap = 2 * decrease / alpha - square
        credible = abs(overlap) < old.stationarity * new.stationarity
        visible = decrease > _READABLE * abs(old.cost)
        noise = _VISIBLE * (square + abs(old.cost) / alpha)
        if not (direction is old.direction and credible and visible):
            noise = _VISIBLE * square
            after = in_factors(new.direction)
            along = overlap = ambient_inner(in_factors(old.direction), after)
            if direction is not old.direction:
                along = ambient_inner(in_factors(direction), after)
        sy = square - along
        yy = old.stationarity**2 - 2 * overlap + new.stationarity**2
        if direction is not old.direction and 0 < sy * sy < _SKEWED * square * yy:
            # Beside a small singular value, most of y is the turning of the tangent
            # space, which does not limit a straight step.
            project = partial(old.run.variety.projection, old.point)
            change = length(project(new.gradient) - project(old.gradient))
            yy = max(change * change, sy * sy / square)
        if not (sy > noise and yy > 0):
            self._alpha = _GROWTH * alpha
            return
        long, short = alpha * square / sy, alpha * sy / yy
        self._short.append(short)
        self._alpha = min(self._short) if short < _SHORT_SHARE * long else long
