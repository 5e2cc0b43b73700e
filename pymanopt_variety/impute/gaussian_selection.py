"""Choosing the Gaussian's rank and ridge on held-out rows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..linalg import EPS, Array
from .gaussian import LEAST_RIDGE, Moments, Patterns, estimate

# A sample of this many rows, or this many for each column, stands for a longer table.
_ROWS, _ROWS_A_COLUMN = 5000, 25
# Of five folds, as many are used as it takes to score this many entries.
_FOLDS, _ENOUGH_HELD_OUT = 5, 5000
_FIRST_RIDGE, _RIDGE_STRIDE, _MAX_RIDGE = 0.02, 3.0, 16.0
_RANK_STRIDE, _MAX_MISSES = 1.4, 2
# Scores within this share are a tie, which goes to the lower rank or the earlier ridge.
_TIE = 5e-4
# A trial starts from the one before, and need only be good enough to compare.
_TOLERANCE, _BUDGET = 0.03, 20


class Trial(NamedTuple):
    """Settings, the moments on each fold, and the loss in each held-out row."""

    rank: int
    ridge: float
    moments: list[Moments]
    losses: Array

    @property
    def loss(self) -> float:
        return float(self.losses.sum())


class GaussianSelection:
    """Each entry of a held-out row is predicted from the others of that row."""

    def __init__(
        self,
        table: Array,
        rng: np.random.Generator,
        on_fit: Callable[[int, float], None],
    ) -> None:
        self._n, self._on_fit = table.shape[1], on_fit
        rows = rng.permutation(np.flatnonzero(~np.isnan(table).all(axis=1)))
        table = table[rows[: max(_ROWS, _ROWS_A_COLUMN * self._n)]]
        count = max(int(np.count_nonzero(~np.isnan(table))), 1)
        wanted = min(math.ceil(_FOLDS * _ENOUGH_HELD_OUT / count), _FOLDS, len(table))
        places = np.arange(len(table)) % _FOLDS
        self._folds = [
            (Patterns(table[places != fold]), Patterns(table[places == fold]))
            for fold in range(wanted if len(table) > 1 else 0)
        ]

    def choose(self, rank: int | None, ridge: float | None) -> Trial:
        """The best trial, with ``None`` for a setting to be chosen.

        A free rank is 0 unless the model clearly beats the columns' means.
        """
        standard = [Moments.standard(self._n)] * max(len(self._folds), 1)
        first = _FIRST_RIDGE if ridge is None else ridge
        best = Trial(rank or 0, first, standard, np.empty(0))
        if not self._folds:
            return best
        best = self._try(rank or max(self._n - 1, 1), first, best)
        best = self._best_ridge(best) if ridge is None else best
        if rank is not None:
            return best
        if (lower := self._best_rank(best)) is not best:
            best = self._best_ridge(lower) if ridge is None else lower
        return best if self._beats_means(best) else best._replace(rank=0, ridge=0.0)

    def held_out_loss(self, trial: Trial) -> float:
        """Half the mean squared error of an entry."""
        count = sum(int(held.seen.sum()) for _, held in self._folds)
        return float(trial.losses @ trial.losses) / (2 * count) if count else math.inf

    def _best_ridge(self, first: Trial) -> Trial:
        best = first
        for stride in (1 / _RIDGE_STRIDE, _RIDGE_STRIDE):
            while LEAST_RIDGE <= best.ridge * stride <= _MAX_RIDGE:
                trial = self._try(best.rank, best.ridge * stride, best)
                if not trial.loss < (1 - _TIE) * best.loss:
                    break
                best = trial
            if best is not first:
                break
        return best

    def _best_rank(self, trial: Trial) -> Trial:
        best, least, misses = trial, trial.loss, 0
        while trial.rank > 1 and misses < _MAX_MISSES:
            trial = self._try(int(trial.rank / _RANK_STRIDE), trial.ridge, trial)
            is_tie = trial.loss <= (1 + _TIE) * least
            best, misses = (trial, 0) if is_tie else (best, misses + 1)
            least = min(least, trial.loss)
        return best

    def _beats_means(self, trial: Trial) -> bool:
        """By two standard errors. Gains are relative, so that no row outweighs all."""
        alone = self._losses([(m.mean, np.eye(self._n)) for m in trial.moments])
        gains = (alone - trial.losses) / (alone + trial.losses + EPS)
        is_clear = gains.mean() > 2 * gains.std() / len(gains) ** 0.5
        return bool(is_clear and trial.loss < alone.sum())

    def _try(self, rank: int, ridge: float, start: Trial) -> Trial:
        self._on_fit(rank, ridge)
        fits = [
            estimate(training, rank, ridge, moments, _TOLERANCE, _BUDGET)
            for (training, _), moments in zip(self._folds, start.moments, strict=True)
        ]
        losses = self._losses([(fit.model.mean, fit.model.covariance) for fit in fits])
        return Trial(rank, ridge, [fit.moments for fit in fits], losses)

    def _losses(self, models: list[tuple[Array, Array]]) -> Array:
        errors = [
            held.left_out_errors(*model)
            for (_, held), model in zip(self._folds, models, strict=True)
        ]
        # Not squared, or one outlying row would make the choice.
        return np.linalg.norm(np.vstack(errors), axis=1)
