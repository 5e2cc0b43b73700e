import numpy as np
import pytest
from scipy.special import expit, huber
from support import ALL, PATHS, assert_close, completion_on, solve

import pymanopt_variety as pv
from pymanopt_variety.kernels.losses import terms
from pymanopt_variety.problems.completion.losses import read_loss

RNG = np.random.default_rng(0)
A = RNG.standard_normal((12, 2)) @ RNG.standard_normal((2, 9))
W = RNG.uniform(0.5, 1, A.shape) * (RNG.uniform(size=A.shape) < 0.9)
POINT = pv.DeterminantalVariety(12, 9, 2).nearest_point(
    A + RNG.standard_normal(A.shape)
)
CASES = {
    "huber": (A, {"huber_scale": 0.4}, lambda x: huber(0.4, x - A)),
    "logistic": (A > 0, {}, lambda x: np.logaddexp(0, -np.sign(A) * x)),
}
both_paths = pytest.mark.parametrize("path", PATHS)


@both_paths
@pytest.mark.parametrize("loss", CASES)
def test_values_and_derivatives(path, loss):
    data, options, formula = CASES[loss]
    problem = completion_on(path, data, 2, weights=W, loss=loss, **options)
    for size in (0, 1, 1e6):
        point = POINT._replace(s=size * POINT.s)
        expected = np.sum(W * formula(point.to_dense()))
        np.testing.assert_allclose(problem.cost(point), expected, rtol=1e-12)
    assert pv.check_derivatives(problem, POINT, seed=0).ok


@pytest.mark.parametrize("name", ["squared", "huber", "logistic"])
def test_the_parabola_lies_above_the_loss(name):
    x = np.linspace(-30, 30, 601)[:, None]
    value, slope, _, bound = terms(read_loss(name), x, -1.0)
    assert (
        value + slope * (x.T - x) + bound * (x.T - x) ** 2 / 2 >= value.T - 1e-11
    ).all()


def test_the_logistic_slope_keeps_its_digits_in_the_tails():
    x = np.array([-1e300, -700.0, -40, 0, 40, 700, 1e300])
    np.testing.assert_allclose(terms(read_loss("logistic"), x, 1.0)[1], -expit(-x))


@both_paths
@pytest.mark.parametrize("loss", CASES)
@pytest.mark.parametrize("optimizer", ALL)
def test_every_optimizer_finds_the_same_minimum(path, loss, optimizer):
    data, options, formula = CASES[loss]
    problem = completion_on(path, data, 2, weights=W, ridge=0.1, loss=loss, **options)
    result = solve(optimizer, problem)
    x = result.point.to_dense()
    assert result.converged
    assert_close(result.cost, np.sum(W * formula(x)) + 0.05 * np.sum(x**2))
    assert_close(result.cost, solve(pv.P2GDR, problem).cost)


def test_codings_of_binary_data_agree():
    codings = [A > 0, 1 * (A > 0), np.sign(A)]
    costs = [pv.completion_problem(a, 2, loss="logistic").cost(POINT) for a in codings]
    assert costs[0] == costs[1] == costs[2]


def test_huber_recovers_a_matrix_with_gross_outliers_where_squares_fail():
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((120, 3)) @ rng.standard_normal((3, 100))
    outliers = (rng.uniform(size=truth.shape) < 0.05) * rng.choice(
        [-50, 50], truth.shape
    )

    def error(**options):
        problem = pv.completion_problem(truth + outliers, 3, **options)
        x = solve(pv.AcceleratedP2GDR, problem).point.to_dense()
        return np.linalg.norm(x - truth) / np.linalg.norm(truth)

    assert error() > 1
    assert error(loss="huber", huber_scale=0.01) < 1e-3


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([[0, 1, 2]], {"loss": "logistic"}, "binary"),
        ([[-1, 0, 1]], {"loss": "logistic"}, "binary"),
        (A, {"loss": "huber", "huber_scale": 0}, "huber_scale"),
        (A, {"huber_scale": 1}, "loss='huber'"),
    ],
)
def test_bad_losses(data, options, message):
    with pytest.raises(ValueError, match=message):
        pv.completion_problem(data, 1, **options)
