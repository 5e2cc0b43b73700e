"""The one chart: the unknowns near a point, as a flat real vector.

L-BFGS, Newton steps, trust regions and `OnFactors` see a cost only through a chart. So
they do not know of factors, of symmetry, or of free variables.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..geometry.point import Point, size_of
from ..linalg.arrays import Array, Factors, Free, Pair, adjoint, inner, norm, widened
from ..linalg.newton import equilibration
from ..linalg.whitening import Whitening
from .door import ARITHMETIC, trying
from .lifted import FactorFunction, Lifted
from .objective import Evaluation

# Gram matrices are shifted by this share of σ₁, which keeps them invertible.
_LEAST_SHIFT = 1e-14
# Curvatures that differ by less than the first factor are left to conjugate gradients.
# Others are brought within the second.
_CG_SLACK = 1e4, 30.0


class Chart(ABC):
    """The cost as a function of a move z from an evaluated point.

    Attributes:
        at: The evaluation at z = 0; or in a chart that is not exact, an earlier one.
        cost: The function's value at z = 0.
        is_exact: Whether that comes from ``at``. If not, there is no `hessian`.
        can_move: Whether `moved` gives a chart.
        has_drifted: Whether it follows a chart whose vectors meant something else.
    """

    is_exact, has_drifted, can_move = True, False, False

    def __init__(self, at: Evaluation) -> None:
        self.at, self.cost, self._variety = at, at.cost, at.objective.variety
        self._lift = self._variety.lift

    @cached_property
    def gradient(self) -> Array:
        return self._gradient()

    @abstractmethod
    def _gradient(self) -> Array: ...

    @abstractmethod
    def hessian(self, z: Array) -> Array:
        """The Hessian times a move."""

    @abstractmethod
    def point(self, z: Array) -> Point:
        """The way back: where a move leads."""

    @abstractmethod
    def axes(self, stride: float) -> Pair:
        """For each factor, orthonormal columns along which moves change X each on its
        own; and the squares of those changes, largest first. They hold for moves of
        about the length ``stride``."""

    @abstractmethod
    def length(self, z: Array) -> float:
        """About how far a move takes X."""

    @abstractmethod
    def share(self, z: Array, least: float) -> float:
        """The size of a move beside that of the point, which counts as ``least`` if it
        is less. The cost is about a parabola while the result is small."""

    @property
    def count(self) -> int:
        """The number of unknowns."""
        return self._lift.unknowns(len(self.at.point.s))

    def tangent_part(self, z: Array) -> Array:
        """A vector, less a part that `point` ignores and that could mislead a step."""
        return z

    def differenced(self, z: Array, reach: float = 0.0) -> Array:
        """`hessian`, from the gradient a short way along the move. The `share` of that
        way is ``reach``, or by default the one that suits the cost's precision.

        One part of a product may be next to zero. It then counts as a share of the
        whole point, or the other parts' moves would be lost in rounding.
        """
        root = reach or self.at.precision**0.5
        if not (share := self.share(z, root**0.5 * size_of(self.at.point) or 1.0)) > 0:
            return share * z
        move = root / share * z
        with suppress(*ARITHMETIC), trying():
            if (new := self.moved(move)) is None:
                new = self.following(move, self.at.objective.attempt(self.point(move)))
            if math.isfinite(new.cost):
                return self.tangent_part(new.gradient - self.gradient) * share / root
        return math.nan * z

    def equilibration(self) -> Array | None:
        """Scales that balance the Hessian; ``None`` if it is balanced as it is."""
        lift = self._lift
        # Not the run's generator, whose draws should not depend on when it is examined.
        rng = np.random.default_rng(0)
        shape = lift.table(self.gradient).view(float).shape
        return equilibration(
            self.hessian, shape, lift.blocks, rng, lift.count, slack=_CG_SLACK
        )

    def moved(self, z: Array) -> Chart | None:
        """A chart at the end of a move, if its cost can be had without a point."""
        return None

    @abstractmethod
    def following(self, z: Array, at: Evaluation) -> Chart:
        """The chart at the end of a move that kept the rank. Unless it has drifted, a
        vector means about the same in both, so nothing needs transport."""

    def line(self, z: Array) -> Callable[[float], Point]:
        """The path of the multiples of a move."""
        return lambda t: self.point(t * z)

    @property
    def size(self) -> float:
        """The length of a move that is as large as X, or at X = 0 as the point.

        Free variables have units of their own, so they say nothing of how far X may go.
        """
        return norm(self.at.point.s) or size_of(self.at.point)


class FactorChart(Chart):
    """Moves of the vector of the set's lift. Each leads to a point of a lifted set.

    Args:
        at: The cost at the point.
        whitening: P and Q, for unknowns L̃ and R̃ with X = (P L̃) (Q R̃)ᵀ.
        origin: Any vector that gives the point. By default its factors are balanced.
        width: The balanced factors get zero columns up to this number.
    """

    def __init__(
        self,
        at: Evaluation,
        whitening: Whitening | None = None,
        origin: Array | None = None,
        width: int = 0,
    ) -> None:
        super().__init__(at)
        self._value: Lifted | None = None
        self._whitening, lift, point = whitening, self._lift, at.point
        self._is_balanced = origin is None and whitening is None
        width = max(width, len(point.s))
        if origin is None and whitening is not None:
            u = whitening.left.solve(point.u)
            v = whitening.right.solve(adjoint(point.vt))
            point = lift.point(lift.balanced(point._replace(u=u, vt=adjoint(v))))
        self.origin = lift.balanced(point, width) if origin is None else origin

    def _factors(self, z: Array) -> Pair:
        left, right = self._lift.split(z)
        if self._whitening is None:
            return left, right
        return self._whitening.left.times(left), self._whitening.right.times(right)

    def _whole(self, z: Array) -> Factors:
        return Factors(*self._factors(z), self._lift.free(z))

    def _pulled_back(self, left: Array, right: Array, free: Free) -> Array:
        if self._whitening is not None:
            p, q = self._whitening
            left, right = p.transpose_times(left), q.transpose_times(right)
        return self._lift.join(left, right, free)

    def _gradient(self) -> Array:
        if self._value is not None:
            return self._pulled_back(*self._value.gradient())
        products = self.at.lifted_gradient(*self._factors(self.origin))
        return self._pulled_back(*products, self.at.gradient.free)

    def hessian(self, z: Array) -> Array:
        product = self.at.joint_hessian if self._is_balanced else self._unbalanced
        return self._pulled_back(*product(self._whole(z)))

    def _unbalanced(self, move: Factors) -> Factors:
        """The evaluation has the Hessian at the balanced factors L₀ and R₀.

        With L = L₀ P and R = R₀ Q, the move (a, b) there is (a Qᵀ, b Pᵀ).
        """
        at, (left, right), (a, b, _) = self.at, self._factors(self.origin), move
        (u, s, vt), r = at.point, a.shape[1]
        roots = np.sqrt(s)[:, None]
        p, q = (
            adjoint(widened(adjoint(x / roots), r))
            for x in (adjoint(u) @ left, vt @ right)
        )
        image = at.joint_hessian(move.with_sides(a @ adjoint(q), b @ adjoint(p)))
        image = image.with_sides(image.left @ q, image.right @ p)
        if len(s) < r:
            # Then Pᵀ Q is not the identity, and part of ∇f's term is missing.
            rest: Array = np.eye(r) - adjoint(p) @ q
            missing = at.gradient.products(a @ adjoint(rest), adjoint(b @ rest))
            image = image.plus(*missing)
        return image

    def point(self, z: Array) -> Point:
        there: Array = self.origin + z
        if self._whitening is not None:
            there = self._lift.pack(*self._factors(there), self._lift.free(there))
        return self._lift.point(there)

    @cached_property
    def _grams(self) -> Array:
        """RᵀR and LᵀL, which weigh the moves of L and of R; or just YᵀY."""
        factors = self._lift.split(self.origin)[: len(self._lift.blocks)]
        return np.array([adjoint(factor) @ factor for factor in factors[::-1]])

    @property
    def size(self) -> float:
        return abs(inner(*self._grams[[0, -1]])) ** 0.5 or size_of(self.at.point)

    @cached_property
    def _eigenpairs(self) -> Pair:
        if self._is_balanced:  # Then they are diagonal, and in order.
            shape = self._grams.shape
            axes = np.broadcast_to(np.eye(shape[-1]), shape)
            return np.einsum("kii->ki", self._grams).real, axes
        values, vectors = np.linalg.eigh(self._grams)
        return np.abs(values[:, ::-1]), vectors[:, :, ::-1]

    def axes(self, stride: float) -> Pair:
        """The eigenvectors of the Gram matrices. Their shift by the stride keeps the
        moves of short columns from being so long that their product dominates."""
        values, vectors = self._eigenpairs
        shift = stride + _LEAST_SHIFT * values.max(initial=0.0)
        return vectors, values + shift

    def length(self, z: Array) -> float:
        pairs = zip(self._lift.split(z), self._grams, strict=False)
        squares = [inner(move @ gram, move) for move, gram in pairs]
        return abs(squares[0] + squares[-1]) ** 0.5

    def share(self, z: Array, least: float) -> float:
        size = max(norm(self.at.point.s), least)
        return max(map(norm, self._factors(z))) / math.sqrt(size)

    @property
    def count(self) -> int:
        return len(self.origin)

    @property
    def can_move(self) -> bool:  # type: ignore[override]
        return self._function is not None

    @cached_property
    def _function(self) -> FactorFunction | None:
        return self.at.on_factors()

    def moved(self, z: Array) -> Chart | None:
        if (function := self._function) is None:
            return None
        new = self._after(z, self.at)
        value = function(self._whole(new.origin))
        new._value, new.cost, new._function = value, value.cost, function
        new.is_exact = False
        return new

    def following(self, z: Array, at: Evaluation) -> Chart:
        new = self._after(z, at)
        new._value = at.lifted(*self._factors(new.origin))
        new.cost = new._value.cost
        return new

    def _after(self, z: Array, at: Evaluation) -> FactorChart:
        return FactorChart(at, self._whitening, self._lift.standard(self.origin + z))
