"""Placing the shards of a matrix on the workers, and calling them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise, starmap
from typing import Any

import dask
import numpy as np

from ..geometry import Point
from ..linalg import Shape
from ..problems.completion import AnyLoss
from .shard import Piece, Shard, call_checked, combined, histogram, split

_BINS = 4096


class Shards:
    """One run of rows for each worker, with about equally many entries in each.

    Args:
        client: The Dask client.
        workers: The number of threads at each worker's address.
        pieces: The entries, as delayed `Piece` values.
        shape: That of the whole matrix.
        rank: The bound on its rank.
        loss: The loss of an entry.
    """

    def __init__(
        self,
        client: Any,
        workers: dict[str, int],
        pieces: list[Any],
        shape: Shape,
        rank: int,
        loss: AnyLoss,
    ) -> None:
        self._client, self._workers = client, workers
        self.shape, self._rank, self.loss = shape, rank, loss
        cuts = _balanced_cuts(client, pieces, shape[0], len(workers))
        self._rows = list(starmap(slice, pairwise(cuts)))
        count = len(self._rows)
        cut = dask.delayed(split, nout=count)
        # One submission, so that each piece is made once for all shards.
        parts = client.compute([part for piece in pieces for part in cut(piece, cuts)])
        self.futures = [
            self._submit(i, Shard, parts[i::count], shape, rank, rows, loss, threads)
            for i, (rows, threads) in enumerate(
                zip(self._rows, workers.values(), strict=False)
            )
        ]
        sums = [self._submit(i, _checksum, f) for i, f in enumerate(self.futures)]
        self._shards = list(zip(self.futures, client.gather(sums), strict=True))
        self.summary = combined(self.ask(Shard.summary))

    def _submit(self, place: int, function: Callable[..., Any], *args: Any) -> Any:
        """Run on the worker of one shard, while that lives. Left to itself, Dask takes
        many like calls for independent work, and copies the shards to spread it."""
        return self._client.submit(
            function,
            *args,
            workers=[list(self._workers)[place]],
            allow_other_workers=True,
            pure=False,
        )

    def transposed(self) -> Shards:
        """A second copy of the entries, cut by columns. It comes from the shards."""
        pieces = [dask.delayed(_transposed)(*shard) for shard in self._shards]
        shape = self.shape[::-1]
        return Shards(self._client, self._workers, pieces, shape, self._rank, self.loss)

    def ask(
        self, method: Callable[..., Any], cut: Sequence[Any] = (), *whole: Any
    ) -> list[Any]:
        """One round: call a method of every shard.

        It gets its own rows of the points and left factors in ``cut``, and then the
        other arguments whole. They ride in the tasks. Scattered data would die with its
        worker, whereas the scheduler can run a task again.
        """

        def submit(i: int, rows: slice) -> Any:
            own = (
                x._replace(u=x.u[rows]) if isinstance(x, Point) else x[rows]
                for x in cut
            )
            return self._submit(i, call_checked, method, *self._shards[i], *own, *whole)

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = list(starmap(submit, enumerate(self._rows)))
        return self._client.gather(futures)


def _checksum(shard: Shard) -> int:
    return shard.checksum


def _transposed(shard: Shard, checksum: int) -> Piece:
    return call_checked(Shard.transposed, shard, checksum)


def _balanced_cuts(client: Any, pieces: list[Any], m: int, count: int) -> list[int]:
    """The rows at which to cut into at most ``count`` runs of about equal size."""
    edges = np.linspace(0, m, min(m, _BINS) + 1).astype(np.int64)
    tasks = [dask.delayed(histogram)(piece, edges) for piece in pieces]
    totals = np.cumsum(sum(client.gather(client.compute(tasks))))
    inner = np.searchsorted(totals, totals[-1] * np.arange(1, count) / count)
    return sorted({0, m, *edges[inner + 1].tolist()})
