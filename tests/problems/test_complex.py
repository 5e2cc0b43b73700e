"""Complex matrices, in every form of problem and under every optimizer."""

import pickle

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pymanopt
import pytest
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Product, PSDFixedRankComplex
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from scipy import sparse
from scipy.linalg import hankel
from scipy.sparse.linalg import svds
from support import (
    ALL,
    KINDS,
    PATHS,
    Hermitian,
    arrays_of,
    assert_close,
    backend_problem,
    best_of_rank,
    completion_on,
    dense_tangent_projection,
    fit_problem,
    gaussian,
    problem_on,
    solve,
    square,
)

import pymanopt_variety as pv
from pymanopt_variety.extend import VarietyOptimizer
from pymanopt_variety.impute import LowRankImputer
from pymanopt_variety.kernels.losses import Loss
from pymanopt_variety.kernels.passes import Passes

A, W = gaussian(0, (9, 7)), np.random.default_rng(0).uniform(0.2, 1, (9, 7))
VARIETY, REAL = (
    pv.DeterminantalVariety(9, 7, 3, dtype=complex),
    pv.DeterminantalVariety(9, 7, 3),
)
COMPLEX_KINDS = [kind for kind in KINDS if kind != "fixed_rank"]
BEST = best_of_rank(A, 3)
BOUNDED = [
    pv.ElliptopeVariety(8, 5, dtype=complex),
    pv.ElliptopeVariety(8, 5, 2, dtype=complex),
    pv.SpectrahedronVariety(8, 5, dtype=complex),
]


def adjoint(x):
    return anp.conj(x).T


def assert_solves(optimizer, problem, expected, tol=1e-5):
    result = solve(optimizer, problem)
    assert result.converged
    assert_close(result.point.to_dense(), expected, tol)
    return result


@pytest.mark.parametrize("optimizer", [*ALL, pv.CRFD, pv.CRFDR])
@pytest.mark.parametrize("kind", ["factored", "matrix", "plain"])
def test_every_optimizer_finds_the_truncated_svd(optimizer, kind):
    assert_solves(optimizer, fit_problem(kind, A, 3), BEST)


@pytest.mark.parametrize("cone", ["entry", "column"])
@pytest.mark.parametrize("kind", ["factored", "plain"])
def test_the_other_cones_of_crfd(cone, kind):
    result = solve(pv.CRFDR, fit_problem(kind, A, 3, ridge=1.0), cone=cone)
    assert_close(result.point.to_dense(), BEST / 2, 1e-5)


@pytest.mark.parametrize("kind", COMPLEX_KINDS)
@pytest.mark.parametrize("s", [[], [2.0], [1.0, 1.0], [3.0, 2.0, 1.0]])
def test_derivatives_against_dense_formulas(kind, s):
    problem = fit_problem(kind, A, 3, W, 0.3)
    point = VARIETY.random_point(len(s), seed=1)._replace(s=np.array(s))
    gradient = W * (point.to_dense() - A) + 0.3 * point.to_dense()
    found = pv.ambient_gradient(problem, point)
    assert_close(found @ np.eye(7), gradient)
    assert_close(found.H @ A, adjoint(gradient) @ A)
    expected = np.linalg.norm(dense_tangent_projection(point, -gradient, 3))
    assert_close(pv.stationarity(problem, point).bouligand, expected)
    assert pv.check_derivatives(problem, point, seed=0).ok


