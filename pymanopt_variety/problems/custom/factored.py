"""Costs written as ``cost(u, s, vt)``.

Autodiff on the factors gives ∇f V and ∇fᵀ U only. Any other product comes from
extra columns: add ``(y, ε, zᵀ)`` to the factors, and the new columns of the
partial derivatives are ε ∇f z and ε ∇fᵀ y. With ε far below rounding, X does
not move and nothing cancels.
"""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import numpy as np

from ...geometry import factor_calculus
from ...geometry.point import Point, free_of, is_isolated, joined, truncated
from ...linalg.arrays import (
    Array,
    Factors,
    Pair,
    Triple,
    adjoint,
    inner,
    norm,
    widened,
)
from ...linalg.dense import eigh
from ...linalg.operators import LowRank, Operator, Primed
from ..built_in import charge_products
from ..forms.factors import Arrays
from ..lifted import FactorFunction, Lifted, plus_ridge
from ..objective import Evaluation, Preconditioner
from .backend import Differentiable
from .declared import declared_gradient, has_many_pairs
from .factor_cost import FactorCost
from .interface import CustomEvaluation, CustomObjective, difference_quotient
from .recording.footprint import Footprint

# Two slopes are the same if they agree this well, which single precision can.
_SAME = 1e-5


class FactoredObjective(CustomObjective):
    """The cost always sees r columns, and more only if it has shown that it can."""

    takes_any_width = False
    #: The w for which the part h of the cost has looked like ½ w ``sum(s**2)``.
    ridge = 0.0

    def __init__(
        self, function: FactorCost, preconditioner: Preconditioner | None
    ) -> None:
        super().__init__(function.form.variety, function.raw, preconditioner)
        self.function = function

    def calling(self, raw: Differentiable) -> Self:
        new = super().calling(raw)
        new.function = copy.copy(self.function)
        new.function.raw = raw
        return new

    def in_factors(self) -> tuple[FactorCost, bool]:
        function = FactorCost(self.raw, self.function.form)
        function.tiny = self.function.tiny
        return function, self.takes_any_width

    @property
    def has_dense_hessian(self) -> bool:
        return self.takes_any_width

    def evaluate(self, point: Point) -> Evaluation:
        return _FactoredEvaluation(self, point, self.function.tiny)

    def padded(self, point: Point) -> Point:
        """With r columns at least."""
        r, k = self.variety.max_rank, len(point.s)
        # Only with free variables is X = 0 met often enough to keep its columns.
        is_kept = not (k or is_isolated(point))
        factors = self._zero if is_kept else point.padded(max(r, k))
        return joined(*factors, free_of(point))

    @cached_property
    def _zero(self) -> Triple:
        return self.variety.zero_point().padded(self.variety.max_rank)

    @cached_property
    def _footprints(self) -> tuple[Footprint, Footprint]:
        """With r columns, and with one more if the cost takes that."""
        variety = self.variety
        point = wider = variety.random_point(seed=0)
        if self.takes_any_width and variety.max_rank < min(variety.shape):
            u, _, vt = point.padded(variety.max_rank + 1)
            wider = appended(point, u[:, -1:], point.s[-1:] / 2, adjoint(vt[-1:]))
        try:
            return self.function.footprint(point), self.function.footprint(wider)
        except Exception:  # The point is outside the cost's domain.
            return Footprint(), Footprint()

    @property
    def forms_matrix(self) -> bool:
        (m, n), r = self.variety.shape, self.variety.max_rank
        return self._footprints[0].largest >= m * n > (m + n) * r

    def columns_a_pass(self, point: Point) -> float:
        r = self.variety.max_rank
        if not self.takes_any_width:
            return r - len(point.s)
        narrow, wide = (footprint.work for footprint in self._footprints)
        # Of a cost that cannot be seen into, all work may go with its columns.
        return max(r, narrow / (wide - narrow)) if wide > narrow > 0 else r

    def hessian_price(self, point: Point) -> float:
        """It takes up to two gradients, each with a pass forward and one back."""
        return (4 if self.function.is_mirrored else 2) * self.dense_price(point)

    def dense_hessian(self, point: Point) -> Callable[[Array], Array]:
        """Differences of ∇g, with the step Z as further columns ``(Z, 1, I)``."""
        function, (m, n), k = self.function, self.variety.shape, len(point.s)
        ridge = max(self.ridge, 0.0)  # The rest of h is left out.

        def gradient(z: Array) -> Array:
            y, zt = (z, np.eye(n)) if n <= m else (np.eye(m), z)
            if function.is_mirrored:  # Both factors must be the same.
                return _symmetric_gradient(function, point, z) + ridge * z
            wide = appended(point, y, np.ones(len(zt)), adjoint(zt))
            du, _, dvt = function.gradient(wide)
            return (du[:, k:] if n <= m else dvt[k:]) + ridge * z

        return difference_quotient(gradient, point)


