"""The row structure of a completion cost, under a built-in loss or a user's."""

import copy
import math
from dataclasses import replace
from typing import Self

import numpy as np

from ...geometry.point import Point
from ...kernels.choice import for_reduced_models
from ...kernels.losses import Loss
from ...kernels.passes import Passes
from ...linalg.arrays import EPS, Array, Indices, Pair, adjoint
from ..door import trying
from ..rows import RowStructure
from .losses import AnyLoss, FunctionLoss

# At a high rank, a few steps of conjugate gradients do for a row if the ridge is this
# share of the data's weight. With less, they lose the small singular values and the
# exact rank.
_FIRM_RIDGE = 0.05
# No entry is sent further than this many times the typical size of x and a.
_MAX_REACH = 100.0
# A row whose cost a step does not lower tries this many ever shorter ones.
_MAX_TRIALS, _CONTRACTION = 12, 0.3


class EntryRows(RowStructure):
    def __init__(self, passes: Passes, loss: Loss, floor: float = 0.0) -> None:
        self._passes, self._loss, self.floor = passes, loss, floor
        self.count = len(passes.observed.values)
        self.density = passes.observed.total_weight() / math.prod(passes.observed.shape)
        self.is_quadratic = loss.is_squared

    def _on(self, passes: Passes) -> Self:
        other = copy.copy(self)
        other._passes = passes
        return other

    @property
    def T(self) -> RowStructure:
        return self._on(self._passes.transposed)

    def improve(
        self, left: Array, right: Array, penalty: Array, trust: Array | None = None
    ) -> Pair:
        is_firm = bool(penalty.min() > _FIRM_RIDGE * self.density)
        return self._passes.improve_rows(
            self._loss, left, right, penalty, trust, is_firm
        )

    def for_reduced_models(self, rank: int) -> RowStructure:
        return self._on(for_reduced_models(self._passes, rank))

    def reduced_model(self, left: Array, right: Array, penalty: Array) -> Pair:
        return self._passes.reduced_model(left, right, penalty)

    def pair_count(self) -> float:
        counts = self._passes.observed.row_counts().astype(float)
        return float(counts @ counts) / 2


def rows_for(passes: Passes, loss: AnyLoss) -> RowStructure:
    """A user's loss gets least squares if it is a parabola at three probes."""
    if isinstance(loss, Loss):
        return EntryRows(passes, loss)
    observed = passes.observed
    a = observed.values
    weights = 1.0 if observed.weights is None else observed.weights
    with trying(), np.errstate(all="ignore"):
        value, slope, curvature = loss.terms(np.zeros(len(a)), a, 2)
        at_data = loss.terms(a, a, 1)[1]
        if _is_parabola(loss, a, slope, curvature, at_data):
            targets = -slope / curvature
            model = replace(observed, values=targets, weights=weights * curvature)
            floor = float(np.sum(weights * (value + 0.5 * slope * targets)))
            return EntryRows(passes.on(model), Loss(), floor)
        scale = np.abs(slope[np.isfinite(slope)]).max(initial=0.0)
        is_misfit = bool((np.abs(at_data) <= 1e-12 * scale).all())
        return NewtonRows(passes, loss, is_misfit)


def _is_parabola(
    loss: FunctionLoss, a: Array, slope: Array, curvature: Array, at_data: Array
) -> bool:
    def fits(x: Array, slopes: Array) -> bool:
        rise = curvature * x
        gaps = np.abs(slope + rise - slopes)
        return bool((gaps <= 1e-12 * (np.abs(slope) + np.abs(rise))).all())

    if not ((curvature > 0).all() and fits(a, at_data)):
        return False
    # On every scale from a thousandth of the data to a thousand times it.
    x = np.random.default_rng(0).uniform(-3, 3, len(a))
    x = (_typical(a) or 1.0) * 10.0**x * (-1.0) ** np.arange(len(a))
    return fits(x, loss.terms(x, a, 1)[1])


