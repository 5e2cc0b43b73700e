"""Costs whose backend gives a gradient, but no second derivative or a wrong one."""

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from autograd.extend import defvjp, primitive
from pymanopt.manifolds import PSDFixedRank
from scipy import sparse
from support import (
    assert_close,
    backend_problem,
    least_squares_tail,
    solve,
    with_spectrum,
)

import pymanopt_variety as pv

A = with_spectrum(6, 6, [4, 3, 1])


def quartic(kind):
    """x⁴, with a derivative that cannot be traced again, or that seems constant."""
    function = primitive(lambda x: x**4)
    plain = np.asarray if kind == "raises" else autograd.tracer.getval
    defvjp(function, lambda value, x: lambda g: 4 * g * plain(x) ** 3)
    return function


@pytest.mark.parametrize("kind", ["raises", "silent"])
@pytest.mark.parametrize("form", ["matrix", "factors", "y", "free"])
def test_the_hessian_comes_from_differences(kind, form):
    problem, twin = (
        backend_problem(
            "autograd", form, lambda x, f=f: anp.sum(f(x - A) + x**2), A.shape
        )
        for f in (quartic(kind), lambda x: x**4)
    )
    result, expected = solve(pv.HRTR, problem), solve(pv.HRTR, twin)
    assert result.converged and pv.check_derivatives(problem, seed=0).ok
    assert_close(result.cost, expected.cost)
    assert solve(pv.HRTR, problem).work == result.work


def test_a_loss():
    result, expected = (
        solve(
            pv.HRTR, pv.completion_problem(A, 2, loss=lambda x, a, f=f: f(x - a) + x**2)
        )
        for f in (quartic("raises"), lambda x: x**4)
    )
    assert result.converged
    assert_close(result.cost, expected.cost)


def test_a_primitive_around_a_sparse_operator():
    operator = sparse.random(12, 6, 0.5, random_state=0, format="csr")
    apply, images = primitive(lambda x: operator @ x), operator @ A
    defvjp(apply, lambda value, x: lambda g: operator.T @ g)
    problem = backend_problem(
        "autograd", "factors", lambda x: anp.sum((apply(x) - images) ** 2), A.shape
    )
    result = solve(pv.AcceleratedP2GDR, problem)
    assert result.converged
    assert_close(result.cost, least_squares_tail(images, 2))


def test_pytorchs_distances():
    torch, manifold = pytest.importorskip("torch"), PSDFixedRank(12, 2)
    points = torch.asarray(np.random.default_rng(0).standard_normal((12, 2)))

    @pymanopt.function.pytorch(manifold)
    def cost(y):
        return ((torch.cdist(y, y) ** 2 - torch.cdist(points, points) ** 2) ** 2).sum()

    result = solve(pv.AcceleratedP2GDR, pymanopt.Problem(manifold, cost))
    assert result.converged and result.cost < 1e-12


def test_a_callback_under_jax():
    jax = pytest.importorskip("jax")

    def outside(function, x):
        return jax.pure_callback(lambda x: function(np.asarray(x)), x, x)

    squares = jax.custom_vjp(lambda x: outside(lambda x: (x - A) ** 2, x))
    squares.defvjp(
        lambda x: (squares(x), x), lambda x, g: (g * outside(lambda x: 2 * (x - A), x),)
    )
    cost = jax.jit(lambda x: squares(x).sum())
    result = solve(pv.HRTR, backend_problem("jax", "matrix", cost, A.shape))
    assert result.converged
    assert_close(result.cost, 1)
