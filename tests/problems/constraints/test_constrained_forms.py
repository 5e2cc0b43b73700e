"""Constraints on every set, form of problem and backend, against closed forms."""

import pickle

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import (
    Elliptope,
    Euclidean,
    FixedRankEmbedded,
    Oblique,
    Product,
    PSDFixedRank,
)
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import (
    ALL,
    KINDS,
    Hermitian,
    allocating_at_most,
    arrays_of,
    fit_problem,
    gaussian,
    problem_on,
    solve,
    square,
)

import pymanopt_variety as pv
from pymanopt_variety.problems.constraints.lagrangian import lagrangian_in
from pymanopt_variety.problems.problem import evaluate_given_point

A = gaussian(0, (4, 5), float)
CLIPPED = A.clip(-0.5, 1)
FAST = pv.AcceleratedP2GDR


def nearest(variety, a, **options):
    return pv.matrix_problem(variety, lambda x: anp.sum(square(x - a)) / 2, **options)


def assert_solved(result, x, *multipliers, tol=1e-6):
    assert result.converged, result.stopping_criterion
    assert result.violation < 1e-7
    np.testing.assert_allclose(result.point.to_dense(), x, atol=tol)
    for found, right in zip(result.multipliers, multipliers, strict=False):
        np.testing.assert_allclose(found, right, atol=10 * tol)


@pytest.mark.parametrize("optimizer", [*ALL, pv.CRFD, pv.CRFDR])
def test_every_optimizer_clips(optimizer):
    problem = nearest(pv.DeterminantalVariety(4, 5, 4), A)
    result = solve(optimizer, pv.constrained(problem, Bounds(-0.5, 1)))
    assert_solved(result, CLIPPED, A - CLIPPED)
    assert result.cost == pytest.approx(np.sum((A - CLIPPED) ** 2) / 2, rel=1e-6)
    assert not result.multipliers[0][A == CLIPPED].any()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("layout", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_columns_that_sum_to_zero_under_a_bound_on_the_rank(kind, layout):
    sums = LinearConstraint(layout(np.tile(np.eye(5), 4)), 0, 0)
    result = solve(FAST, pv.constrained(fit_problem(kind, A, 2), sums))
    u, s, vt = np.linalg.svd(A - A.mean(axis=0), full_matrices=False)
    assert_solved(result, u[:, :2] * s[:2] @ vt[:2])


@pytest.mark.parametrize("backend", ["autograd", "jax", "pytorch"])
@pytest.mark.parametrize("takes_x", [True, False])
@pytest.mark.parametrize("optimizer", [FAST, pv.HRTR])
def test_a_function_takes_the_arguments_and_the_backend_of_the_cost(
    backend, takes_x, optimizer
):
    decorator, a = getattr(pymanopt.function, backend), arrays_of(backend)[1](A)
    variety, seen = pv.DeterminantalVariety(4, 5, 2), set()

    def matrix(*x):
        seen.add(type(x[0]).__module__.split(".")[0])
        return x[0] if takes_x else (x[0] * x[1]) @ x[2]

    def cost(*x):
        return ((matrix(*x) - a) ** 2).sum() / 2

    problem = pymanopt.Problem(variety, decorator(variety)(cost))
    if takes_x:
        problem = pv.matrix_problem(variety, cost, backend=decorator)
    ball = NonlinearConstraint(lambda *x: (matrix(*x) ** 2).sum(), -np.inf, 1)
    result = solve(optimizer, pv.constrained(problem, ball))
    u, s, vt = np.linalg.svd(A, full_matrices=False)
    size = np.linalg.norm(s[:2])
    assert_solved(result, u[:, :2] * s[:2] @ vt[:2] / size, (size - 1) / 2)
    assert result.multipliers[0].shape == ()
    assert backend == "autograd" or not seen & {"numpy", "autograd"}


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array, None])
def test_plain_numpy_with_or_without_a_jacobian(layout):
    problem = nearest(
        pv.DeterminantalVariety(4, 5, 4),
        A,
        gradient=lambda x: x - A,
        backend=pymanopt.function.numpy,
    )
    rows = NonlinearConstraint(lambda x: (x**2).sum(axis=1), 1, 1)
    if layout:
        rows = NonlinearConstraint(
            lambda x: np.einsum("ij,ij->i", np.asarray(x), x),
            1,
            1,
            lambda x: layout(2 * np.kron(np.eye(4), np.ones(5)) * x.ravel()),
        )
    lengths = np.linalg.norm(A, axis=1)
    result = solve(FAST, pv.constrained(problem, rows))
    assert_solved(result, A / lengths[:, None], (lengths - 1) / 2)


