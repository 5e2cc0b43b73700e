"""A user's cost on a product of parts.

With the others held still, each part has an objective of the kind that a problem of
one matrix has. It is probed once, and then copied to each point with the held values.
"""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
from pymanopt.manifolds import Product

from ...geometry.point import Point, scaled, size_of
from ...geometry.product import ProductSet, assembled, parts_of, product_point
from ...geometry.smooth import SmoothSet
from ...linalg.operators import Operator
from ..custom.backend import Differentiable
from ..custom.factored_probe import FactorFormError, learned_again, probed_function
from ..custom.replayed import Replayed
from ..custom.slopes import gradient_is_wrong
from ..custom.unwrapping import functions_of
from ..door import trying
from ..forms.parts import PartsForm
from ..normalised import normalised
from ..objective import Evaluation, Objective
from .held import Call, Held
from .smooth import SmoothObjective

# While one part is probed, those that are zero get seeded values of the first of these
# sizes at which the cost is finite. At zero, they might hide that part from the cost.
_SEEDED = 1.0, 1e-2, 1e-4, 0.0


class ProductEvaluation(Evaluation):
    """All its derivatives are those of its `parts`."""

    def _gradient(self) -> Operator:
        raise NotImplementedError("Each part has a gradient of its own.")

    @cached_property
    def precision(self) -> float:
        return max(part.precision for part in self.parts)


class ProductObjective(Objective):
    is_users = True

    def __init__(
        self, problem: Any, form: PartsForm, start: Point, needs_whole: bool
    ) -> None:
        self._form, self._is_list = form, isinstance(problem.manifold, Product)
        self._raw = Differentiable(functions_of(problem, form.has_plain_hessian))
        self.gradient_is_hand_written = self._raw.functions.gradient_is_hand_written
        site = self._site(start)
        self._use(
            [
                self._probed(Held(site, i), i, part, needs_whole)
                for i, part in enumerate(parts_of(start))
            ]
        )

    def _use(self, parts: list[Objective]) -> None:
        self.parts, self.variety = parts, ProductSet(part.variety for part in parts)
        self.takes_any_width = all(part.takes_any_width for part in parts)

    def _call(self, point: Point) -> Call:
        return Call(self._raw, self._form.groups(point), self._is_list)

    def _site(self, start: Point) -> Call:
        seeded = parts_of(self._form.variety.random_point(seed=0))
        for size in _SEEDED:
            parts = [
                part if size_of(part) or not size else scaled(seed, size)
                for part, seed in zip(parts_of(start), seeded, strict=True)
            ]
            with trying():
                if math.isfinite((call := self._call(product_point(parts))).cost):
                    break
        return call

    def _probed(
        self, raw: Held, index: int, start: Point, needs_whole: bool
    ) -> Objective:
        form = self._form.parts[index]
        if isinstance(form.variety, SmoothSet):
            return SmoothObjective(form.variety, raw)
        try:
            return normalised(probed_function(raw, form, None, start, needs_whole))
        except FactorFormError as error:
            error.args = (f"In factor {index} of the Product: {error}",)
            raise

    def with_part(self, index: int, part: Objective) -> ProductObjective:
        """With another form of the cost in one part."""
        new = copy.copy(self)
        new._use([*self.parts[:index], part, *self.parts[index + 1 :]])
        return new

    def recorded(self) -> Objective | None:
        if not self._raw.functions.is_traced:
            return None
        new = copy.copy(self)
        new._raw, new.parts = Replayed(self._raw), [*self.parts]
        return new

    def evaluate(self, point: Point) -> Evaluation:
        given = parts_of(point)
        if not np.isfinite(size_of(point)):
            raise FloatingPointError("The point has left its set.")
        parts = [own.feasible(x) for own, x in zip(self.parts, given, strict=True)]
        if any(new is not old for new, old in zip(parts, given, strict=True)):
            point = assembled(point, parts)
        return _Evaluation(self, point, self._call(point))


class _Evaluation(ProductEvaluation):
    objective: ProductObjective

    def __init__(self, objective: ProductObjective, point: Point, call: Call) -> None:
        super().__init__(objective, point, call.cost)
        self._call = call

    @cached_property
    def parts(self) -> tuple[Evaluation, ...]:
        """The objective keeps the copies, and so what is learned through them."""
        known = self.objective.parts
        known[:] = [own.calling(Held(self._call, i)) for i, own in enumerate(known)]
        pairs = zip(known, parts_of(self.point), strict=True)
        return tuple(own.evaluate(part) for own, part in pairs)


def in_new_form(at: Evaluation) -> Evaluation | None:
    """`learned_again`; on a product, for each part whose gradient is wrong."""
    if not isinstance(at, _Evaluation):
        return learned_again(at)
    objective = at.objective
    for index, part in enumerate(at.parts):
        if gradient_is_wrong(part, around=True):
            if (again := learned_again(part)) is None:
                return None
            objective = objective.with_part(index, again.objective)
    return objective.attempt(at.point)
