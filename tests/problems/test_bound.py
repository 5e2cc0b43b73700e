"""`lower_bound` is below the minimum, or else it warns and gives minus infinity."""

import sys

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from bounded_sets import SETS, N, dense_bound, each_set, planted, ring
from scipy import sparse
from scipy.special import logsumexp
from support import general_problem, problem_on, run_python, solve

import pymanopt_variety as pv
from pymanopt_variety.linalg import definite
from pymanopt_variety.problems import bound

H = np.random.default_rng(0).standard_normal((N, N)) / N**0.5
H = (H + H.T) / 2


def test_without_a_factorisation_the_bound_is_weak_but_true(monkeypatch):
    cost, least = ring(401)
    variety = pv.ElliptopeVariety(401, 3)
    point, (rows, cols) = variety.random_point(seed=0), sparse.coo_array(cost).coords
    values = sparse.coo_array(cost).data
    own = pymanopt.function.autograd(variety)(
        lambda u, s, vt: values @ pv.entries(u * s, vt, rows, cols)
    )
    problems = pv.linear_problem(variety, cost), pymanopt.Problem(variety, own)
    sharp = [pv.lower_bound(problem, point) for problem in problems]
    assert np.isclose(*sharp, rtol=0.25)
    monkeypatch.setattr(definite, "_ENTRIES", 0)
    monkeypatch.setattr(definite, "_GROWTH", 0)
    monkeypatch.setattr(definite, "MAX_ORDER", 0)
    monkeypatch.setattr(bound, "MAX_ORDER", 0)
    assert all(-1e4 < pv.lower_bound(problem, point) <= least for problem in problems)


def test_a_wrong_guess_of_the_eigenvalue_is_not_trusted(monkeypatch):
    monkeypatch.setattr(bound, "positive_eigenpairs", lambda *_, **__: [np.empty(0)])
    variety = SETS[0]
    g, point = planted(variety)[1], variety.random_point(seed=0)
    x = point.to_dense()
    found = pv.lower_bound(pv.linear_problem(variety, g), point)
    assert found <= np.vdot(g, planted(variety)[0])
    assert found > 2 * dense_bound(variety, x, np.vdot(g, x), g) - np.vdot(g, x)


@each_set
def test_the_bound_at_rank_r_for_a_cost_that_drops_tiny_eigenvalues(variety):
    def cost(u, s, vt):
        return anp.sum(g * ((u[:, s > 1e-12] * s[s > 1e-12]) @ vt[s > 1e-12]))

    g, point = planted(variety)[1], variety.random_point(seed=0)
    x = point.to_dense()
    expected = dense_bound(variety, x, np.vdot(g, x), g)
    found = pv.lower_bound(problem_on(variety, cost), point)
    assert np.isclose(found, expected, rtol=1e-5)


@each_set
def test_a_wrong_gradient_proves_no_bound(variety):
    g = planted(variety)[1]
    problem = pv.matrix_problem(
        variety, lambda x: np.sum(g * x), gradient=lambda x: g / 9
    )
    with pytest.warns(UserWarning, match="check_derivatives"):
        assert pv.lower_bound(problem, variety.random_point(seed=0)) == -np.inf


def free_energy(form, r, heat=1.0, stiffness=0.0):
    def cost(u, s, vt):
        x, kept = (u * s) @ vt, s[s > 1e-12] if form == "masked" else s
        return anp.sum(H * x) + stiffness * x[0, 1] ** 2 + heat * kept @ anp.log(kept)

    def dense(x):
        values = anp.maximum(anp.linalg.eigh(x)[0], 1e-12)
        return anp.sum(H * x) + heat * values @ anp.log(values)

    variety = pv.SpectrahedronVariety(N, r)
    if form == "clipped":
        return pv.matrix_problem(variety, dense)
    return problem_on(variety, cost)


