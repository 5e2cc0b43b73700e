"""pymanopt's smooth manifolds, alone and beside a matrix."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt import manifolds
from pymanopt.manifolds import (
    Euclidean,
    FixedRankEmbedded,
    Oblique,
    Positive,
    Product,
    PSDFixedRank,
    Sphere,
    Stiefel,
    SymmetricPositiveDefinite,
)
from pymanopt.optimizers import ConjugateGradient
from scipy.optimize import NonlinearConstraint
from sklearn.datasets import load_breast_cancer, load_wine
from support import assert_close, norm2, problem_on, solve
from support import least_squares_tail as tail

import pymanopt_variety as pv
from pymanopt_variety.geometry.smooth import SmoothSet
from pymanopt_variety.linalg.arrays import EPS, SINGLE_EPS
from pymanopt_variety.problems.precision import noise_at
from pymanopt_variety.problems.problem import evaluate_given_point

A, B = np.random.default_rng(0).standard_normal((2, 9, 7))
SPAN = np.linalg.qr(A[:, :3])[0]
MANIFOLDS = [
    Sphere(3, 2),
    Stiefel(6, 3),
    Stiefel(5, 2, k=3, retraction="polar"),
    manifolds.Grassmann(6, 2),
    manifolds.ComplexGrassmann(5, 2),
    Oblique(3, 5),
    manifolds.SpecialOrthogonalGroup(3, k=2),
    manifolds.UnitaryGroup(3),
    manifolds.ComplexCircle(5),
    Positive(3, 2),
    manifolds.PoincareBall(3, k=2),
    SymmetricPositiveDefinite(3, k=2),
    manifolds.HermitianPositiveDefinite(3),
    manifolds.SpecialHermitianPositiveDefinite(3),
    manifolds.Symmetric(4),
    manifolds.SkewSymmetric(4),
    Euclidean(3, 2),
    manifolds.ComplexEuclidean(3),
    manifolds.SphereSubspaceIntersection(SPAN),
    manifolds.SphereSubspaceComplementIntersection(SPAN),
]
each_manifold = pytest.mark.parametrize(
    "manifold", MANIFOLDS, ids=lambda manifold: type(manifold).__name__
)


def seeded(manifold, seed):
    own = SmoothSet(manifold)
    return own.array_of(own.random_point(seed=seed))


def distance_to_a_point(manifold):
    target = seeded(manifold, 5)
    if "Grassmann" in type(manifold).__name__:
        return lambda z: norm2(z @ anp.conj(z).T - target @ target.conj().T)
    return lambda z: norm2(z - target)


@each_manifold
@pytest.mark.parametrize("optimizer", [pv.AcceleratedP2GDR, pv.HRTR, pv.P2GDR])
def test_alone(optimizer, manifold):
    distance = distance_to_a_point(manifold)
    result = solve(optimizer, problem_on(manifold, lambda z: 1 + distance(z)))
    assert result.converged and distance(result.point) < 1e-11


def test_rounding_across_the_manifold_is_no_soft_direction():
    outside = np.random.default_rng(108).standard_normal(7)
    problem = problem_on(Sphere(7), lambda z: norm2(z - outside))
    nearest = outside / np.linalg.norm(outside)
    assert solve(pv.AcceleratedP2GDR, problem, nearest).converged


@each_manifold
def test_coupled_to_a_matrix(manifold):
    distance = distance_to_a_point(manifold)

    def cost(z, u, s, vt):
        return (1 + distance(z)) * norm2((u * s) @ vt - A)

    problem = problem_on(Product([manifold, FixedRankEmbedded(9, 7, 2)]), cost)
    result = solve(pv.AcceleratedP2GDR, problem)
    assert result.converged and result.cost == pytest.approx(tail(A, 2), rel=1e-11)
    assert pv.check_derivatives(problem, seed=0).ok


@each_manifold
def test_the_measure_is_the_norm_of_the_riemannian_gradient(manifold):
    problem = problem_on(manifold, distance_to_a_point(manifold))
    x = seeded(manifold, 1)
    gradient = problem.riemannian_gradient(x)
    if isinstance(manifold, manifolds.UnitaryGroup):  # pymanopt's is not tangent.
        turn = x.conj().T @ problem.euclidean_gradient(x)
        gradient = (turn - turn.conj().T) / 2
    found = pv.stationarity(problem, x)
    assert found.bouligand == pytest.approx(manifold.norm(x, gradient))
    assert found.mordukhovich == pytest.approx(found.bouligand)


def test_a_riemannian_gradient_in_the_manifolds_own_metric():
    manifold, target = SymmetricPositiveDefinite(7), A.T @ A
    decorate = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        decorate(
            lambda x: np.linalg.slogdet(x)[1] + np.trace(np.linalg.solve(x, target))
        ),
        riemannian_gradient=decorate(lambda x: x - target),
    )
    result = solve(pv.AcceleratedP2GDR, problem)
    assert result.converged
    assert_close(result.point, target, 1e-6)


def test_the_global_generator_is_left_alone():
    problem = problem_on(Product([Sphere(9), Sphere(7)]), lambda x, y: x @ A @ y)
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again = (solve(pv.AcceleratedP2GDR, problem) for _ in range(2))
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002
    assert np.array_equal(first.point[0], again.point[0])
    assert first.cost == pytest.approx(-np.linalg.norm(A, 2))


def test_equal_manifolds_start_apart():
    manifold = Product([Sphere(3)] * 2)
    result = solve(pv.HRTR, problem_on(manifold, lambda x, y: 1 / norm2(x - y)))
    assert result.converged and result.cost == pytest.approx(1 / 4)


@pytest.mark.parametrize(
    ("factors", "matrix"),
    [
        (
            [Stiefel(9, 3), Stiefel(7, 3), SymmetricPositiveDefinite(3)],
            lambda u, v, s: u @ s @ v.T,
        ),
        ([Euclidean(9, 3), Euclidean(3, 7)], lambda left, right: left @ right),
    ],
)
def test_a_matrix_that_is_written_with_smooth_manifolds(factors, matrix):
    problem = problem_on(Product(factors), lambda *x: norm2(matrix(*x) - A))
    result = solve(pv.AcceleratedP2GDR, problem)
    assert result.converged and result.cost == pytest.approx(tail(A, 3))


@pytest.mark.parametrize(
    ("manifold", "start", "target"),
    [
        (Positive(9, 7), np.where(B > 0, abs(A), 1e-30), abs(A)),
        (Positive(9, 7), np.where(B > 0, abs(A), 1e-300), abs(A)),
        (SymmetricPositiveDefinite(2), np.diag([1, 1e-13]), np.eye(2)),
        (manifolds.PoincareBall(2), np.array([1 - 1e-13, 0]), np.array([0.5, 0])),
    ],
)
def test_a_small_gradient_near_the_boundary_is_no_convergence(manifold, start, target):
    problem = problem_on(manifold, lambda z: 1 + norm2(z - target))
    assert pv.stationarity(problem, start).bouligand < 1e-11
    result = solve(pv.AcceleratedP2GDR, problem, start)
    assert result.converged
    assert_close(result.point, target, 1e-6)


def test_an_infimum_on_the_boundary_is_approached():
    result = solve(
        pv.AcceleratedP2GDR, problem_on(Positive(9, 7), lambda z: norm2(z - A))
    )
    assert result.converged and (result.point > 0).all()
    assert result.cost == pytest.approx(norm2(np.minimum(A, 0)), rel=1e-10)


def factor_analysis(covariance, rank, form):
    """The problem, and the map from its second variable to the variances."""
    n = len(covariance)
    space, variances_of = {
        "variances": (Positive(n, 1), lambda x: x[:, 0]),
        "logarithms": (Euclidean(n), anp.exp),
    }[form]

    def cost(y, x):
        model = y @ y.T + anp.diag(variances_of(x))
        fit = anp.trace(anp.linalg.solve(model, covariance))
        return anp.linalg.slogdet(model)[1] + fit

    return problem_on(Product([PSDFixedRank(n, rank), space]), cost), variances_of


@pytest.mark.parametrize("last_digits", [0, 1e-15, 3e-15])
@pytest.mark.parametrize("form", ["variances", "logarithms"])
@pytest.mark.parametrize(("load", "rank"), [(load_wine, 2), (load_breast_cancer, 3)])
def test_factor_analysis_in_raw_units(load, rank, form, last_digits):
    """At a maximum of the likelihood, the model has the variances of the data."""
    covariance = (1 + last_digits) * np.cov(load().data.T)
    problem, variances_of = factor_analysis(covariance, rank, form)
    result = solve(pv.AcceleratedP2GDR, problem)
    y, variances = result.point[0], variances_of(result.point[1])
    assert result.converged and sum(result.work) < 6000
    assert np.allclose((y**2).sum(1) + variances, np.diag(covariance), 1e-4, 0)


@pytest.mark.parametrize("form", ["variances", "logarithms"])
def test_raw_units_are_not_taken_for_rounding(form):
    """The variances span eleven decades, and the cost is right to twelve digits."""
    problem, _ = factor_analysis(np.cov(load_breast_cancer().data.T), 3, form)
    at = evaluate_given_point(problem, solve(pv.AcceleratedP2GDR, problem).point, "")
    assert at.precision == EPS
    assert noise_at(at, EPS, is_thorough=True) < 1e-12 * abs(at.cost)
    assert noise_at(at, SINGLE_EPS) < 1e-6 * abs(at.cost)


def test_oblique_is_a_matrix_only_for_a_cost_of_that_matrix():
    manifold = Oblique(3, 9)
    gram = problem_on(manifold, lambda y: norm2(y.T @ y - A @ A.T / 7))
    plain = solve(pv.AcceleratedP2GDR, gram)
    assert plain.history["rank"][-1] == 3
    other = problem_on(manifold, lambda y: norm2(y - A.T[:3]))
    result = solve(pv.AcceleratedP2GDR, other)
    assert_close(result.point, A.T[:3] / np.linalg.norm(A.T[:3], axis=0), 1e-6)
    assert pv.stationarity(other, result).bouligand < 1e-6
    assert pv.check_derivatives(other, seed=0).ok
    rows = pv.compare(other, [pv.HRTR(), ConjugateGradient()]).rows
    assert [row["cost"] for row in rows] == pytest.approx([result.cost] * 2)
    # A turn of Y meets this constraint, at no cost.
    turned = pv.constrained(gram, NonlinearConstraint(lambda y: y[0, 0], 0.5, 0.5))
    result = solve(pv.AcceleratedP2GDR, turned)
    assert result.converged and result.point[0, 0] == pytest.approx(0.5)
    assert result.cost == pytest.approx(plain.cost)


def test_constraints_on_a_smooth_manifold():
    problem = problem_on(Sphere(7), lambda z: norm2(z - A[0]))
    positive = pv.constrained(problem, NonlinearConstraint(lambda z: z, 0, np.inf))
    result, kept = solve(pv.AcceleratedP2GDR, positive), np.maximum(A[0], 0)
    assert result.converged
    assert_close(result.point, kept / np.linalg.norm(kept), 1e-6)


@pytest.mark.parametrize(
    ("manifold", "start", "words"),
    [
        (Sphere(3), np.ones(3), "not on the Sphere"),
        (Sphere(3), np.zeros(3), "not on the Sphere"),
        (Sphere(3), np.ones(4) / 2, r"pass an array of shape \(3,\)"),
        (Stiefel(9, 7), A, "not on the Stiefel"),
        (Positive(9, 7), A, "not on the"),
        (SymmetricPositiveDefinite(2), np.diag([1, -1]), "not on the"),
        (manifolds.Symmetric(7), A[:7], "not on the"),
        (manifolds.PoincareBall(2), np.ones(2), "not on the"),
    ],
)
def test_a_start_off_the_manifold_is_refused(manifold, start, words):
    with pytest.raises(ValueError, match=words):
        solve(pv.P2GDR, problem_on(manifold, norm2), start)


def test_a_start_in_single_precision_is_put_on_the_manifold():
    start = np.linalg.qr(A)[0].astype(np.float32)
    problem = problem_on(Stiefel(9, 7), lambda z: norm2(z - B))
    found = solve(pv.P2GDR, problem, start, max_iterations=0).point
    assert_close(found.T @ found, np.eye(7), 1e-14)
    assert_close(found, start, 1e-6)


class Ellipse(Sphere):
    """A manifold of the user's: the points with x @ (WEIGHTS * x) = 1."""

    WEIGHTS = np.array([1.0, 4, 9])

    def projection(self, point, vector):
        normal = self.WEIGHTS * point
        return vector - normal * (normal @ vector) / (normal @ normal)

    def _normalize(self, array):
        return array / np.sqrt(array @ (self.WEIGHTS * array))


class Slanted(Ellipse):
    def projection(self, point, vector):
        return vector - point * (point @ (self.WEIGHTS * vector))


def test_a_manifold_of_the_user():
    result = solve(pv.AcceleratedP2GDR, problem_on(Ellipse(3), anp.sum))
    assert result.converged and result.cost == pytest.approx(-7 / 6)
    with pytest.raises(TypeError, match=r"projection of .* is not orthogonal"):
        solve(pv.AcceleratedP2GDR, problem_on(Slanted(3), anp.sum))