def appended(point: Point, y: Array, values: Array, z: Array) -> Point:
    """The factors with further columns."""
    u, v = np.hstack([point.u, y]), np.hstack([adjoint(point.vt), z])
    return point._replace(u=u, s=np.append(point.s, values), vt=adjoint(v))


def extra_products(function: FactorCost, point: Point, y: Array, z: Array) -> Pair:
    """Return ∇g z and ∇gᵀ y, for equally wide ``y`` and ``z``."""
    if function.is_mirrored and not np.array_equal(y, z):
        gz, gy = (extra_products(function, point, w, w)[0] for w in (z, y))
        return gz, gy
    k, values = len(point.s), np.full(y.shape[1], function.tiny)
    du, _, dvt = function.gradient(appended(point, y, values, z))
    return du[:, k:] / function.tiny, adjoint(dvt[k:]) / function.tiny


def _symmetric_gradient(function: FactorCost, point: Point, z: Array) -> Array:
    """∇g at X + Z, with the eigenpairs of Z as further columns.

    A factor Y has no negative ones. There it is the difference of two gradients,
    which has the same derivative in Z.
    """
    values, vectors = eigh(z)

    def gradient(values: Array) -> Array:
        values = np.where(np.abs(values) < function.tiny, function.tiny, values)
        du = function.gradient(appended(point, vectors, values, vectors)).u
        return (du[:, len(point.s) :] / values) @ adjoint(vectors)

    if function.form.has_orthonormal_factors:
        return gradient(values)
    return gradient(np.maximum(values, 0)) - gradient(np.maximum(-values, 0))


