import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Product, PSDFixedRank
from pymanopt.optimizers import (
    ConjugateGradient,
    NelderMead,
    ParticleSwarm,
    SteepestDescent,
    TrustRegions,
)
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult
from support import (
    KINDS,
    assert_close,
    assert_is_point,
    best_of_rank,
    fit_problem,
    general_problem,
    problem_on,
    with_spectrum,
)

import pymanopt_variety as pv

A = with_spectrum(7, 7, [5, 4, 3, 2, 1])
W = np.random.default_rng(0).uniform(0.2, 1, A.shape)


def fit(x):
    return anp.sum(W * (x - A) ** 2) / 2


class Peek(Optimizer):
    """Hands back the problem that it is given, in the place of a log."""

    def run(self, problem, *, initial_point=None):
        return OptimizerResult(initial_point, 0.0, 0, "", 0.0, log=problem)


def on_two(cost):
    return lambda z: cost(z[:7] @ z[7:].T)


def with_offset(z):
    factors = anp.reshape(z[:-7], (14, 3))
    return fit(factors[:7] @ factors[7:].T + z[-7:])


CASES = {
    **{
        kind: (fit_problem(kind, A, 3, W), on_two(fit))
        for kind in KINDS
        if "hand" not in kind
    },
    "logistic": (
        pv.completion_problem(A > 0, 3, loss="logistic", ridge=0.2),
        on_two(lambda x: anp.sum(anp.log1p(anp.exp(-np.sign(A) * x)) + 0.1 * x**2)),
    ),
    "psd": (
        general_problem("matrix", pv.PSDVariety(7, 3), fit),
        lambda y: fit(y @ y.T),
    ),
    "psd in y": (
        problem_on(PSDFixedRank(7, 3), lambda y: fit(y @ y.T)),
        lambda y: fit(y @ y.T),
    ),
    "free": (
        problem_on(
            Product([pv.DeterminantalVariety(7, 7, 3), Euclidean(7)]),
            lambda u, s, vt, b: fit((u * s) @ vt + b),
        ),
        with_offset,
    ),
}


@pytest.mark.parametrize("rank", [3, 1, 0])
@pytest.mark.parametrize("name", CASES)
def test_derivatives_are_exact_at_factors_that_are_not_balanced(name, rank):
    problem, cost = CASES[name]
    lifted = pv.OnFactors(Peek()).run(problem).log
    z, dz = np.random.default_rng(1).standard_normal(
        (2, *lifted.manifold.random_point().shape)
    )
    (z[:-7].reshape(14, 3) if name == "free" else z)[:, rank:] = 0
    assert_close(lifted.cost(z), cost(z))
    assert_close(lifted.riemannian_gradient(z), autograd.grad(cost)(z), 1e-9)
    expected = autograd.hessian_vector_product(cost)(z, dz)
    assert_close(lifted.riemannian_hessian(z, dz), expected, 1e-9)


@pytest.mark.parametrize(
    "optimizer", [ConjugateGradient, SteepestDescent, TrustRegions]
)
@pytest.mark.parametrize("kind", KINDS)
def test_it_finds_the_truncated_svd(kind, optimizer):
    result = pv.OnFactors(optimizer(verbosity=0)).run(fit_problem(kind, A, 3))
    assert_is_point(result.point)
    assert_close(result.point.to_dense(), best_of_rank(A, 3), 1e-4)


@pytest.mark.parametrize("name", ["psd", "psd in y", "free"])
def test_points_have_the_form_of_the_problem(name):
    problem, _ = CASES[name]
    result = pv.OnFactors(TrustRegions(verbosity=0)).run(problem)
    assert pv.stationarity(problem, result.point).bouligand < 1e-5
    (row,) = pv.compare(problem, [pv.OnFactors(TrustRegions())]).rows
    assert row["optimizer"] == "OnFactors(TrustRegions)"
    assert_close(row["cost"], result.cost)


def test_a_nuclear_norm_shrinks_the_singular_values():
    problem = pv.completion_problem(A, 3, nuclear=0.5)
    result = pv.OnFactors(TrustRegions(verbosity=0)).run(problem)
    assert_close(result.point.s, [4.5, 3.5, 2.5], 1e-6)


@pytest.mark.parametrize("optimizer", [NelderMead, ParticleSwarm])
def test_solvers_without_derivatives(optimizer):
    np.random.seed(0)  # noqa: NPY002, since the swarm draws from it.
    problem = fit_problem("plain", np.outer([1.0, 2], [1, -1]), 1)
    comparison = pv.compare(problem, [pv.OnFactors(optimizer())], target_cost=1e-3)
    (row,), (history,) = comparison.rows, comparison.histories.values()
    assert (row["stopped"], row["hessian products"]) == ("target cost", 0)
    assert len(history["cost"]) > 3 and (np.diff(history["cost"]) < 0).all()


@pytest.mark.parametrize("optimizer", [pv.P2GDR(), TrustRegions, None])
def test_it_needs_a_smooth_optimizer(optimizer):
    with pytest.raises(TypeError, match=r"TrustRegions\(\)"):
        pv.OnFactors(optimizer)
