"""Methods made of one line search along a projected gradient."""

from collections.abc import Iterable

from ..geometry.tangent import TangentVector
from .line_search import LineSearch
from .loop import Method
from .rank_reduction import best_reduction
from .state import State, Step
from .threshold import FixedThreshold


class Descent(Method):
    """Backtracking along a projection of -∇f: by default, the P2GD map."""

    guaranteed = False

    def __init__(self, search: LineSearch) -> None:
        self.search = search

    def direction(self, state: State) -> TangentVector:
        return state.direction

    def apply(self, state: State) -> Step | None:
        """The map itself, which leaves the step-size rule as it is."""
        return self.search.along(state, self.direction(state))

    def step(self, state: State) -> Step | None:
        direction = self.direction(state)
        step = self.search.along(state, direction)
        if step is not None:
            self.search.rule.learn(state, step, direction)
        return step


class WithRankReduction(Method):
    """The best of a map applied to X and to some truncations of X."""

    def __init__(self, descent: Descent, threshold: FixedThreshold) -> None:
        self.descent, self.threshold = descent, threshold

    def ranks(self, state: State) -> Iterable[int]:
        """By default every rank from rank X - 1 down to the Δ-rank of X."""
        return range(state.rank - 1, self.threshold.rank(state) - 1, -1)

    def step(self, state: State) -> Step | None:
        ranks = list(self.ranks(state))
        if not ranks:
            return self.descent.step(state)
        plain = self.descent.apply(state)
        to_beat = plain.state.cost if plain else state.cost
        reduced = best_reduction(self.descent.apply, state, ranks, to_beat)
        if reduced is None:
            self.threshold.relax(state)
            if plain is not None:
                direction = self.descent.direction(state)
                self.descent.search.rule.learn(state, plain, direction)
        return reduced or plain
