"""What is computed by going over the observed entries."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Self

import numpy as np

from ..linalg.arrays import Array, Pair
from .losses import Loss, terms
from .observations import Observations


class Passes(ABC):
    """The entries, and the operations on them. X is L Rᴴ throughout.

    A number "at each entry" is a vector in the order of ``observed``.
    """

    def __init__(self, observed: Observations) -> None:
        self.observed = observed

    def on(self, observed: Observations) -> Self:
        """The same passes, for other values and weights at the same places."""
        other = copy.copy(self)
        other.observed = observed
        vars(other).pop("transposed", None)
        return other

    @cached_property
    def transposed(self) -> Self:
        """Over the entries of Xᴴ, copied when it is first needed."""
        return self._transpose()

    def working(self) -> AbstractContextManager[None]:
        """The context in which passes are quickest."""
        return nullcontext()

    def first_order(
        self, loss: Loss, u: Array, s: Array, v: Array
    ) -> tuple[float, Pair]:
        """The cost at ``(u * s) @ v.T``, with ∇f v and ∇fᵀ u."""
        values, slopes, _, _ = self._terms(loss, self.gather(u * s, v))
        return float(values.sum()), self.products(slopes, u, v)

    def derivatives(self, loss: Loss, left: Array, right: Array, second: bool) -> Pair:
        """The first derivative at each entry, and the second or an empty array."""
        _, slopes, curvatures, _ = self._terms(loss, self.gather(left, right))
        return slopes, curvatures if second else np.empty(0)

    def _terms(self, loss: Loss, x: Array) -> list[Array]:
        weights = self.observed.weights
        weights = np.ones(len(x)) if weights is None else weights
        return [weights * term for term in terms(loss, x, self.observed.values)]

    @abstractmethod
    def _transpose(self) -> Self: ...

    @abstractmethod
    def gather(self, left: Array, right: Array) -> Array:
        """X at each entry."""

    @abstractmethod
    def products(self, slopes: Array, y: Array, z: Array) -> Pair:
        """G z and Gᵀ y, for the matrix G that has ``slopes`` at the entries."""

    @abstractmethod
    def hessian(
        self, slopes: Array, curvatures: Array, left: Array, right: Array
    ) -> Callable[[Array, Array], Pair]:
        """(a, b) ↦ (H R + G b, Hᵀ L + Gᵀ a), where H = curvatures * (a Rᵀ + L bᵀ).

        The factors are filled with zero columns to the width of a and b.
        """

    @abstractmethod
    def improve_rows(
        self,
        loss: Loss,
        left: Array,
        right: Array,
        penalty: Array,
        trust: Array | None,
        may_be_rough: bool,
    ) -> Pair:
        """Move each row of ``left`` to the minimiser of its quadratic upper bound.

        ``trust`` scales the weights of each column. The second result is each row's
        mean loss before the move.
        """

    @abstractmethod
    def reduced_model(self, left: Array, right: Array, penalty: Array) -> Pair:
        """The gradient and the Hessian of Kaufman's model of the squared loss.

        Row i, with weights W and the rows B of ``right`` at its entries, adds
        (W - W B (Bᵀ W B + penalty)⁻¹ Bᵀ W) ⊗ l lᵀ to the Hessian.
        """
