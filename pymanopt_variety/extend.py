"""The building blocks of a solver, or of a feasible set, of your own.

Of these classes, the members that the manual's reference lists are public.
"""

from .geometry.bounded_rank import BoundedRankSet
from .linalg.operators import Operator
from .optimizers.base import VarietyOptimizer
from .optimizers.steps.line_search import LineSearch
from .optimizers.steps.rank_reduction import Threshold, best_reduction
from .optimizers.steps.state import State, Step

__all__ = [
    "BoundedRankSet",
    "LineSearch",
    "Operator",
    "State",
    "Step",
    "Threshold",
    "VarietyOptimizer",
    "best_reduction",
]
