"""Passes over the observed entries, compiled or in NumPy, with layouts and threads.

No other package imports numba, and here only the modules that say so do.
"""

from .losses import HUBER, LOGISTIC, Loss, terms
from .observations import Observations, index_type
