"""pymanopt's ``PSDFixedRank``, whose point Y stands for X = Y Yᵀ."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...geometry.factor_calculus import column_dots
from ...geometry.point import Point, is_triple
from ...geometry.semidefinite import PSDVariety
from ...geometry.tangent import TangentVector
from ...inputs.conversion import finite_array, real_array
from ...linalg.arrays import Array, widened
from ...linalg.dense import thin_svd
from ...linalg.operators import LowRank
from .factors import Arrays, Form, from_two_factors, not_tangent


class GramForm(Form):
    """Y is ``u * sqrt(s)``, with zero columns up to the bound on the rank."""

    has_orthonormal_factors = has_lower_ranks = False

    def __init__(self, manifold: Any) -> None:
        super().__init__(PSDVariety(manifold._n, manifold._k))

    def read(self, value: Any, name: str) -> Point:
        if is_triple(value := from_two_factors(value, name)):
            return super().read(value, name)
        y, n = finite_array(value, name), self.variety.shape[0]
        if y.ndim != 2 or len(y) != n or y.shape[1] > self._width:
            raise ValueError(
                f"{name} has shape {y.shape}, but a point of PSDFixedRank is the "
                f"factor Y of X = Y Yᵀ: pass an array of shape {(n, self._width)}, or "
                "one with fewer columns."
            )
        return self.variety.lift.point(y.ravel())

    @property
    def _width(self) -> int:
        return self.variety.max_rank

    def write(self, point: Point) -> Any:
        return widened(point.u * np.sqrt(point.s), self._width)

    def singular_values(self, value: Any) -> Array:
        return thin_svd(value)[1] ** 2

    def arguments(self, point: Point) -> Arrays:
        return [point.u * np.sqrt(point.s)]

    def partials(self, point: Point, gradient: Arrays) -> Point:
        (dy,), root = gradient, np.sqrt(point.s)
        ds = column_dots(point.u, dy) / (2 * root)
        return Point(dy * root, ds, np.zeros(point.vt.shape))

    def velocity(self, point: Point, velocity: Point) -> Arrays:
        root = np.sqrt(point.s)
        return [velocity.u * root + point.u * (velocity.s / (2 * root))]

    def change(
        self,
        point: Point,
        velocity: Point,
        gradient: Callable[[], Arrays],
        product: Arrays,
    ) -> Point:
        (dy,), root, rate = gradient(), np.sqrt(point.s), velocity.s / (2 * point.s)
        du, ds, dvt = self.partials(point, product)
        ds = ds + column_dots(velocity.u - point.u * rate, dy) / (2 * root)
        return Point(du + dy * (root * rate), ds, dvt)

    def write_gradient(self, vector: TangentVector) -> Any:
        u, s, _ = vector.point
        return 2 * (u @ vector.core + vector.up) * np.sqrt(s)

    def read_vector(self, point: Point, value: Any, name: str) -> TangentVector:
        if np.shape(value) != point.u.shape:
            raise not_tangent(value, name)
        half = LowRank(2 * real_array(value, name), self.write(point))
        return self.variety.projection(point, half)
