"""A run that has reached a true minimiser says so."""

import autograd.numpy as anp
import numpy as np
import pytest
from convex_cases import verdict
from pymanopt.manifolds import Euclidean, Product, PSDFixedRank
from sklearn.decomposition import FactorAnalysis
from support import assert_close, backend_problem, problem_on, solve, with_spectrum

import pymanopt_variety as pv
from pymanopt_variety import AcceleratedP2GDR

A = np.random.default_rng(0).standard_normal((6, 5))


# The later seeds have data that is all zero, where nothing gives a scale.
@pytest.mark.parametrize(
    "seed", [*range(30), 145, 551, 1151, 1416, 2166, 2585, 5782, 6314]
)
def test_a_dense_oracle_agrees_on_a_random_convex_problem(seed):
    status, fault = verdict(seed)
    assert status in ("STATIONARY", "ROUNDING_LEVEL") and not fault


@pytest.mark.parametrize("share", [1 - 1e-9, 1, 2])
def test_zero_with_a_zero_intercept_under_a_nuclear_norm(share):
    centred = A - A.mean(axis=0)
    weight = share * np.linalg.norm(centred, 2)

    def cost(u, s, vt, b):
        return anp.sum(((u * s) @ vt + b - centred) ** 2) / 2 + weight * anp.sum(s)

    manifold = Product([pv.DeterminantalVariety(6, 5, 2), Euclidean(5)])
    result = solve(AcceleratedP2GDR, problem_on(manifold, cost))
    assert result.converged
    assert_close(result.cost, np.sum(centred**2) / 2)


@pytest.mark.parametrize("form", ["matrix", "factors", "free"])
@pytest.mark.parametrize("seed", range(3))
def test_zero_where_the_gradient_is_mere_rounding(form, seed):
    features, responses = np.random.default_rng(seed).standard_normal((2, 30, 4))
    responses -= features @ np.linalg.lstsq(features, responses)[0]

    def cost(x):
        return anp.sum((features @ x - responses) ** 2) + 0.1 * anp.sum(x**2)

    result = solve(AcceleratedP2GDR, backend_problem("autograd", form, cost, (4, 4)))
    assert result.converged
    assert_close(result.cost, np.sum(responses**2))


@pytest.mark.parametrize(
    "loss",
    [
        lambda x, a: 1 - anp.cos((x - a) / 4),
        lambda x, a: anp.sqrt(1 + (x - a) ** 2) - 1,
        lambda x, a: anp.log(anp.cosh(x - a)),
        lambda x, a: anp.log(1 + (x - a) ** 2),
    ],
)
@pytest.mark.parametrize("form", ["loss", "factors"])
@pytest.mark.parametrize("size", [0.01, 1.0])
def test_an_exact_fit_under_a_robust_loss(loss, form, size):
    a = with_spectrum(10, 8, size * np.array([8, 5]))
    seen = np.random.default_rng(0).uniform(size=a.shape) < 0.9
    problem = pv.completion_problem(np.where(seen, a, np.nan), 2, loss=loss)
    if form == "factors":
        problem = backend_problem(
            "autograd", form, lambda x: anp.sum(seen * loss(x, a)), a.shape
        )
    result = solve(AcceleratedP2GDR, problem)
    assert result.converged
    assert_close(result.point.to_dense(), a, 1e-5)


@pytest.mark.parametrize("optimizer", [AcceleratedP2GDR, pv.P2GDR])
@pytest.mark.parametrize("ridge", [1e-9, 1e-15])
def test_a_faint_ridge_does_not_hide_the_rounding_of_a_robust_loss(optimizer, ridge):
    a = with_spectrum(10, 8, [8, 5])
    seen = np.random.default_rng(0).uniform(size=a.shape) < 0.9
    problem = pv.completion_problem(
        np.where(seen, a, np.nan),
        2,
        loss=lambda x, a: anp.log(1 + (x - a) ** 2),
        ridge=ridge,
    )
    result = solve(optimizer, problem)
    assert result.converged
    assert_close(result.point.to_dense(), a, 1e-5)


@pytest.mark.parametrize("form", ["matrix", "factors", "y"])
@pytest.mark.parametrize("rank", [1, 2])
def test_an_exact_fit_of_amplitudes(form, rank):
    rng = np.random.default_rng(0)
    probes, signal = rng.standard_normal((60, 8)), rng.standard_normal((8, 1))

    def misfit(squares):
        return anp.sum((anp.sqrt(squares) - np.abs(probes @ signal)[:, 0]) ** 2)

    variety = pv.PSDVariety(8, rank)
    problem = {
        "matrix": pv.matrix_problem(
            variety, lambda x: misfit(anp.sum(probes @ x * probes, 1))
        ),
        "factors": problem_on(variety, lambda u, s, vt: misfit((probes @ u) ** 2 @ s)),
        "y": problem_on(
            PSDFixedRank(8, rank), lambda y: misfit(anp.sum((probes @ y) ** 2, 1))
        ),
    }[form]
    result = solve(AcceleratedP2GDR, problem)
    assert result.converged and result.cost < 1e-20


@pytest.mark.parametrize(
    ("optimizer", "seed", "unit"),
    [
        *((AcceleratedP2GDR, seed, 1) for seed in (0, 4, 7, 33)),
        (AcceleratedP2GDR, 39, 0.03),
        (pv.HRTR, 151, 0.03),
        (pv.HRTR, 3, 1e-4),
        *((AcceleratedP2GDR, seed, 1e-4) for seed in (12, 19, 68)),
        (AcceleratedP2GDR, 196, 30),
        *((AcceleratedP2GDR, seed, 1000) for seed in (0, 2, 7)),
    ],
)
def test_factor_analysis_with_log_variances(optimizer, seed, unit):
    """A long step makes the matrix singular, and the computed cost hugely negative."""
    rng = np.random.default_rng(seed)
    sample = rng.standard_normal((300, 2)) @ rng.standard_normal((2, 8))
    sample += rng.standard_normal((300, 8)) * rng.uniform(0.5, 1, 8)
    covariance = np.cov(unit * sample.T, bias=True)

    def cost(y, logs):
        model = y @ y.T + anp.diag(anp.exp(logs))
        return anp.linalg.slogdet(model)[1] + anp.trace(
            anp.linalg.solve(model, covariance)
        )

    problem = problem_on(Product([PSDFixedRank(8, 2), Euclidean(8)]), cost)
    result = solve(optimizer, problem)
    fit = FactorAnalysis(2, tol=1e-8, max_iter=5000, svd_method="lapack").fit(sample)
    assert result.converged
    assert_close(
        result.cost, -2 * fit.score(sample) - 8 * np.log(2 * np.pi / unit**2), 1e-3
    )
