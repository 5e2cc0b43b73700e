"""RFD: retraction-free descent."""

from ..geometry.tangent import TangentVector, length
from .base import LineSearchOptimizer
from .steps.line_search import LineSearch
from .steps.state import State, Step


class RFD(LineSearchOptimizer):
    """Retraction-free descent. It can be trapped: prefer `RFDR`.

    Minimises a cost with a locally Lipschitz gradient, on a set that has a restricted
    tangent cone: one along whose directions a straight line stays in the set. From X,
    an iteration is

        G = a projection of -∇f(X) on the restricted tangent cone at X
        while f(X + α G) > f(X) - c α ‖G‖²:  α = β α
        Y = X + α G

    As for `P2GD`, ``converged`` says only that the measure is small.

    Reference: arXiv:2201.03962, section 1.2.

    Examples:
        >>> from pymanopt_variety import RFD, gallery
        >>> case = gallery.apocalypse()
        >>> optimizer = RFD(initial_step_size=1.6, verbosity=0)
        >>> result = optimizer.run(case.problem, initial_point=case.initial_point)
        >>> print(f"{result.cost:.4f}, where the least is {case.optimal_cost:.4f}")
        -0.5000, where the least is -1.9323
    """

    _guaranteed = False

    def prepare(self, start: State) -> None:
        super().prepare(start)
        require_straight_lines(start)

    def step(self, state: State) -> Step | None:
        step = rfd_map(state, self._search)
        self._search.learn(state, step, rfd_direction(state))
        return step


def rfd_direction(x: State) -> TangentVector:
    return x.variety.straighten(x.direction)


def rfd_map(x: State, search: LineSearch) -> Step | None:
    return along(x, rfd_direction(x), search, "RFD")


def along(
    x: State, g: TangentVector, search: LineSearch, kind: str, *, refit: bool = False
) -> Step | None:
    """X + α G is in the set, so its retraction only puts it in the form of an SVD."""
    size = length(g)
    for alpha in search.step_sizes(x, g, refit=refit):
        y = x.evaluate(x.variety.retraction(x.point, alpha * g))
        if search.accepts(x.cost - y.cost, predicted=alpha * size * size):
            return Step(y, alpha, alpha * size, kind)
    return None


def require_straight_lines(start: State) -> None:
    """A set that has no restricted tangent cone refuses here, before any work."""
    start.variety.straighten(start.variety.zero_vector(start.point))
