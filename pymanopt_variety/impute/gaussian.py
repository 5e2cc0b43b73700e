"""Rows as draws from a Gaussian whose covariance is low rank plus diagonal.

A row is filled with its conditional mean. Unlike a fitted factor, that allows for how
little a short row tells, and a spare factor does no harm.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..geometry import Point
from ..linalg import Array, Indices, eigh, norm
from .entries import Entries

# The numbers in the small matrices of one batch of rows.
_BATCH = 2**20
# The least ridge, which keeps the covariance invertible to half of the digits.
LEAST_RIDGE = 1e-8
# Rounds between the loadings and the diagonal, each of which is an eigenproblem.
_ROUNDS = 4


class _Batch(NamedTuple):
    """Rows with equally many holes. Each inverts a block of one matrix: that of the
    precision at its holes, or that of the covariance at its entries if they are fewer.

    ``blocks`` has the columns of each distinct block, and ``which`` that of each row.
    """

    rows: Indices
    at_holes: bool
    blocks: Indices
    which: Indices


class Conditional(NamedTuple):
    """The rows with their conditional means, and the sum of their covariances."""

    filled: Array
    uncertainty: Array


class Patterns:
    """A table with NaN for its holes, sorted by where they are."""

    def __init__(self, table: Array) -> None:
        self.seen = ~np.isnan(table)
        self._values = np.where(self.seen, table, 0.0)
        self._batches = list(_batches(self.seen))

    def _solved(
        self, deviations: Array, covariance: Array, precision: Array
    ) -> Iterator[tuple[_Batch, Array]]:
        """Fill the holes of ``deviations``, and give each batch with its inverses."""
        for batch in self._batches:
            rows, at_holes, blocks, which = batch
            matrix = precision if at_holes else covariance
            inverses = np.linalg.inv(matrix[blocks[:, :, None], blocks[:, None]])
            known, cols = deviations[rows], blocks[which]
            given = np.take_along_axis(
                -known @ precision if at_holes else known, cols, 1
            )
            solution = np.zeros(known.shape)
            values = np.einsum("ijk,ik->ij", inverses[which], given)
            np.put_along_axis(solution, cols, values, 1)
            deviations[rows] = known + solution if at_holes else solution @ covariance
            yield batch, inverses

    def conditional(self, mean: Array, covariance: Array) -> Conditional:
        n, deviations = len(mean), (self._values - mean) * self.seen
        sums, priors = np.zeros((2, n * n)), 0
        for batch, inverses in self._solved(
            deviations, covariance, np.linalg.inv(covariance)
        ):
            places = batch.blocks[:, :, None] * n + batch.blocks[:, None]
            inverses *= np.bincount(batch.which)[:, None, None]
            sums[int(batch.at_holes)] += np.bincount(
                places.ravel(), inverses.ravel(), n * n
            )
            priors += 0 if batch.at_holes else len(batch.rows)
        known, unknown = sums.reshape(2, n, n)
        unknown += priors * covariance - covariance @ known @ covariance
        return Conditional(deviations + mean, unknown)

    def left_out_errors(self, mean: Array, covariance: Array) -> Array:
        """Each entry less its conditional mean given the rest of its row; 0 at holes.

        With Q the inverse covariance of the row's entries x, that is (Q x)ⱼ / Qⱼⱼ.
        """
        deviations = (self._values - mean) * self.seen
        precision = np.linalg.inv(covariance)
        diagonals = np.ones(deviations.shape)
        for batch, inverses in self._solved(deviations, covariance, precision):
            rows, at_holes, blocks, which = batch
            if at_holes:
                lost = np.einsum(
                    "ijk,ijk->ik", precision[blocks], inverses @ precision[blocks]
                )
                diagonals[rows] = precision.diagonal() - lost[which]
            else:
                own = inverses.diagonal(axis1=1, axis2=2)
                diagonals[rows[:, None], blocks[which]] = own[which]
        return deviations @ precision / np.where(self.seen, diagonals, np.inf)


def _batches(seen: np.ndarray) -> Iterator[_Batch]:
    n, counts = seen.shape[1], seen.sum(axis=1)
    for count in np.unique(counts).tolist():
        alike, size = np.flatnonzero(counts == count), min(count, n - count)
        at_holes, height = size < count, max(_BATCH // (n * max(size, 1)), 1)
        for start in range(0, len(alike), height):
            rows = alike[start : start + height]
            marks = seen[rows] != at_holes
            packed = np.ascontiguousarray(np.packbits(marks, axis=1))
            keys = packed.view(f"V{packed.shape[1]}").ravel()
            _, first, which = np.unique(keys, return_index=True, return_inverse=True)
            blocks = np.nonzero(marks[first])[1].reshape(len(first), size)
            yield _Batch(rows, at_holes, blocks, which)


class Gaussian(NamedTuple):
    """Rows of mean ``mean`` and covariance ``loadings @ loadings.T + diag(noise)``.

    ``scores`` holds the expected factors of the rows of one table.
    """

    mean: Array
    loadings: Array
    noise: Array
    scores: Array

    @property
    def covariance(self) -> Array:
        return self.loadings @ self.loadings.T + np.diag(self.noise)

    def for_rows(self, entries: Entries) -> Gaussian:
        covariance = self.covariance
        filled, _ = Patterns(entries.to_dense()).conditional(self.mean, covariance)
        weights = np.linalg.solve(covariance, self.loadings)
        return self._replace(scores=(filled - self.mean) @ weights)

    def at(self, rows: Indices, cols: Indices) -> Array:
        product = Point(self.scores, np.ones(self.scores.shape[1]), self.loadings.T)
        return product.entries(rows, cols) + self.mean[cols]

    def to_dense(self) -> Array:
        return self.scores @ self.loadings.T + self.mean


class Moments(NamedTuple):
    """The mean and the covariance of a table, with its holes taken in expectation."""

    mean: Array
    covariance: Array

    @classmethod
    def standard(cls, n: int) -> Moments:
        return cls(np.zeros(n), np.eye(n))


class Estimate(NamedTuple):
    model: Gaussian
    moments: Moments
    converged: bool


def estimate(
    table: Patterns, rank: int, ridge: float, start: Moments, tol: float, budget: int
) -> Estimate:
    """Expectation-maximisation, with ``rank`` factors.

    It ends when the fills move by under ``tol`` times their own uncertainty.
    """
    m, moments, previous = len(table.seen), start, None
    trust = 1 - _pseudo_rows(table.seen.sum(axis=0), rank) / m
    for _ in range(budget):
        model = _fitted(moments, trust, rank, ridge)
        filled, uncertainty = table.conditional(model.mean, model.covariance)
        mean = filled.mean(axis=0)
        moments = Moments(mean, ((filled - mean).T @ (filled - mean) + uncertainty) / m)
        allowed = tol * abs(np.trace(uncertainty)) ** 0.5
        fills = filled[~table.seen]
        if converged := previous is not None and norm(fills - previous) <= allowed:
            break
        previous = fills
    return Estimate(_fitted(moments, trust, rank, ridge), moments, bool(converged))


def _pseudo_rows(counts: Array, rank: int) -> Array:
    """For each column, the rows of a prior in which it is unrelated to the others.

    They keep a column with hardly more entries than factors from being interpolated.
    """
    return np.minimum((rank / np.maximum(counts, 1)) ** 2, counts / 2)


def _fitted(moments: Moments, trust: Array, factors: int, ridge: float) -> Gaussian:
    """Factor analysis, from Jöreskog's start. For a given diagonal, the likeliest
    loadings are the leading eigenvectors of the covariance in its units."""
    target = moments.covariance * np.sqrt(np.outer(trust, trust))
    ridge, n = max(ridge, LEAST_RIDGE), len(target)
    target = (target + np.diag(1 - trust + ridge)) / (1 + ridge)
    noise = 1 / np.linalg.inv(target).diagonal()
    is_full = factors >= n - 1
    noise *= 1 if is_full else 1 - factors / (2 * n)
    for _ in range(1 if is_full else _ROUNDS):
        roots = np.sqrt(noise)
        values, vectors = eigh(target / np.outer(roots, roots))
        level = values[-1] if is_full else 1.0
        sizes = np.sqrt(np.maximum(values[: n if is_full else factors] - level, 0))
        loadings = roots[:, None] * vectors[:, : len(sizes)] * sizes
        rest = target.diagonal() - np.sum(loadings**2, axis=1)
        noise = np.maximum(rest, LEAST_RIDGE / 2)
    return Gaussian(moments.mean, loadings, noise, np.empty((0, len(sizes))))
