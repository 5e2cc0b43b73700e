"""Errors, infinities and warnings of a user's functions, inside and outside a run."""

import pickle
import threading
import warnings

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Product, PSDFixedRank
from pymanopt.optimizers import ConjugateGradient
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from support import (
    arrays_of,
    assert_close,
    backend_problem,
    general_problem,
    problem_on,
    solve,
)

import pymanopt_variety as pv
from pymanopt_variety import AcceleratedP2GDR
from pymanopt_variety.runtime.notices import Quiet

POSITIVE = np.outer([1.0, 2, 3, 4], [1.0, 2, 3])
VARIETY = pv.DeterminantalVariety(4, 3, 2)


def raising(error):
    def outside():
        raise error

    return outside


def complaining():
    warnings.warn("Outside the domain.", stacklevel=1)
    return np.nan


def poisson(backend, form, outside, rank=3):
    xp, convert = arrays_of(backend)

    def cost(x):
        return outside() if x.min() <= 0 else xp.sum(x - convert(POSITIVE) * xp.log(x))

    return backend_problem(backend, form, cost, POSITIVE.shape, rank)


@pytest.mark.parametrize(
    "outside",
    [
        lambda: np.inf,
        complaining,
        *map(raising, [FloatingPointError, ValueError, RuntimeError, AssertionError]),
    ],
)
@pytest.mark.parametrize(
    ("backend", "form", "start"),
    [
        ("autograd", "matrix", None),
        ("autograd", "factors", np.ones((4, 3))),
        ("pytorch", "factors", None),
    ],
)
def test_outside_the_domain_another_point_is_chosen(backend, form, start, outside):
    result = solve(AcceleratedP2GDR, poisson(backend, form, outside), start)
    assert result.converged
    assert_close(result.point.to_dense(), POSITIVE, 1e-5)


def test_under_jax():
    result = solve(AcceleratedP2GDR, poisson("jax", "matrix", raising(RuntimeError), 1))
    assert result.converged
    assert_close(result.point.to_dense(), POSITIVE, 1e-5)


def test_pytorchs_cholesky_fails_at_a_trial_point():
    torch = pytest.importorskip("torch")
    loadings = np.random.default_rng(0).standard_normal((8, 2))
    covariance = loadings @ loadings.T + np.diag(np.linspace(0.1, 0.5, 8))
    manifold = Product([PSDFixedRank(8, 2), Euclidean(8)])

    @pymanopt.function.pytorch(manifold)
    def cost(y, variances):
        root = torch.linalg.cholesky(y @ y.T + torch.diag(variances))
        fit = torch.cholesky_solve(torch.asarray(covariance), root).trace()
        return 2 * root.diag().log().sum() + fit

    result = solve(AcceleratedP2GDR, pymanopt.Problem(manifold, cost))
    assert result.converged
    assert_close(result.cost, np.linalg.slogdet(covariance)[1] + 8)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, AcceleratedP2GDR])
@pytest.mark.parametrize(
    "outside", [lambda: np.full((4, 3), np.nan), raising(ValueError)]
)
def test_a_gradient_whose_domain_is_smaller_than_the_costs(optimizer, outside):
    weights = np.geomspace(1, 30, 12).reshape(4, 3)
    problem = general_problem(
        "matrix_by_hand",
        VARIETY,
        lambda x: np.sum(weights * (x - POSITIVE) ** 2),
        lambda x: outside() if x.max() > 12.01 else 2 * weights * (x - POSITIVE),
    )
    result = solve(optimizer, problem)
    assert result.converged
    assert_close(result.point.to_dense(), POSITIVE, 1e-6)


@pytest.mark.parametrize("form", ["matrix", "factors"])
def test_an_error_at_the_users_start_is_raised_as_it_is(form):
    error = RuntimeError("mine")
    with pytest.raises(RuntimeError) as caught:
        solve(AcceleratedP2GDR, poisson("autograd", form, raising(error)), -POSITIVE)
    assert caught.value is error