def test_a_wrong_jacobian_is_found():
    ball = NonlinearConstraint(lambda x: np.sum(x**2), 1, 1, lambda x: x.ravel() + 1)
    problem = pv.constrained(nearest(pv.DeterminantalVariety(4, 5, 2), A), ball)
    assert not pv.check_derivatives(problem, seed=0).ok
    assert not solve(FAST, problem, max_iterations=300).converged


def test_the_derivatives_of_right_constraints_pass_their_check():
    constraints = [
        Bounds(0, np.inf),
        LinearConstraint(gaussian(1, (3, 20), float), -np.inf, 1),
        NonlinearConstraint(anp.sin, 0, 1),
    ]
    problem = pv.constrained(nearest(pv.DeterminantalVariety(4, 5, 2), A), constraints)
    assert pv.check_derivatives(problem, seed=0).ok


@pytest.mark.parametrize(
    "manifold", [PSDFixedRank(3, 3), Elliptope(3, 3), Oblique(3, 3)]
)
def test_a_function_of_the_factor(manifold):
    """With X₀₁ = 1/2, the third vector points against the other two."""

    def gram(y):
        return y.T @ y if isinstance(manifold, Oblique) else y @ y.T

    problem = pv.constrained(
        problem_on(manifold, lambda y: anp.sum(gram(y))),
        NonlinearConstraint(lambda y: anp.diag(gram(y)), 1, 1),
        NonlinearConstraint(lambda y: [gram(y)[0, 1]], 0.5, np.inf),
    )
    result = solve(FAST, problem)
    assert result.converged
    assert result.cost == pytest.approx((3**0.5 - 1) ** 2, rel=1e-6)
    assert result.multipliers[1] == pytest.approx([2 / 3**0.5 - 2], rel=1e-4)


def test_a_function_that_counts_on_orthonormal_factors():
    problem = problem_on(
        FixedRankEmbedded(4, 5, 2), lambda u, s, vt: anp.sum(((u * s) @ vt - A) ** 2)
    )
    ball = NonlinearConstraint(lambda u, s, vt: anp.sum(s**2), -np.inf, 1)
    result, s = solve(FAST, pv.constrained(problem, ball)), np.linalg.svd(A)[1][:2]
    assert result.converged
    np.testing.assert_allclose(result.point.s, s / np.linalg.norm(s), atol=1e-6)


@pytest.mark.parametrize("optimizer", [FAST, pv.HRTR, pv.P2GDR])
def test_free_variables_are_constrained_too(optimizer):
    b = np.array([0.9, -0.4, 0.5])
    problem = problem_on(
        Product([Euclidean(3), pv.DeterminantalVariety(4, 5, 4)]),
        lambda z, u, s, vt: (
            (anp.sum(((u * s) @ vt - A) ** 2) + anp.sum((z - b) ** 2)) / 2
        ),
    )
    simplex = (
        NonlinearConstraint(lambda z, *_: z, 0, np.inf),
        NonlinearConstraint(lambda z, *_: anp.sum(z), 1, 1),
    )
    result = solve(optimizer, pv.constrained(problem, *simplex, Bounds(-0.5, 1)))
    assert result.converged
    np.testing.assert_allclose(result.point[0], [0.7, 0, 0.3], atol=1e-6)
    np.testing.assert_allclose(result.point[1].to_dense(), CLIPPED, atol=1e-6)
    np.testing.assert_allclose(result.multipliers[0], [0, -0.6, 0], atol=1e-5)


