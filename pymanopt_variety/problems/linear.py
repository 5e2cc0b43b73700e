"""The cost ⟨C, X⟩ on a set with a fixed diagonal or trace."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..geometry.bounded_rank import BoundedRankSet
from ..geometry.normalised import NormalisedSet
from ..geometry.point import Point
from ..inputs.labels import require_matching_axes
from ..kernels.choice import sweep_for
from ..linalg.arrays import Array, Pair, adjoint
from ..linalg.definite import factor_width
from ..linalg.foreign import as_operator
from ..linalg.operators import Explicit, Operator
from .built_in import BuiltIn, Hessian, charge_products
from .objective import Data, Sweep
from .problem import ObjectiveProblem, summary_of

# With this share of its entries filled, a matrix multiplies faster as a dense one.
_FILLED = 0.1


def linear_problem(variety: BoundedRankSet, C: Any) -> ObjectiveProblem:
    """Make the ``pymanopt.Problem`` of minimising ⟨C, X⟩ = Re trace(Cᴴ X).

    On `ElliptopeVariety` that is the relaxation of Max-Cut or of a synchronisation,
    and `AcceleratedP2GDR` solves it by compiled sweeps over the rows of the factor.
    `lower_bound` proves how near to the minimum a point is.

    Args:
        variety: An `ElliptopeVariety` or a `SpectrahedronVariety`.
        C: An n-by-n array, dense or sparse. Only its symmetric or Hermitian part
            matters. It is copied. A frame must have the same labels on both axes.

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
    if not isinstance(variety, NormalisedSet):
        raise TypeError(
            f"linear_problem needs a bounded set, got {variety!r}. On a cone, a linear "
            "cost has no minimum but 0: pass ElliptopeVariety(n, r) or "
            "SpectrahedronVariety(n, r)."
        )
    if (matrix := as_operator(C, "C", variety.dtype).stored_array) is None:
        raise TypeError("C must hold its entries: pass a dense or a sparse array.")
    if matrix.shape != variety.shape:
        raise ValueError(
            f"C has shape {matrix.shape}: pass one of the set's shape, {variety.shape}."
        )
    require_matching_axes(C, "C")
    matrix = sparse.csr_array(matrix / 2 + adjoint(matrix) / 2)
    count = matrix.count_nonzero()
    if count > _FILLED * variety.shape[0] ** 2:
        matrix = matrix.toarray()
    objective = _Linear(variety, matrix)
    again = partial(linear_problem, variety, matrix)
    summary = summary_of("linear_problem", objective, f"{count:,} nonzero entries")
    return ObjectiveProblem(objective, lambda: again, summary)


class _Symmetric(Explicit):
    """It charges the meter for each product."""

    def __init__(self, matrix: Any, rank: int) -> None:
        super().__init__(matrix)
        self._rank = rank

    def products(self, y: Array, zt: Array) -> Pair:
        charge_products(y, zt, self._rank)
        return _both(self.matrix, y, adjoint(zt))


class _Linear(BuiltIn):
    is_double = True

    def __init__(self, variety: NormalisedSet, matrix: Any) -> None:
        self.variety, self._normalisation = variety, variety.normalisation
        self._matrix = matrix

    def first_order(self, point: Point) -> tuple[float, Pair]:
        image = self._matrix @ point.u
        # NumPy's sum is pairwise, so its error does not grow with n.
        cost = np.sum(np.einsum("ij,ij,j->i", point.u.conj(), image, point.s).real)
        return float(cost), (image, image)

    def gradient(self, point: Point) -> Operator:
        return _Symmetric(self._matrix, self.variety.max_rank)

    def hessian(self, point: Point) -> Hessian:
        return partial(_both, self._matrix)

    @cached_property
    def data(self) -> Data:
        return Data(self._matrix.size, factor_width(self._matrix))

    def sweep(self) -> Sweep | None:
        count, size = self._normalisation
        return sweep_for(self._matrix, size) if count > 1 else None


def _both(matrix: Any, y: Array, z: Array) -> Pair:
    """C z and C y."""
    image = matrix @ y
    return image if np.array_equal(y, z) else matrix @ z, image