@pytest.mark.parametrize(
    "bug", [KeyError, NameError, TypeError, NotImplementedError, TimeoutError]
)
def test_an_error_that_no_point_causes_is_raised(bug):
    with pytest.raises(bug):
        solve(AcceleratedP2GDR, poisson("autograd", "matrix", raising(bug)))


@pytest.mark.parametrize("form", ["matrix", "factors"])
@pytest.mark.parametrize("spares_zero", [False, True])
def test_a_wrong_shape_is_raised(form, spares_zero):
    def cost(x):
        is_spared = spares_zero and anp.abs(x).max() < 1e-50
        return anp.sum((x - (POSITIVE if is_spared else POSITIVE.T)) ** 2)

    with pytest.raises(ValueError, match="could not be broadcast"):
        solve(AcceleratedP2GDR, backend_problem("autograd", form, cost, (4, 3)))


def test_an_error_that_sets_in_during_a_run_is_raised():
    calls = iter(range(6))

    def cost(x):
        if next(calls, None) is None:
            raise RuntimeError("The device is lost.")
        return anp.sum((x - POSITIVE) ** 4)

    with pytest.raises(RuntimeError, match="device"):
        solve(AcceleratedP2GDR, pv.matrix_problem(VARIETY, cost))


def test_an_error_that_holds_a_run_up_is_quoted():
    def cost(x):
        assert x.max() < 6, "too large"
        return anp.sum((x - POSITIVE) ** 2)

    result = solve(AcceleratedP2GDR, pv.matrix_problem(VARIETY, cost))
    assert (
        result.status is pv.Status.STALLED and "too large" in result.stopping_criterion
    )


def test_a_warning_inside_the_domain_is_still_shown():
    def cost(x):
        warnings.warn("The shapes differ.", stacklevel=1)
        return anp.sum((x - POSITIVE) ** 2)

    with pytest.warns(UserWarning, match="shapes differ"):
        assert solve(AcceleratedP2GDR, pv.matrix_problem(VARIETY, cost)).converged


def test_keeping_quiet_concerns_one_thread_and_leaves_no_filter():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        with Quiet():
            warnings.warn("ours", stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=["theirs"])
            other.start()
            other.join()
        assert warnings.filters == before
    assert [str(warning.message) for warning in caught] == ["theirs"]


def test_scikit_learn_can_pass_the_filters_on_to_its_workers():
    def cost(x):
        cross_val_score(Ridge(), x, POSITIVE[:, 0], cv=2)
        assert pickle.loads(pickle.dumps(warnings.filters)) == warnings.filters
        return np.sum((x - POSITIVE) ** 2)

    problem = pv.matrix_problem(VARIETY, cost, gradient=lambda x: 2 * (x - POSITIVE))
    assert_close(solve(AcceleratedP2GDR, problem).point.to_dense(), POSITIVE, 1e-6)


def test_a_solver_on_the_factors_backs_off_too():
    problem = poisson("autograd", "matrix", raising(RuntimeError), 1)
    solver = pv.OnFactors(ConjugateGradient(verbosity=0))
    result = solver.run(problem, initial_point=np.full((4, 3), 30.0))
    assert_close(result.point.to_dense(), POSITIVE, 1e-3)


def test_a_loss_that_raises_outside_its_domain():
    def loss(x, a):
        assert (x > 0).all()
        return x - a * anp.log(x)

    result = solve(AcceleratedP2GDR, pv.completion_problem(POSITIVE, 1, loss=loss))
    assert result.converged
    assert_close(result.point.to_dense(), POSITIVE, 1e-5)


def test_an_error_from_extra_columns_means_a_fixed_width():
    def cost(u, s, vt):
        x = (u * s.reshape(1, 1)) @ vt
        return anp.sum(x - POSITIVE * anp.log(x))

    problem = problem_on(pv.DeterminantalVariety(4, 3, 1), cost)
    with pytest.raises(ValueError, match="exactly 1 columns"):
        solve(pv.PGD, problem, np.ones((4, 3)))