@pytest.mark.parametrize("optimizer", [FAST, pv.HRTR, pv.P2GDR, pv.PGD])
@pytest.mark.parametrize("is_built_in", [True, False])
def test_a_nuclear_norm_shrinks_before_a_ball_scales(optimizer, is_built_in):
    problem = nearest(pv.DeterminantalVariety(4, 5, 4), A, nuclear=1.2)
    if is_built_in:
        problem = pv.completion_problem(A, 4, nuclear=1.2)
    ball = NonlinearConstraint(lambda x: anp.sum(x**2), -np.inf, 1)
    result = solve(optimizer, pv.constrained(problem, ball))
    u, s, vt = np.linalg.svd(A, full_matrices=False)
    s = np.maximum(s - 1.2, 0) / np.linalg.norm(np.maximum(s - 1.2, 0))
    assert_solved(result, x := u * s @ vt)
    assert len(result.point.s) == np.count_nonzero(s) < 4
    assert result.cost == pytest.approx(np.sum((x - A) ** 2) / 2 + 1.2 * s.sum())


def test_the_least_nuclear_norm_that_fits():
    rng = np.random.default_rng(0)
    a = rng.standard_normal((20, 2)) @ rng.standard_normal((2, 20))
    i, j = np.nonzero(rng.uniform(size=a.shape) < 0.7)
    problem = problem_on(
        pv.DeterminantalVariety(20, 20, 6), lambda u, s, vt: anp.sum(s)
    )
    fits = NonlinearConstraint(
        lambda u, s, vt: pv.entries(u * s, vt, i, j), a[i, j], a[i, j]
    )
    assert_solved(solve(FAST, pv.constrained(problem, fits)), a, tol=1e-5)


@pytest.mark.parametrize("optimizer", [FAST, pv.HRTR])
@pytest.mark.parametrize("is_sparse", [True, False])
def test_a_complex_value_must_be_real_too(optimizer, is_sparse):
    n = 8 if is_sparse else 3
    a, variety = gaussian(1, (n, n)), pv.DeterminantalVariety(n, n, n, dtype=complex)
    right, constraint = a.real.clip(-0.5, 1) + 0j, Bounds(-0.5, 1)
    multipliers = a - right
    if is_sparse:
        constraint = LinearConstraint(1j * sparse.eye_array(1, n * n, k=1), 2, 2)
        right = a.copy()
        right[0, 1], multipliers = -2j, [1j * (a[0, 1] + 2j)]
    result = solve(optimizer, pv.constrained(nearest(variety, a), constraint))
    assert_solved(result, right, multipliers)


@pytest.mark.parametrize("n", [2, 9])
def test_a_density_matrix_with_a_given_coherence(n):
    """The population of a state is at least what its coherence with another needs."""
    variety = pv.SpectrahedronVariety(n, 2, dtype=complex)
    problem = pv.linear_problem(variety, np.diag(np.eye(n)[0]))
    coherence = LinearConstraint(1j * sparse.eye_array(1, n * n, k=1), 0.4, 0.4)
    result = solve(FAST, problem := pv.constrained(problem, coherence))
    assert result.converged and result.cost == pytest.approx(0.2, rel=1e-6)
    assert result.point.to_dense()[0, 1] == pytest.approx(-0.4j, abs=1e-7)
    assert 0.2 - 1e-5 < pv.lower_bound(problem, result) <= 0.2


def test_a_set_of_the_users():
    a, variety = A[:, :4], Hermitian((4, 4), 4, dimension=10)
    result = solve(FAST, pv.constrained(nearest(variety, a), Bounds(-0.5, 0.5)))
    assert_solved(result, ((a + a.T) / 2).clip(-0.5, 0.5))


def test_values_that_the_set_holds_constant_do_no_harm():
    i, j = [0, 0, 1], [0, 1, 1]
    problem = pv.constrained(
        nearest(pv.ElliptopeVariety(2, 2), 0),
        NonlinearConstraint(lambda x: x[i, j], [1, 0.3, 1], [1, 0.3, 1]),
        NonlinearConstraint(lambda x: x - x.T, 0, 0),
    )
    assert_solved(solve(FAST, problem), [[1, 0.3], [0.3, 1]])


@pytest.mark.parametrize("n", [2, 6])
def test_rounding_does_not_pass_for_a_slope(n):
    variety = pv.ElliptopeVariety(n, 2)
    symmetry = NonlinearConstraint(lambda x: (x - x.T)[0], 0, 0)
    problem = pv.constrained(nearest(variety, 0), symmetry)
    start = evaluate_given_point(problem, variety.random_point(seed=0), "")
    lagrangian = lagrangian_in(start.objective)
    for seed in range(150):
        assert (
            lagrangian.squared_slopes(variety.random_point(seed=seed), 1) == 1
        ).all()


