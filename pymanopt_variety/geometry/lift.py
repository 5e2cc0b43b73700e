"""Smooth parametrisations of a set of bounded rank by unconstrained factors."""

from abc import ABC, abstractmethod

import numpy as np

from ..linalg.arrays import Array
from ..linalg.dense import product_svd, thin_svd
from .factor_calculus import Pair
from .point import Point, from_svd


class Lift(ABC):
    """A map from one array of factors to X = L Rᵀ, with (L, R) linear in it."""

    @abstractmethod
    def split(self, factors: Array) -> Pair:
        """Return (L, R)."""

    @abstractmethod
    def join(self, left: Array, right: Array) -> Array:
        """The adjoint of `split`, which carries derivatives back to the factors."""

    @abstractmethod
    def balanced(self, point: Point) -> Array:
        """The factors with L = U √S and R = V √S."""

    @abstractmethod
    def point(self, factors: Array) -> Point:
        """X as a point."""


class ProductLift(Lift):
    """(L, R) ↦ L Rᵀ, with the m rows of L stacked on those of R."""

    def __init__(self, m: int) -> None:
        self._m = m

    def split(self, factors: Array) -> Pair:
        return factors[: self._m], factors[self._m :]

    def join(self, left: Array, right: Array) -> Array:
        return np.concatenate([left, right])

    def balanced(self, point: Point) -> Array:
        return self.join(point.u, point.vt.T) * np.sqrt(point.s)

    def point(self, factors: Array) -> Point:
        return from_svd(*product_svd(*self.split(factors)))


class GramLift(Lift):
    """Y ↦ Y Yᵀ."""

    def split(self, factors: Array) -> Pair:
        return factors, factors

    def join(self, left: Array, right: Array) -> Array:
        return left + right

    def balanced(self, point: Point) -> Array:
        return point.u * np.sqrt(point.s)

    def point(self, factors: Array) -> Point:
        u, roots, _ = thin_svd(factors)
        return from_svd(u, roots**2, u.T)
