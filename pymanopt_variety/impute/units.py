"""Bringing the columns of a table to a common scale, and back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..kernels import HUBER, LOGISTIC, Loss
from ..linalg import EPS, SINGLE_EPS, Array, Indices
from ..problems.completion import labels_in, targets
from ..runtime import warn
from .entries import Entries

# A column with fewer entries than this says little about its own spread.
_FEW = 20
# Columns share a unit if this part of them is so thin, and at most this is out of line.
_THIN_SHARE, _ODD_SHARE = 0.05, 0.02
# Their distance from the common centre must also be within this many of their spreads.
_OVERLAP = 2.5
# A column is out of line if it is this much wider than most, or if it is this much
# narrower and chance would make it so as seldom as this.
_WIDER, _NARROWER, _CHANCE = 8, 10, 1e-3
# A column is constant if its range is within this many roundings, in each precision.
_ROUNDINGS, _SINGLE_ROUNDINGS = 64, 8
# A value is wild if it is this many times as far out as any in training.
_WILD = 10


class Units(NamedTuple):
    """An entry of column j is ``centres[j] + scales[j] * link(x)``.

    The link is the identity, or for binary data the logistic function. ``reaches``
    has each column's largest standardised value in training, and 0 if it told nothing.
    """

    loss: Loss
    centres: Array
    scales: Array
    reaches: Array | None = None  # Imputers of stored format 1 have none.

    @classmethod
    def learn(cls, entries: Entries, loss: Loss, *, may_share: bool) -> Units:
        n = entries.shape[1]
        if loss.kind == LOGISTIC:
            low = min(0.0, *labels_in(loss, entries.values))
            return cls(loss, np.full(n, low), np.full(n, 1 - low))
        counts = entries.column_sums().astype(int)
        by_column = entries.values[np.argsort(entries.cols, kind="stable")]
        columns = [c for c in np.split(by_column, np.cumsum(counts)[:-1]) if len(c)]
        own = np.array([_location_and_spread(column, loss) for column in columns])
        table, present = np.tile(np.median(own, axis=0), (n, 1)), counts > 0
        table[present], sharing = own, np.zeros(n, bool)
        if may_share and (in_line := _in_line(own, counts[present])).any():
            sharing[~present], sharing[present] = True, in_line
            values = entries.values[sharing[entries.cols]]
            table[sharing] = _location_and_spread(values, loss)
        units, varied = cls(loss, table[:, 0], table[:, 1]), present & (table[:, 1] > 0)
        reaches = 1.0 * (varied if varied.any() else present)
        np.maximum.at(reaches, entries.cols, np.abs(units.standardise(entries).values))
        reaches[sharing] = reaches[sharing].max(initial=0.0)
        return units._replace(reaches=reaches)

    def standardise(self, entries: Entries) -> Entries:
        """In the common unit, less the values of which training tells nothing."""
        if self.loss.kind == LOGISTIC:
            return entries._replace(values=targets(self.loss, entries.values))
        # A constant column has scale 0. It tells nothing, and is filled with its value.
        scales = np.where(self.scales > 0, self.scales, np.inf)[entries.cols]
        entries = entries._replace(
            values=(entries.values - self.centres[entries.cols]) / scales
        )
        if self.reaches is None:
            return entries
        sizes, reaches = np.abs(entries.values), self.reaches[entries.cols]
        # Values that are far out together are a large row, not a fault in one column.
        # So is one that nothing else in its row contradicts.
        is_known = reaches > 0
        far = entries.row_sums(1.0 * (is_known & (sizes > reaches)))
        is_large = far > entries.row_sums(1.0 * is_known) / 2
        is_wild = is_known & (sizes > _WILD * reaches) & ~is_large[entries.rows]
        if is_wild.any():
            warn(_wild_values(entries.select(is_wild)))
        is_usable = is_known & ~is_wild
        return entries if is_usable.all() else entries.select(is_usable)

    def restore(self, x: Array, cols: Indices) -> Array:
        x = expit(x) if self.loss.kind == LOGISTIC else x
        return self.centres[cols] + self.scales[cols] * x


def _wild_values(wild: Entries) -> Warning:
    return UserWarning(
        f"{len(wild.values):,} of the values, first in row {wild.rows[0]} and column "
        f"{wild.cols[0]}, lie over {_WILD} times as far out as any in training, unlike "
        "the rest of their rows. They are kept, but not used to fill holes. Mark them "
        "as NaN if they are errors, or else fit on data that covers them."
    )


def _location_and_spread(values: Array, loss: Loss) -> tuple[float, float]:
    if _is_constant(values):
        return float(np.median(values)), 0.0
    if loss.kind == HUBER:
        centre = float(np.median(values))
        spread = 1.4826 * float(np.median(np.abs(values - centre)))
        return centre, spread or float(values.std())
    return float(values.mean()), float(values.std())


def _is_constant(values: Array) -> bool:
    low, high = float(values.min()), float(values.max())
    size = max(-low, high)
    if high - low <= _ROUNDINGS * EPS * size:
        return True
    if high - low > _SINGLE_ROUNDINGS * SINGLE_EPS * size or (values % 1 == 0).all():
        return False
    return bool((values.astype(np.float32) == values).all())


def _in_line(own: Array, counts: Indices) -> np.ndarray:
    """The columns that share one unit. As in ratings, many must be too thin for a scale
    of their own, and nearly all must look like samples of one quantity."""
    (centres, spreads), none = own.T, np.zeros(len(own), bool)
    if np.mean(counts < _FEW) <= _THIN_SHARE or not spreads.any():
        return none
    sizes = np.hypot(centres - np.median(centres), spreads)
    typical = max(np.median(sizes), within := np.median(spreads[spreads > 0]))
    shares = np.where(spreads > 0, np.minimum(spreads / typical, 1), 1)
    is_narrow = (shares < 1 / _NARROWER) & (shares ** (counts - 1) < _CHANCE)
    is_odd = is_narrow | (sizes > _WIDER * typical)
    are_alike = typical <= _OVERLAP * within and is_odd.mean() <= _ODD_SHARE
    return ~is_odd if are_alike else none
