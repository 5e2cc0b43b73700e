"""PGD: projected gradient descent, monotone or not."""

from collections import deque
from dataclasses import dataclass

from ..geometry.point import Point, difference, length_of, slope_along
from ..inputs.checks import checked_integer, checked_number
from .base import LineSearchOptimizer
from .steps.line_search import LineSearch, is_lost
from .steps.state import State, Step


@dataclass(kw_only=True, eq=False)
class PGD(LineSearchOptimizer):
    """Projected gradient descent. Its accumulation points are B-stationary.

    Minimises a cost with a locally Lipschitz gradient. From X, an iteration is

        Y = a nearest point of the set to X - α ∇f(X)
        while f(Y) > μ + c ⟨∇f(X), Y - X⟩:  α = β α, and find Y again

    Every trial takes a large truncated SVD. By default the level μ is f(X), so the
    cost falls in every iteration. With ``memory`` or ``averaging`` it may rise, and the
    last iterate of a run that was cut short need not be its best.

    Reference: arXiv:2201.03962, Algorithm 7.1 and section 1.2.

    Args:
        memory: A whole number l. Then μ is the largest of the last l + 1 costs.
        averaging: A weight p in (0, 1]. Then μ₀ = f(X₀), and
            μᵢ = (1 - p) μᵢ₋₁ + p f(Xᵢ).

    Examples:
        >>> from pymanopt_variety import PGD, gallery
        >>> case = gallery.apocalypse()
        >>> optimizer = PGD(memory=5, verbosity=0)
        >>> result = optimizer.run(case.problem, initial_point=case.initial_point)
        >>> print(f"{result.cost:.4f}, where the least is {case.optimal_cost:.4f}")
        -1.9323, where the least is -1.9323
    """

    memory: int | None = None
    averaging: float | None = None

    _needs_whole_gradient = True

    def __post_init__(self) -> None:
        super().__post_init__()
        _Level(self.memory, self.averaging)

    def prepare(self, start: State) -> None:
        require_nearest_points(self, start)
        super().prepare(start)
        self._level = _Level(self.memory, self.averaging)

    def step(self, state: State) -> Step | None:
        return pgd_map(state, self._search, self._level.at(state))


def require_nearest_points(optimizer: object, start: State) -> None:
    if not start.variety.has_nearest_points:
        raise TypeError(
            f"{optimizer} projects on the {start.variety}, for which no formula is "
            "known: use AcceleratedP2GDR, P2GDR or HRTR."
        )


def pgd_map(x: State, search: LineSearch, level: float) -> Step | None:
    """Algorithm 7.1 with the level μ in place of f(X). It informs the search.

    A nuclear norm is not linearised. It lowers the singular values by α times its
    weight, and counts in the prediction as it is.
    """
    kink = x.run.objective.kink
    gradient = x.at.smooth.gradient if kink else x.gradient
    for alpha in search.step_sizes(x):
        point = x.variety.proximal_point(x.matrix - alpha * gradient, alpha, x.run.rng)
        move = difference(point, x.point)
        slope, distance = slope_along(move, gradient), length_of(move)
        predicted = kink * float(x.point.s.sum() - point.s.sum()) - slope
        if is_lost(x, predicted, distance):
            break
        y = x.evaluate(point)
        if search.accepts(level - y.cost, predicted):
            x.run.counts["pgd_steps"] += 1
            # The step went along the tangent-cone projection, but to first order only.
            # A copy of that keeps the rule from reading slopes off the decrease.
            search.learn(x, Step(y, alpha, alpha * x.stationarity), 1.0 * x.direction)
            return Step(y, alpha, distance, "PGD")
    return None


class _Level:
    """The μ of one run."""

    def __init__(self, memory: int | None, averaging: float | None) -> None:
        if memory is not None and averaging is not None:
            raise ValueError(
                "memory and averaging are two rules for one level: give only one."
            )
        count = 0 if memory is None else checked_integer(memory, "memory", 0)
        self._weight = 1.0
        if averaging is not None:
            self._weight = checked_number(averaging, "averaging", "(0, 1]")
        self._levels: deque[float] = deque(maxlen=count + 1)
        self._latest: Point | None = None

    def at(self, state: State) -> float:
        if state.point is not self._latest:  # The loop may ask twice at one iterate.
            previous, p = self._levels[-1] if self._levels else state.cost, self._weight
            # Rounding must not put the mean below the cost.
            self._levels.append(max((1 - p) * previous + p * state.cost, state.cost))
            self._latest = state.point
        return max(self._levels)
