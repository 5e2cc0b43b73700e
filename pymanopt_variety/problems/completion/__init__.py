"""Costs that are sums over observed entries."""
