"""The map that makes any fast step safe, by letting P2GDR's steps compete with it."""

from functools import partial

from ...geometry.point import is_isolated
from ..p2gd import p2gd_map
from ..steps.line_search import LineSearch
from ..steps.rank_reduction import (
    Threshold,
    best_reduction,
    early_exit,
    without_dying_columns,
)
from ..steps.state import DIRECTION_TOL, MEASURE_TOL, FastStep, State, Step, best

# A fast step stands alone if it gains this share of what a gradient step promises.
_SHARE = 1e-4
# One that gains this share of the cost makes optional extra steps a waste.
_FAST = 0.3


class Safeguarded:
    """The iteration map of `AcceleratedP2GDR` and `HRTR`."""

    def __init__(
        self,
        fast: FastStep,
        search: LineSearch | None = None,
        threshold: Threshold | None = None,
    ) -> None:
        self._fast, self._threshold = fast, threshold or Threshold()
        self._search, self._kappa = search or LineSearch(), 0.0
        self._p2gd = partial(p2gd_map, search=self._search)
        self._is_first = True

    def step(self, state: State) -> Step | None:
        if not state.stationarity > 0:
            return None
        step = None if is_isolated(state.point) else self._fast.step(state)
        step = step and without_dying_columns(state, step)
        if not self._suffices(state, step):
            is_first, self._is_first = self._is_first and not state.rank, False
            # The guarantee asks nothing of one iteration, and this step is the dearest.
            plain = is_first and self._fast.proposed(self._plain, state)
            step = best(step, plain or self._plain(state))
        while step is None and self._fast.has_more:
            step = self._fast.step(state)
        ranks = range(state.rank - 1, self._threshold.certain_rank(state) - 1, -1)
        if not ranks and (_falls_fast(state, step) or (step and self._fast.finds_rank)):
            return step
        if not ranks:
            return early_exit(state, self._threshold, step)
        return best_reduction(self._p2gd, state, ranks, step) or step

    def _plain(self, state: State) -> Step | None:
        refined = state.refined(_tolerance(state))
        step = self._p2gd(refined)
        self._search.learn(refined, step, refined.direction)
        return step

    def _suffices(self, state: State, step: Step | None) -> bool:
        """Whether a fast step makes the P2GD step from X needless."""
        if step is None:
            return False
        gain = (state.cost - step.state.cost) / state.stationarity / state.stationarity
        # κ is set once, which the guarantee needs, from the first fast step.
        self._kappa = self._kappa or _SHARE * gain
        return gain >= self._kappa and (
            _falls_fast(state, step) or not state.should_rise
        )


def _tolerance(state: State) -> float:
    """The step from zero decides which minimiser L-BFGS finds, so its SVD is accurate.

    Alternation turns the factors as a power iteration would, and needs no such help.
    """
    is_decisive = not state.rank and state.run.objective.row_structure() is None
    return MEASURE_TOL if is_decisive else DIRECTION_TOL


def _falls_fast(state: State, step: Step | None) -> bool:
    return step is not None and state.cost - step.state.cost > _FAST * abs(state.cost)
