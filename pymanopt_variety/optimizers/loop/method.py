"""An optimizer in one run, as the loop sees it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from ...geometry.point import Point, is_compact_svd, is_isolated
from ..steps.parts import ProductState
from ..steps.rank_reduction import escape
from ..steps.state import State, Step, step_between
from .start import fit_free_variables

if TYPE_CHECKING:
    from ..base import VarietyOptimizer


class Method:
    """It works on a copy of the optimizer, so that what a run learns is its own.

    Attributes:
        is_guaranteed: Whether it accumulates at B-stationary points only.
        is_assisted: Whether the ending may step in where the map fails. It does not for
            a user's map, whose faults that would hide.
        has_default_start: Whether the user gave none, so that we may improve on it.
    """

    def __init__(self, optimizer: VarietyOptimizer, has_default_start: bool) -> None:
        self.optimizer, self.has_default_start = copy.copy(optimizer), has_default_start
        self._map: Callable[[State], State | Step | None] = self.optimizer.step
        self.is_guaranteed = optimizer._guaranteed
        self.is_assisted = optimizer._is_assisted
        self._may_fit = has_default_start and self.is_assisted

    def prepare(self, start: State) -> None:
        """Set the optimizer up for a run, or afresh for a new form of its cost."""
        if isinstance(start, ProductState):
            self._map = self.optimizer._map_on_product(start)
        else:
            self.optimizer.prepare(start)

    def step(self, state: State) -> Step | None:
        """What a user's own map returns is checked, and made a `Step`."""
        may_fit, self._may_fit = self._may_fit, False
        may_fit = may_fit and not state.rank and not is_isolated(state.point)
        fit = may_fit and self.optimizer._proposed(fit_free_variables, state)
        found = fit or self._map(state)
        new = found.state if isinstance(found, Step) else found
        if new is None or new is state:
            return None
        if not isinstance(new, State):
            raise TypeError(
                f"{self.optimizer}.step must return a State, a Step or None, got "
                f"{type(new).__name__}: return state.evaluate(point)."
            )
        if not math.isfinite(new.cost):
            return Step(new, math.inf, math.inf)
        if not self.is_assisted:
            _require_member(new, f"The point from {self.optimizer}.step")
        return found if isinstance(found, Step) else step_between(state, new, "step")

    def escape(self, state: State, negligible: float) -> Step | None:
        """A decrease of more than is given, from a point that looks stationary."""
        step = self.optimizer._escape(state, negligible)
        for index, part in enumerate(state.parts if self.is_guaranteed else ()):
            step = step or state.taking(index, escape(part, negligible))
        return step


def _require_member(state: State, name: str) -> None:
    if not is_compact_svd(state.point):
        raise ValueError(
            f"{name} is no SVD with positive descending s: make it with retraction "
            "or nearest_point of state.variety."
        )
    state.variety.as_point(Point(*state.point), name)