def _typical(values: Array) -> float:
    return math.sqrt(values @ values / max(len(values), 1))


class NewtonRows(EntryRows):
    """Each row takes a step to the minimum of a parabola, shortened until it descends.

    The parabola has the size of the loss's curvature. Where the loss is least at x = a,
    it is also steep enough not to overshoot there. For a robust loss that is the usual
    reweighting, and the parabola lies above the loss.
    """

    def __init__(self, passes: Passes, loss: FunctionLoss, is_misfit: bool) -> None:
        super().__init__(passes, Loss())
        self._function, self._is_misfit, self.is_quadratic = loss, is_misfit, False
        _, _, curvatures = self._parabolas(np.zeros(self.count))
        known = curvatures[np.isfinite(curvatures)].sum()
        self.density = float(known) / math.prod(passes.observed.shape) or self.density

    def _parabolas(self, x: Array) -> Array:
        """The value, slope and curvature at each entry, times its weight."""
        a, weights = self._passes.observed.values, self._passes.observed.weights
        _, slopes, curvatures = terms = self._function.terms(x, a, 2)
        size = _typical(x) + _typical(a) or 1.0
        if self._is_misfit:
            gaps = x - a
            apart = np.abs(gaps) > math.sqrt(EPS) * size
            gaps[~apart] = np.inf
            np.fmax(curvatures, slopes / gaps, out=curvatures)
        np.abs(curvatures, out=curvatures)
        curvatures[np.isinf(curvatures)] = 0.0
        np.fmax(curvatures, np.abs(slopes) / (_MAX_REACH * size), out=curvatures)
        if weights is not None:
            terms *= weights
        return terms

    def misfit(self, point: Point, cost: float) -> float:
        """That of the parabolas, with no credit for curvature below a row's mean."""
        x = self._passes.gather(point.u * point.s, adjoint(point.vt))
        _, slopes, curvatures = self._parabolas(x)
        rows = self._passes.observed.rows()
        means = np.bincount(rows, curvatures) / np.maximum(np.bincount(rows), 1)
        np.maximum(curvatures, np.where(means > 0, means, 1.0)[rows], out=curvatures)
        return 0.5 * float(slopes @ (slopes / curvatures))

    def improve(
        self, left: Array, right: Array, penalty: Array, trust: Array | None = None
    ) -> Pair:
        passes, observed = self._passes, self._passes.observed
        x = passes.gather(left, right)
        costs, targets, curvatures = self._parabolas(x)
        np.divide(targets, curvatures, out=targets, where=curvatures > 0)
        np.subtract(x, targets, out=targets)
        model = self._on(
            passes.on(replace(observed, values=targets, weights=curvatures))
        )
        new, misfits = EntryRows.improve(model, left, right, penalty, trust)
        move = np.nan_to_num(new - left, nan=0.0, posinf=0.0, neginf=0.0)

        # All rows backtrack at once. A row drops out when its cost has fallen.
        change, rows, m = passes.gather(move, right), observed.rows(), len(left)
        sizes, pending = np.zeros(m), np.ones(m, bool)
        entries: slice | Indices = slice(None)
        rounding = 4 * EPS * np.bincount(rows, np.abs(costs), m)
        for t in _CONTRACTION ** np.arange(_MAX_TRIALS):
            moved = x[entries] + t * change[entries]
            (rises,) = self._function.terms(moved, observed.values[entries], 0)
            if observed.weights is not None:
                rises *= observed.weights[entries]
            rises -= costs[entries]
            if trust is not None:
                rises *= trust[observed.cols[entries]]
            rise = np.bincount(rows[entries], rises, m)
            rise = rise + (t * move * (left + 0.5 * t * move)) @ penalty
            done = pending & (rise <= rounding)
            sizes[done], pending[done] = t, False
            if not pending.any():
                break
            entries = np.flatnonzero(pending[rows])
        return left + sizes[:, None] * move, misfits
