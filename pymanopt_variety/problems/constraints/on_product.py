"""`Bounds` and `LinearConstraint`, where smooth manifolds stand beside the matrix."""

from collections.abc import Callable
from typing import Any

import pymanopt
from scipy.optimize import NonlinearConstraint

from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.point import Point
from ...geometry.product import parts_of
from ...linalg.arrays import Array, adjoint_times
from ..forms.factors import Arrays
from ..forms.parts import PartsForm
from .linear import Linear
from .nonlinear import Function, as_primitive


class OnOneMatrix(Function):
    """A linear constraint on the one matrix, as a function of all the arguments.

    Args:
        read: Makes the constraint, for the set of the matrix.
        name: What an error calls it.
        problem: The user's.
        form: Its form.
    """

    def __init__(
        self,
        read: Callable[[BoundedRankSet], Linear],
        name: str,
        problem: Any,
        form: PartsForm,
    ) -> None:
        places = [i for i, part in enumerate(form.parts) if part.variety.max_rank]
        if len(places) != 1 or form.parts[places[0]].variety.is_complex:
            raise TypeError(
                f"On this manifold, {name} needs exactly one low-rank matrix, which is "
                "real. Write it as a NonlinearConstraint, whose function takes all the "
                "arguments of the cost."
            )
        self._place, own = places[0], form.parts[places[0]]
        self._linear = linear = read(own.variety)
        lower, upper, shape = linear.interval(own.variety.default_start())

        def pull_back(left: Array, right: Array, slopes: Array) -> Arrays:
            gradient = linear.gradient(slopes.ravel())
            return [gradient @ right, adjoint_times(gradient, left)]

        values = as_primitive(lambda *x: linear.at(*x).reshape(shape), pull_back)
        # Each smooth manifold has one argument.
        group = slice(self._place, self._place + 1 - len(form.parts) or None)
        given = NonlinearConstraint(
            lambda *args: values(*own.factors(*args[group])), lower, upper
        )
        super().__init__(given, name, problem, pymanopt.function.autograd)

    def squared_slopes(self, point: Point, size: float) -> Array:
        return self._linear.squared_slopes(parts_of(point)[self._place], size)

    def given(self) -> Any:
        return self._linear.given()
