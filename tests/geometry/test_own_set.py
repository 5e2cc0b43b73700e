"""Feasible sets that are written from the public names."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Product
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from scipy.sparse.linalg import eigsh
from support import (
    assert_close,
    best_of_rank,
    general_problem,
    names_in_page,
    problem_on,
    solve,
)

import pymanopt_variety as pv
from pymanopt_variety.extend import BoundedRankSet

Symmetric = names_in_page("own-set.md")["SymmetricVariety"]
A = np.random.default_rng(1).standard_normal((9, 9))
CENTRE = np.eye(9) - 1 / 9
SOLVERS = [pv.P2GD, pv.P2GDR, pv.PGD, pv.P2GDPGD, pv.AcceleratedP2GDR]


def svd_factors(matrix, rank):
    u, s, vt = np.linalg.svd(matrix.to_dense())
    return u[:, :rank], s[:rank], vt[:rank]


class Skew(BoundedRankSet):
    def project_on_span(self, matrix):
        return (matrix - matrix.T) / 2

    def truncate(self, matrix, rank, **accuracy):
        return svd_factors(matrix, rank - rank % 2)


class Centred(BoundedRankSet):
    def project_on_span(self, matrix):
        return matrix.to_dense() @ CENTRE

    def truncate(self, matrix, rank, **accuracy):
        return svd_factors(matrix, rank)

    def straighten(self, vector):
        return pv.DeterminantalVariety(9, 9, self.max_rank).straighten(vector)


class Negative(Symmetric):
    def truncate(self, matrix, rank, **accuracy):
        values, vectors = np.linalg.eigh(matrix.to_dense())
        return vectors[:, :rank], np.minimum(values[:rank], 0), vectors[:, :rank].T


def negative_part(a):
    values, vectors = np.linalg.eigh((a + a.T) / 2)
    return (vectors * np.minimum(values, 0)) @ vectors.T


CASES = {
    "symmetric": (Symmetric(9, 3), best_of_rank((A + A.T) / 2, 3)),
    "skew": (Skew((9, 9), 4), best_of_rank((A - A.T) / 2, 4)),
    "skew, odd bound": (Skew((9, 9), 3), best_of_rank((A - A.T) / 2, 2)),
    "centred": (Centred((9, 9), 2), best_of_rank(A @ CENTRE, 2)),
    "negative, loose bound": (Negative(9, 7), negative_part(A)),
}


def fit(x):
    return anp.sum((x - A) ** 2)


@pytest.mark.parametrize("optimizer", SOLVERS)
@pytest.mark.parametrize("kind", ["matrix", "factored", "matrix_by_hand"])
@pytest.mark.parametrize("name", CASES)
def test_the_nearest_point_is_found(name, kind, optimizer):
    variety, best = CASES[name]
    problem = general_problem(kind, variety, fit, lambda x: 2 * (x - A))
    result = solve(optimizer, problem, variety.random_point(seed=2))
    assert result.converged
    assert_close(result.point.to_dense(), best, 1e-5)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.PGD, pv.AcceleratedP2GDR])
def test_a_weighted_fit_is_stationary_by_the_dense_formula(optimizer):
    w = np.random.default_rng(0).uniform(0.01, 1, (9, 9))
    problem = pv.matrix_problem(Symmetric(9, 3), lambda x: anp.sum(w * (x - A) ** 2))
    result = solve(optimizer, problem)
    x = result.point.to_dense()
    gradient = w * (x - A)
    assert result.converged and pv.check_derivatives(problem, seed=0).ok
    assert_close(x, x.T)
    assert_close((gradient + gradient.T) @ result.point.u, 0, 1e-5)


def test_the_apocalypse_is_left_on_the_symmetric_matrices():
    def cost(x):
        top = (x[0, 0] - 1) ** 2 + x[0, 1] ** 2 + (x[1, 0] ** 2 + x[1, 1] ** 2) / 4
        return top / 2 - (x[2, 2] + 1) ** 2 / 2 + x[2, 2] ** 4 / 4

    problem = pv.matrix_problem(Symmetric(3, 2), cost)
    steps = {"initial_step_size": 1.6, "sufficient_decrease": 0.2}
    solvers = [pv.P2GD(**steps, min_gradient_norm=1e-6), pv.P2GDR(**steps)]
    rows = pv.compare(problem, solvers, initial_point=np.diag([2.0, 1, 0])).rows
    assert_close([row["cost"] for row in rows], [-0.5, -1.9322578845], 1e-9)
    assert [row["trapped"] for row in rows] == [True, False]


def test_the_tangent_cone_and_the_measures_below_rank_r():
    variety = Symmetric(9, 3)
    point = variety.random_point(1, seed=0)
    z, rest = (A + A.T) / 2, np.eye(9) - point.u @ point.u.T
    expected = z - rest @ z @ rest + best_of_rank(rest @ z @ rest, 2)
    assert_close(variety.tangent_cone_projection(point, A).to_dense(), expected)
    measures = pv.stationarity(
        pv.matrix_problem(variety, lambda x: -anp.sum(A * x)), point
    )
    assert_close(measures.bouligand, np.linalg.norm(expected))
    assert np.isnan(measures.mordukhovich)
    with pytest.raises(NotImplementedError, match="override normal_cone_projection"):
        variety.normal_cone_projection(point, A)


@pytest.mark.parametrize("optimizer", [ConjugateGradient, TrustRegions])
def test_pymanopts_solvers_run_on_it(optimizer):
    variety, best = CASES["symmetric"]
    start = variety.nearest_point(best + 0.3 * A[::-1])
    result = optimizer(verbosity=0).run(
        pv.matrix_problem(variety, fit), initial_point=start
    )
    assert_close(result.point.to_dense(), best, 1e-5)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.PGD, pv.AcceleratedP2GDR])
def test_with_a_free_variable(optimizer):
    variety, best = CASES["symmetric"]
    problem = problem_on(
        Product([variety, Euclidean(1)]),
        lambda u, s, vt, b: fit((u * s) @ vt) + (b[0] - anp.sum(u * s * vt.T)) ** 2,
    )
    result = solve(optimizer, problem)
    assert result.converged
    assert_close(result.point[0].to_dense(), best, 1e-5)
    assert_close(result.point[1], np.trace(best), 1e-5)


def test_straight_lines_give_rfd():
    variety, best = CASES["centred"]
    result = solve(
        pv.RFDR, pv.matrix_problem(variety, fit), variety.random_point(seed=0)
    )
    assert_close(result.point.to_dense(), best, 1e-5)


def test_a_large_set_forms_no_matrix(monkeypatch):
    class Large(Symmetric):
        def truncate(self, matrix, rank, **accuracy):
            values, vectors = eigsh(matrix, rank, v0=np.cos(np.arange(matrix.shape[0])))
            return vectors, values, vectors.T

    monkeypatch.setattr("pymanopt_variety.runtime.memory._installed", lambda: 2**28)
    n = 8000
    y = np.linalg.qr(np.random.default_rng(0).standard_normal((n, 3)))[0]
    values = np.array([3.0, -2.0, 1.0])

    def cost(u, s, vt):
        square = anp.sum((u.T @ u) * (vt @ vt.T) * anp.outer(s, s))
        return square / 2 - anp.sum(values * anp.diag((y.T @ u * s) @ (vt @ y)))

    result = solve(pv.P2GDR, problem_on(Large(n, 2), cost))
    assert result.converged
    assert_close(result.cost, -(9 + 4) / 2)


@pytest.mark.parametrize(
    ("methods", "error", "said"),
    [
        ({"project_on_span": lambda self, z: z}, ValueError, "tangent spaces"),
        ({"truncate": lambda self, z, k, **_: z.to_dense()}, TypeError, "factors"),
        (
            {"truncate": lambda self, z, k, **_: svd_factors(z, 5)},
            ValueError,
            "columns",
        ),
    ],
)
def test_a_faulty_set_is_named(methods, error, said):
    variety = type("Faulty", (Symmetric,), methods)(9, 3)
    with pytest.raises(error, match=said):
        solve(pv.P2GDR, pv.matrix_problem(variety, fit))


def test_what_does_not_apply_is_refused():
    variety = Symmetric(9, 3)
    problem = pv.matrix_problem(variety, fit)
    for optimizer in (pv.HRTR, pv.RFD, pv.CRFDR):
        with pytest.raises(TypeError, match="P2GDR"):
            solve(optimizer, problem)
    with pytest.raises(TypeError, match="P2GDR"):
        solve(pv.CRFD, pv.matrix_problem(CASES["centred"][0], fit))
    with pytest.raises(ValueError, match="nuclear norm"):
        pv.matrix_problem(variety, fit, nuclear=1)
    with pytest.raises(ValueError, match="initial_point is at distance"):
        solve(pv.P2GDR, problem, pv.DeterminantalVariety(9, 9, 3).random_point(seed=0))
    with pytest.raises(TypeError, match="BoundedRankSet"):
        type("Sub", (pv.DeterminantalVariety,), {"project_on_span": lambda self, z: z})
