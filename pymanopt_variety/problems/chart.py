"""The one chart: the unknowns near a point, as a flat real vector.

L-BFGS, Newton steps, trust regions and `OnFactors` see a cost only through a chart. So
they do not know of factors, of symmetry, or of free variables.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..geometry.point import Point, size_of
from ..linalg.arrays import Array, Free, Joint, Pair, adjoint, inner, norm, widened
from ..linalg.newton import equilibration
from ..linalg.row_weights import RowWeights
from ..linalg.whitening import Whitening
from .objective import Evaluation

# Gram matrices are shifted by this share of σ₁, which keeps them invertible.
_LEAST_SHIFT = 1e-14
# The weights of free variables are brought within this factor. With this many samples,
# chance alone seldom sets them so far apart.
_WEIGHT_SLACK, _WEIGHT_SAMPLES = 8.0, 6


class Metric(NamedTuple):
    """A norm of moves that is about the distance between matrices.

    ``solve`` applies the inverse of its matrix, and so turns a gradient into a move.
    """

    norm: Callable[[Array], float]
    solve: Callable[[Array], Array]

    def square(self, gradient: Array) -> float:
        """The squared norm of a gradient."""
        return inner(gradient, self.solve(gradient))


class Chart(ABC):
    """The cost as a function of a move z from an evaluated point.

    Attributes:
        at: The evaluation at z = 0.
        has_drifted: Whether it follows a chart whose vectors meant something else.
    """

    has_drifted = False

    def __init__(self, at: Evaluation) -> None:
        self.at, self._variety = at, at.objective.variety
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
    def metric(
        self, stride: float, weights: Free, rows: RowWeights | None = None
    ) -> Metric:
        """For moves of about the length ``stride``, with weights for the free variables
        and perhaps for the rows."""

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

    def _pulled_back(self, left: Array, right: Array, free: Free) -> Array:
        if self._whitening is not None:
            p, q = self._whitening
            left, right = p.transpose_times(left), q.transpose_times(right)
        return self._lift.join(left, right, free)

    def _gradient(self) -> Array:
        products = self.at.lifted_gradient(*self._factors(self.origin))
        return self._pulled_back(*products, self.at.gradient.free)

    def hessian(self, z: Array) -> Array:
        product = self.at.joint_hessian if self._is_balanced else self._unbalanced
        return self._pulled_back(*product(*self._factors(z), self._lift.free(z)))

    def _unbalanced(self, a: Array, b: Array, c: Free) -> Joint:
        """The evaluation has the Hessian at the balanced factors L₀ and R₀.

        With L = L₀ P and R = R₀ Q, the move (a, b) there is (a Qᵀ, b Pᵀ).
        """
        at, (left, right) = self.at, self._factors(self.origin)
        (u, s, vt), r = at.point, a.shape[1]
        roots = np.sqrt(s)[:, None]
        p, q = (
            adjoint(widened(adjoint(x / roots), r))
            for x in (adjoint(u) @ left, vt @ right)
        )
        first, second, free = at.joint_hessian(a @ adjoint(q), b @ adjoint(p), c)
        first, second = first @ q, second @ p
        if len(s) < r:
            # Then Pᵀ Q is not the identity, and part of ∇f's term is missing.
            rest: Array = np.eye(r) - adjoint(p) @ q
            gb, gta = at.gradient.products(a @ adjoint(rest), adjoint(b @ rest))
            first, second = first + gb, second + gta
        return first, second, free

    def point(self, z: Array) -> Point:
        there: Array = self.origin + z
        if self._whitening is not None:
            there = self._lift.pack(*self._factors(there), self._lift.free(there))
        return self._lift.point(there)

    @cached_property
    def _grams(self) -> Array:
        """RᵀR and LᵀL, which weigh the moves of L and of R."""
        return np.array([adjoint(f) @ f for f in self._lift.split(self.origin)[::-1]])

    @property
    def size(self) -> float:
        return abs(inner(*self._grams)) ** 0.5 or size_of(self.at.point)

    def metric(
        self, stride: float, weights: Free, rows: RowWeights | None = None
    ) -> Metric:
        """The Gram matrices remove the conditioning that the spread of the singular
        values would add. Their shift by the stride keeps the moves of short columns
        from being so long that their product dominates."""
        lift = self._lift
        shift = stride + _LEAST_SHIFT * self._grams.real.max(initial=0.0)
        grams = self._grams + shift * np.eye(self._grams.shape[1])
        if rows and rows.bases[0].shape[1] == grams.shape[1]:
            solvers = [*map(rows.solver, (0, 1), lift.split(self.origin)[::-1], grams)]
        else:
            solvers = [inverse.__rmatmul__ for inverse in np.linalg.inv(grams)]

        def length(z: Array) -> float:
            a, b = lift.split(z)
            image = lift.pack(a @ grams[0], b @ grams[1], weights * lift.free(z))
            return abs(inner(z, image)) ** 0.5

        def solve(z: Array) -> Array:
            a, b = lift.split(z)
            return lift.pack(solvers[0](a), solvers[1](b), lift.free(z) / weights)

        return Metric(length, solve)

    def following(self, z: Array, at: Evaluation) -> Chart:
        return FactorChart(at, self._whitening, self._lift.standard(self.origin + z))

    def shift(self, rng: np.random.Generator) -> float:
        """What the Gram matrix of Y lacks to match the curvature of its last column.

        Turning a column with the eigenvalue σ has a curvature of about c σ + λ, where λ
        is that of ∇f on the null space. The Gram matrix knows only the first term.
        """
        lift, sizes = self._lift, self._grams[0].diagonal().real
        turn = 0 * lift.table(self.origin)
        turn[:, [0, -1]] = rng.standard_normal((len(turn), 2))
        image = lift.table(self.hessian(lift.pack(turn, turn)))
        first, last = (norm(image[:, j]) / norm(turn[:, j]) for j in (0, -1))
        lacking = sizes[0] * min(last / (first or math.inf), 1.0) - sizes[-1]
        return float(lacking) if lacking > 0 else 0.0

    def curvatures(
        self, rng: np.random.Generator, guess: Free = 1.0
    ) -> tuple[Free, float]:
        """About the curvature in each free variable, and that in an entry of X.

        An intercept that is added to every entry has m n times the curvature of an
        entry, and a coefficient has whatever its feature's units give it. If the
        first are about in proportion to ``guess``, fewer products are needed.
        """
        lift, slack = self._lift, (_WEIGHT_SLACK, _WEIGHT_SLACK)
        left, right = lift.split(0 * self.origin)
        scales = np.sqrt(np.max(guess) / np.full(lift.count, guess))

        def product(move: Array) -> Array:
            image = self.hessian(lift.pack(left, right, scales * move))
            return scales * lift.free(image)

        found = equilibration(
            product, (0, 0), [], rng, lift.count, slack=slack, samples=_WEIGHT_SAMPLES
        )
        scales *= 1.0 if found is None else found
        signs = rng.choice([-1.0, 1.0], lift.count)
        free = entry = norm(product(signs)) / lift.count**0.5
        if left.size:  # That in X is taken on a random turn of its leading vector.
            left[:, 0] = rng.standard_normal(len(left))
            image = lift.split(self.hessian(lift.pack(left, right)))[0][:, 0]
            entry = norm(image) / np.float64(norm(left) * self._grams[0, 0, 0].real)
        known = [x for x in (free, entry) if 0 < x < math.inf] or [1.0]
        return known[0] / scales**2, known[-1]
