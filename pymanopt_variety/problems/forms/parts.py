"""A problem with several matrices or with curved manifolds, as a product of parts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...geometry.point import Point
from ...geometry.product import ProductSet, parts_of, product_point
from ...geometry.smooth import SmoothSet
from ...linalg.arrays import Array
from .factors import Arrays, Form, require_list


class SmoothForm(Form):
    """A smooth manifold, whose point is one array."""

    variety: SmoothSet

    def read(self, value: Any, name: str) -> Point:
        return self.variety.as_point(value, name)

    def write(self, point: Point) -> Any:
        return self.variety.array_of(point)

    def singular_values(self, value: Any) -> Array:
        return np.empty(0)

    def arguments(self, point: Point) -> Arrays:
        return [self.write(point)]

    padded_arguments = arguments


class PartsForm(Form):
    """Derivatives are translated by the forms of its parts.

    Args:
        parts: One for each factor of the user's manifold.
        is_list: Whether that is a ``Product``, and not one smooth manifold.
    """

    def __init__(self, parts: Sequence[Form], is_list: bool) -> None:
        super().__init__(ProductSet(part.variety for part in parts))
        self.parts, self._is_list = parts, is_list
        self.has_plain_hessian = all(part.has_plain_hessian for part in parts)

    def _with_values(self, value: Any) -> list[tuple[Form, Any]]:
        return [*zip(self.parts, value if self._is_list else [value], strict=True)]

    def read(self, value: Any, name: str) -> Point:
        if self._is_list:
            require_list(value, len(self.parts), name)
        return product_point(
            form.read(part, f"{name}[{i}]" if self._is_list else name)
            for i, (form, part) in enumerate(self._with_values(value))
        )

    def facing(self, value: Any) -> Form:
        parts = [form.facing(part) for form, part in self._with_values(value)]
        return PartsForm(parts, self._is_list)

    def write(self, point: Point) -> Any:
        pairs = zip(self.parts, parts_of(point), strict=True)
        values = [form.write(part) for form, part in pairs]
        return values if self._is_list else values[0]

    def singular_values(self, value: Any) -> Array:
        pairs = self._with_values(value)
        return np.concatenate([form.singular_values(part) for form, part in pairs])

    def groups(self, point: Point) -> list[Arrays]:
        """The cost's arguments, part by part."""
        pairs = zip(self.parts, parts_of(point), strict=True)
        return [form.padded_arguments(part) for form, part in pairs]

    def padded_arguments(self, point: Point) -> Arrays:
        return [array for group in self.groups(point) for array in group]
