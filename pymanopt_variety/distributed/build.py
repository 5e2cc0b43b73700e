"""`distributed_completion_problem`, and the checks of its arguments."""

from collections.abc import Callable
from typing import Any

import dask
import numpy as np
from distributed import get_client

from ..geometry import DeterminantalVariety
from ..inputs import checked_number
from ..problems import ObjectiveProblem, summary_of, with_nuclear, with_ridge
from ..problems.completion import (
    no_observed_entry,
    read_any_loss,
    require_binary,
)
from ..runtime import require_factors_fit
from .cluster import Shards
from .objective import ShardedCompletion
from .shard import read_partition


def distributed_completion_problem(
    observations: Any,
    shape: tuple[int, int],
    rank: int,
    *,
    ridge: float = 0.0,
    nuclear: float = 0.0,
    loss: str | Callable[[Any, Any], Any] = "squared",
    huber_scale: float | None = None,
) -> ObjectiveProblem:
    """Make a `completion_problem` whose entries stay on the current Dask cluster.

    The entries are checked and sorted into one shard of rows for each worker.
    `AcceleratedP2GDR` adds a copy by columns when it first needs one. Apart from
    that only factors and thin products travel. The source must stay readable and
    give the same entries, since Dask rebuilds from it the shards of a worker that dies.

    Args:
        observations: A Dask DataFrame with the columns ``row`` and ``col``, both
            counted from 0, ``value``, and optionally ``weight``.
        shape: The shape (m, n) of the matrix.
        rank: The bound r on the rank.
        ridge: As for `completion_problem`.
        nuclear: As for `completion_problem`.
        loss: As for `completion_problem`. A function is sent to the workers.
        huber_scale: As for `completion_problem`.

    Examples:
        >>> import dask.dataframe as dd
        >>> from distributed import Client
        >>> from pymanopt_variety import AcceleratedP2GDR
        >>> from pymanopt_variety.distributed import distributed_completion_problem
        >>> columns = {"row": [0, 0, 1], "col": [0, 1, 0], "value": [1.0, 2.0, 3.0]}
        >>> entries = dd.from_dict(columns, npartitions=1)
        >>> with Client(processes=False, dashboard_address="127.0.0.1:0"):
        ...     problem = distributed_completion_problem(entries, shape=(2, 2), rank=1)
        ...     result = AcceleratedP2GDR(verbosity=0).run(problem)
        >>> result.point.entries([1], [1]).round(6)
        array([6.])
    """
    if np.shape(shape) != (2,):
        raise ValueError(f"shape must be a pair (m, n), got {shape!r}.")
    variety = DeterminantalVariety(shape[0], shape[1], rank)
    require_factors_fit(variety.shape, variety.max_rank)
    ridge = checked_number(ridge, "ridge", "[0, inf)")
    nuclear = checked_number(nuclear, "nuclear", "[0, inf)")
    entry_loss = read_any_loss(loss, huber_scale)
    pieces = [
        dask.delayed(read_partition)(partition, variety.shape)
        for partition in _partitions(observations)
    ]
    client, workers = _current_cluster()
    shards = Shards(
        client, workers, pieces, variety.shape, variety.max_rank, entry_loss
    )
    if not shards.summary.entries:
        raise no_observed_entry()
    require_binary(shards.summary.labels)
    fit = with_ridge(ShardedCompletion(variety, shards), ridge)
    summary = summary_of(
        "distributed_completion_problem",
        fit,
        f"{shards.summary.entries:,} entries",
        ridge=ridge,
        nuclear=nuclear,
        loss=loss,
        huber_scale=huber_scale,
    )
    return ObjectiveProblem(with_nuclear(fit, nuclear), summary=summary)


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


def _current_cluster() -> tuple[Any, dict[str, int]]:
    """The client, and the number of threads at each worker's address."""
    try:
        client = get_client()
    except ValueError:
        raise ValueError(
            "There is no Dask client: create one first, with distributed.Client()."
        ) from None
    workers = client.nthreads()
    if not workers:
        raise ValueError(
            "The Dask cluster has no workers: scale it up, and call "
            "client.wait_for_workers before building the problem."
        )
    return client, workers
