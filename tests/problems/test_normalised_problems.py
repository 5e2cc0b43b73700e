"""Runs on the sets with a fixed diagonal or trace."""

import pickle

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from bounded_sets import SETS, N, blocks_of, dense_bound, each_set, planted, ring
from pymanopt.manifolds import Elliptope, Euclidean, Oblique, Product
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from support import peak_bytes_of, problem_on, solve

import pymanopt_variety as pv

METHODS = [pv.AcceleratedP2GDR, pv.P2GDR, pv.HRTR]
each_method = pytest.mark.parametrize("method", METHODS)


def in_form(form, variety, a):
    """The squared distance from A."""
    plain, traced = (
        pymanopt.function.numpy(variety),
        pymanopt.function.autograd(variety),
    )
    rows, cols = np.indices(a.shape).reshape(2, -1)

    def square(x):
        return anp.sum((x - a) ** 2)

    def gradient(u, s, vt):
        return variety.projection((u, s, vt), 2 * ((u * s) @ vt - a))

    if form in ("matrix", "preconditioned", "by hand"):
        return pv.matrix_problem(
            variety,
            square,
            gradient=(lambda x: 2 * (x - a)) if form == "by hand" else None,
            preconditioner=(lambda z: z / 2) if form == "preconditioned" else None,
        )
    if form == "riemannian":
        cost = plain(lambda u, s, vt: square((u * s) @ vt))
        return pymanopt.Problem(variety, cost, riemannian_gradient=plain(gradient))
    costs = {
        "factors": lambda u, s, vt: square((u * s) @ vt),
        "orthonormal": lambda u, s, vt: s @ s - 2 * anp.sum(a @ u * u * s) + square(0),
        "entries": lambda u, s, vt: anp.sum(
            (pv.entries(u * s, vt, rows, cols) - a.ravel()) ** 2
        ),
    }
    return pymanopt.Problem(variety, traced(costs[form]))


FORMS = "matrix,preconditioned,by hand,riemannian,factors,orthonormal,entries"


@each_set
@pytest.mark.parametrize(
    ("form", "method"),
    [(form, METHODS[i % 3]) for i, form in enumerate(FORMS.split(","))]
    + [("matrix", pv.P2GDR), ("matrix", pv.HRTR), ("riemannian", pv.HRTR)],
)
def test_each_form_finds_the_planted_point_and_its_rank(variety, form, method):
    x, g = planted(variety)
    problem = in_form(form, variety, x - g)
    result = solve(method, problem)
    assert result.converged and len(result.point.s) == 4
    assert np.allclose(result.point.to_dense(), x, atol=1e-5)
    assert np.sum(g * g) - 1e-4 < pv.lower_bound(problem, result) <= np.sum(g * g)
    assert "too low" not in result.stopping_criterion
    assert pv.check_derivatives(problem, seed=0).ok


@each_set
@each_method
def test_every_iterate_is_feasible_and_the_rank_rises(variety, method):
    x, g = planted(variety)
    problem, mask = pv.linear_problem(variety, g), blocks_of(variety)
    u, s, vt = variety.random_point(getattr(variety, "block", 1), seed=1)
    for iterate in method().iterate(problem, initial_point=(u, 7 * s, vt)):
        found = iterate.point.to_dense()
        if isinstance(variety, pv.SpectrahedronVariety):
            assert abs(np.trace(found) - 1) < 1e-13
        else:
            assert np.abs(mask * found - np.eye(N)).max() < 1e-13
    assert np.isclose(iterate.cost, np.vdot(g, x), rtol=1e-9)


@each_set
def test_the_measure_and_the_bound_are_those_of_the_dual_matrix(variety):
    g = planted(variety)[1]
    problem = pv.linear_problem(variety, g + np.triu(g) - np.triu(g).T)
    for rank in (3, 5, 6):
        point = variety.random_point(rank, seed=rank)
        x = point.to_dense()
        expected = dense_bound(variety, x, np.vdot(g, x), g)
        assert expected - 1e-9 < pv.lower_bound(problem, point) <= expected
        assert np.allclose(pv.ambient_gradient(problem, point) @ np.eye(N), g)
        true = variety.norm(point, variety.tangent_cone_projection(point, -g))
        assert true <= pv.stationarity(problem, point).bouligand < 3 * true


