"""Choosing how a sum over entries is computed."""

import math

from ...geometry.determinantal import DeterminantalVariety
from ...kernels.losses import Loss
from ...kernels.observations import Observations
from .dense import DenseCompletion
from .entry_sum import EntrySum, sparse_sum
from .losses import AnyLoss

# Above this share of observed entries, BLAS on the whole matrix is as fast.
_DENSE_SHARE = 0.5
# Up to this many places, it is so at any share.
_SMALL_SIZE = 4096


def objective_on_entries(
    observed: Observations, rank: int, loss: AnyLoss
) -> DenseCompletion | EntrySum[AnyLoss]:
    variety = DeterminantalVariety(*observed.shape, rank)
    size = math.prod(observed.shape)
    is_dense = size <= _SMALL_SIZE or len(observed.values) > _DENSE_SHARE * size
    if is_dense and isinstance(loss, Loss):
        return DenseCompletion(variety, observed, loss)
    return sparse_sum(variety, observed, loss)