@pytest.mark.parametrize("form", ["matrix", "factors", "entries", "y"])
@pytest.mark.parametrize("backend", ["autograd", "jax", "pytorch"])
def test_each_backend_follows_pymanopts_convention(backend, form):
    (xp, convert), decorate = arrays_of(backend), getattr(pymanopt.function, backend)
    target = A[:7] @ adjoint(A[:7]) if form == "y" else A
    a, (rows, cols) = convert(target), np.indices(A.shape)

    def cost(x):
        return xp.sum(xp.real((x - a) * xp.conj(x - a)))

    manifold = PSDFixedRankComplex(7, 3) if form == "y" else VARIETY
    function = {
        "y": lambda y: cost(y @ xp.conj(y).T),
        "entries": lambda u, s, vt: cost(pv.entries(u * s, vt, rows, cols)),
    }.get(form, lambda u, s, vt: cost((u * s) @ vt))
    problem = pymanopt.Problem(manifold, decorate(manifold)(function))
    if form == "matrix":
        problem = pv.matrix_problem(VARIETY, cost, backend=decorate)
    report, result = pv.check_derivatives(problem, seed=0), solve(pv.HRTR, problem)
    assert report.ok and report.hessian_asymmetry < 1e-10 and result.converged
    x = result.point @ adjoint(result.point) if form == "y" else result.point.to_dense()
    assert_close(x, best_of_rank(target, 3), 1e-5)


@pytest.mark.parametrize("optimizer", [pv.AcceleratedP2GDR, pv.P2GDR, pv.HRTR, pv.PGD])
@pytest.mark.parametrize("form", ["sum(s)", "matrix", "completion", "orthonormal"])
def test_the_nuclear_norm_shrinks_the_singular_values(optimizer, form):
    u, s, vt = np.linalg.svd(A, full_matrices=False)
    weight = (s[1] + s[2]) / 2
    problem = {
        "sum(s)": lambda: problem_on(
            VARIETY,
            lambda u, s, vt: (
                anp.sum(square((u * s) @ vt - A)) / 2 + weight * anp.sum(s)
            ),
        ),
        "orthonormal": lambda: problem_on(
            VARIETY,
            lambda u, s, vt: (
                anp.sum(square(u * s)) / 2
                - anp.real(anp.sum(anp.conj(A) * ((u * s) @ vt)))
                + weight * anp.sum(s)
            ),
        ),
        "matrix": lambda: pv.matrix_problem(
            VARIETY, lambda x: anp.sum(square(x - A)) / 2, nuclear=weight
        ),
        "completion": lambda: pv.completion_problem(A, 3, nuclear=weight),
    }[form]()
    result = assert_solves(optimizer, problem, (u * np.maximum(s - weight, 0)) @ vt)
    assert len(result.point.s) == 2 and pv.check_derivatives(problem, seed=0).ok


def test_a_term_in_the_singular_values_has_its_hessian():
    problem = problem_on(
        VARIETY, lambda u, s, vt: anp.sum(square((u * s) @ vt - A)) + anp.sum(s**4)
    )
    report = pv.check_derivatives(problem, seed=0)
    assert report.ok and report.hessian_asymmetry < 1e-10


@pytest.mark.parametrize("optimizer", [pv.AcceleratedP2GDR, pv.P2GDR, pv.HRTR])
def test_free_variables_may_be_real_or_complex(optimizer):
    manifold = Product([ComplexEuclidean(7), VARIETY, Euclidean(1)])
    problem = problem_on(
        manifold,
        lambda b, u, s, vt, c: anp.sum(square((u * s) @ vt + b - A)) + (c[0] - 2) ** 2,
    )
    result = solve(optimizer, problem)
    b, point, c = result.point
    mean = A.mean(axis=0)
    assert result.converged and c.dtype == float and np.allclose(c, 2)
    assert_close(point.to_dense() + b, best_of_rank(A - mean, 3) + mean, 1e-5)
    assert solve(optimizer, problem, result).iterations == 0
    assert pv.check_derivatives(problem, seed=0).ok


@pytest.mark.parametrize("optimizer", [pv.AcceleratedP2GDR, pv.P2GDR, pv.HRTR, pv.RFDR])
@pytest.mark.parametrize("kind", ["factored", "plain"])
def test_the_phases_of_the_start_do_not_matter(optimizer, kind):
    problem, (u, s, vt) = fit_problem(kind, A, 3, W), VARIETY.random_point(2, seed=0)
    phases = np.exp([1j, -2j])
    starts = (u, s, vt), (u * phases, s, vt / phases[:, None])
    for limit, tol in ((3, 1e-9), (1000, 1e-5)):
        a, b = (solve(optimizer, problem, x, max_iterations=limit) for x in starts)
        assert_close(a.point.to_dense(), b.point.to_dense(), tol)


