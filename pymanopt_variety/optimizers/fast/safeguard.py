"""The map that makes any fast step safe, by letting P2GDR's steps compete with it."""

import copy
from functools import partial

from ...geometry.point import is_isolated
from ..p2gd import p2gd_map
from ..steps.line_search import LineSearch
from ..steps.parts import by_parts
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
    """The iteration map of `AcceleratedP2GDR` and `HRTR`.

    The fast step moves all parts of a product. Each part is then guarded on its own.
    """

    def __init__(
        self,
        fast: FastStep,
        search: LineSearch | None = None,
        threshold: Threshold | None = None,
    ) -> None:
        self._fast, self._is_first = fast, True
        self._guards = [_Guard(search or LineSearch(), threshold or Threshold())]

    def step(self, state: State) -> Step | None:
        if not state.stationarity > 0:
            return None
        guards = self._guards
        guards += [copy.deepcopy(guards[0]) for _ in state.parts[len(guards) :]]
        step = None if is_isolated(state.point) else self._fast.step(state)
        step = step and _without_dying_columns(state, step)
        parts = [*enumerate(zip(guards, state.parts, strict=True))]
        if maps := {i: own.plain for i, (own, x) in parts if own.is_needed(x, step)}:
            is_first, self._is_first = self._is_first and not state.rank, False
            plain = partial(by_parts, maps=maps)
            # The guarantee asks nothing of one iteration, and this step is the dearest.
            proposed = is_first and self._fast.proposed(plain, state)
            step = best(step, proposed or plain(state))
        while step is None and self._fast.has_more:
            step = self._fast.step(state)
        is_quick = _falls_fast(state, step) or bool(step and self._fast.finds_rank)
        for index, (guard, part) in parts:
            is_away = bool(step and _least(step.state.parts[index]) > _least(part))
            if (lower := guard.reduced(part, step, is_quick or is_away)) is not step:
                step = best(step, state.taking(index, lower))
        return step


class _Guard:
    """The step sizes, the Δ and the κ of one part."""

    def __init__(self, search: LineSearch, threshold: Threshold) -> None:
        self._search, self._threshold, self._kappa = search, threshold, 0.0

    def is_needed(self, state: State, step: Step | None) -> bool:
        """Whether a fast step leaves the P2GD step from X to be taken."""
        if step is None or not state.stationarity:
            return state.stationarity > 0
        gain = (state.cost - step.state.cost) / state.stationarity / state.stationarity
        # κ is set once, which the guarantee needs, from the first fast step.
        self._kappa = self._kappa or _SHARE * gain
        return gain < self._kappa or (
            not _falls_fast(state, step) and state.should_rise
        )

    def plain(self, state: State) -> Step | None:
        refined = state.refined(_tolerance(state))
        step = p2gd_map(refined, self._search)
        self._search.learn(refined, step, refined.direction)
        return step

    def reduced(self, state: State, rival: Step | None, is_good: bool) -> Step | None:
        """The better of a rival and the steps from truncations of X. Only those
        that the guarantee needs are tried after a good rival: one that is quick, or
        that leads away from a trap by raising the least singular value."""
        ranks = range(state.rank - 1, self._threshold.certain_rank(state) - 1, -1)
        if not ranks:
            return rival if is_good else early_exit(state, self._threshold, rival)
        p2gd = partial(p2gd_map, search=self._search)
        return best_reduction(p2gd, state, ranks, rival) or rival


def _without_dying_columns(old: State, step: Step) -> Step:
    for index in range(len(old.parts)):
        own = step._replace(state=step.state.parts[index])
        if (lower := without_dying_columns(old, own)) is not own:
            step = step.state.taking(index, lower) or step
    return step


def _tolerance(state: State) -> float:
    """The step from zero decides which minimiser L-BFGS finds, so its SVD is accurate.

    Alternation turns the factors as a power iteration would, and needs no such help.
    """
    is_decisive = not state.rank and state.run.objective.row_structure() is None
    return MEASURE_TOL if is_decisive else DIRECTION_TOL


def _least(state: State) -> float:
    return float(state.point.s[-1]) if state.rank else 0.0


def _falls_fast(state: State, step: Step | None) -> bool:
    return step is not None and state.cost - step.state.cost > _FAST * abs(state.cost)
