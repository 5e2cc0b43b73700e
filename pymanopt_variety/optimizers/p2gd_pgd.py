"""P2GD-PGD: the cheap map where it is safe, and the costly one elsewhere."""

from .base import ThresholdOptimizer
from .p2gd import p2gd_map
from .pgd import pgd_map, require_nearest_points
from .steps.state import State, Step


class P2GDPGD(ThresholdOptimizer):
    """A hybrid of P2GD and PGD. Its accumulation points are B-stationary.

    Minimises a cost with a locally Lipschitz gradient. From X, an iteration is

        if X has no positive singular value up to Δ:  Y = the P2GD step from X
        otherwise:  Y = the monotone PGD step from X

    Reference: arXiv:2201.03962, Algorithm 7.2.

    Examples:
        >>> from pymanopt_variety import P2GDPGD, gallery
        >>> case = gallery.apocalypse()
        >>> optimizer = P2GDPGD(delta=0.1, verbosity=0)
        >>> result = optimizer.run(case.problem, initial_point=case.initial_point)
        >>> print(f"{result.cost:.4f}, where the least is {case.optimal_cost:.4f}")
        -1.9323, where the least is -1.9323
    """

    _needs_whole_gradient = True

    def prepare(self, start: State) -> None:
        require_nearest_points(self, start)
        super().prepare(start)

    def step(self, state: State) -> Step | None:
        if self._threshold.rank(state) == state.rank:
            step = p2gd_map(state, self._search)
            self._search.learn(state, step, state.direction)
        else:
            step = pgd_map(state, self._search, level=state.cost)
            self._threshold.relax(step.state if step else state)
        return step
