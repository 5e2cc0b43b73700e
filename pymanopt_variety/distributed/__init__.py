"""Completion problems on a Dask cluster. They need ``pymanopt_variety[dask]``."""

from importlib.util import find_spec

if not all(map(find_spec, ("dask", "distributed", "pandas"))):
    raise ImportError("Distributed problems need Dask: install pymanopt_variety[dask].")

from .build import distributed_completion_problem

__all__ = ["distributed_completion_problem"]
