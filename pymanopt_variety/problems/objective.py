"""The one interface through which optimizers reach a cost."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ..geometry.bounded_rank import BoundedRankSet
from ..geometry.factor_calculus import lifted_velocity
from ..geometry.lift import GramLift, Lift, ProductLift
from ..geometry.point import Point, free_of, joined, shape_of, size_of
from ..geometry.tangent import TangentVector, attached
from ..linalg.arrays import (
    EPS,
    Array,
    Factors,
    Pair,
    adjoint,
    free_norm,
    norm,
    widened,
)
from ..linalg.operators import Operator
from .door import ARITHMETIC, trying
from .lifted import FactorFunction, Lifted
from .precision import measure_precision
from .rows import RowStructure

if TYPE_CHECKING:
    from .custom.backend import Differentiable

TangentMap: TypeAlias = Callable[[TangentVector], TangentVector]
#: For a point, an approximate inverse Hessian on its tangent space.
Preconditioner: TypeAlias = Callable[[Point], TangentMap]
#: From a normalised factor to a better one, with a sweep for each over-relaxation.
Sweep: TypeAlias = Callable[[Array, Iterable[float]], Array]

MAYBE_COMPLEX = (
    "The cost computes with complex numbers, but X is real. If X is meant to be "
    "complex, make its set with dtype=complex."
)


class Data(NamedTuple):
    """The matrix of a linear cost: its stored entries, and the width of its band. That
    is infinite if a factorisation would not fit."""

    entries: int
    width: float


class Objective(ABC):
    """A smooth cost f on a set of bounded rank."""

    variety: BoundedRankSet
    #: What a message calls it.
    name = "cost"
    #: Whether it calls a function of the user's, whose derivatives need checking.
    is_users = False
    #: Whether the user wrote the gradient, so that it may not be that of the cost.
    gradient_is_hand_written = False
    preconditioner: Preconditioner | None = None
    #: A number below which the cost is known not to go.
    least_cost = -math.inf
    #: Whether the cost is known to compute in double precision.
    is_double = False
    #: Whether it can be evaluated at a point of more than r columns.
    takes_any_width = True
    #: The weight of a term ‖X‖_* in the cost.
    nuclear = 0.0
    #: The slope that a new singular value has beyond what the gradient says.
    kink = 0.0

    @abstractmethod
    def evaluate(self, point: Point) -> Evaluation:
        """Compute f at a point. The value may be NaN or infinite."""

    def attempt(self, point: Point) -> Evaluation:
        """Like `evaluate`, but the cost is NaN outside its domain."""
        try:
            with trying():
                return self.evaluate(self.variety.typed(point))
        except ARITHMETIC:
            return Failed(self, point)

    @property
    def smooth(self) -> Objective:
        """The cost without its nuclear norm."""
        return self

    @property
    def plain(self) -> Objective:
        """f itself, where the cost is f∘N."""
        return self

    @property
    def data(self) -> Data | None:
        """If the cost is linear, what it takes to factor its matrix."""
        return None

    def sweep(self) -> Sweep | None:
        """A sweep over the rows of Y, if the cost has one."""
        return None

    def for_run(self) -> Objective:
        """The same cost, with nothing that an earlier run has learned of it."""
        return self

    def recorded(self) -> Objective | None:
        """A twin that runs recordings of the user's function, if there can be any."""
        return None

    def calling(self, raw: Differentiable) -> Objective:
        """A twin of a user's cost, which calls another function of the same form."""
        raise NotImplementedError

    def feasible(self, point: Point) -> Point:
        """The point that `evaluate` takes in place of the given one."""
        return point

    def row_structure(self) -> RowStructure | None:
        """The row-by-row problems, if the cost is a sum over entries."""
        return None

    def working(self) -> AbstractContextManager[None]:
        """The context in which to take a step."""
        return nullcontext()


class Wrapper(Objective):
    """A cost that is made of another, ``fit``, and of which as much is known."""

    def __init__(self, fit: Objective) -> None:
        self.fit, self.variety, self.is_users = fit, fit.variety, fit.is_users
        self.gradient_is_hand_written = fit.gradient_is_hand_written
        self.least_cost, self.is_double = fit.least_cost, fit.is_double
        self.preconditioner, self.name = fit.preconditioner, fit.name
        self.takes_any_width = fit.takes_any_width

    def recorded(self) -> Objective | None:
        return (fit := self.fit.recorded()) and self._around(fit)

    def calling(self, raw: Differentiable) -> Objective:
        return self._around(self.fit.calling(raw))

    def _around(self, fit: Objective) -> Objective:
        new = copy.copy(self)
        new.fit = fit
        return new

    def working(self) -> AbstractContextManager[None]:
        return self.fit.working()


