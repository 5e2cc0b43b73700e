"""Operators, truncated decompositions and orthonormalisation."""