@pytest.mark.parametrize("form", ["plain", "masked", "clipped"])
def test_an_entropy_has_a_bound_at_full_rank_only(form):
    least, full = -logsumexp(-np.linalg.eigvalsh(H)), free_energy(form, N)
    assert least - 1e-6 < pv.lower_bound(full, solve(pv.HRTR, full)) <= least
    low = free_energy(form, 2)
    result = solve(pv.AcceleratedP2GDR, low)
    with pytest.warns(UserWarning, match="infinite slope.*raise r"):
        assert pv.lower_bound(low, result) == -np.inf


def test_a_stiff_penalty_does_not_hide_a_faint_entropy():
    problem = free_energy("plain", 2, heat=0.01, stiffness=1e7)
    y = np.random.default_rng(0).standard_normal((N, 2)) * (np.arange(N) > 0)[:, None]
    with pytest.warns(UserWarning, match="infinite slope"):
        assert pv.lower_bound(problem, y @ y.T) == -np.inf


@each_set
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: anp.sum(H * x) - 1e-3 * anp.sum(x * x),
        lambda x: anp.sum(anp.log1p((30 * x - 10 * H) ** 2)),
        lambda x: anp.sum(anp.cos(30 * x + H)),
        lambda x: anp.sum(H * x) * anp.sum(H[::-1, ::-1] * x),
    ],
    ids=["concave", "Cauchy", "cosine", "bilinear"],
)
def test_a_cost_that_is_not_convex_has_none(variety, cost):
    problem = pv.matrix_problem(variety, cost)
    result = solve(pv.AcceleratedP2GDR, problem, max_iterations=30)
    with pytest.warns(UserWarning, match="not convex in X"):
        assert pv.lower_bound(problem, result) == -np.inf


@each_set
@pytest.mark.parametrize(("kind", "dtype"), [("matrix", "f4"), ("factored", "f8")])
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: 1e6 + anp.sum(H * x),
        lambda x: anp.sum(x * x) - 2 * anp.sum(H * x) + np.sum(H * H),
        lambda x: anp.sum(anp.maximum(H * x, 0) ** 2),
        lambda x: -anp.linalg.slogdet(x + 0.01 * np.eye(N))[1],
    ],
    ids=["constant", "cancelling", "hinge", "log-determinant"],
)
def test_a_convex_cost_raises_no_alarm(variety, kind, dtype, cost):
    problem = general_problem(kind, variety, lambda x: cost(x.astype(dtype)))
    result = solve(pv.AcceleratedP2GDR, problem, max_iterations=15)
    for point in (result, variety.random_point(seed=0)):
        assert -np.inf < pv.lower_bound(problem, point) <= result.cost


def test_a_cost_of_fixed_width_has_one_below_rank_r():
    variety, (x, g) = SETS[0], planted(SETS[0])
    problem = problem_on(
        variety, lambda u, s, vt: anp.sum(g * ((u * s.reshape(1, 6)) @ vt))
    )
    assert np.isclose(pv.lower_bound(problem, x), np.vdot(g, x))


def test_a_point_that_is_feasible_only_to_rounding():
    variety = pv.ElliptopeVariety(50, 2)
    problem = pv.matrix_problem(variety, lambda x: anp.trace(x) - 50)
    u, s, vt = variety.random_point(seed=0)
    for places in range(-60, 64, 12):
        assert -1e-11 < pv.lower_bound(problem, (u, s + places * 2.0**-52 * s, vt)) <= 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads its size from /proc")
def test_a_dual_matrix_that_would_not_fit_is_not_formed():
    code = """
        import pathlib, resource
        import autograd.numpy as np
        import pymanopt_variety as pv
        n, rng = 4000, np.random.default_rng(0)
        variety, (i, j) = pv.ElliptopeVariety(n, 2), rng.integers(n, size=(2, 2000))
        cost = lambda u, s, vt: np.sum(pv.entries(u * s, vt, i, j))
        problem = pymanopt.Problem(variety, pymanopt.function.autograd(variety)(cost))
        point = variety.random_point(seed=1)
        used = pathlib.Path("/proc/self/statm").read_text().split()[0]
        limit = int(used) * resource.getpagesize() + 2**28
        resource.setrlimit(resource.RLIMIT_AS, (limit, -1))
        assert -np.inf < pv.lower_bound(problem, point) <= -2000
    """
    run_python(code)
