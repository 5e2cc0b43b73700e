"""The cost ⟨C, X⟩."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..geometry.bounded_rank import BoundedRankSet
from ..geometry.point import Point
from ..inputs.labels import require_matching_axes
from ..kernels.choice import sweep_for
from ..linalg.arrays import Array, Pair, adjoint
from ..linalg.definite import factor_width
from ..linalg.foreign import as_operator, hermitian_operator
from ..linalg.operators import Explicit, Hermitian, Operator
from .built_in import BuiltIn, Hessian, charge_products
from .objective import Data, Sweep
from .problem import ObjectiveProblem, summary_of

# With this share of its entries filled, a matrix multiplies faster as a dense one.
_FILLED = 0.1


def linear_problem(variety: BoundedRankSet, C: Any) -> ObjectiveProblem:
    """Make the ``pymanopt.Problem`` of minimising ⟨C, X⟩ = Re trace(Cᴴ X).

    On `ElliptopeVariety` that is the relaxation of Max-Cut or of a synchronisation,
    and `AcceleratedP2GDR` solves it by compiled sweeps over the rows of the factor.
    With `constrained` on `PSDVariety`, it is any semidefinite program. `lower_bound`
    proves how near to the minimum a point is.

    Args:
        variety: Any set. On `PSDVariety` and `DeterminantalVariety`, the cost has no
            minimum but 0 unless there are constraints.
        C: An array of the set's shape, dense or sparse, which is copied; or a SciPy
            ``LinearOperator``, which is not. On a semidefinite set only its symmetric
            or Hermitian part matters, and a frame must have the same labels on both
            axes.

    Examples:
        >>> import numpy as np
        >>> from pymanopt_variety import AcceleratedP2GDR, ElliptopeVariety
        >>> from pymanopt_variety import linear_problem
        >>> triangle = 1 - np.eye(3)
        >>> problem = linear_problem(ElliptopeVariety(3, 3), triangle)
        >>> result = AcceleratedP2GDR(verbosity=0).run(problem)
        >>> round(result.cost, 6), result.point.s.round(6)
        (-3.0, array([1.5, 1.5]))
    """
    if not isinstance(variety, BoundedRankSet):
        raise TypeError(
            f"linear_problem needs a set of bounded rank, got {variety}: pass one such "
            "as ElliptopeVariety(n, r) or PSDVariety(n, r)."
        )
    if (operator := as_operator(C, "C", variety.dtype)).shape != variety.shape:
        raise ValueError(
            f"C has shape {operator.shape}: pass one of the set's, {variety.shape}."
        )
    if isinstance(C, LinearOperator):
        if variety.is_semidefinite:
            operator = hermitian_operator(C, "C", variety.dtype)
        fact = "an operator"
    else:
        C, count = _stored(variety, C, operator.stored_array)
        operator = (Hermitian if variety.is_semidefinite else Explicit)(C)
        fact = f"{count:,} nonzero entries"
    objective, again = _Linear(variety, operator), partial(linear_problem, variety, C)
    summary = summary_of("linear_problem", objective, fact)
    return ObjectiveProblem(objective, lambda: again, summary)


def _stored(variety: BoundedRankSet, given: Any, matrix: Any) -> tuple[Any, int]:
    """A copy in the form that multiplies fastest, and its count of nonzeros."""
    if matrix is None:
        raise TypeError("C must be a dense or a sparse array, or a LinearOperator.")
    if variety.is_semidefinite:
        require_matching_axes(given, "C")
        matrix = matrix / 2 + adjoint(matrix) / 2
    count = (matrix := sparse.csr_array(matrix)).count_nonzero()
    is_filled = count > _FILLED * variety.shape[0] * variety.shape[1]
    return matrix.toarray() if is_filled else matrix, count


class _Charged(Operator):
    """It charges the meter for each product."""

    def __init__(self, operator: Operator, rank: int) -> None:
        self._operator, self._rank = operator, rank
        self.shape, self.is_dense = operator.shape, operator.is_dense

    def products(self, y: Array, zt: Array) -> Pair:
        charge_products(y, zt, self._rank)
        return self._operator.products(y, zt)

    @property
    def stored_array(self) -> Any:
        return self._operator.stored_array

    def to_dense(self) -> Array:
        return self._operator.to_dense() if self.is_dense else super().to_dense()

    def line_squares(self, axis: int) -> Array:
        return self._operator.line_squares(axis)


class _Linear(BuiltIn):
    def __init__(self, variety: BoundedRankSet, operator: Operator) -> None:
        self.variety, self._operator = variety, operator
        self.is_double = operator.stored_array is not None
        # Sweeps and factorisations serve a stored matrix on a semidefinite set.
        self._matrix = operator.stored_array if variety.is_semidefinite else None

    def first_order(self, point: Point) -> tuple[float, Pair]:
        products = self._operator.products(point.u, point.vt)
        # NumPy's sum is pairwise, so its error does not grow with n.
        rows = np.einsum("ij,ij,j->i", point.u.conj(), products[0], point.s)
        return float(np.sum(rows.real)), products

    def gradient(self, point: Point) -> Operator:
        return _Charged(self._operator, self.variety.max_rank)

    def hessian(self, point: Point) -> Hessian:
        return lambda a, b: self._operator.products(a, adjoint(b))

    @cached_property
    def data(self) -> Data | None:
        matrix = self._matrix
        return None if matrix is None else Data(matrix.size, factor_width(matrix))

    def sweep(self) -> Sweep | None:
        count, size = self.variety.normalisation or (1, 1)
        has_rows = self._matrix is not None and count > 1
        return sweep_for(self._matrix, size) if has_rows else None
