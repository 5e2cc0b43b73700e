"""What the package asks of the process: threads, memory, notices and warnings."""

from .memory import require_dense_fits, require_factors_fit
from .notices import Loads, showing_notices, warn

# What the conveniences may use of this layer. It is not public.
__all__ = [
    "Loads",
    "require_dense_fits",
    "require_factors_fit",
    "showing_notices",
    "warn",
]
