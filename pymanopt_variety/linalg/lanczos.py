"""What the block Lanczos iterations for singular values and eigenvalues share.

ARPACK, behind SciPy's ``svds`` and ``eigsh``, asks for one vector at a time.
Here a product is a call of the user's gradient or a pass over the data, and a
block costs hardly more than a vector. Blocks also find repeated values, and can
stop early with an answer that is still a true projection.
"""

from ..runtime.notices import warn
from .arrays import EPS
from .operators import Operator

MAX_ITERATIONS = 500
#: Up to this order LAPACK on the whole matrix beats iterating.
DENSE_ORDER = 64
#: A tolerance above this asks for a rough projection, not for converged vectors.
LOOSEST_TOL = 0.01


def rounding_level(operator: Operator) -> float:
    """The relative size below which a singular value counts as zero."""
    return 4 * EPS * max(operator.shape) ** 0.5


def block_size(count: int) -> int:
    return count + 2


def basis_size(count: int) -> int:
    """How many columns a basis may hold before it restarts."""
    return max(4 * block_size(count), 32)


def is_small(operator: Operator, count: int, tol: float) -> bool:
    """Whether to form the matrix. Unless it is dense already, it is then thin."""
    order = min(operator.shape)
    if operator.is_dense and tol < 1e-6:
        return order <= max(4 * DENSE_ORDER, 8 * block_size(count))
    return order <= max(DENSE_ORDER, basis_size(count))


def warn_partial(count: int, what: str) -> None:
    message = (
        f"Only the {count} largest of many {what} were summed, so the distance is a "
        "lower bound: a dense array gives an exact one."
    )
    warn(RuntimeWarning(message))


def warn_inexact(what: str) -> None:
    message = (
        f"The {what} did not settle in {MAX_ITERATIONS} Lanczos steps, because they "
        "lie in a tight cluster. The result is approximate: a dense array gives an "
        "exact one."
    )
    warn(RuntimeWarning(message))
