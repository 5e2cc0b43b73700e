"""What a user's own cost offers to those who learn its structure."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.point import Point, filled
from ...linalg.arrays import Array, Factors, norm
from ...linalg.operators import Operator
from ...runtime.meter import on_model
from ...runtime.threads import serial_blas
from ..objective import MAYBE_COMPLEX, Evaluation, Objective, Preconditioner
from .backend import Differentiable
from .factor_cost import FactorCost
from .replayed import Replayed

# The relative step of a difference quotient. What is learned need not be accurate,
# but must stand out from rounding, in single precision too.
_STEP = 1e-3
# A Hessian that is off by this share lacks a term that matters.
_MISSING = 0.03
# Two gradients are the same if they agree this well, which single precision can.
_SAME = 1e-5
# A cost that never forms X is not made to hold larger arrays than this: 200 MB.
_AFFORDABLE = 25_000_000


@dataclass
class Structure:
    """What a run has found out about a cost, or about its recording.

    Attributes:
        is_entrywise: Whether it is a sum over entries, once that has been tested.
        model: A built-in cost that has been found to have the same gradient.
        has_many_pairs: Whether it reaches X only through so many `entries` that their
            kernels take all cores.
    """

    is_entrywise: bool | None = None
    model: Objective | None = None
    has_many_pairs: bool = False


class CustomObjective(Objective):
    """A cost that is known only through calls of the user's functions.

    Attributes:
        has_hessian: Whether the problem's own Hessian is used; ``None`` until that of
            a backend has been tested.
    """

    is_users = True
    #: Whether, as far as is known, a gradient shows all of ∇f: see `declared`.
    #: It is ``None`` until that has been tried.
    declares: bool | None = False

    def __init__(
        self,
        variety: BoundedRankSet,
        raw: Differentiable,
        preconditioner: Preconditioner | None = None,
    ) -> None:
        self.variety, self.raw, self.preconditioner = variety, raw, preconditioner
        self.structure, given = Structure(), raw.functions
        self.gradient_is_hand_written = given.gradient_is_hand_written
        self.has_hessian = given.hessian is not None and (
            given.hessian_is_hand_written or None
        )

    def recorded(self) -> Self | None:
        """A recording may find gathered products, and then declares its gradient."""
        if not self.raw.functions.is_traced:
            return None
        new = self.calling(Replayed(self.raw))
        new.declares = self.declares or None
        return new

    def calling(self, raw: Differentiable) -> Self:
        new = copy.copy(self)
        new.raw = raw
        return new

    def working(self) -> AbstractContextManager[None]:
        return serial_blas if self.structure.has_many_pairs else nullcontext()

    @abstractmethod
    def in_factors(self) -> tuple[FactorCost, bool]:
        """A new view of the cost as a function of the factors, and whether it takes
        more than r columns."""

    @property
    def has_dense_hessian(self) -> bool:
        """Whether `dense_hessian` can be called."""
        return True

    @property
    @abstractmethod
    def forms_matrix(self) -> bool:
        """Whether the cost is known to work on m-by-n arrays anyway."""

    @abstractmethod
    def columns_a_pass(self, point: Point) -> float:
        """How many products ∇f z cost about one pass, at a point of this rank.

        It is 0 where they cannot be had, and infinite where ∇f comes whole.
        """

    @abstractmethod
    def dense_hessian(self, point: Point) -> Callable[[Array], Array]:
        """Z ↦ ∇²f Z on m-by-n arrays, to a few digits. It may be NaN."""

    def dense_price(self, point: Point) -> float:
        """The passes that it takes to read a derivative as an m-by-n array."""
        columns, (m, n) = self.columns_a_pass(point), self.variety.shape
        if columns == 0 or not (m * n <= _AFFORDABLE or self.forms_matrix):
            return math.inf
        return 1 + min(m, n) / columns

    def hessian_price(self, point: Point) -> float:
        """The passes of one product of `dense_hessian`."""
        return self.dense_price(point)


class CustomEvaluation(Evaluation):
    """Hessian products are differences of gradients, unless the problem has true ones.

    A backend may raise when it is asked for a second derivative, or leave out a term.
    """

    objective: CustomObjective

    @property
    def declared(self) -> Operator | None:
        """∇f, less the part that comes from ``s`` alone, if the cost shows it."""
        return None

    def remark(self) -> str:
        """Only a cost under autograd shows what it computes with."""
        variety = self.objective.variety
        if variety.is_complex or not self.objective.raw.functions.is_traced:
            return ""
        function, _ = self.objective.in_factors()
        footprint = function.footprint(filled(self.point, variety.max_rank))
        return f" {MAYBE_COMPLEX}" if footprint.is_complex else ""

    def _own_hessian(self, move: Factors) -> Factors | None:
        return None

    @cached_property
    def _model(self) -> Evaluation | None:
        model = self.objective.structure.model
        return None if model is None else self.in_model(model)

    def in_model(self, model: Objective) -> Evaluation | None:
        """This point under a sum of squares, if that has the same gradient here."""
        (u, s, vt), rows = self.point, model.row_structure()
        assert rows is not None
        true = self.gradient.products(u, vt)[0]
        with on_model():
            there = model.evaluate(self.point)
            found = there.gradient.products(u, vt)[0]
        # The gradient is a difference of terms of about this size.
        size = norm(true) + (rows.density + rows.ridge) * norm(s)
        return there if norm(found - true) <= _SAME * size else None

    def joint_hessian(self, move: Factors) -> Factors:
        objective = self.objective
        if self._model is not None:
            return self._model.joint_hessian(move)
        found = None if objective.has_hessian is False else self._own_hessian(move)
        is_untested = objective.has_hessian is None and len(self.point.s)
        if found is None:
            objective.has_hessian = False
        elif is_untested and (move.left.any() or move.right.any()):
            objective.has_hessian = self._agrees(found, move)
        if found is None or objective.has_hessian is False:
            return self._differenced(move)
        return found

    def _agrees(self, product: Factors, move: Factors) -> bool:
        """Differences tell against a product only if two of them agree."""

        def flat(parts: Factors) -> Array:
            return np.concatenate([np.ravel(part) for part in parts])

        rough = flat(self._differenced(move, share=_STEP))
        if not (gap := norm(rough - flat(product))) > _MISSING * norm(rough) > 0:
            return True
        finer = flat(self._differenced(move, share=_STEP / 8))
        return not norm(finer - rough) < _MISSING * min(gap, norm(rough))


def difference_quotient(
    gradient: Callable[[Array], Array], point: Point
) -> Callable[[Array], Array]:
    """The derivative at 0 of ``gradient``, which gives ∇f at ``point`` plus a step."""
    known: list[Array] = []

    def product(direction: Array) -> Array:
        if not known:
            known.append(gradient(0 * direction))
        t = _STEP * norm(point.s) / norm(direction)
        return (gradient(t * direction) - known[0]) / t

    return product
