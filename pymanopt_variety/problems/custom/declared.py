"""∇g as the cost itself shows it, on the way back through its product of factors.

A cost reaches X through `entries`, or forms it with ``@``. Its derivative in that
result is the gradient in X, sparse or dense. Products with it then need no more calls.
"""

from collections import deque
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np
from autograd.extend import notrace_primitive

from ...kernels.pairs import Pairs
from ...linalg.arrays import Array, Pair, Shape, adjoint, norm
from ...linalg.operators import Explicit, Operator
from ...linalg.projected import Symmetrised
from ...runtime.notices import Setting

#: Derivatives in the results of products, each with its pairs unless it is whole.
Heard: TypeAlias = deque[tuple[Any, Pairs | None]]

# Two sums of the same terms differ by less than this many last digits of their size.
_DIGITS = 100

#: An array without its trace.
untraced = notrace_primitive(lambda x: x)

_listener: ContextVar[tuple[Shape, Heard] | None] = ContextVar("listener", default=None)


def listening(shape: Shape, heard: Heard) -> Setting:
    """A context in which what is declared of matrices of this shape is collected."""
    return Setting(_listener, (shape, heard))


def declare(
    slopes: Any, pairs: Pairs | None = None, *, is_autograd: bool = True
) -> None:
    """Offer the derivative of the cost in a product, or in these entries of it.

    That of autograd is the conjugate of the gradient.
    """
    listener = _listener.get()
    if listener and listener[0] == (pairs.shape if pairs else np.shape(slopes)):
        is_conjugate = is_autograd and slopes.dtype.kind == "c"
        listener[1].append((untraced(slopes).conj() if is_conjugate else slopes, pairs))


class Slopes(Operator):
    """The sums of ``values`` at their pairs."""

    def __init__(self, pairs: Pairs, values: Array) -> None:
        self.pairs, self.values, self.shape = pairs, values, pairs.shape

    def products(self, y: Array, zt: Array) -> Pair:
        image = self.pairs.T.times(self.values, y.conj()).conj()
        return self.pairs.times(self.values, adjoint(zt)), image


def declared_gradient(
    products: Callable[[Array, Array], Pair], shape: Shape, is_symmetric: bool
) -> Operator | None:
    """What one call of ``products`` declares, if that is the whole gradient.

    The cost may have further terms, or multiply other factors than those of X. So what
    it declares must give the same products with random vectors.
    """
    rng, heard = np.random.default_rng(0), Heard()
    y, z = (rng.standard_normal((size, 1)) for size in shape)
    z = y if is_symmetric else z
    with listening(shape, heard):
        true = np.vstack(products(y, adjoint(z)))
    if not (heard and all(np.can_cast(x.dtype, true.dtype) for x, _ in heard)):
        return None
    values, pairs = _combined(heard)
    allowed = _DIGITS * np.finfo(values.dtype).eps * norm(values)
    values = np.array(values, true.dtype, order="C")
    found: Operator = Slopes(pairs, values) if pairs else Explicit(values)
    found = Symmetrised(found) if is_symmetric else found
    gap = norm(np.vstack(found.products(y, adjoint(z))) - true)
    return found if gap <= allowed else None


def has_many_pairs(declared: Operator | None) -> bool:
    plain = declared.operator if isinstance(declared, Symmetrised) else declared
    return isinstance(plain, Slopes) and plain.pairs.are_many


def _combined(heard: Heard) -> tuple[Array, Pairs | None]:
    """All calls of `entries`; or else the product that comes first in the cost."""
    parts = [(slopes, pairs.rows, pairs.cols) for slopes, pairs in heard if pairs]
    last = heard[-1][1]
    if last is None or len(parts) == 1:
        return heard[-1]
    values, rows, cols = map(np.concatenate, zip(*parts, strict=True))
    return values, Pairs(last.shape, rows, cols)