def in_chunks(
    products: Callable[[Array, Array], Pair], y: Array, z: Array, chunk: int, r: int
) -> Pair:
    """``products(y, z)``, from calls with exactly ``chunk`` columns on each side."""
    if chunk == 0:
        raise ValueError(
            f"The cost works only with exactly {r} columns, so its gradient off the "
            "variety is unknown. Make it independent of len(s), or use matrix_problem."
        )
    total = -(-max(y.shape[1], z.shape[1]) // chunk) * chunk
    ys, zs = widened(y, total), widened(z, total)
    parts = (slice(start, start + chunk) for start in range(0, total, chunk))
    images = [(ys[:, :0], zs[:, :0]), *(products(ys[:, p], zs[:, p]) for p in parts)]
    left, right = map(np.hstack, zip(*images, strict=True))
    return left[:, : z.shape[1]], right[:, : y.shape[1]]


class PaddedEvaluation(CustomEvaluation):
    """The cost sees r columns. For derivatives, their values are at least ``floor``."""

    def __init__(
        self, objective: FactoredObjective, point: Point, floor: Array | float
    ) -> None:
        self._function = objective.function
        full = objective.padded(point)
        is_raised = bool((full.s < floor).any())
        cost, self._backward = self._function.value(full, is_alone=is_raised)
        super().__init__(objective, point, cost)
        self._full = full._replace(s=np.maximum(full.s, floor)) if is_raised else full

    @cached_property
    def _partials(self) -> Point:
        backward, self._backward = self._backward, None  # Frees the trace.
        return backward() if backward else self._function.gradient(self._full)


class Probed(Operator):
    """∇g at a point, from calls with extra columns or from what the cost declares.

    It must not refer to an evaluation. That cycle would keep every iterate in memory
    until the garbage collector ran.
    """

    def __init__(self, objective: FactoredObjective, base: Point) -> None:
        self._objective, self._base = objective, base
        self.shape = objective.variety.shape

    @cached_property
    def declared(self) -> Operator | None:
        objective, found = self._objective, None
        # A cost of fixed width has no room for a further column at rank r.
        has_room = (
            objective.takes_any_width or len(self._base.s) < objective.variety.max_rank
        )
        if objective.declares is not False and has_room:
            is_symmetric = objective.function.is_mirrored
            found = declared_gradient(self._called, self.shape, is_symmetric)
            objective.declares = found is not None
            objective.structure.has_many_pairs |= has_many_pairs(found)
        return found

    def products(self, y: Array, zt: Array) -> Pair:
        if not self.declared:
            return self._called(y, zt)
        charge_products(y, zt, self._objective.variety.max_rank)
        return self.declared.products(y, zt)

    def to_dense(self) -> Array:
        return self.declared.to_dense() if self.declared else super().to_dense()

    def _called(self, y: Array, zt: Array) -> Pair:
        objective, r = self._objective, self._objective.variety.max_rank
        chunk = r - len(self._base.s)
        if objective.takes_any_width:
            chunk = max(chunk, y.shape[1], len(zt), 1)
        products = partial(extra_products, objective.function, self._base)
        return in_chunks(products, y, adjoint(zt), chunk, r)


def _lifted(objective: FactoredObjective, base: Point, factors: Factors) -> Lifted:
    """The cost is called with the ``s`` of ``base``, so h is constant, and with a ``u``
    and a ``vt`` that make the product L Rᵀ. The change of h is then added."""
    left, right, free = factors
    function, (u, s, vt), k = objective.function, base, left.shape[1]
    roots = np.sqrt(s[:k])
    a, b = left / roots, right / roots
    if k < len(s):
        a, b = np.hstack([a, u[:, k:]]), np.hstack([b, adjoint(vt[k:])])
    point = joined(a, s, adjoint(b), free)
    cost, backward = function.value(point)

    def gradient() -> Factors:
        du, _, dvt = found = backward() if backward else function.gradient(point)
        return Factors(du[:, :k] / roots, adjoint(dvt[:k]) / roots, free_of(found))

    value = Lifted(cost - objective.ridge * inner(s, s) / 2, gradient)
    return plus_ridge(value, objective.ridge, left, right) if objective.ridge else value


class _FactoredEvaluation(PaddedEvaluation):
    objective: FactoredObjective

    @cached_property
    def _probed(self) -> Probed:
        return Probed(self.objective, truncated(self._full, len(self.point.s)))

    @property
    def declared(self) -> Operator | None:
        return self._probed.declared

    @cached_property
    def _split(self) -> Triple:
        return factor_calculus.split_gradient(self._full, self._partials)

    def on_factors(self) -> FactorFunction | None:
        """Only if h is a ridge here too, since that needs no singular values."""
        (gv, _, slope), s = self._split, self.point.s
        own = self.objective.ridge * s
        size = norm(gv[:, : len(s)]) + norm(own) + abs(self._function.nuclear)
        is_ridge = norm(slope[: len(s)] - own) <= _SAME * size
        return partial(_lifted, self.objective, self._full) if is_ridge else None

    def _gradient(self) -> Operator:
        (u, _, vt), k = self.point, len(self.point.s)
        if is_isolated(self.point):
            return self._probed
        gv, gtu, slope = self._split
        left, right = u * slope[:k], adjoint(vt) * slope[:k]
        own = LowRank(left, adjoint(vt), free_of(self._partials))
        operator = self._probed + own
        return Primed(operator, u, vt, (gv[:, :k] + left, gtu[:, :k] + right))

    @cached_property
    def _hessian(self) -> Callable[[Arrays], Arrays | None]:
        return self._function.raw.hessian_at(self._function.form.arguments(self._full))

    def _own_hessian(self, move: Factors) -> Factors | None:
        form, full, width = self._function.form, self._full, move.left.shape[1]
        move = move.with_sides(*(widened(side, len(full.s)) for side in move[:2]))
        if (change := self._hessian(form.velocity(full, move))) is None:
            return None
        image = form.hessian(full, self._partials, change, move)
        return image.with_sides(image.left[:, :width], image.right[:, :width])