@each_method
def test_a_cut_is_left_although_no_factor_has_a_gradient_there(method):
    cost, least = ring(5)
    cut = np.array([1.0, -1, 1, -1, 1])
    problem = pv.linear_problem(pv.ElliptopeVariety(5, 3), cost)
    assert pv.stationarity(problem, np.outer(cut, cut)).bouligand > 0.1
    result = solve(method, problem, np.outer(cut, cut))
    assert result.converged and np.isclose(result.cost, least, rtol=1e-12)


def test_sweeps_solve_a_long_ring_and_the_bound_proves_it():
    cost, least = ring(401)
    problem = pv.linear_problem(pv.ElliptopeVariety(401, 12), cost)
    result = solve(pv.AcceleratedP2GDR, problem)
    assert result.converged and "row sweeps" in result.history["step_kind"]
    assert np.isclose(result.cost, least, rtol=1e-12) and len(result.point.s) == 2
    assert least * (1 + 1e-7) < pv.lower_bound(problem, result) <= least
    found = pv.stationarity(problem, result)
    assert max(found.regular_normal_distance, found.mordukhovich) < 1e-5


def test_a_rank_that_is_too_low_is_named_and_can_be_raised():
    """The eigenvalue that shows it is 10⁻⁴ of the largest."""
    (cost, least), n = ring(401), 401
    cut = (-1.0) ** np.arange(n)[:, None]
    low = pv.linear_problem(pv.ElliptopeVariety(n, 1), cost)
    result = solve(pv.AcceleratedP2GDR, low, (cut, [1.0], cut.T))
    assert result.converged and "r = 1 is too low" in result.stopping_criterion
    assert pv.lower_bound(low, result) <= least
    higher = pv.linear_problem(pv.ElliptopeVariety(n, 2), cost)
    result = solve(pv.AcceleratedP2GDR, higher, result)
    assert np.isclose(result.cost, least, rtol=1e-12)
    assert "too low" not in result.stopping_criterion


def test_a_faint_rise_in_a_cluster_is_found():
    n = 300
    variety = pv.ElliptopeVariety(n, 5)
    point = variety.random_point(2, seed=0)
    basis = np.linalg.qr(np.hstack([point.u, np.eye(n)]))[0][:, 2:]
    values = np.r_[-1e-5, np.geomspace(1e-6, 1, n - 3)]
    problem = pv.linear_problem(variety, (basis * values) @ basis.T)
    assert np.isclose(pv.lower_bound(problem, point), -1e-5 * n, rtol=0.3)
    result = solve(pv.P2GDR, problem, point, max_iterations=1)
    assert result.cost < -1e-10 and len(result.point.s) == 3
    capped = pv.linear_problem(pv.ElliptopeVariety(n, 2), (basis * values) @ basis.T)
    result = solve(pv.P2GDR, capped, point, min_gradient_norm=1e-9)
    assert "too low" in result.stopping_criterion


def test_parts_of_a_graph_that_are_apart_share_their_columns():
    rings = [ring(n) for n in range(3, 25, 2)]
    cost = sparse.block_diag([*(c for c, _ in rings), sparse.csr_array((30, 30))])
    problem = pv.linear_problem(pv.ElliptopeVariety(cost.shape[0], 18), cost)
    result = solve(pv.AcceleratedP2GDR, problem)
    assert result.converged and len(result.point.s) == 2
    assert np.isclose(result.cost, sum(least for _, least in rings), rtol=1e-12)


def test_sweeps_over_blocks_recover_rotations():
    truth = np.linalg.qr(np.random.default_rng(0).standard_normal((60, 3, 3)))[0]
    x = truth.reshape(180, 3) @ truth.reshape(180, 3).T
    pairs = sum(np.roll(np.eye(60), k, axis=0) for k in (0, 1, 7))
    cost = -np.kron(pairs, np.ones((3, 3))) * x
    result = solve(
        pv.AcceleratedP2GDR, pv.linear_problem(pv.ElliptopeVariety(180, 6, 3), cost)
    )
    assert set(result.history["step_kind"]) >= {"row sweeps"}
    assert len(result.point.s) == 3 and np.allclose(
        result.point.to_dense(), x, atol=1e-5
    )


