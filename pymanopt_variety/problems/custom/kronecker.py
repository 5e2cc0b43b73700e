"""Learning a change of variable X = P X̃ Qᵀ under which a cost is better conditioned."""

import math
from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Array, Shape, gaussian, hermitian_part, inner, norm
from ...linalg.whitening import Whitening, fit_whitening
from ..chart import FactorChart
from ..metric import Metric
from ..objective import Evaluation
from .interface import CustomObjective

# A side is fitted as a full matrix if there are this many samples for each of its
# rows, and is otherwise only scaled. With fewer, the fit is mostly noise.
_SAMPLES = 4
# Curvature that counts as none: in a first fit, and in one that refines another.
_NULL, _LATER_NULL = 1e-13, 1e-7
# A change is kept if it makes a safe gradient step gain this many times more. Less
# does not repay the loss of the quasi-Newton memory.
_MIN_GAIN = 6.0
# Fitting a side of order n takes about this many passes for each n³ / (m n).
_FIT_PRICE = 0.1


class Plan(NamedTuple):
    """How many probes to take, which sides they can determine in full, and the
    passes whose time that takes."""

    probes: int
    full: tuple[bool, bool]
    price: float


def plans(shape: Shape, price: float) -> list[Plan]:
    """For the shorter side and for both, if a probe takes ``price`` passes."""
    found, fitting = [], 0.0
    for size, other in (sorted(shape), sorted(shape)[::-1]):
        probes = max(2, math.ceil(_SAMPLES * size / other))
        fitting += _FIT_PRICE * size**2 / other
        full = shape[0] <= size, shape[1] <= size
        found.append(Plan(probes, full, probes * price + fitting))
    return found


class KroneckerLearner:
    """Probes the Hessian at one point with Gaussian matrices."""

    def __init__(self, at: Evaluation, rng: np.random.Generator) -> None:
        assert isinstance(at.objective.smooth, CustomObjective)
        self._at, self._rng, self._variety = at, rng, at.objective.variety
        self._hessian = at.objective.smooth.dense_hessian(at.point)

    def improved(self, metric: Metric, plan: Plan) -> Whitening | None:
        """A whitening that is clearly better than the metric's own, or ``None``.

        The last word has a probe to which it was not fitted.
        """
        old = metric.variable
        steps, images = self._probes(old, plan.probes)
        if not (np.isfinite(images).all() and images.any()):
            return None
        to_beat = _MIN_GAIN * self._gain(old, steps, images)

        def gains_enough(change: Whitening) -> bool:
            change = self._mirrored(change)
            seen = change.whitened(steps), change.whitened_gradient(images)
            return self._gain(old.then(change), *seen) > to_beat

        null = _LATER_NULL if metric.whitening else _NULL
        change = fit_whitening(steps, images, plan.full, null, gains_enough)
        if not gains_enough(change):
            return None
        new = old.then(self._mirrored(change))
        return new if self._gain(new, *self._probes(new, 1)) > to_beat else None

    def _gain(self, whitening: Whitening, steps: Array, images: Array) -> float:
        """s(X)² over a curvature near the largest, in the whitened variable."""
        chart = FactorChart(self._at, whitening)
        # The free variables are left out, since P and Q do not touch them.
        slopes = self._variety.lift.split(chart.gradient)
        square = sum(
            norm(slope @ (axes / np.sqrt(sizes))) ** 2
            for slope, axes, sizes in zip(slopes, *chart.axes(0.0), strict=False)
        )
        # The curvature is the mean of the squares over the mean.
        return square * abs(inner(steps, images)) / (inner(images, images) or math.inf)

    def _probes(self, whitening: Whitening, count: int) -> tuple[Array, Array]:
        shape = count, *self._variety.shape
        steps = self._symmetrised(gaussian(self._rng, shape, self._variety.dtype))
        images = np.array([self._hessian(z) for z in whitening.original(steps)])
        return steps, whitening.whitened_gradient(self._symmetrised(images))

    def _mirrored(self, change: Whitening) -> Whitening:
        is_mirrored = self._variety.is_semidefinite
        return Whitening(change.left, change.left) if is_mirrored else change

    def _symmetrised(self, stack: Array) -> Array:
        return hermitian_part(stack) if self._variety.is_semidefinite else stack
