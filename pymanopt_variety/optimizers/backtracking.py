"""The further keywords of the package's methods that backtrack."""

from dataclasses import dataclass

from .base import VarietyOptimizer
from .steps.line_search import LineSearch
from .steps.rank_reduction import Threshold
from .steps.search import ARMIJO
from .steps.state import DIRECTION_TOL, EXACT_TOL, State


@dataclass(kw_only=True, eq=False)
class LineSearchOptimizer(VarietyOptimizer):
    """Gives each run a `LineSearch`.

    Args:
        initial_step_size: The paper's α, the first trial of every line search. By
            default it follows a Barzilai-Borwein rule inside an interval that is fixed
            for the run, and large SVDs are approximate.
        contraction_factor: The paper's β, by which a refused step shrinks.
        sufficient_decrease: The paper's c in the Armijo condition.
    """

    initial_step_size: float | None = None
    contraction_factor: float = 0.5
    sufficient_decrease: float = ARMIJO

    _is_assisted, _adaptive_tolerance = True, DIRECTION_TOL

    def __post_init__(self) -> None:
        super().__post_init__()
        self._new_search()

    def _new_search(self) -> LineSearch:
        return LineSearch(
            self.initial_step_size, self.contraction_factor, self.sufficient_decrease
        )

    def _svd_tolerance(self) -> float:
        return self._adaptive_tolerance if self.initial_step_size is None else EXACT_TOL

    def prepare(self, start: State) -> None:
        self._search = self._new_search()


@dataclass(kw_only=True, eq=False)
class ThresholdOptimizer(LineSearchOptimizer):
    """Gives each run a `Threshold` too.

    Args:
        delta: The paper's Δ: singular values up to it trigger the safeguard. By
            default it starts at σ₁ / 100 and falls after each false alarm.
    """

    delta: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        Threshold(self.delta)

    def prepare(self, start: State) -> None:
        super().prepare(start)
        self._threshold = Threshold(self.delta)
