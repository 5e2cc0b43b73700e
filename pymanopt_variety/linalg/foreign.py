"""Between our operators and the matrices of NumPy and SciPy."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..inputs.checks import checked_sparse
from ..inputs.conversion import finite_array
from ..runtime.memory import require_factors_fit
from .arrays import Array, Pair, adjoint, gaussian, hermitian_part, norm
from .operators import Explicit, Implicit, Operator, hermitian_products
from .projected import Symmetrised

# An operator that is Hermitian up to rounding passes a test at this share.
_SAME = 1e-12


def as_operator(matrix: Any, name: str = "matrix", dtype: Any = None) -> Operator:
    """Wrap a dense array, a sparse one or a SciPy ``LinearOperator``."""
    if isinstance(matrix, Operator):
        return matrix
    if isinstance(matrix, LinearOperator):
        return _wrap_linear_operator(matrix, name, dtype)
    if sparse.issparse(matrix):
        matrix = checked_sparse(matrix, name)
        require_factors_fit(matrix.shape, 1)
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.data = finite_array(matrix.data, name, dtype)
        matrix.sum_duplicates()
    else:
        matrix = finite_array(matrix, name, dtype)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be two-dimensional, got shape {matrix.shape}.")
    return Explicit(matrix)


def _wrap_linear_operator(operator: Any, name: str, dtype: Any) -> Operator:
    m, n = operator.shape

    def products(y: Array, zt: Array) -> Pair:
        a = operator.matmat(adjoint(zt)) if len(zt) else np.empty((m, 0))
        try:
            b = operator.rmatmat(y) if y.shape[1] else np.empty((n, 0))
        except (NotImplementedError, TypeError) as error:
            raise TypeError(
                f"{name} has no working transposed product: give the "
                "LinearOperator an rmatvec or rmatmat."
            ) from error
        return finite_array(a, name, dtype), finite_array(b, name, dtype)

    return Implicit((m, n), products)


def hermitian_operator(operator: LinearOperator, name: str, dtype: Any) -> Operator:
    """Its Hermitian part. One that is Hermitian needs no transposed product."""
    wrapped = _wrap_linear_operator(operator, name, dtype)
    block = gaussian(np.random.default_rng(0), (operator.shape[0], 3), dtype)
    core = adjoint(block) @ (image := wrapped.times(block))
    if norm(core - hermitian_part(core)) > _SAME * norm(block) * norm(image):
        return Symmetrised(wrapped)
    return Implicit(wrapped.shape, partial(hermitian_products, wrapped.times))


def as_linear_operator(operator: Operator, dtype: Any) -> LinearOperator:
    """The same matrix for SciPy."""
    return LinearOperator(
        operator.shape,
        matvec=operator.matvec,
        rmatvec=operator.rmatvec,
        matmat=operator.matvec,
        rmatmat=operator.rmatvec,
        dtype=dtype,
    )
