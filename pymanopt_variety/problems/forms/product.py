"""pymanopt's ``Product`` of one low-rank manifold with ``Euclidean`` ones."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from ...geometry.joint import JointSet
from ...geometry.point import Point, free_of, joined
from ...geometry.tangent import TangentVector
from ...inputs.conversion import finite_array, typed_array
from ...linalg.arrays import Array, Factors, Free, flattened
from .factors import Arrays, Form, is_list_of, not_tangent, require_list


class ProductForm(Form):
    """The user's point is a list. Ours holds all free variables in one real vector.

    Args:
        manifold: The product.
        place: The index of the low-rank factor.
        inner: That factor's form.
    """

    def __init__(self, manifold: Any, place: int, inner: Form) -> None:
        self._manifold, self._place, self._inner = manifold, place, inner
        others = self._others(manifold.manifolds, 1)
        self._zeros = [factor.zero_vector(None) for factor in others]
        self._ends = list(
            accumulate((flattened(z).size for z in self._zeros), initial=0)
        )
        self._width = manifold.point_layout[place]
        count = self._ends[-1]
        super().__init__(JointSet(inner.variety, count) if count else inner.variety)
        self.has_orthonormal_factors = inner.has_orthonormal_factors
        self.has_plain_hessian = inner.has_plain_hessian
        self.has_lower_ranks, self.asymmetry = inner.has_lower_ranks, inner.asymmetry

    def read(self, value: Any, name: str) -> Point:
        require_list(value, len(self._zeros) + 1, name)
        names = [f"{name}[{i}]" for i in range(len(value))]
        others = zip(
            self._others(value, 1), self._others(names, 1), self._zeros, strict=True
        )
        free = [_free_variable(*other) for other in others]
        matrix = self._inner.read(value[self._place], names[self._place])
        return joined(*matrix, self._packed(free))

    def facing(self, value: Any) -> Form:
        inner = self._inner.facing(value[self._place])
        return ProductForm(self._manifold, self._place, inner)

    def write(self, point: Point) -> Any:
        return self._among([self._inner.write(Point(*point))], free_of(point))

    def singular_values(self, value: Any) -> Array:
        return self._inner.singular_values(value[self._place])

    def arguments(self, point: Point) -> Arrays:
        return self._among(self._inner.arguments(point), free_of(point))

    def partials(self, point: Point, gradient: Arrays) -> Point:
        partials = self._inner.partials(point, self._own(gradient))
        return joined(*partials, self._packed(self._others(gradient, self._width)))

    def velocity(self, point: Point, move: Factors) -> Arrays:
        return self._among(self._inner.velocity(point, move), move.free)

    def hessian(
        self, point: Point, partials: Point, change: Arrays, move: Factors
    ) -> Factors:
        image = self._inner.hessian(point, partials, self._own(change), move)
        return image._replace(free=self._packed(self._others(change, self._width)))

    def write_gradient(self, vector: TangentVector) -> Any:
        their_vector = type(self._manifold.zero_vector(self.write(vector.point)))
        matrix = self._inner.write_gradient(replace(vector, free=0.0))
        return their_vector(self._among([matrix], vector.free))

    def read_vector(self, point: Point, value: Any, name: str) -> TangentVector:
        if not is_list_of(value, len(self._zeros) + 1):
            raise not_tangent(value, name)
        pairs = zip(self._others(value, 1), self._zeros, strict=True)
        free = [typed_array(part, name, zero.dtype) for part, zero in pairs]
        if [x.shape for x in free] != [zero.shape for zero in self._zeros]:
            raise not_tangent(value, name)
        vector = self._inner.read_vector(point, value[self._place], name)
        return replace(vector, point=point, free=self._packed(free))

    def _own(self, values: Arrays) -> Arrays:
        return values[self._place : self._place + self._width]

    def _others(self, values: Sequence[Any], width: int) -> list[Any]:
        return [*values[: self._place], *values[self._place + width :]]

    def _among(self, own: Sequence[Any], free: Free) -> list[Any]:
        """The low-rank factor's values in their place, among copies of the others."""
        vector = np.full(self._ends[-1], free)
        bounds = zip(self._ends, self._ends[1:], self._zeros, strict=False)
        others = [vector[a:b].view(z.dtype).reshape(z.shape) for a, b, z in bounds]
        return [*others[: self._place], *own, *others[self._place :]]

    def _packed(self, arrays: Arrays) -> Free:
        return np.concatenate([*map(flattened, arrays)]) if self._ends[-1] else 0.0


def _free_variable(value: Any, name: str, zero: Array) -> Array:
    array, shape = finite_array(value, name, zero.dtype), zero.shape
    if array.shape != shape:
        raise ValueError(
            f"{name} has shape {array.shape}: pass an array of shape {shape}, as its "
            "Euclidean factor has."
        )
    return array
