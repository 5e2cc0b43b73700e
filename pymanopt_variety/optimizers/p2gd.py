"""P2GD: projected projected-gradient descent."""

from .base import LineSearchOptimizer
from .steps.line_search import LineSearch
from .steps.rank_reduction import Map
from .steps.state import State, Step


class P2GD(LineSearchOptimizer):
    """Projected projected-gradient descent. It can be trapped: prefer `P2GDR`.

    Minimises a cost with a locally Lipschitz gradient. From X, an iteration is

        G = a projection of -∇f(X) on the tangent cone at X
        Y = a nearest point of the set to X + α G
        while f(Y) > f(X) - c α ‖G‖²:  α = β α, and find Y again

    The iterates can converge to a point of lower rank that is not stationary
    while ‖G‖ tends to 0. ``converged`` then says only that ‖G‖ is small.

    Reference: arXiv:2201.03962, Algorithm 5.1.

    Examples:
        >>> from pymanopt_variety import P2GD, gallery
        >>> case = gallery.apocalypse()
        >>> optimizer = P2GD(initial_step_size=1.6, verbosity=0)
        >>> result = optimizer.run(case.problem, initial_point=case.initial_point)
        >>> print(f"{result.cost:.4f}, where the least is {case.optimal_cost:.4f}")
        -0.5000, where the least is -1.9323
    """

    _guaranteed = False

    def _map_on_product(self, start: State) -> Map:
        return self._map_by_parts(start)

    def step(self, state: State) -> Step | None:
        step = p2gd_map(state, self._search)
        self._search.learn(state, step, state.direction)
        return step


def p2gd_map(x: State, search: LineSearch) -> Step | None:
    """Algorithm 5.1. It finds no step if rounding hides those that are short enough."""
    g, s = x.direction, x.stationarity
    for alpha in search.step_sizes(x, g):
        y = x.evaluate(x.variety.retraction(x.point, alpha * g))
        if search.accepts(x.cost - y.cost, predicted=alpha * s * s):
            return Step(y, alpha, alpha * s, "P2GD")
    return None
