"""What a run needs of one constraint, and how SciPy's bounds are read."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...geometry.point import Point
from ...inputs.conversion import NotANumberError, typed_array
from ...linalg.arrays import Array
from .penalty import Interval


class Constraint(ABC):
    """lower ≤ c(X) ≤ upper. An error calls it ``name``."""

    name: str

    @abstractmethod
    def interval(self, start: Point) -> Interval:
        """The bounds. A function must be called to learn the shape of its values."""

    @abstractmethod
    def values(self, point: Point) -> Array:
        """c(X), flat."""

    @abstractmethod
    def squared_slopes(self, point: Point, size: float) -> Array:
        """About ‖∇cᵢ‖² for each value, near a point and for an X of this norm."""

    @property
    def rows(self) -> Any:
        """A sparse A with c(X) = A @ X.ravel(), if it has one."""
        return None

    @abstractmethod
    def given(self) -> Any:
        """As one of SciPy's classes, from which it can be read again."""


def read_bounds(given: Any, name: str) -> tuple[Array, Array]:
    """Copies of ``lb`` and ``ub``, of one shape."""
    if np.any(given.keep_feasible):
        raise ValueError(
            f"{name} has keep_feasible=True, but a run meets its constraints only in "
            "the end. Leave that out, and write the cost so that it is defined a "
            "little outside them."
        )
    lower, upper = (_bound(getattr(given, k), f"{k} of {name}") for k in ("lb", "ub"))
    try:
        lower, upper = map(np.array, np.broadcast_arrays(lower, upper))
    except ValueError:
        raise ValueError(
            f"{name} has an lb of shape {lower.shape} and a ub of shape {upper.shape}: "
            "give them the same shape, or make one a number."
        ) from None
    if (is_empty := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        place = tuple(np.argwhere(is_empty)[0].tolist())
        where = f" at index {place}" * (lower.size > 1)
        raise ValueError(
            f"The bounds of {name} cross{where}: no number lies between lb = "
            f"{lower[place]:g} and ub = {upper[place]:g}. Pass lb first, with -np.inf "
            "where there is none, and ub second, with np.inf."
        )
    return lower, upper


def _bound(value: Any, name: str) -> Array:
    if np.iscomplexobj(bound := typed_array(value, name, None)):
        raise NotANumberError(
            f"{name} is complex, but must be real. Constrain the real and the "
            "imaginary part apart, with a NonlinearConstraint."
        )
    if np.isnan(bound).any():
        raise ValueError(
            f"{name} has NaN or missing entries: where there is no bound, write "
            "-np.inf in lb and np.inf in ub."
        )
    return bound


def spread(bounds: tuple[Array, Array], shape: tuple[int, ...], name: str) -> Interval:
    """Bounds for values of a shape. They may also be flat, as SciPy has them."""
    own, count = bounds[0].shape, int(np.prod(shape))
    try:
        lower, upper = (
            np.broadcast_to(x.ravel(), count)
            if own in ((1,), (count,))
            else np.broadcast_to(x, shape).ravel()
            for x in bounds
        )
    except ValueError:
        raise ValueError(
            f"{name} has bounds of shape {own} for values of shape {shape}: pass "
            "numbers, or arrays with one bound for each value."
        ) from None
    return Interval(lower, upper, shape)
