"""From a Dask DataFrame to shards that stay on the workers."""

from typing import Any

import dask
import numpy as np
from distributed import get_client

from ..geometry.determinantal import DeterminantalVariety
from ..linalg.checks import checked_number
from ..problems.completion.losses import read_loss, require_binary
from ..problems.completion.observations import no_observed_entry
from ..problems.completion.ridge import with_ridge
from ..problems.problem import ObjectiveProblem
from .objective import ShardedCompletion
from .pieces import histogram, read_partition, split
from .shard import Shard

_BINS = 4096


def distributed_completion_problem(
    observations: Any,
    shape: tuple[int, int],
    rank: int,
    *,
    ridge: float = 0.0,
    loss: str = "squared",
    huber_scale: float | None = None,
) -> ObjectiveProblem:
    """Make a `completion_problem` whose entries stay on the current Dask cluster.

    The entries are checked and sorted into one shard of rows for each worker.
    After that only factors and thin products travel. The source must stay
    readable, since Dask rebuilds from it the shard of a worker that dies.

    Args:
        observations: A Dask DataFrame with the columns ``row`` and ``col``, both
            counted from 0, ``value``, and optionally ``weight``.
        shape: The shape (m, n) of the matrix.
        rank: The bound r on the rank.
        ridge: As for `completion_problem`.
        loss: As for `completion_problem`.
        huber_scale: As for `completion_problem`.
    """
    if np.shape(shape) != (2,):
        raise ValueError(f"shape must be a pair (m, n), got {shape!r}.")
    variety = DeterminantalVariety(shape[0], shape[1], rank)
    ridge = checked_number(ridge, "ridge", "[0, inf)")
    entry_loss = read_loss(loss, huber_scale)
    pieces = [
        dask.delayed(read_partition)(partition, variety.shape)
        for partition in _partitions(observations)
    ]
    client = _current_client()
    workers = client.nthreads()
    cuts = _balanced_cuts(client, pieces, variety.shape[0], len(workers))
    parts = [dask.delayed(split, nout=len(cuts) - 1)(piece, cuts) for piece in pieces]
    # One submission, so that each partition is read once for all shards.
    futures = client.compute([part for cut in parts for part in cut])
    columns = [futures[i :: len(cuts) - 1] for i in range(len(cuts) - 1)]
    shards = [
        client.submit(
            Shard,
            column,
            variety.shape,
            cuts[i],
            cuts[i + 1],
            entry_loss,
            threads,
            workers=[address],
            allow_other_workers=True,
            pure=False,
        )
        for i, (column, (address, threads)) in enumerate(
            zip(columns, workers.items(), strict=False)
        )
    ]
    summaries = client.gather(client.map(Shard.summary, shards))
    counts, labels = zip(*summaries, strict=True)
    if not any(counts):
        raise no_observed_entry()
    require_binary(set().union(*labels))
    objective = ShardedCompletion(variety, client, shards, cuts)
    return ObjectiveProblem(with_ridge(objective, ridge))


def _partitions(observations: Any) -> list[Any]:
    if not (dask.is_dask_collection(observations) and hasattr(observations, "columns")):
        raise TypeError(
            f"observations must be a Dask DataFrame, got {type(observations)}: "
            "use dask.dataframe.from_pandas, or else completion_problem."
        )
    names = [n for n in ("row", "col", "value", "weight") if n in observations.columns]
    if names[:3] != ["row", "col", "value"]:
        raise ValueError(
            "observations needs the columns 'row', 'col' and 'value', but has "
            f"{list(observations.columns)}: rename them."
        )
    return list(observations[names].to_delayed())


def _current_client() -> Any:
    try:
        client = get_client()
    except ValueError:
        raise ValueError(
            "There is no Dask client: create one first, with distributed.Client()."
        ) from None
    if not client.nthreads():
        raise ValueError(
            "The Dask cluster has no workers: scale it up, and call "
            "client.wait_for_workers before building the problem."
        )
    return client


def _balanced_cuts(client: Any, pieces: list[Any], m: int, count: int) -> list[int]:
    """The rows at which to cut into at most ``count`` runs of about equal size."""
    edges = np.linspace(0, m, min(m, _BINS) + 1).astype(np.int64)
    tasks = [dask.delayed(histogram)(piece, edges) for piece in pieces]
    totals = np.cumsum(sum(client.gather(client.compute(tasks))))
    inner = np.searchsorted(totals, totals[-1] * np.arange(1, count) / count)
    return sorted({0, m, *edges[inner + 1].tolist()})