def tones(size):
    signal = np.exp(np.outer(np.arange(2 * size - 1), [-0.01 + 0.5j, 1.3j, -2j])).sum(1)
    return hankel(signal[:size], signal[size - 1 :])


@pytest.mark.parametrize("path", PATHS)
def test_completion_alternates(path):
    a = tones(60)
    seen = np.random.default_rng(0).uniform(size=a.shape) < 0.3
    weights = np.random.default_rng(1).uniform(0.5, 2, a.shape)
    problem = completion_on(path, np.where(seen, a, np.nan), 3, weights=weights)
    result = assert_solves(pv.AcceleratedP2GDR, problem, a, 1e-7)
    assert "alternation" in result.history["step_kind"] and result.iterations < 80
    assert pickle.loads(pickle.dumps(problem)).cost(result.point) < 1e-15


@pytest.mark.parametrize(("rank", "may_be_rough"), [(3, False), (20, True)])
def test_the_kernels_solve_the_rows_as_a_dense_formula_does(rank, may_be_rough):
    a, seen = gaussian(0, (40, 30)), np.random.default_rng(0).random((40, 30)) < 0.5
    left, right, penalty = (
        gaussian(1, (40, rank)),
        gaussian(2, (30, rank)),
        np.ones(rank),
    )
    passes = completion_on(
        "compiled", np.where(seen, a, np.nan), rank
    )._objective.passes
    for each in (passes, Passes(passes.observed)):
        new = left
        for _ in range(25 if may_be_rough else 1):
            new = each.improve_rows(Loss(), new, right, penalty, None, may_be_rough)[0]
        assert_close((seen * (new @ adjoint(right) - a)) @ right + new, 0, 1e-4)


def test_kaufmans_model_is_the_hessian_at_an_exact_fit():
    left, right = gaussian(1, (12, 2)), gaussian(2, (5, 2))
    weights, penalty = np.random.default_rng(0).uniform(size=(12, 5)), np.zeros(2)
    problem = pv.completion_problem(left @ adjoint(right), 2, weights=weights)
    rows, move = problem._objective.row_structure(), 1e-6 * gaussian(3, (5, 2))
    hessian = rows.reduced_model(left, right, penalty)[1]
    best = rows.improve(left, right + move, penalty)[0]
    gradient = rows.reduced_model(best, right + move, penalty)[0]
    assert_close(gradient.ravel(), hessian @ move.ravel(), 1e-9)


