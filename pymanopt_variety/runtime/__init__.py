"""What the package asks of the process: threads, memory, notices and warnings."""

from .memory import require_dense_fits, require_factors_fit
from .notices import Loads, showing_notices, warn
