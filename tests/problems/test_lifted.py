"""The cost of any factors, which takes no SVD, against formulas on the dense matrix."""

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Elliptope, Euclidean, Product, PSDFixedRank
from support import assert_close, gaussian, problem_on, square

import pymanopt_variety as pv
from pymanopt_variety.problems.chart import FactorChart
from pymanopt_variety.problems.forms.choice import form_of
from pymanopt_variety.problems.problem import evaluate_given_point

RNG = np.random.default_rng(0)
A, W = RNG.standard_normal((7, 7)), RNG.uniform(0.5, 2, (7, 7))
GENERAL, PSD = pv.DeterminantalVariety(7, 7, 3), pv.PSDVariety(7, 3)
COMPLEX = pv.DeterminantalVariety(7, 7, 3, dtype=complex)


def fit(x, offsets=0.0):
    return anp.sum(W * square(x + offsets - A)) / 2


def in_factors(manifold, h=lambda s: 0):
    return problem_on(manifold, lambda u, s, vt, *b: fit((u * s) @ vt, *b) + h(s))


def in_y(manifold):
    return problem_on(manifold, lambda y: fit(y @ y.T))


def by_hand():
    gradient = autograd.grad(fit)
    return pv.matrix_problem(
        GENERAL, fit, gradient=gradient, backend=pymanopt.function.numpy
    )


# Each has a problem, its ridge and its nuclear weight.
CASES = {
    "factors": (lambda: in_factors(GENERAL), 0, 0),
    "complex": (lambda: in_factors(COMPLEX, lambda s: anp.sum(s**2)), 2, 0),
    "both": (lambda: in_factors(GENERAL, lambda s: anp.sum(s**2 + 3 * s)), 2, 3),
    "trace": (lambda: in_factors(PSD, lambda s: anp.sum(3 * s)), 0, 3),
    "free": (lambda: in_factors(Product([GENERAL, Euclidean(7)])), 0, 0),
    "unit trace": (lambda: in_factors(pv.SpectrahedronVariety(7, 3)), 0, 0),
    "y": (lambda: in_y(PSDFixedRank(7, 3)), 0, 0),
    "unit diagonal": (lambda: in_y(Elliptope(7, 3)), 0, 0),
    "matrix": (lambda: pv.matrix_problem(COMPLEX, fit, nuclear=3), 0, 3),
    "by hand": (by_hand, 0, 0),
    "built in": (lambda: pv.completion_problem(A, 3, weights=W, ridge=2), 2, 0),
}


def chart_of(problem, rank):
    form = form_of(problem)
    point = form.variety.random_point(rank, seed=0)
    return FactorChart(evaluate_given_point(problem, form.write(point), "point"))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("rank", [2, 3])
def test_the_cost_and_gradient_after_a_long_move(name, rank):
    make, ridge, nuclear = CASES[name]
    chart = chart_of(make(), rank)
    lift = chart.at.objective.variety.lift
    move, direction = gaussian(RNG, (2, len(chart.origin)), float)

    def formula(z):
        left, right = lift.split(lift.standard(z))
        x, squares = left @ right.conj().T, np.sum(square(left) + square(right))
        penalties = ridge * np.sum(square(x)) + nuclear * squares
        return fit(x, lift.free(z)) + penalties / 2

    exact = chart.following(move, chart.at.objective.evaluate(chart.point(move)))
    for new in (chart.moved(move), exact):
        ahead, behind = (formula(new.origin + t * direction) for t in (1e-6, -1e-6))
        assert_close(new.cost, formula(chart.origin + move))
        assert_close(new.gradient @ direction, (ahead - behind) / 2e-6, 1e-6)


@pytest.mark.parametrize("rank", [1, 3])
def test_other_functions_of_the_singular_values_need_the_svd(rank):
    problem = in_factors(GENERAL, lambda s: anp.sum(anp.log(1 + s**2)))
    chart = chart_of(problem, rank)
    further = FactorChart(chart.at.objective.evaluate(chart.point(chart.origin)))
    assert further.moved(0 * chart.origin) is None
