"""What the package asks of the process: time, threads, memory and warnings."""

from .memory import require_dense_fits, require_factors_fit
from .meter import Work, counting, new_meter
from .notices import Loads, showing_notices, warn
