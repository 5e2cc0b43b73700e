"""Costs of several parts, each of which is a cost of one with the others held still."""
