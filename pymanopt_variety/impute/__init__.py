"""A scikit-learn imputer. It needs the extra ``pymanopt_variety[sklearn]``."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ImportError(
        "LowRankImputer needs scikit-learn: install pymanopt_variety[sklearn]."
    )

from .estimator import LowRankImputer

__all__ = ["LowRankImputer"]
