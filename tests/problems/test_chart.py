"""Each chart has the derivatives of the cost along its own way back."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Product
from support import Hermitian, assert_close, problem_on

import pymanopt_variety as pv
from pymanopt_variety.geometry.point import distance
from pymanopt_variety.linalg.whitening import Side, Whitening
from pymanopt_variety.problems.chart import FactorChart
from pymanopt_variety.problems.forms.choice import form_of
from pymanopt_variety.problems.metric import Metric
from pymanopt_variety.problems.problem import evaluate_given_point
from pymanopt_variety.problems.stratum_chart import StratumChart

RNG = np.random.default_rng(0)
A, P = RNG.standard_normal((6, 6)), np.eye(6) + 0.1 * RNG.standard_normal((6, 6))
SIDE = Side(P, np.linalg.inv(P))


def cost(u, s, vt, offsets=0.0):
    return anp.sum(anp.real(anp.cosh(P @ (u * s) @ vt + offsets - A)))


def evaluated(variety, has_free):
    problem = problem_on(
        Product([variety, Euclidean(6)]) if has_free else variety, cost
    )
    form = form_of(problem)
    point = form.variety.random_point(seed=0)
    point = point._replace(s=np.array([2.0, 1.0]))
    return evaluate_given_point(problem, form.write(point), "point")


def moved(chart):
    z = 0.1 * np.random.default_rng(1).standard_normal(len(chart.gradient))
    return chart.following(z, chart.at.objective.evaluate(chart.point(z)))


CHARTS = {
    "factors": FactorChart,
    "zero column": lambda at: FactorChart(at, width=2),
    "unbalanced": lambda at: moved(FactorChart(at)),
    "whitened": lambda at: FactorChart(at, Whitening(SIDE, SIDE)),
    "stratum": StratumChart,
    "turned": lambda at: moved(StratumChart(at)),
}
SETS = [pv.DeterminantalVariety(6, 6, 2), pv.PSDVariety(6, 2), Hermitian((6, 6), 2)]
SETS += [
    pv.DeterminantalVariety(6, 6, 2, dtype=complex),
    pv.PSDVariety(6, 2, dtype=complex),
]
CASES = [
    pytest.param(variety, name, id=f"{variety!r}-{name}")
    for variety in SETS
    for name in CHARTS
    if variety.is_lifted or name in ("stratum", "turned")
]
every_chart = pytest.mark.parametrize(("variety", "name"), CASES)
free_or_not = pytest.mark.parametrize("has_free", [False, True])


@every_chart
@free_or_not
def test_gradient_and_hessian_match_differences(variety, name, has_free):
    at = evaluated(variety, has_free)
    if name == "zero column":
        at = at.objective.evaluate(at.objective.variety.reduce_rank(at.point, 1))
    chart, t = CHARTS[name](at), 1e-4
    y, z = np.random.default_rng(2).standard_normal((2, len(chart.gradient)))

    def f(move):
        return at.objective.evaluate(chart.point(t * move)).cost

    assert (
        chart.gradient.ndim == 1
        and distance(chart.point(0 * z), chart.at.point) < 1e-12
    )
    assert_close((f(z) - f(-z)) / (2 * t), chart.gradient @ z, 1e-3)
    mixed = (f(y + z) + f(-y - z) - f(y - z) - f(z - y)) / (4 * t * t)
    assert_close(mixed / (y @ chart.hessian(z)), 1, 1e-3)


@every_chart
@free_or_not
def test_the_metric_is_symmetric_and_leads_downhill(variety, name, has_free):
    chart = CHARTS[name](evaluated(variety, has_free))
    learner, g = Metric(chart.at.objective), chart.gradient
    h = chart.hessian(g)
    learner.learn(chart, 0.1, g, h)
    metric = learner.norm(chart, 0.1)
    assert_close(h @ metric.solve(g) / (g @ metric.solve(h)), 1, 1e-9)
    assert_close(metric.length(metric.solve(g)) ** 2 / (g @ metric.solve(g)), 1, 1e-9)