@each_method
@pytest.mark.parametrize("block", [1, 2, 3])
@pytest.mark.parametrize("graph", ["complete", "ring"])
def test_exact_rotations_and_reflections_are_found_at_their_own_rank(
    method, block, graph
):
    rng = np.random.default_rng(block)
    poses = np.linalg.qr(rng.standard_normal((8, block, block)))[0]
    y = (poses * rng.choice([-1, 1], (8, 1, 1))).reshape(-1, block)
    pairs = np.ones((8, 8)) if graph == "complete" else np.roll(np.eye(8), 1, axis=0)
    seen = np.kron(pairs, np.ones((block, block)))
    variety = pv.ElliptopeVariety(len(y), block, block)
    problem = pv.linear_problem(variety, -seen * (y @ y.T))
    if method is pv.HRTR:
        problem = problem_on(
            variety, lambda u, s, vt: anp.sum(seen * ((u * s) @ vt - y @ y.T) ** 2)
        )
    result = solve(method, problem)
    assert result.converged and np.allclose(result.point.to_dense(), y @ y.T, atol=1e-5)
    assert "through a higher rank" in result.history["step_kind"]


def test_a_poor_minimiser_is_not_blamed_on_r_alone():
    """Points that wind once round a circle are stationary. Equal ones are best."""
    angles, cost = np.arange(20) * np.pi / 10, -np.roll(np.eye(20), 1, axis=1)
    y = np.c_[np.cos(angles), np.sin(angles)]
    low, high = (pv.linear_problem(pv.ElliptopeVariety(20, r), cost) for r in (2, 4))
    result = solve(pv.AcceleratedP2GDR, low, y @ y.T)
    assert result.converged and "poor stationary point" in result.stopping_criterion
    assert np.isclose(solve(pv.AcceleratedP2GDR, high, result).cost, -20)


@each_set
@pytest.mark.parametrize("method", [pv.AcceleratedP2GDR, pv.HRTR])
def test_a_free_variable_beside_a_minimiser_of_the_least_rank(variety, method):
    x = variety.random_point(getattr(variety, "block", 1), seed=3).to_dense()
    problem = problem_on(
        Product([variety, Euclidean(1)]),
        lambda u, s, vt, b: anp.sum(((u * s) @ vt + b - 2 * x - 0.7) ** 2),
    )
    result = solve(method, problem)
    point, b = result.point
    assert result.converged and np.isclose(b, np.mean(2 * x - point.to_dense()) + 0.7)
    assert result.cost <= np.sum((x - x.mean()) ** 2) + 1e-9


@pytest.mark.parametrize("scale", [1e-90, 1e90])
def test_the_scale_of_the_cost_does_not_matter(scale):
    cost, least = ring(131)
    problem = pv.linear_problem(pv.ElliptopeVariety(131, 4), scale * cost)
    result = solve(pv.AcceleratedP2GDR, problem)
    assert result.converged and np.isclose(result.cost / scale, least, rtol=1e-12)
    assert least * (1 + 1e-6) < pv.lower_bound(problem, result) / scale <= least


@each_method
@pytest.mark.parametrize("n", [1, 7, 300])
def test_a_cost_that_the_constraints_fix_ends_at_once(method, n):
    values = np.linspace(0.3, 1, n)
    problem = pv.linear_problem(pv.ElliptopeVariety(n, min(n, 2)), np.diag(values))
    result = solve(method, problem)
    assert result.converged and result.iterations == 0
    assert values.sum() - 1e-9 < pv.lower_bound(problem, result) <= values.sum()


@pytest.mark.parametrize("method", [pv.PGD, pv.P2GDPGD])
def test_pgd_runs_only_where_the_projection_is_known(method):
    x, g = planted(SETS[2])
    result = solve(method, in_form("matrix", SETS[2], x - g))
    assert result.converged and np.allclose(result.point.to_dense(), x, atol=1e-6)
    with pytest.raises(TypeError, match="AcceleratedP2GDR, P2GDR or HRTR"):
        solve(method, pv.linear_problem(SETS[0], g))


@each_set
def test_free_variables(variety):
    x, g = planted(variety)
    manifold = Product([Euclidean(1), variety])
    cost = pymanopt.function.autograd(manifold)(
        lambda b, u, s, vt: anp.sum(((u * s) @ vt - x + g) ** 2) + (b[0] - 3) ** 2
    )
    problem = pymanopt.Problem(manifold, cost)
    b, point = solve(pv.AcceleratedP2GDR, problem).point
    assert np.allclose(point.to_dense(), x, atol=1e-5) and np.allclose(b, 3)
    with pytest.raises(TypeError, match="no free variables"):
        pv.lower_bound(problem, [b, point])


