"""Costs written in JAX and PyTorch. These need the ``backends`` extra."""

import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Product, PSDFixedRank
from support import (
    assert_close,
    backend_problem,
    best_of_rank,
    fit_problem,
    solve,
    with_spectrum,
)

import pymanopt_variety as pv

A = with_spectrum(6, 5, [5, 4, 1])
W = np.random.default_rng(0).uniform(0.3, 1, A.shape)
VARIETY = pv.DeterminantalVariety(6, 5, 2)


@pytest.mark.parametrize("optimizer", [pv.PGD, pv.P2GDR, pv.HRTR, pv.AcceleratedP2GDR])
@pytest.mark.parametrize("factored", [False, True])
@pytest.mark.parametrize(
    ("module", "name"), [("jax.numpy", "jax"), ("torch", "pytorch")]
)
def test_from_rank_zero(module, name, factored, optimizer):
    xp, backend = pytest.importorskip(module), getattr(pymanopt.function, name)
    a, w = xp.asarray(A), xp.asarray(W)

    def fit(x):
        return 0.5 * xp.sum(w * (x - a) ** 2)

    if name == "jax" and optimizer is pv.HRTR:  # Its many calls are slow otherwise.
        fit = pytest.importorskip("jax").jit(fit)
    if factored:
        cost = backend(VARIETY)(lambda u, s, vt: fit((u * s) @ vt) + 0.1 * xp.sum(s**2))
        problem = pymanopt.Problem(VARIETY, cost)
    else:
        problem = pv.matrix_problem(
            VARIETY, lambda x: fit(x) + 0.1 * xp.sum(x**2), backend=backend
        )
    result = solve(optimizer, problem)
    expected = solve(pv.P2GDR, fit_problem("plain", A, 2, W, ridge=0.2))
    assert result.converged
    assert_close(result.point.to_dense(), expected.point.to_dense(), 1e-5)
    assert optimizer is not pv.HRTR or pv.check_derivatives(problem, seed=0).ok


@pytest.mark.parametrize("form", ["orthonormal", "factor", "free", "nuclear"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    ("module", "name"), [("jax.numpy", "jax"), ("torch", "pytorch")]
)
def test_other_forms(module, name, dtype, form):
    xp, backend = pytest.importorskip(module), getattr(pymanopt.function, name)
    a, centred = xp.asarray(A.astype(dtype)), A - A.mean(axis=0)
    manifold, cost, least = {
        "orthonormal": (
            VARIETY,
            lambda u, s, vt: xp.sum((u * s) ** 2 - 2 * (u * s) * (a @ vt.T)),
            -41,
        ),
        "factor": (PSDFixedRank(6, 2), lambda y: xp.sum((y @ y.T - a @ a.T) ** 2), 1),
        "free": (
            Product([Euclidean(5), VARIETY]),
            lambda b, u, s, vt: xp.sum(((u * s) @ vt + b - a) ** 2),
            np.sum((centred - best_of_rank(centred, 2)) ** 2),
        ),
        "nuclear": (
            VARIETY,
            lambda u, s, vt: xp.sum(((u * s) @ vt - a) ** 2) + 9 * xp.sum(s),
            41.75,
        ),
    }[form]

    def cast(x):
        return x.to(a.dtype) if name == "pytorch" else x.astype(dtype)

    def function(*x):
        return cost(*map(cast, x))

    # The test above runs JAX without compiling, which is several times slower.
    function = pytest.importorskip("jax").jit(function) if name == "jax" else function
    problem = pymanopt.Problem(manifold, backend(manifold)(lambda *x: function(*x)))
    result = solve(pv.HRTR, problem)
    assert result.converged and pv.check_derivatives(problem, seed=0).ok
    assert_close(result.cost, least, 1e-9 if dtype == "float64" else 1e-3)


def test_pytorch_with_an_argument_that_the_cost_does_not_use():
    torch, variety = pytest.importorskip("torch"), pv.PSDVariety(6, 2)
    c = torch.asarray(A @ A.T)
    cost = pymanopt.function.pytorch(variety)(
        lambda u, s, vt: torch.sum(((u * s) @ u.T - c) ** 2)
    )
    result = solve(pv.HRTR, pymanopt.Problem(variety, cost), variety.random_point(2, 0))
    assert result.converged
    assert_close(result.cost, 1)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.HRTR, pv.AcceleratedP2GDR])
@pytest.mark.parametrize("seed", range(3))
def test_single_precision_does_not_run_along_a_level_valley(optimizer, seed):
    """The cost ignores the column means of X. Where they are huge, it is all noise."""
    torch = pytest.importorskip("torch")
    data = np.random.default_rng(seed).standard_normal(A.shape)
    centred = data - data.mean(axis=0)

    @pymanopt.function.pytorch(VARIETY)
    def cost(u, s, vt):
        residual = ((u * s) @ vt).float() - torch.asarray(data).float()
        return torch.sum((residual - residual.mean(0)) ** 2)

    result = solve(optimizer, pymanopt.Problem(VARIETY, cost))
    assert result.converged
    assert_close(result.point.to_dense(), best_of_rank(centred, 2), 1e-2)
    assert_close(result.cost, np.sum((centred - best_of_rank(centred, 2)) ** 2), 1e-5)


@pytest.mark.parametrize("form", ["matrix", "factors"])
def test_a_cost_in_jax_gets_arrays_of_jax(form):
    pytest.importorskip("jax")
    problem = backend_problem(
        "jax", form, lambda x: ((x.at[0, 0].multiply(1.0) - A) ** 2).sum(), A.shape
    )
    assert_close(solve(pv.P2GDR, problem).cost, 1)


@pytest.mark.parametrize("mode", ["inference_mode", "no_grad"])
def test_pytorch_whose_gradients_are_switched_off(mode):
    torch = pytest.importorskip("torch")
    a = torch.tensor(A)
    problem = backend_problem(
        "pytorch", "factors", lambda x: ((x - a) ** 2).sum(), A.shape
    )
    with getattr(torch, mode)():
        assert_close(solve(pv.HRTR, problem).cost, 1)
