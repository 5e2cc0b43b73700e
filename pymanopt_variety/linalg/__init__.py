"""Operators, truncated decompositions and orthonormalisation."""

from .arrays import EPS, SINGLE_EPS, Array, Indices, Pair, Shape, norm
from .dense import eigh
from .operators import Entry, Implicit, Operator, Primed, largest_of
