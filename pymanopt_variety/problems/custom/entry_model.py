"""A weighted least-squares model of a cost that is a sum over entries."""

import math
from collections.abc import Callable

import numpy as np

from ...geometry.point import Point, from_svd
from ...kernels.losses import Loss
from ...linalg.arrays import EPS, Array, norm
from ...linalg.dense import product_svd
from ..completion.entry_sum import objective_on_entries
from ..completion.reading import weighted
from ..completion.ridge import with_ridge
from ..objective import Evaluation, Objective
from .entry_reader import EntryReader

_SHRINKING = 15 / 16
# Above the rounding of single precision, beside a change of that size.
_TOLERANCE = 1e-4
# A weight falls by at most this factor in a step. Where a term is flat but has a
# sharp bend nearby, as a robust loss does, its true curvature would be far too small.
_DECAY = 0.5
# After a refused step, each weight rises by a factor in this range.
_STIFFENING = 1.5, 30.0


def is_entrywise(
    at: Evaluation, evaluate: Callable[[Point], Evaluation], rng: np.random.Generator
) -> bool:
    """Whether shrinking half of the rows of X leaves ∇f as it is in the others, and
    likewise for the columns.

    That takes one or two evaluations, inside the set, and nothing of size m n.
    """
    u, s, vt = at.point
    factors = [u * s, vt.T]
    before = at.lifted_gradient(*factors)
    for side, factor in enumerate(factors):
        shrunk = rng.permutation(len(factor)) % 2 == 0
        moved = factors.copy()
        moved[side] = factor * np.where(shrunk, _SHRINKING, 1.0)[:, None]
        there = evaluate(from_svd(*product_svd(*moved)))
        if not math.isfinite(there.cost):
            return False
        change = there.lifted_gradient(*moved)[side] - before[side]
        if not norm(change[~shrunk]) < _TOLERANCE * norm(change[shrunk]):
            return False
    return True


class EntryModel:
    """½ Σ w (X - target)² + ½ ridge ‖X‖², which has the gradient of f at an anchor.

    A weight is the change of its entry's slope, over the change of that entry. The
    first change is from the zero matrix to a constant one, which is exact for a
    quadratic cost. The later ones are the steps of the run.

    Attributes:
        is_exact: Whether the first model has the gradient of f at the run's iterate
            too, so that it may be f itself, less a constant.
    """

    def __init__(self, at: Evaluation, evaluate: Callable[[Point], Evaluation]) -> None:
        self._variety = at.objective.variety
        self._x: Array
        self._slopes: Array
        self._weights: Array
        self.is_exact = False
        (m, n), (u, s, vt) = self._variety.shape, at.point
        ones = np.full((m, 1), m**-0.5), np.full((1, n), n**-0.5)
        low = evaluate(self._variety.zero_point())
        high = evaluate(Point(ones[0], np.array([norm(s)]), ones[1]))
        if not self._begin(at, low, high, norm(s) / math.sqrt(m * n)):
            # Those two are outside the domain, which a logarithm limits.
            self._begin(at, evaluate(Point(u, s * (15 / 16), vt)), at, 0.0)

    def _begin(
        self, at: Evaluation, low: Evaluation, high: Evaluation, level: float
    ) -> bool:
        self._reader = reader = EntryReader(high, level)
        self._x, self._slopes = reader.values(low.point), reader.slopes(low)
        secants = self._secants(reader.values(high.point), reader.first)
        # A term with a slope and no curvature is linear.
        secants[np.abs(reader.first - self._slopes) <= 8 * EPS * abs(reader.first)] = 0
        self._weights = secants
        if not np.isfinite(secants).all():
            return False
        if (secants[self._slopes != 0] > 0).all() and (secants >= 0).all():
            rise = secants * (reader.values(at.point) - self._x)
            size = norm(rise) + norm(self._slopes)
            self.is_exact = reader.explain(at, self._slopes + rise, size)
        return True

    @property
    def is_usable(self) -> bool:
        """Whether some term curves upward, and all that was read is finite."""
        return 0 < np.maximum(self._weights, 0).sum() + 0 * norm(self._slopes) < np.inf

    def price(self, point: Point) -> float:
        """The passes that it takes to move the anchor."""
        return self._reader.price(point)

    def move_to(self, at: Evaluation) -> None:
        """Anchor the model at an iterate of rank at least 1."""
        reader, was_at_zero = self._reader, not self._x.any()
        x, slopes = reader.values(at.point), reader.slopes(at)
        if not reader.explain(at, slopes, norm(slopes) + norm(self._weights * x)):
            self._widen()
            x, slopes = reader.values(at.point), reader.slopes(at)
        if was_at_zero and not self.is_exact:
            # Little is known yet, so no entry goes further than they do on average.
            weights = np.maximum(self._weights, 0)
            floor = np.abs(slopes) * (weights.sum() / (np.abs(slopes).sum() or 1.0))
            self._weights = np.maximum(weights, floor)
        else:
            self._weights = np.fmax(self._secants(x, slopes), _DECAY * self._weights)
        self._x, self._slopes = x, slopes

    def stiffen(self, refused: Evaluation) -> None:
        """Raise the weights, most where they misjudged a step from the anchor."""
        least, most = (factor * self._weights for factor in _STIFFENING)
        if not math.isfinite(refused.cost):
            self._weights = most
            return
        x, slopes = self._reader.values(refused.point), self._reader.slopes(refused)
        self._weights = np.fmin(np.fmax(self._secants(x, slopes), least), most)

    def objective(self) -> Objective:
        weights = self._weights
        moves = np.divide(
            self._slopes, weights, np.zeros(len(weights)), where=weights > 0
        )
        observed = weighted(
            self._reader.observations(self._x - moves, weights), weights
        )
        fit = objective_on_entries(observed, self._variety.max_rank, Loss())
        return with_ridge(fit, self._reader.ridge)

    def _secants(self, x: Array, slopes: Array) -> Array:
        """0 where an entry has moved too little to tell."""
        change = x - self._x
        moved = np.abs(change) > 1e-7 * norm(x) / math.sqrt(len(x) or 1)
        return np.divide(slopes - self._slopes, change, np.zeros(len(x)), where=moved)

    def _widen(self) -> None:
        reader = self._reader
        places, ridge, size = reader.places, reader.ridge, math.prod(reader.shape)
        if len(places) == size and not ridge:
            return
        weights = np.full(size, ridge)
        weights[places] += self._weights
        reader.use_all_entries()
        self._x, self._slopes, self._weights = np.zeros(size), np.zeros(size), weights
        self.is_exact = False