@each_set
@pytest.mark.parametrize("form", ["matrix", "factors"])
def test_pymanopts_hessian_is_the_derivative_of_its_gradient(variety, form):
    problem = in_form(form, variety, planted(variety)[1])
    point, t = variety.random_point(5, seed=1), 1e-6
    vector = variety.random_tangent_vector(point, seed=1)
    ahead, behind = (
        problem.riemannian_gradient(variety.retraction(point, h * vector)).to_dense()
        for h in (t, -t)
    )
    expected = variety.projection(point, (ahead - behind) / (2 * t)).to_dense()
    found = problem.riemannian_hessian(point, vector).to_dense()
    assert np.allclose(found, expected, atol=1e-5)


@each_set
def test_pymanopts_solvers_run_in_a_comparison(variety):
    x, g = planted(variety)
    start = variety.as_point(pv.PSDVariety(N, 4).nearest_point(x + 0.02 * g))
    theirs = [SteepestDescent(), ConjugateGradient(), TrustRegions()]
    solvers = [pv.HRTR(), *theirs, pv.OnFactors(TrustRegions())]
    problem, target = in_form("factors", variety, x - g), np.sum(g * g) + 1e-6
    found = pv.compare(problem, solvers, initial_point=start, target_cost=target)
    assert not found.errors and all(row["cost"] <= target for row in found.rows)


@each_method
@pytest.mark.parametrize(
    "manifold", [Elliptope(3, 2), Oblique(2, 3), Oblique(5, 3)], ids=str
)
def test_highams_example_on_pymanopts_manifolds(method, manifold):
    """The distance is from Higham, Computing the nearest correlation matrix (2002)."""
    a = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])
    gram = (lambda y: y.T @ y) if isinstance(manifold, Oblique) else lambda y: y @ y.T
    cost = pymanopt.function.autograd(manifold)(lambda y: anp.sum((gram(y) - a) ** 2))
    problem = pymanopt.Problem(manifold, cost)
    result = solve(method, problem)
    assert result.converged and result.point.shape == manifold.zero_vector(None).shape
    assert abs(np.linalg.norm(gram(result.point) - a) - 0.5278) < 1e-4
    assert np.allclose(np.diag(gram(result.point)), 1)
    assert np.isclose(pv.lower_bound(problem, 3 * result.point), result.cost)


@pytest.mark.parametrize(
    ("variety", "matrix", "error", "words"),
    [
        (pymanopt.manifolds.Sphere(3), np.eye(3), TypeError, "set of bounded rank"),
        (SETS[0], np.eye(3), ValueError, r"shape \(3, 3\)"),
        (SETS[0], np.full((N, N), np.nan), ValueError, "NaN"),
        (SETS[0], sparse.eye_array(N) * np.inf, ValueError, "infinite"),
        (SETS[0], aslinearoperator(np.eye(3)), ValueError, r"shape \(3, 3\)"),
    ],
)
def test_a_bad_linear_problem_is_named(variety, matrix, error, words):
    with pytest.raises(error, match=words):
        pv.linear_problem(variety, matrix)


def test_a_start_that_cannot_be_normalised_is_refused():
    problem = pv.linear_problem(SETS[0], np.eye(N))
    with pytest.raises(ValueError, match="initial_point cannot be normalised"):
        solve(pv.HRTR, problem, np.zeros((N, N)))


def test_a_linear_problem_owns_its_matrix_and_can_be_pickled():
    g, point = planted(SETS[0])[1], SETS[0].random_point(seed=0)
    problem, expected = pv.linear_problem(SETS[0], g), np.vdot(g, point.to_dense())
    g[:] = 0
    assert np.isclose(pickle.loads(pickle.dumps(problem)).cost(point), expected)


def test_a_large_graph_needs_no_dense_matrix():
    code = """
        import numpy as np, pymanopt_variety as pv
        from scipy import sparse
        n = 30_000
        rng = np.random.default_rng(0)
        graph = sparse.random_array((n, n), density=3 / n, random_state=rng)
        problem = pv.linear_problem(pv.ElliptopeVariety(n, 4), graph)
        result = pv.AcceleratedP2GDR(verbosity=0, max_iterations=2).run(problem)
        assert -graph.sum() * 1.001 < pv.lower_bound(problem, result) < result.cost < 0
    """
    assert peak_bytes_of(code) < 700e6
