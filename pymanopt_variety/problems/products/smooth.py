"""The cost on a smooth manifold, and its chart."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from ...geometry.point import Point, size_of
from ...geometry.smooth import SmoothSet, as_gradient
from ...linalg.arrays import EPS, Array, Pair, norm
from ...linalg.operators import Operator
from ..chart import Chart
from ..custom.backend import Differentiable
from ..forms.factors import Arrays
from ..objective import Evaluation, Objective


class SmoothObjective(Objective):
    """Any smooth function will do, so there is no form to find out."""

    variety: SmoothSet
    is_users = True

    def __init__(self, variety: SmoothSet, raw: Differentiable) -> None:
        self.variety, self.raw = variety, raw
        self.gradient_is_hand_written = raw.functions.gradient_is_hand_written

    def calling(self, raw: Differentiable) -> Self:
        new = type(self)(self.variety, raw)
        new.is_double = self.is_double
        return new

    def evaluate(self, point: Point) -> Evaluation:
        if not math.isfinite(size_of(point)):
            raise FloatingPointError("The point has left its manifold.")
        return _SmoothEvaluation(self, point)


class _SmoothEvaluation(Evaluation):
    objective: SmoothObjective

    def __init__(self, objective: SmoothObjective, point: Point) -> None:
        self._args = [objective.variety.array_of(point)]
        self._backward: Callable[[], Arrays] | None
        cost, self._backward = objective.raw.value(self._args)
        super().__init__(objective, point, cost)

    def _gradient(self) -> Operator:
        raw, variety = self.objective.raw, self.objective.variety
        backward, self._backward = self._backward, None  # Frees the trace.
        (found,) = backward() if backward else raw.gradient(self._args)
        if raw.functions.riemannian_gradient:
            return as_gradient(variety.coordinates(self.point, found))
        return as_gradient(variety.gradient(self.point, found))


class SmoothChart(Chart):
    """The coordinates of tangent vectors, retracted. They change smoothly with the
    point, so they mean about the same in the next chart."""

    _variety: SmoothSet
    can_move = True

    def _gradient(self) -> Array:
        """A second projection removes the rounding of the first. No curvature would
        stop Newton's step along that, so it would promise a gain that is not there."""
        return self.tangent_part(np.asarray(self.at.gradient.free))

    def hessian(self, z: Array) -> Array:
        return self._is_live * self.differenced(z)

    @cached_property
    def _is_live(self) -> Array:
        """The coordinates that can move, unlike the imaginary diagonal of a Hermitian
        matrix. Rounding in the others would pass for a very soft direction."""
        probe = np.random.default_rng(0).standard_normal(self.count)
        return np.abs(self.tangent_part(probe)) > EPS**0.5

    def point(self, z: Array) -> Point:
        return self._variety.moved(self.at.point, z)

    def axes(self, stride: float) -> Pair:
        return np.empty((0, 0, 0)), np.empty((0, 0))

    def length(self, z: Array) -> float:
        return norm(z)

    def share(self, z: Array, least: float) -> float:
        size = self.size if self._variety.is_bounded else max(self.size, least)
        return norm(z) / size

    def tangent_part(self, z: Array) -> Array:
        return self._variety.tangent_part(self.at.point, z)

    def moved(self, z: Array) -> Chart:
        return SmoothChart(self.at.objective.evaluate(self.point(z)))

    def following(self, z: Array, at: Evaluation) -> Chart:
        return SmoothChart(at)