def test_variable_projection_completes_a_band():
    a = gaussian(0, (30, 3)) @ gaussian(1, (3, 90))
    seen = np.abs(np.arange(30)[:, None] - np.arange(90) // 3) <= 3
    problem = pv.completion_problem(np.where(seen, a, np.nan), 3)
    result = assert_solves(pv.AcceleratedP2GDR, problem, a, 1e-4)
    assert "variable projection" in result.history["step_kind"]


@pytest.mark.parametrize("gathers", [False, True])
def test_a_sum_of_squares_is_recognised(gathers):
    a, seen = tones(80), np.random.default_rng(0).uniform(size=(80, 80)) < 0.7
    rows, cols = seen.nonzero()

    def cost(u, s, vt):
        x = pv.entries(u * s, vt, rows, cols) if gathers else ((u * s) @ vt)[seen]
        return anp.sum(square(x - a[seen]))

    problem = problem_on(pv.DeterminantalVariety(80, 80, 3, dtype=complex), cost)
    result = assert_solves(pv.AcceleratedP2GDR, problem, a)
    assert "entry model" in result.history["step_kind"]


def test_rows_in_other_units_are_weighed():
    a, units = tones(30), np.geomspace(1, 300, 30)[:, None]
    variety = pv.DeterminantalVariety(30, 30, 3, dtype=complex)
    problem = pv.matrix_problem(
        variety, lambda x: anp.sum(units**2 * anp.sqrt(1 + square(x - a)))
    )
    assert assert_solves(pv.AcceleratedP2GDR, problem, a, 1e-3).iterations < 150


def test_correlated_features_are_whitened():
    features = gaussian(0, (60, 9)) * np.geomspace(1, 300, 9) @ gaussian(1, (9, 9))
    problem = problem_on(
        VARIETY, lambda u, s, vt: anp.sum(square(features @ ((u * s) @ vt - BEST)))
    )
    result = assert_solves(pv.AcceleratedP2GDR, problem, BEST)
    assert "whitened L-BFGS" in result.history["step_kind"] and result.iterations < 150


def test_a_preconditioner():
    problem = pv.matrix_problem(
        VARIETY, lambda x: anp.sum(W * square(x - BEST)), preconditioner=lambda z: z / W
    )
    assert_solves(pv.AcceleratedP2GDR, problem, BEST)


@pytest.mark.parametrize("optimizer", [pv.AcceleratedP2GDR, pv.P2GDR, pv.HRTR, pv.PGD])
def test_phase_retrieval_on_pymanopts_manifold(optimizer):
    sensors, x = gaussian(0, (80, 8)), gaussian(1, 8)
    seen = square(sensors @ x)
    problem = problem_on(
        PSDFixedRankComplex(8, 2),
        lambda y: anp.sum((anp.sum(square(sensors @ y), axis=1) - seen) ** 2),
    )
    result = solve(optimizer, problem)
    assert result.converged and result.point.shape == (8, 2)
    assert_close(result.point @ adjoint(result.point), np.outer(x, x.conj()), 1e-5)


def planted(variety, seed=0):
    """The minimiser of a linear cost, and the matrix of that cost."""
    point, n = variety.random_point(3, seed=seed), variety.shape[0]
    rest, noise = np.eye(n) - point.u @ point.vt, gaussian(seed, (n, n))
    d = getattr(variety, "block", 0)
    mask = np.kron(np.eye(n // d), np.ones((d, d))) if d else 0
    stiffness = np.random.default_rng(seed).uniform(1, 2, n)
    return point.to_dense(), (rest * stiffness) @ rest + mask * (noise + adjoint(noise))


@pytest.mark.parametrize("optimizer", [pv.AcceleratedP2GDR, pv.P2GDR, pv.HRTR])
@pytest.mark.parametrize("variety", BOUNDED, ids=repr)
def test_a_fixed_diagonal_or_trace(variety, optimizer):
    x, g = planted(variety)
    problem = problem_on(
        variety, lambda u, s, vt: anp.sum(square((u * s) @ vt - x + g))
    )
    result = assert_solves(optimizer, problem, x)
    least = np.linalg.norm(g) ** 2
    assert len(result.point.s) == 3 and pv.check_derivatives(problem, seed=0).ok
    assert least - 1e-4 < pv.lower_bound(problem, result) <= least


@pytest.mark.parametrize("variety", BOUNDED, ids=repr)
def test_the_cones_of_the_bounded_sets(variety):
    point, z = variety.random_point(3, seed=0), gaussian(0, (8, 8))
    for project in (variety.projection, variety.tangent_cone_projection):
        vector = project(point, z)
        dense, t = vector.to_dense(), 1e-6
        assert_close(np.vdot(dense, z - dense).real, 0)
        moved = variety.retraction(point, t * vector).to_dense()
        assert_close((moved - point.to_dense()) / t, dense, 1e-3)
    full = variety.random_point(seed=0)
    images = [variety.projection(full, y).to_dense() for y in gaussian(1, (64, 8, 8))]
    rank = np.linalg.matrix_rank(np.reshape(images, (64, -1)).view(float), 1e-8)
    assert rank == variety.dim


@pytest.mark.parametrize("d", [1, 2])
def test_sweeps_recover_phases_and_unitary_blocks(d):
    truth = np.linalg.qr(gaussian(0, (300 // d, d, d)))[0].reshape(300, d)
    pairs = sum(np.roll(np.eye(300 // d), k, axis=0) for k in (1, 17))
    cost = sparse.csr_array(-np.kron(pairs, np.ones((d, d))) * (truth @ adjoint(truth)))
    problem = pv.linear_problem(pv.ElliptopeVariety(300, 4, d, dtype=complex), cost)
    result = assert_solves(pv.AcceleratedP2GDR, problem, truth @ adjoint(truth))
    assert "row sweeps" in result.history["step_kind"] and len(result.point.s) == d
    assert -600 - 1e-6 < pv.lower_bound(problem, result) <= -600


def test_an_ill_conditioned_dense_cost_is_factored():
    n, phases = 300, np.exp(1j * np.random.default_rng(0).uniform(0, 7, 300))
    chain = np.diff(np.eye(n), axis=0)
    differences = np.vstack(
        [chain, 30 * np.diff(chain, axis=0), (np.eye(n) - 1 / n) / n]
    )
    cost = phases[:, None] * (differences.T @ differences) * phases.conj() + np.eye(n)
    problem = pv.linear_problem(pv.ElliptopeVariety(n, 4, dtype=complex), cost)
    result = assert_solves(
        pv.AcceleratedP2GDR, problem, np.outer(phases, phases.conj()), 1e-3
    )
    assert {"row sweeps", "factored data"} <= set(result.history["step_kind"])
    assert n - 1e-2 < pv.lower_bound(problem, result) <= n


@pytest.mark.parametrize("variety", [VARIETY, BOUNDED[0]], ids=repr)
def test_pymanopts_solvers_in_a_comparison(variety):
    x = variety.random_point(seed=1).to_dense()
    problem = problem_on(variety, lambda u, s, vt: anp.sum(square((u * s) @ vt - x)))
    solvers = [pv.HRTR(), ConjugateGradient(), TrustRegions()]
    solvers.append(pv.OnFactors(TrustRegions()))
    start = variety.retraction(
        point := variety.as_point(x), 0.01 * variety.random_tangent_vector(point, 0)
    )
    found = pv.compare(problem, solvers, initial_point=start, target_cost=1e-14)
    assert not found.errors and all(row["cost"] <= 1e-14 for row in found.rows)
    assert found.rows[2]["iterations"] < 12


def test_a_set_and_a_solver_of_ones_own():
    class Mine(VarietyOptimizer):
        def step(self, X):
            dense = X.gradient.to_dense()
            assert_close(X.gradient.T @ a, dense.T @ a)
            assert_close(a @ X.gradient, a @ dense)
            assert X.gradient.dtype == complex
            return X.evaluate(X.variety.nearest_point(X.matrix - X.gradient / 2))

    a = A[:7] + adjoint(A[:7])
    variety = Hermitian((7, 7), 3, dtype=complex)
    problem = pv.matrix_problem(variety, lambda x: anp.sum(square(x - a)))
    for optimizer in (Mine, pv.AcceleratedP2GDR):
        assert_solves(optimizer, problem, best_of_rank(a, 3))


def test_lanczos_on_a_large_matrix():
    z = sparse.random_array((400, 300), density=0.05, random_state=0, dtype=complex)
    z = z.tocsr()
    z = sparse.diags_array(np.exp(1j * np.arange(400)) / np.arange(1, 401)) @ z
    point = pv.DeterminantalVariety(400, 300, 3, dtype=complex).nearest_point(z)
    assert_close(point.s, svds(z, 3, random_state=0)[1][::-1])
    assert_close(point.to_dense(), best_of_rank(z.toarray(), 3))
    gram = adjoint(z.toarray()) @ z
    top = pv.PSDVariety(300, 3, dtype=complex).nearest_point(sparse.csr_array(gram))
    assert_close(top.to_dense(), best_of_rank(gram, 3))


@pytest.mark.parametrize(
    "table",
    [
        [[1j, 2j], [2, None]],
        np.ma.masked_equal([[1j, 2j], [2, 9]], 9),
        np.array([[1j, 2j], [2, np.nan]], np.complex64),
        pd.DataFrame({"a": [1j, 2], "b": [2j, np.nan]}),
        sparse.coo_array(np.array([[1j, 2j], [2, 0]])),
    ],
    ids=lambda table: type(table).__name__,
)
def test_complex_data_in_each_container(table):
    assert_solves(
        pv.AcceleratedP2GDR, pv.completion_problem(table, 1), [[1j, 2j], [2, 4]]
    )


def test_a_real_start_on_a_complex_set_and_complex_data_on_a_real_one():
    start = REAL.random_point(seed=0)
    result = solve(pv.AcceleratedP2GDR, fit_problem("factored", A, 3), start)
    assert_close(result.point.to_dense(), BEST, 1e-5)
    problem = pv.matrix_problem(REAL, lambda x: anp.sum(square(x - A)))
    result = assert_solves(pv.HRTR, problem, best_of_rank(A.real, 3))
    assert result.point.u.dtype == float


def run(problem, start=None):
    return solve(pv.P2GDR, problem, start)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: run(pv.matrix_problem(VARIETY, anp.sum)), "return the real part"),
        (lambda: run(problem_on(REAL, lambda u, s, vt: 1j * s[0])), "real part"),
        (lambda: run(fit_problem("matrix", A.real, 3), BEST), "dtype=complex"),
        (
            lambda: run(fit_problem("plain", A.real, 3), VARIETY.random_point(seed=0)),
            "dtype=complex",
        ),
        (
            lambda: run(pv.matrix_problem(REAL, anp.sum, gradient=lambda x: x - A)),
            "gradient .* is complex.*dtype=complex",
        ),
        (lambda: REAL.rank(VARIETY.random_point(seed=0)), "dtype=complex"),
        (lambda: pv.linear_problem(pv.ElliptopeVariety(7, 2), A[:7]), "dtype=complex"),
        (lambda: pv.PSDVariety(3, 2, dtype=np.float32), "float or complex"),
    ],
)
def test_no_imaginary_part_is_dropped(call, words):
    with pytest.raises(TypeError, match=words):
        call()


def test_a_forgotten_conjugate_is_refused():
    variety = pv.PSDVariety(7, 2, dtype=complex)
    for manifold, cost in [
        (variety, lambda u, s, vt: anp.sum(square((u * s) @ u.T - A[:7]))),
        (PSDFixedRankComplex(7, 2), lambda y: anp.sum(square(y @ y.T - A[:7]))),
    ]:
        with pytest.raises(ValueError, match="complex"):
            run(problem_on(manifold, cost))
    wrong = pv.matrix_problem(
        VARIETY, lambda x: np.sum(square(x - A)), gradient=lambda x: 2 * (x - A).conj()
    )
    assert not pv.check_derivatives(wrong, seed=0).ok and not run(wrong).converged


def test_the_imputer_refuses_complex_data():
    with pytest.raises(ValueError, match="omplex"):
        LowRankImputer().fit(A)


@pytest.mark.parametrize("form", ["matrix", "factors", "y", "free"])
def test_a_real_set_under_complex_data_gets_a_hint(form):
    data = gaussian(0, (5, 5))
    for a, is_hinted in [(data, True), (data.real, False)]:
        problem = backend_problem(
            "autograd", form, lambda x, a=a: anp.sum(anp.abs(x - a) ** 2), a.shape
        )
        result = solve(pv.AcceleratedP2GDR, problem)
        assert ("dtype=complex" in result.stopping_criterion) == is_hinted
    problem = backend_problem("autograd", form, lambda x: anp.sum(x * data), a.shape)
    with pytest.raises(TypeError, match="dtype=complex"):
        solve(pv.AcceleratedP2GDR, problem)


def test_pytorch_refuses_a_real_matrix_beside_a_complex_one():
    torch = pytest.importorskip("torch")
    h = torch.tensor(gaussian(0, (5, 5)))
    problem = backend_problem(
        "pytorch", "matrix", lambda x: (h @ x).abs().sum(), (5, 5)
    )
    with pytest.raises(RuntimeError, match="dtype=complex"):
        solve(pv.AcceleratedP2GDR, problem)
