"""Costs that are sums over observed entries."""

from .entry_sum import EntrySum
from .losses import (
    AnyLoss,
    labels_in,
    read_any_loss,
    read_loss,
    require_binary,
    targets,
)
from .reading import (
    as_table,
    no_observed_entry,
    read_entries,
    read_sparse,
    require_finite,
    weighted,
)
