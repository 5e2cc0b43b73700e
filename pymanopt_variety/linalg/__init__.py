"""Operators, truncated decompositions and orthonormalisation."""

from .arrays import EPS, SINGLE_EPS, Array, Indices, Shape, norm
from .dense import eigh
from .operators import Entry, Implicit, Operator, Primed, largest_of

# What the conveniences may use of this layer. It is not public.
__all__ = [
    "EPS",
    "SINGLE_EPS",
    "Array",
    "Entry",
    "Implicit",
    "Indices",
    "Operator",
    "Primed",
    "Shape",
    "eigh",
    "largest_of",
    "norm",
]
