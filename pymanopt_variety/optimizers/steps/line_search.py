"""The step sizes of a backtracking search, and the Armijo test that ends it."""

import math
from collections.abc import Iterator

from ...geometry.point import size_of
from ...geometry.tangent import TangentVector, length
from ...inputs.checks import checked_number
from ...linalg.arrays import EPS
from .search import ARMIJO
from .state import State, Step
from .step_size import BarzilaiBorwein

# Backtracking ends at this share of the first trial, which matters only at X = 0 and
# f = 0, where rounding hides nothing.
_SHORTEST = 1e-40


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
