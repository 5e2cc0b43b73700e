"""P2GDR: P2GD with rank reduction."""

from functools import partial

from .base import ThresholdOptimizer
from .p2gd import p2gd_map
from .steps.rank_reduction import Map, best_reduction
from .steps.state import State, Step


class P2GDR(ThresholdOptimizer):
    """P2GD with rank reduction. Its accumulation points are B-stationary.

    Minimises a cost with a locally Lipschitz gradient. The Δ-rank of X is the number of
    its singular values above Δ. From X, an iteration is

        for k = rank X, ..., the Δ-rank of X:
            Y_k = the P2GD step from the truncation of X to rank k
        Y = the Y_k of least cost

    With no singular value up to Δ it costs what `P2GD` does.

    Reference: arXiv:2201.03962, Algorithm 6.1.

    Examples:
        >>> from pymanopt_variety import P2GDR, gallery
        >>> case = gallery.apocalypse()
        >>> optimizer = P2GDR(delta=0.1, verbosity=0)
        >>> result = optimizer.run(case.problem, initial_point=case.initial_point)
        >>> print(f"{result.cost:.4f}, where the least is {case.optimal_cost:.4f}")
        -1.9323, where the least is -1.9323
    """

    def _map_on_product(self, start: State) -> Map:
        return self._map_by_parts(start)

    def step(self, state: State) -> Step | None:
        p2gd = partial(p2gd_map, search=self._search)
        plain = p2gd(state)
        if ranks := range(state.rank - 1, self._threshold.rank(state) - 1, -1):
            if reduced := best_reduction(p2gd, state, ranks, rival=plain):
                return reduced
            self._threshold.relax(state)
        self._search.learn(state, plain, state.direction)
        return plain