class Evaluation(ABC):
    """The cost at one point, and its derivatives there, computed on demand."""

    def __init__(self, objective: Objective, point: Point, cost: float) -> None:
        self.objective, self.point, self.cost = objective, point, cost

    @abstractmethod
    def _gradient(self) -> Operator: ...

    @cached_property
    def gradient(self) -> Operator:
        """∇f(X). Its products with the point's own ``u`` and ``vt`` are cached."""
        return self._gradient()

    @property
    def parts(self) -> tuple[Evaluation, ...]:
        """On a product, the cost in each part while the others are held still."""
        return (self,)

    @property
    def smooth(self) -> Evaluation:
        """The evaluation of `Objective.smooth` at this point."""
        return self

    @property
    def plain(self) -> Evaluation:
        """The evaluation of `Objective.plain` at this point."""
        return self

    def curvature(self) -> float | None:
        """A typical one, for a cost that does not change along the ray through X."""
        return None

    def remark(self) -> str:
        """What to add to the message of a run that has converged here."""
        return ""

    @cached_property
    def precision(self) -> float:
        """The machine epsilon of the cost's arithmetic.

        Noise may be the fault of a far-off point, so only its absence is remembered.
        """
        objective = self.objective
        if objective.is_double:
            return EPS
        with np.errstate(all="ignore"):
            found = measure_precision(
                objective.variety, lambda x: objective.attempt(x).cost, self.point
            )
        objective.is_double = found == EPS
        return found or EPS

    @property
    def gradient_noise(self) -> float:
        """The relative error of the gradient."""
        return self.precision

    def lifted_gradient(self, left: Array, right: Array) -> Pair:
        """The gradient (∇f R, ∇fᵀ L) of (L, R) ↦ f(L Rᵀ), at any L Rᵀ = X."""
        u, s, vt = self.point
        if len(s) < left.shape[1]:
            return self.gradient.products(left, adjoint(right))
        gv, gtu = self.gradient.products(u, vt)
        return gv @ (vt @ right), gtu @ (adjoint(u) @ left)

    def lifted(self, left: Array, right: Array) -> Lifted:
        """What `on_factors` should give at any L Rᵀ = X."""

        def gradient() -> Factors:
            return Factors(*self.lifted_gradient(left, right), self.gradient.free)

        return Lifted(self.cost, gradient)

    def on_factors(self) -> FactorFunction | None:
        """The cost of any factors as wide as this point's, if it needs no SVD.

        For a user's cost that is an inference, so it serves only to propose steps.
        """
        return None

    def joint_hessian(self, move: Factors) -> Factors:
        """The Hessian of (L, R) ↦ f(L Rᵀ) and the free variables, times a move (a, b).

        It is taken at L = U √S and R = V √S, filled with zero columns to the width
        of ``a``. With H = ∇²f[a Rᵀ + L bᵀ] it begins with (H R + ∇f b, Hᵀ L + ∇fᵀ a).
        This default takes a finite difference of the gradient.
        """
        return self._differenced(move)

    def _differenced(self, move: Factors, *, share: float = 0.0) -> Factors:
        """Over this share of the point, by default the one that suits the noise."""
        point, gradient, (a, b, c) = self.point, self.gradient, move
        (left, right), (u, s, vt) = self.balanced(a.shape[1]), point
        lift = ProductLift((len(left), len(right)), 0, u.dtype)
        here, direction = lift.join(left, right), lift.join(a, b)
        reach = norm(direction) / norm(here) if len(s) else 0.0
        reach += free_norm(c) / (size_of(point) or 1.0)
        t = (share or self.gradient_noise**0.5) / (reach or math.inf)
        free = 0.0 * c
        if t:
            there = lift.split(here + t * direction) if len(s) else (u, adjoint(vt))
            moved = self._beside(Factors(*there, free_of(point) + t * c))
            if not math.isfinite(moved.cost):
                return Factors(a * math.nan, b * math.nan, c * math.nan)
            first, second, slope = moved.gradient()
            free = (slope - gradient.free) / t
        if not (t and len(s)):
            return Factors(*gradient.products(a, adjoint(b)), free)
        for new, old in zip((first, second), gradient.products(u, vt), strict=True):
            new[:, : len(s)] -= old * np.sqrt(s)
        return Factors(first / t, second / t, free)

    def _beside(self, factors: Factors) -> Lifted:
        """The cost at factors near the point's. Unlike `on_factors`, it is exact."""
        objective, dtype = self.objective, self.point.u.dtype
        left, right, free = factors
        lift: Lift = ProductLift((len(left), len(right)), 0, dtype)
        if objective.variety.is_semidefinite and np.array_equal(left, right):
            lift = GramLift((len(left),), 0, dtype)
        at = objective.attempt(joined(*lift.point(lift.pack(left, right)), free))
        return Evaluation.lifted(at, left, right)

    def hessian_on_stratum(self, vector: TangentVector) -> TangentVector:
        """The Riemannian Hessian among the points of this rank."""
        point, variety = self.point, self.objective.variety
        vector = attached(vector, point)
        products = self.gradient.products(point.u, point.vt)
        a, b, c = self.joint_hessian(Factors(*lifted_velocity(vector), vector.free))
        product = variety.hessian_from_lift(vector, products, (a, b))
        return variety.to_tangent_space(point, replace(product, free=c))

    def has_finite_gradient(self) -> bool:
        return all(part._has_finite_products() for part in self.parts)

    def _has_finite_products(self) -> bool:
        u, s, vt = self.point
        if len(s) == 0:
            # With both signs, since a run would use both, and √X has no slope for one.
            y, z = (np.cos(2.0 * np.arange(size)) for size in shape_of(self.point))
            u, vt = y[:, None], z[None]
        blocks = *self.gradient.products(u, vt), self.gradient.free
        return all(np.isfinite(block).all() for block in blocks)

    def balanced(self, width: int) -> Pair:
        """L = U √S and R = V √S, filled with zero columns to ``width``."""
        u, s, vt = self.point
        return widened(u * np.sqrt(s), width), widened(adjoint(vt) * np.sqrt(s), width)


class Failed(Evaluation):
    """A point at which computing the cost raised an arithmetic error."""

    def __init__(self, objective: Objective, point: Point) -> None:
        super().__init__(objective, point, math.nan)

    def _gradient(self) -> Operator:
        raise FloatingPointError("The cost cannot be computed at this point.")
