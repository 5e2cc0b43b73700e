"""RFDR: RFD with at most one rank reduction an iteration."""

from functools import partial

from .base import ThresholdOptimizer
from .rfd import require_straight_lines, rfd_direction, rfd_map
from .steps.rank_reduction import Map, Threshold, best_reduction
from .steps.state import State, Step


class RFDR(ThresholdOptimizer):
    """RFD with rank reduction. Its accumulation points are B-stationary.

    Minimises a cost with a locally Lipschitz gradient, on a set that has a
    restricted tangent cone. It also runs under a nuclear norm, but has no proof there.
    From X, an iteration is

        Y = the RFD step from X
        if 0 < σ_r(X) ≤ Δ:
            Z = the RFD step from the truncation of X to rank r - 1
            if f(Z) < f(Y):  Y = Z

    Reference: arXiv:2201.03962, section 1.2.

    Examples:
        >>> from pymanopt_variety import RFDR, gallery
        >>> case = gallery.apocalypse()
        >>> optimizer = RFDR(delta=0.1, verbosity=0)
        >>> result = optimizer.run(case.problem, initial_point=case.initial_point)
        >>> print(f"{result.cost:.4f}, where the least is {case.optimal_cost:.4f}")
        -1.9323, where the least is -1.9323
    """

    def prepare(self, start: State) -> None:
        super().prepare(start)
        require_straight_lines(start)

    def step(self, state: State) -> Step | None:
        rfd = partial(rfd_map, search=self._search)
        plain = rfd(state)
        if reduced := one_reduction(rfd, state, self._threshold, rival=plain):
            return reduced
        self._search.learn(state, plain, rfd_direction(state))
        return plain


def one_reduction(
    step_map: Map, x: State, threshold: Threshold, rival: Step | None
) -> Step | None:
    """The step from rank r - 1, if σ_r lies in (0, Δ] and it beats the rival."""
    r = x.variety.max_rank
    if not threshold.rank(x) < x.rank == r:
        return None
    reduced = best_reduction(step_map, x, [r - 1], rival)
    if reduced is None:
        threshold.relax(x)
    return reduced
