"""The metric, against Hessians that are known."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Product
from support import assert_close, problem_on

import pymanopt_variety as pv
from pymanopt_variety.problems.metric import Metric
from pymanopt_variety.problems.problem import evaluate_given_point

A = np.random.default_rng(0).standard_normal((30, 20))


def at_the_minimiser(rows, units, dtype=float):
    """The Hessian in X is ``rows`` in each row, and ``units`` in the free variables."""
    variety = pv.DeterminantalVariety(30, 20, 3, dtype=dtype)
    point = variety.nearest_point(A)._replace(s=np.array([1e3, 1.0, 1e-2]))
    truth = point.to_dense()

    def cost(u, s, vt, c):
        gaps = (u * s) @ vt - truth
        return (anp.sum(rows @ anp.real(gaps * anp.conj(gaps))) + units @ c**2) / 2

    problem = problem_on(Product([variety, Euclidean(len(units))]), cost)
    at = evaluate_given_point(problem, [point, 0 * units], "point")
    return Metric(at.objective), at


def scales_of(metric, chart):
    """Those of the rows of L, and of the free variables."""
    lift = chart.at.objective.variety.lift
    image = metric.norm(chart, 0.0).solve(np.ones(len(chart.gradient)))
    return np.abs(lift.split(image)[0][:, 0]), lift.free(image)


def test_at_first_a_move_of_one_factor_has_the_length_of_the_change_of_x():
    metric, at = at_the_minimiser(np.ones(30), np.ones(2))
    chart, lift = metric.chart(at), at.objective.variety.lift
    move = lift.pack(A[:, :3], np.zeros((20, 3)))
    change = chart.point(move).to_dense() - at.point.to_dense()
    assert_close(metric.norm(chart, 0.0).length(move), np.linalg.norm(change), 1e-8)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_probe_finds_scales_of_any_spread(dtype):
    rows, units = np.geomspace(1, 1e6, 30), np.geomspace(1e-12, 1e12, 9)
    metric, at = at_the_minimiser(rows, units, dtype)
    chart = metric.chart(at)
    found = scales_of(metric.rescaled(chart, np.random.default_rng(0)), chart)
    for balanced in (found[0] * rows, found[1] * units):
        assert balanced.max() < 100 * balanced.min()


def test_a_probe_leaves_alone_what_is_well_scaled():
    metric, at = at_the_minimiser(np.linspace(1, 3, 30), np.linspace(1, 3, 1000))
    for seed in range(10):
        assert metric.rescaled(metric.chart(at), np.random.default_rng(seed)) is None
