"""CRFD: retraction-free descent that raises the rank without a large SVD."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from ..geometry.tangent import TangentVector
from ..linalg.arrays import Array, adjoint
from ..linalg.operators import LowRank, Operator
from ..linalg.projected import reject
from .base import LineSearchOptimizer
from .rfd import along, require_straight_lines, rfd_direction, rfd_map
from .steps.line_search import LineSearch
from .steps.state import LOWER_BOUND_TOL, State, Step

Cone = Literal["entry", "row", "column"]


@dataclass(kw_only=True, eq=False)
class ConeOptimizer(LineSearchOptimizer):
    """What `CRFD` and `CRFDR` share.

    Args:
        cone: The part of -∇f(X) that a step below rank r keeps: its ``"entry"`` of
            largest size, its longest ``"row"`` or its longest ``"column"``.
    """

    cone: Cone = "row"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_cone()

    def _check_cone(self) -> None:
        if self.cone not in get_args(Cone):
            raise ValueError(
                f"cone must be 'entry', 'row' or 'column', got {self.cone!r}."
            )

    def _svd_tolerance(self) -> float:
        """No step needs the steepest direction below rank r, only the history."""
        return LOWER_BOUND_TOL

    def prepare(self, start: State) -> None:
        super().prepare(start)
        self._check_cone()
        require_straight_lines(start)
        if start.run.objective.nuclear or not start.variety.is_unconstrained:
            raise TypeError(
                f"{self} steps along a single row, column or entry, so it needs a "
                "smooth cost on all matrices of rank at most r. Under a nuclear norm "
                "or on another set, use P2GDR."
            )

    def _learn(self, state: State, step: Step | None) -> None:
        if state.rank == state.variety.max_rank:
            self._search.learn(state, step, rfd_direction(state))


class CRFD(ConeOptimizer):
    """RFD without a large SVD. It can be trapped: prefer `CRFDR`.

    Minimises a cost with a locally Lipschitz gradient. From X, an iteration is

        if rank X = r:  D = the direction of RFD
        otherwise:  D = -∇f(X), with all but one row, column or entry set to zero
        while f(X + α D) > f(X) - c α ‖D‖²:  α = β α
        Y = X + α D

    Below rank r, D has rank 1, so the line stays in the set. As for `P2GD`,
    ``converged`` says only that the measure is small.

    Reference: Olikier and Absil, arXiv:2409.12298.

    Examples:
        >>> from pymanopt_variety import CRFD, gallery
        >>> case = gallery.apocalypse()
        >>> optimizer = CRFD(initial_step_size=1.6, verbosity=0)
        >>> result = optimizer.run(case.problem, initial_point=case.initial_point)
        >>> print(f"{result.cost:.4f}, where the least is {case.optimal_cost:.4f}")
        -0.5000, where the least is -1.9323
    """

    _guaranteed = False

    def step(self, state: State) -> Step | None:
        step = crfd_map(state, self._search, self.cone)
        self._learn(state, step)
        return step


def crfd_map(x: State, search: LineSearch, cone: Cone) -> Step | None:
    if x.rank == x.variety.max_rank:
        return rfd_map(x, search)
    left, right = _kept_part(x.gradient, cone)
    d = _as_tangent_vector(x, LowRank(-left, right, -x.gradient.free))
    return along(x, d, search, "CRFD", refit=True)


def _kept_part(matrix: Operator, cone: Cone) -> tuple[Array, Array]:
    """The projection on the cone, as a column times a row."""
    m, n = matrix.shape
    if cone == "entry":
        i, j, value = matrix.largest_entry()
        return value * _unit(m, i), _unit(n, j)
    if cone == "row":
        left = _unit(m, int(matrix.line_squares(axis=1).argmax()))
        return left, matrix.transpose_times(left)
    right = _unit(n, int(matrix.line_squares(axis=0).argmax()))
    return matrix.times(right), right


def _unit(size: int, index: int) -> Array:
    return np.eye(size, 1, -index)


def _as_tangent_vector(x: State, d: LowRank) -> TangentVector:
    """Below rank r, every matrix of rank 1 lies in the tangent cone."""
    u, _, vt = x.point
    normal = LowRank(reject(u, d.left), reject(adjoint(vt), d.right))
    return replace(x.variety.projection(x.point, d), normal=normal)
