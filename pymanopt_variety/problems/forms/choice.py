"""Finding the form of a problem, or saying why it has none."""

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
from ...geometry.semidefinite import PSDVariety
from ...runtime.memory import require_factors_fit
from .factors import FixedRankForm, Form
from .gram import GramForm, ObliqueForm
from .product import ProductForm


def form_of(problem: Any) -> Form:
    """Every entrance asks for it first, so here a set that cannot fit is refused."""
    form = _form_of(problem)
    require_factors_fit(form.variety.shape, form.variety.max_rank)
    return form


def _form_of(problem: Any) -> Form:
    if not isinstance(problem, pymanopt.Problem):
        raise TypeError(
            f"Expected a pymanopt.Problem, got {type(problem).__name__}: make one with "
            "pymanopt.Problem, matrix_problem or completion_problem."
        )
    manifold = problem.manifold
    if not isinstance(manifold, Product):
        return _low_rank_form(manifold)
    forms = {
        place: _low_rank_form(factor)
        for place, factor in enumerate(manifold.manifolds)
        if not isinstance(factor, Euclidean | ComplexEuclidean)
    }
    if len(forms) != 1:
        raise _unsupported(f"a Product with {len(forms)} low-rank factors")
    return ProductForm(manifold, *forms.popitem())


def read_point(form: Form, value: Any, name: str) -> Point:
    """A user's point, or that of a result or an iterate."""
    is_result = isinstance(value, OptimizerResult) or "point" in getattr(
        value, "_fields", ()
    )
    return form.read(value.point if is_result else value, name)


def _low_rank_form(manifold: Any) -> Form:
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
    if isinstance(manifold, Oblique):
        return ObliqueForm(ElliptopeVariety, manifold._n, manifold._m)
    raise _unsupported(f"the manifold '{manifold}'")


def _unsupported(what: str) -> TypeError:
    return TypeError(
        f"The problem uses {what}. Supported are DeterminantalVariety, PSDVariety, "
        "ElliptopeVariety, SpectrahedronVariety, FixedRankEmbedded, PSDFixedRank, "
        "PSDFixedRankComplex, Elliptope, Oblique and your own extend.BoundedRankSet, "
        "and a Product of exactly one of those with any number of Euclidean or "
        "ComplexEuclidean factors. On Oblique, the cost must depend on Y.T @ Y alone. "
        "For anything else, use a solver of pymanopt."
    )
