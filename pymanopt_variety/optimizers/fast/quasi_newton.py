"""Limited-memory BFGS on the factors, for any cost."""

import math
from collections.abc import Callable

import numpy as np

from ...linalg.arrays import EPS, Array, free_norm, inner, norm
from ...linalg.secants import Secants
from ...problems.objective import Evaluation
from ..steps.free_metric import free_weights
from ..steps.line_search import ARMIJO
from ..steps.state import Run, State, Step
from .interface import MAX_TRIALS, FastStep

# The weight of the latest pair in the scale of the first guess, which is otherwise
# so erratic that it spoils a long memory.
_RESCALING = 0.3
# The Gram matrices are shifted by this share of the latest step. That keeps the steps
# of short columns from being so long that their product dominates.
_SHIFT = 0.3
# And by this share of σ₁, which keeps them invertible.
_LEAST_SHIFT = 1e-14
# A refused step at least halves, and shrinks to no less than these shares, with and
# without a memory. Without one, the first trial may be wrong by many decades.
_MOST_CUT, _MOST_BLIND_CUT = 0.1, 0.01
# A pair is kept if the cosine between s and y shows positive curvature beyond rounding.
_MIN_COSINE = 1e-10
# A decrease of this share of the cost has eight digits, enough to fit a cubic.
_READABLE = 1e-8
# The cubic may change the curvature by a factor in this range, as it is only a guess.
_CORRECTION = 0.5, 3.0


class QuasiNewton(FastStep):
    """L-BFGS in the flat space of the factors, where nothing needs transport.

    Its first guess of the inverse Hessian divides the gradient in L by RᵀR, and
    that in R by LᵀL, which removes the conditioning that the spread of the
    singular values would add.
    """

    def __init__(self, run: Run) -> None:
        self._lift = run.variety.lift
        self._secants = Secants(1)
        self._latest: Evaluation | None = None
        self._factors: Array = np.empty(0)
        self._gradient: Array = np.empty(0)
        self._change: tuple[Array, float] | None = None
        self._scale = self._stride = 0.0

    def step(self, state: State) -> Step | None:
        if state.at is not self._latest:
            self._restart(state)
        self._latest = None
        grams = np.array([f.T @ f for f in self._lift.split(self._factors)])
        shift = _SHIFT * self._stride + _LEAST_SHIFT * state.point.s.max(initial=0.0)
        inverses = np.linalg.inv(grams + shift * np.eye(state.rank))
        weights = free_weights(state)

        def guess(vector: Array) -> Array:
            left, right = self._lift.split(vector)
            free = self._lift.free(vector) / weights
            return self._lift.join(left @ inverses[1], right @ inverses[0], free)

        self._rescale(guess)
        direction = self._secants.solve(
            self._gradient, lambda vector: self._scale * guess(vector)
        )
        slope, t = inner(direction, self._gradient), -1.0
        for _ in range(MAX_TRIALS):
            if not -t * slope > EPS * abs(state.cost):
                break
            factors = self._factors + t * direction
            new = state.run.evaluate(self._lift.point(factors))
            change = new.cost - state.cost
            if -math.inf < change <= ARMIJO * t * slope:
                moves = self._lift.split(direction)
                squares = (
                    inner(d @ g, d) for d, g in zip(moves, grams[::-1], strict=True)
                )
                self._stride = -t * math.sqrt(abs(sum(squares)))
                length = math.hypot(
                    self._stride, t * free_norm(self._lift.free(direction))
                )
                if new.rank == state.rank:
                    self._remember(state, new, factors)
                return Step(new, length, length)
            # Go to the minimum of the parabola through what is known.
            ratio = -t * slope / (2 * (change - t * slope))
            least = _MOST_CUT if self._secants else _MOST_BLIND_CUT
            t *= min(ratio, 0.5) if ratio > least else least
        self._scale = 0.0
        return None

    def _restart(self, state: State) -> None:
        factors = self._lift.balanced(state.point)
        if factors.shape != self._factors.shape:
            self._secants = Secants(factors.size)
        self._secants.clear()
        self._factors, self._change = factors, None
        self._gradient = self._gradient_at(state, factors)
        self._stride = self._scale * state.stationarity or norm(state.point.s) or 1.0

    def _rescale(self, guess: Callable[[Array], Array]) -> None:
        """Fit the guess to the latest pair; the first step is as long as X."""
        if self._change is not None:
            y, curvature = self._change
            fitted = curvature / (inner(y, guess(y)) or math.inf)
            share = _RESCALING if len(self._secants) > 1 else 1.0
            if fitted > 0:
                self._scale = fitted**share * self._scale ** (1 - share)
        elif not self._scale:
            square = inner(self._gradient, guess(self._gradient))
            self._scale = self._stride / math.sqrt(square) if square > 0 else 0.0

    def _gradient_at(self, state: State, factors: Array) -> Array:
        products = state.at.lifted_gradient(*self._lift.split(factors))
        return self._lift.join(*products, state.at.gradient.free)

    def _remember(self, old: State, new: State, factors: Array) -> None:
        gradient = self._gradient_at(new, factors)
        s, y = factors - self._factors, gradient - self._gradient
        curvature = inner(s, y)
        if curvature > _MIN_COSINE * norm(s) * norm(y):
            # y holds the mean curvature of the step. The cubic through both costs and
            # slopes gives that at its end, unless rounding blurs the costs.
            decrease = old.cost - new.cost
            if decrease > _READABLE * abs(old.cost):
                extra = 6 * decrease + 3 * inner(s, gradient + self._gradient)
                y *= min(max(1 + extra / curvature, _CORRECTION[0]), _CORRECTION[1])
            self._secants.add(s, y)
            self._change = y, inner(s, y)
        else:  # The cost curves down, so longer steps are in order.
            self._secants.clear()
            self._scale, self._change = 2 * self._scale, None
        self._latest, self._factors, self._gradient = new.at, factors, gradient
