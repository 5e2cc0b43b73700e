"""One run: the loop, its start and its ending, its record and its curves."""

from .driver import Limits

# Pickled optimizers of stored format 1 look for it here.
__all__ = ["Limits"]
