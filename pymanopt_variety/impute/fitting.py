"""Fitting whichever of the two models suits a table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..kernels import Loss
from .entries import Entries
from .gaussian import Gaussian, Moments, Patterns, estimate
from .gaussian_selection import GaussianSelection
from .model import Model
from .selection import Selection
from .training import Training
from .units import Units

# The Gaussian inverts a matrix for each row, of up to half this order.
_MAX_COLUMNS = 200
# It also forms the table, which may have this many places for each entry, or in all.
_PLACES_AN_ENTRY, _PLACES = 10, 10**7
# Its iteration is slow on a nearly exact table with this share of holes. The factors
# are then tried too, unless rows are short, and win at this share of its held-out loss.
_MANY_HOLES, _SHORT_ROWS, _CLEAR_WIN = 0.4, 10, 0.8
# The final fits end at these tolerances, far below the error of a fill.
_GAUSSIAN_TOLERANCE, _FACTOR_TOLERANCE = 2e-3, 3e-4


def _suits_gaussian(entries: Entries, loss: Loss) -> bool:
    m, n = entries.shape
    is_affordable = m * n <= max(_PLACES_AN_ENTRY * len(entries.values), _PLACES)
    return loss.is_squared and n <= _MAX_COLUMNS and is_affordable


class Outcome(NamedTuple):
    model: Model | Gaussian
    rank: int
    ridge: float
    converged: bool
    held_out_loss: float


@dataclass(frozen=True)
class Fitting:
    """The settings of one fit. A rank or a ridge of ``None`` is to be chosen."""

    loss: Loss
    rank: int | None
    ridge: float | None
    budget: int
    rng: np.random.Generator
    on_fit: Callable[[int, float], None]

    def run(self, table: Entries) -> tuple[Units, Outcome]:
        """The columns' units, and the model of the standardised table."""
        is_gaussian = self.rank != 0 and _suits_gaussian(table, self.loss)
        units = Units.learn(table, self.loss, may_share=not is_gaussian)
        entries = units.standardise(table)
        if is_gaussian:
            outcome = self._gaussian(entries) or replace(self, rank=0)._factors(entries)
            outcome = self._challenged(outcome, entries)
        else:
            outcome = self._factors(entries)
        return units, outcome._replace(model=outcome.model.for_rows(entries))

    def _challenged(self, outcome: Outcome, entries: Entries) -> Outcome:
        m, n = entries.shape
        has_many_holes = len(entries.values) < (1 - _MANY_HOLES) * m * n
        if not (has_many_holes and n > _SHORT_ROWS and None in (self.rank, self.ridge)):
            return outcome
        other = self._factors(entries)
        wins = other.held_out_loss < _CLEAR_WIN * outcome.held_out_loss
        return other if wins else outcome

    def _gaussian(self, entries: Entries) -> Outcome | None:
        """``None`` where the offsets alone should do."""
        table, start = entries.to_dense(), Moments.standard(entries.shape[1])
        # A given rank does not count the rows' offsets, which here take a factor.
        factors, ridge, loss = self.rank and self.rank + 1, self.ridge, np.inf
        if factors is None or ridge is None:
            selection = GaussianSelection(table, self.rng, self._report)
            factors, ridge, (start, *_), _ = trial = selection.choose(factors, ridge)
            loss = selection.held_out_loss(trial)
        if factors == 0:
            return None
        self._report(factors, ridge)
        # An empty row tells nothing, and would only slow the iteration.
        rows = Patterns(table[entries.row_sums() > 0])
        fit = estimate(rows, factors, ridge, start, _GAUSSIAN_TOLERANCE, self.budget)
        return Outcome(fit.model, self.rank or factors, ridge, fit.converged, loss)

    def _report(self, factors: int, ridge: float) -> None:
        self.on_fit(self.rank or factors, ridge)

    def _factors(self, entries: Entries) -> Outcome:
        training = Training(entries, self.loss, int(self.rng.integers(2**31)))
        fit, rank, ridge, loss = training.offsets_alone(), self.rank, self.ridge, np.inf
        if rank != 0 and (rank is None or ridge is None):
            selection = Selection(entries, self.loss, self.rng, self.on_fit)
            fit = selection.choose(rank, ridge) or fit
            loss = selection.held_out_loss
        rank = fit.rank if rank is None else rank
        ridge = fit.ridge if ridge is None else ridge
        if rank:
            self.on_fit(rank, ridge)
            start = fit if fit.rank else training.grown(rank, ridge)
            fit = training.fit(rank, ridge, start, _FACTOR_TOLERANCE, self.budget)
            fit = training.pruned(fit, _FACTOR_TOLERANCE, self.budget)
        return Outcome(training.model(fit), rank, ridge, fit.converged, loss)