def test_single_precision_ends_at_its_own_accuracy():
    torch = pytest.importorskip("torch")
    a, variety = torch.tensor(A).float(), pv.DeterminantalVariety(4, 5, 4)
    problem = pv.matrix_problem(
        variety,
        lambda x: ((x.float() - a) ** 2).sum() / 2,
        backend=pymanopt.function.pytorch,
    )
    box = NonlinearConstraint(lambda x: x.float(), -0.5, 1)
    result = solve(FAST, pv.constrained(problem, box))
    assert result.converged and result.violation < 1e-4
    np.testing.assert_allclose(result.point.to_dense(), CLIPPED, atol=3e-3)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("optimizer", [FAST, pv.HRTR])
def test_a_linear_cost_in_a_ball(form, dtype, optimizer):
    c = gaussian(2, (4, 5), dtype)
    problem = pv.linear_problem(pv.DeterminantalVariety(4, 5, 2, dtype=dtype), form(c))
    ball = NonlinearConstraint(lambda x: anp.sum(square(x)), -np.inf, 1)
    u, s, vt = np.linalg.svd(c, full_matrices=False)
    best = -u[:, :2] * s[:2] @ vt[:2] / np.linalg.norm(s[:2])
    assert_solved(solve(optimizer, pv.constrained(problem, ball)), best)


@pytest.mark.parametrize("is_symmetric", [True, False])
def test_an_operator_on_a_semidefinite_set(is_symmetric):
    c = gaussian(3, (6, 6), float)
    half = (c + c.T) / 2
    given = LinearOperator((6, 6), half.dot) if is_symmetric else aslinearoperator(c)
    problem = pv.linear_problem(pv.SpectrahedronVariety(6, 2), given)
    result, least = solve(FAST, problem), np.linalg.eigvalsh(half)[0]
    assert result.converged and result.cost == pytest.approx(least)
    assert least - 1e-6 < pv.lower_bound(problem, result) <= least


def test_a_linear_cost_on_a_cone_has_no_minimum_but_zero():
    variety = pv.PSDVariety(3, 2)
    at_zero = solve(FAST, pv.linear_problem(variety, np.eye(3)))
    assert at_zero.converged and at_zero.cost == 0
    endless = solve(FAST, pv.linear_problem(variety, np.diag([1, 1, -1])))
    assert endless.status is pv.Status.DIVERGING


def test_a_sparse_constraint_and_an_operator_never_form_x():
    n = 50_000
    ones = LinearOperator((n, n), lambda x: np.full(n, -x.sum()), dtype=float)
    ring = np.arange(n)
    places = ring, ring * n + (ring + 1) % n
    edges = LinearConstraint(sparse.csr_array((np.ones(n), places), (n, n * n)), 0, 0)
    with allocating_at_most(250):
        problem = pv.linear_problem(pv.SpectrahedronVariety(n, 2), ones)
        result = solve(FAST, pv.constrained(problem, edges), max_iterations=2)
    u, s, _ = result.point
    assert result.cost == pytest.approx(-np.sum(s * u.sum(axis=0) ** 2))
    assert result.violation == pytest.approx(
        abs(np.sum(u * s * np.roll(u, 1, 0), axis=1)).max()
    )


def squares(x):
    return anp.sum(x**2)


def test_a_problem_and_its_result_are_pickled():
    problem = pv.constrained(
        pv.constrained(pv.completion_problem(A, 3), Bounds(-0.5, 1)),
        LinearConstraint(sparse.eye_array(2, 20), [0, 0.1], [0, np.inf]),
        NonlinearConstraint(squares, 0, 2),
    )
    result = solve(FAST, problem)
    again, stored = pickle.loads(pickle.dumps((problem, result)))
    assert repr(again) == repr(problem)
    assert repr(problem).endswith("Bounds, LinearConstraint, NonlinearConstraint>")
    assert solve(FAST, again).cost == stored.cost == result.cost
    assert stored.violation == result.violation
    assert [y.shape for y in stored.multipliers] == [(4, 5), (2,), ()]
    assert solve(FAST, again, stored).iterations <= 2
