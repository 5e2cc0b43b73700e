"""Costs that are sums over observed entries."""

from .entry_sum import SparseGradient, objective_on_entries
from .labels import Labels, agree, is_transposed, labels_of
from .losses import (
    AnyLoss,
    FunctionLoss,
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
from .ridge import with_ridge

# What the conveniences may use of this layer. It is not public.
__all__ = [
    "AnyLoss",
    "FunctionLoss",
    "Labels",
    "SparseGradient",
    "agree",
    "as_table",
    "is_transposed",
    "labels_in",
    "labels_of",
    "no_observed_entry",
    "objective_on_entries",
    "read_any_loss",
    "read_entries",
    "read_loss",
    "read_sparse",
    "require_binary",
    "require_finite",
    "targets",
    "weighted",
    "with_ridge",
]
