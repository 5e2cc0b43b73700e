"""The threshold Δ, and the steps that begin by truncating the iterate."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from ...inputs.checks import checked_number
from ...linalg.arrays import column_dots, norm
from .search import fitted_step
from .state import COST_NOISE, DIRECTION_TOL, State, Step, best, is_lower

# The adaptive Δ starts at this share of σ₁, so that a trap is left early.
_START = 1e-2
# It stays above this share of that σ₁. The proofs need only some fixed floor.
_FLOOR = 1e-10
# A small column is dying if its slope is this many times the error of the others.
_STEEP = 3.0
# Below this share of σ₁ its vector is mostly noise, and so is that slope.
_DEAD = 1e-8


class Threshold:
    """The paper's Δ. It learns as it goes, so make one for each run.

    A solution may well have small singular values, and then a fixed Δ pays for its
    precautions in every iteration. The adaptive one pays again only when the least of
    them has halved.

    Args:
        delta: A fixed Δ. By default it starts at σ₁ / 100 and falls at each `relax`,
            down to a floor that is fixed for the run.

    Examples:
        >>> from pymanopt_variety import gallery
        >>> from pymanopt_variety.extend import Threshold, VarietyOptimizer
        >>> class Mine(VarietyOptimizer):
        ...     def step(self, X):
        ...         print(X.point.s, Threshold(delta=1.5).rank(X))
        >>> case = gallery.apocalypse()
        >>> mine = Mine(verbosity=0)
        >>> result = mine.run(case.problem, initial_point=case.initial_point)
        [2. 1.] 1
    """

    def __init__(self, delta: float | None = None) -> None:
        given = 0.0 if delta is None else checked_number(delta, "delta", "(0, inf]")
        self._delta = self._floor = given

    def rank(self, state: State) -> int:
        """The Δ-rank of X: the number of its singular values above Δ."""
        if self._floor == 0 and state.rank:
            self._delta = _START * float(state.point.s[0])
            self._floor = _FLOOR * float(state.point.s[0])
        return state.variety.delta_rank(state.point, self._delta)

    def certain_rank(self, state: State) -> int:
        """The Δ-rank for the least Δ that the run can come to use."""
        self.rank(state)
        return state.variety.delta_rank(state.point, self._floor)

    def relax(self, state: State) -> None:
        """Take note that the small singular values of X were no trap."""
        if state.rank:
            lower = min(self._delta, 0.5 * float(state.point.s[-1]))
            self._delta = max(lower, self._floor)


Map = Callable[[State], Step | None]


def best_reduction(
    step_map: Map,
    state: State,
    ranks: Iterable[int],
    rival: Step | None = None,
    margin: float = 0.0,
) -> Step | None:
    """The best step from some truncations of X, or ``None`` if it is of no use.

    The trials are counted in ``rank_reductions_tried``, and a success in
    ``rank_reductions_used``.

    Args:
        step_map: Takes a state, and returns a step from it or ``None``.
        state: X.
        ranks: The ranks to truncate it to.
        rival: The step to beat. Without one, X itself is to be beaten.
        margin: By how much.

    Examples:
        >>> from pymanopt_variety import gallery
        >>> from pymanopt_variety.extend import Step, VarietyOptimizer, best_reduction
        >>> def descend(X):
        ...     Y = X.evaluate(X.variety.retraction(X.point, 0.3 * X.direction))
        ...     return Step(Y, size=0.3, length=0.3 * X.stationarity)
        >>> class Mine(VarietyOptimizer):
        ...     def step(self, X):
        ...         plain = descend(X)
        ...         return best_reduction(descend, X, range(X.rank), plain) or plain
        >>> case, mine = gallery.apocalypse(), Mine(verbosity=0)
        >>> result = mine.run(case.problem, initial_point=case.initial_point)
        >>> round(result.cost, 4), result.rank_reductions_used
        (-1.9323, 1)
    """
    run, winner = state.run, None
    to_beat = (rival.state if rival else state).cost - margin
    for rank in ranks:
        run.counts["rank_reductions_tried"] += 1
        reduced = state.truncated(rank).refined(DIRECTION_TOL)
        if not math.isfinite(reduced.cost):
            continue
        with suppress(FloatingPointError):  # There is no gradient, as for √X at 0.
            step = step_map(reduced) or Step(reduced, 0.0, 0.0)
            distance = math.hypot(step.length, norm(state.point.s[rank:]))
            winner = best(
                winner, Step(step.state, step.size, distance, "rank reduction")
            )
    if winner is None or not winner.state.cost < to_beat:
        return None
    run.counts["rank_reductions_used"] += 1
    return winner


def early_exit(state: State, threshold: Threshold, rival: Step | None) -> Step | None:
    """The better of ``rival`` and one step from X truncated to its Δ-rank.

    A fast method need not crawl all the way into a trap before it looks out.
    """
    rank = threshold.rank(state)
    if rank == state.rank:
        return rival
    step = best_reduction(fitted_step, state, [rank], rival)
    if step is None:
        threshold.relax(state)
    return step or rival


def without_dying_columns(old: State, step: Step) -> Step:
    """The step, less the surplus columns that it has only shrunk.

    Until they are gone, the measure of stationarity does not fall. A dying column is
    small, and the cost rises with it more steeply than the error of the large ones
    explains. It stays if the rank would rise again at once. A preconditioned step needs
    no such help, since it moves X itself and not its factors.
    """
    state, (u, s, vt) = step.state, step.state.point
    if old.run.metric.is_preconditioned or not (len(s) and s[-1] < _START * s[0]):
        return step
    gv, gtu = state.gradient.products(u, vt)
    error = max(norm(side * np.sqrt(s / s.sum())) for side in (gv, gtu))
    is_dying = (s < _START * s[0]) & (column_dots(u, gv) > _STEEP * error)
    lower = state.truncated(1 + int(np.flatnonzero(~is_dying & (s > _DEAD * s[0]))[-1]))
    is_level = lower.cost <= state.cost + COST_NOISE * abs(state.cost)
    is_kept = not (is_level and is_lower(lower, old)) or lower.should_rise
    return step if is_kept else step._replace(state=lower)


def escape(state: State, negligible: float) -> Step | None:
    """Look one rank down for descent that the measure of stationarity hides.

    Beside a point of lower rank that is not stationary, the measure can be
    arbitrarily small. Dropping one singular triplet frees the best direction of
    the normal block, however many singular values are small.
    """
    ranks = [state.rank - 1] if state.rank else []
    return best_reduction(fitted_step, state, ranks, margin=negligible)
