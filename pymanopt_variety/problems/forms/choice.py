"""Finding the form of a problem from its manifold."""

import copy
from collections.abc import Sequence
from typing import Any

import pymanopt
from pymanopt.manifolds import (
    ComplexEuclidean,
    Elliptope,
    Euclidean,
    FixedRankEmbedded,
    Oblique,
    Product,
    PSDFixedRank,
    PSDFixedRankComplex,
)
from pymanopt.optimizers.optimizer import OptimizerResult

from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.elliptope import ElliptopeVariety
from ...geometry.point import Point
from ...geometry.product import parts_of
from ...geometry.semidefinite import PSDVariety
from ...geometry.smooth import SmoothSet
from ...runtime.memory import require_factors_fit
from .factors import FixedRankForm, Form
from .gram import GramForm, ObliqueForm
from .parts import PartsForm, SmoothForm
from .product import ProductForm


class _SmoothOblique(Oblique):  # type: ignore[misc]
    """One that stands for its own points, and not for a matrix YᵀY."""


def form_of(problem: Any) -> Form:
    """Every entrance asks for it first, so here a set that cannot fit is refused."""
    if not isinstance(problem, pymanopt.Problem):
        raise TypeError(
            f"Expected a pymanopt.Problem, got {type(problem).__name__}: make one with "
            "pymanopt.Problem, matrix_problem or completion_problem."
        )
    form = _form_of(problem.manifold)
    for part in parts_of(form.variety):
        require_factors_fit(part.shape, part.max_rank)
    return form


def _form_of(manifold: Any) -> Form:
    """One matrix with free variables is one part, on which every optimizer runs."""
    factors, is_list = _factors_of(manifold), isinstance(manifold, Product)
    forms = [*map(_low_rank_form, factors)]
    if sum(form is not None for form in forms) > 1:
        forms = [None if isinstance(x, ObliqueForm) else x for x in forms]
    free = Euclidean | ComplexEuclidean
    others = [i for i, factor in enumerate(factors) if not isinstance(factor, free)]
    if len(others) == 1 and (form := forms[others[0]]):
        return ProductForm(manifold, others[0], form) if is_list else form
    pairs = zip(forms, factors, strict=True)
    return PartsForm([form or SmoothForm(SmoothSet(x)) for form, x in pairs], is_list)


def _factors_of(manifold: Any) -> Sequence[Any]:
    return manifold.manifolds if isinstance(manifold, Product) else [manifold]


def with_smooth_oblique(problem: Any) -> Any:
    """The same problem, with its ``Oblique`` as a smooth manifold; or ``None`` if it
    has none that stands for a matrix."""
    factors = _factors_of(problem.manifold)
    forms = [*filter(None, map(_low_rank_form, factors))]
    if not (len(forms) == 1 and isinstance(forms[0], ObliqueForm)):
        return None
    factors = [
        _SmoothOblique(x._m, x._n) if isinstance(x, Oblique) else x for x in factors
    ]
    new, is_list = copy.copy(problem), isinstance(problem.manifold, Product)
    vars(new)["manifold"] = Product(factors) if is_list else factors[0]
    return new


def point_in(value: Any) -> Any:
    """A user's point, or that of a result or an iterate."""
    is_iterate = "point" in getattr(value, "_fields", ())
    return value.point if is_iterate or isinstance(value, OptimizerResult) else value


def read_point(form: Form, value: Any, name: str) -> Point:
    return form.read(point_in(value), name)


def _low_rank_form(manifold: Any) -> Form | None:
    if isinstance(manifold, BoundedRankSet):
        return Form(manifold)
    if isinstance(manifold, FixedRankEmbedded):
        return FixedRankForm(manifold)
    if isinstance(manifold, PSDFixedRank):
        return GramForm(PSDVariety, manifold._n, manifold._k)
    if isinstance(manifold, PSDFixedRankComplex):
        return GramForm(PSDVariety, manifold._n, manifold._k, complex)
    if isinstance(manifold, Elliptope):
        return GramForm(ElliptopeVariety, manifold._n, manifold._k)
    if isinstance(manifold, Oblique) and not isinstance(manifold, _SmoothOblique):
        return ObliqueForm(ElliptopeVariety, manifold._n, manifold._m)
    return None
