"""Costs that compute in float32, as PyTorch and JAX do by default."""

import numpy as np
import pymanopt
import pytest
from support import ALL, assert_close, general_problem, solve

import pymanopt_variety as pv
from pymanopt_variety.linalg.arrays import EPS, SINGLE_EPS
from pymanopt_variety.problems.problem import evaluate_given_point

RNG = np.random.default_rng(4)
LOW, NOISE = (
    RNG.standard_normal((8, 2)) @ RNG.standard_normal((2, 6)),
    RNG.standard_normal((8, 6)),
)
VARIETY = pv.DeterminantalVariety(8, 6, 2)
# Each gives the residual in its own mixture of precisions.
RESIDUALS = {
    "single": lambda x, a: x.astype("f4") - a.astype("f4"),
    "rounded argument": lambda x, a: x.astype("f4") - a,
    "rounded residual": lambda x, a: (x - a).astype("f4"),
}


def by_hand(residual, a, factor=2):
    return pv.matrix_problem(
        VARIETY,
        lambda x: np.sum(residual(x, a) ** 2),
        gradient=lambda x: factor * residual(x, a),
    )


def assert_eckart_young(result, a):
    assert result.converged, result
    least = np.sum(np.linalg.svdvals(a)[2:] ** 2)
    assert_close(result.cost, least, 1e-4 * least + 1e-9)


@pytest.mark.parametrize("optimizer", ALL)
@pytest.mark.parametrize("name", RESIDUALS)
@pytest.mark.parametrize("noise", [0, 0.01, 1])
def test_a_right_gradient_converges(optimizer, name, noise):
    a = LOW + noise * NOISE
    start = VARIETY.random_point(seed=0)
    assert_eckart_young(solve(optimizer, by_hand(RESIDUALS[name], a), start), a)


@pytest.mark.parametrize("name", RESIDUALS)
@pytest.mark.parametrize("seed", range(4))
def test_a_wrong_gradient_is_told_from_a_right_one(name, seed):
    right, wrong = (by_hand(RESIDUALS[name], LOW + NOISE, f) for f in (2, 3))
    assert pv.check_derivatives(right, seed=seed).ok
    assert not pv.check_derivatives(wrong, seed=seed).ok
    assert solve(pv.P2GDR, wrong, seed=seed).status is pv.Status.WRONG_GRADIENT


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (lambda x: np.sum((x - LOW) ** 2), EPS),
        (lambda x: np.sum((x - LOW) ** 2) + 1e8, EPS),
        (lambda x: np.sum(np.exp(5 * x)), EPS),
        (lambda x: np.sum(x * LOW) / np.linalg.norm(x), EPS),
        (lambda x: float(np.sum((x - LOW).astype("f4") ** 2)), SINGLE_EPS),
        (lambda x: np.sum((x.astype("f4") - LOW) ** 2) + np.sum(x**2), SINGLE_EPS),
    ],
)
def test_the_measured_precision(cost, expected):
    problem = general_problem("matrix_by_hand", VARIETY, cost, np.ones_like)
    assert evaluate_given_point(problem, LOW, "point").precision == expected


@pytest.mark.parametrize("form", ["matrix", "product", "factors"])
@pytest.mark.parametrize("name", ["jax", "pytorch"])
def test_backends(form, name):
    xp = pytest.importorskip("torch" if name == "pytorch" else "jax.numpy")
    backend, a = getattr(pymanopt.function, name), LOW + 0.1 * NOISE

    def single(x):
        return x.float() if name == "pytorch" else x.astype("f4")

    def fit(x):
        return xp.sum((single(x) - single(xp.asarray(a))) ** 2)

    def factored(u, s, vt):
        left = single(u * s) if form == "product" else single(u) * single(s)
        return fit(left @ single(vt))

    function = fit if form == "matrix" else factored
    function = pytest.importorskip("jax").jit(function) if name == "jax" else function
    problem = pymanopt.Problem(VARIETY, backend(VARIETY)(lambda *x: function(*x)))
    if form == "matrix":
        problem = pv.matrix_problem(VARIETY, function, backend=backend)
    for optimizer in (pv.PGD, pv.P2GDR, pv.HRTR, pv.AcceleratedP2GDR):
        assert_eckart_young(solve(optimizer, problem), a)
    assert pv.check_derivatives(problem, seed=0).ok
