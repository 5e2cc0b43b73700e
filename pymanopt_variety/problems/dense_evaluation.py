"""What the costs that form X have in common."""

from collections.abc import Callable

import numpy as np

from ..geometry.factor_calculus import Pair
from ..linalg.arrays import Array
from ..linalg.operators import Explicit, Operator, Primed
from .objective import Evaluation


class DenseEvaluation(Evaluation):
    """An evaluation whose gradient and Hessian products are dense arrays."""

    def _primed(self, gradient: Array) -> Operator:
        u, _, vt = self.point
        operator = Explicit(gradient)
        return Primed(operator, u, vt, operator.products(u, vt))

    def _lift(self, hessian: Callable[[Array], Array], a: Array, b: Array) -> Pair:
        left, right = self.balanced(a.shape[1])
        change = hessian(np.hstack([a, left]) @ np.hstack([right, b]).T)
        gb, gta = self.gradient.products(a, b.T)
        return change @ right + gb, change.T @ left + gta
