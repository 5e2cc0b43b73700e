"""A user's own cost, solved with what is learned of it and with what the user adds."""

from unittest.mock import Mock

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from common import hard_completion
from families import FAMILIES, inverse_laplacian, poisson_equation
from passes import passes
from pymanopt.manifolds import FixedRankEmbedded
from pymanopt.optimizers import ConjugateGradient
from support import (
    assert_close,
    general_problem,
    problem_on,
    run_python,
    solve,
    with_spectrum,
)

import pymanopt_variety as pv
from pymanopt_variety import HRTR, AcceleratedP2GDR, gallery

both_optimizers = pytest.mark.parametrize("optimizer", [AcceleratedP2GDR, HRTR])


def gathered(data, rank):
    variety = pv.DeterminantalVariety(*data.shape, rank)

    @pymanopt.function.autograd(variety)
    def cost(u, s, vt):
        return 0.5 * anp.sum(((u[data.row] * vt.T[data.col]) @ s - data.data) ** 2)

    return pymanopt.Problem(variety, cost)


@both_optimizers
@pytest.mark.parametrize("kind", ["matrix", "factored"])
def test_regression_in_raw_units_converges_to_the_closed_form(optimizer, kind):
    family = FAMILIES["regression_raw"]()
    variety = pv.DeterminantalVariety(*family.shape, family.rank)
    problem = general_problem(kind, variety, family.cost)
    result = solve(optimizer, problem, max_iterations=300)
    assert result.converged
    assert_close(result.cost, family.best, 1e-7)


@pytest.mark.parametrize("kind", ["matrix", "factored", "fixed_rank"])
def test_the_papers_completion_is_solved_on_a_model(kind):
    case = gallery.completion(seed=0)
    a = case.data.toarray()
    problem = general_problem(
        kind, case.problem.manifold, lambda x: 0.5 * anp.sum((a != 0) * (x - a) ** 2)
    )
    result = solve(AcceleratedP2GDR, problem, case.initial_point, target_cost=1e-15)
    assert result.cost <= 1e-15 and result.history["step_kind"][-1] == "entry model"


@both_optimizers
@pytest.mark.parametrize("form", ["gathered", "function", "built-in"])
def test_ill_conditioned_completion_from_few_entries(optimizer, form):
    data, truth = hard_completion(1e5, 3, seed=0, n=200, rank=4)
    loss = "squared" if form == "built-in" else lambda x, a: (x - a) ** 2
    problem = pv.completion_problem(data, 4, loss=loss)
    problem = gathered(data, 4) if form == "gathered" else problem
    result = solve(optimizer, problem, max_iterations=500)
    assert result.converged
    assert np.linalg.norm(result.point.to_dense() - truth) < 1e-8 * 1e5


RNG = np.random.default_rng(0)
TRUTH = with_spectrum(24, 18, [30, 10])
W = RNG.uniform(0.1, 1, TRUTH.shape)
MIX = RNG.standard_normal(TRUTH.shape)


def coupled_near_the_end(x):
    nearness = anp.maximum(25 - anp.sum((x - TRUTH) ** 2), 0) / 25
    return nearness**3 * (anp.sum(MIX * (x - TRUTH)) - 1) ** 2


@both_optimizers
@pytest.mark.parametrize("kind", ["matrix", "factored"])
@pytest.mark.parametrize(
    "hidden",
    [
        coupled_near_the_end,
        lambda x: anp.sum(anp.maximum(anp.abs(x) - 0.9 * np.abs(TRUTH).max(), 0) ** 3),
        lambda x: 1e-7 * anp.sum(MIX * x) ** 2,
    ],
    ids=["coupled late", "not quadratic late", "weakly coupled"],
)
def test_a_cost_that_only_looks_structured_at_the_probes(optimizer, kind, hidden):
    def cost(x):
        return anp.sum(W * (x - TRUTH) ** 2) + hidden(x)

    variety = pv.DeterminantalVariety(24, 18, 2)
    problem = general_problem(kind, variety, cost)
    result = solve(optimizer, problem, 1e-3 * variety.random_point(seed=0).to_dense())
    assert result.converged
    assert_close(result.cost, solve(pv.P2GDR, problem, TRUTH).cost)
    assert_close(result.cost, cost(result.point.to_dense()))
    assert (np.diff(result.history["cost"]) <= 1e-14).all()


def test_a_cost_that_is_not_finite_at_the_probes():
    rates = np.outer(np.arange(1.0, 21), np.linspace(1, 3, 12))
    counts = np.random.default_rng(0).poisson(5 * rates)
    problem = pv.matrix_problem(
        pv.DeterminantalVariety(20, 12, 1), lambda x: anp.sum(x - counts * anp.log(x))
    )
    result = solve(AcceleratedP2GDR, problem, np.ones((20, 12)))
    independent = np.outer(counts.sum(1), counts.sum(0)) / counts.sum()
    assert result.converged
    assert_close(result.point.to_dense(), independent, 1e-3)


@both_optimizers
def test_a_cost_that_takes_exactly_r_columns(optimizer):
    def cost(u, s, vt):
        x = sum(s[i] * anp.outer(u[:, i], vt[i]) for i in range(2))
        return anp.sum(W**4 * (x - TRUTH) ** 2)

    manifold = FixedRankEmbedded(24, 18, 2)
    problem = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))
    result = solve(optimizer, problem)
    assert result.converged
    assert_close(result.point.to_dense(), TRUTH, 1e-6)


def test_a_small_cost_of_ones_own_waits_for_no_compiler():
    code = """
        import autograd.numpy as np, pymanopt_variety as pv
        a, w = np.random.default_rng(0).uniform(size=(2, 60, 40))
        variety = pv.DeterminantalVariety(60, 40, 3)
        problem = pv.matrix_problem(variety, lambda x: np.sum(w * (x - a) ** 2))
        result = pv.AcceleratedP2GDR(verbosity=0).run(problem)
        print(result.converged, "numba" in sys.modules)
    """
    assert run_python(code).split() == ["True", "False"]


POISSON, INVERSE = poisson_equation(), inverse_laplacian(60)


def preconditioned(manifold, preconditioner):
    cost = pymanopt.function.autograd(manifold)(
        lambda u, s, vt: POISSON.cost((u * s) @ vt)
    )
    return pymanopt.Problem(manifold, cost, preconditioner=preconditioner)


def on_tangent_vectors(manifold):
    def preconditioner(point, vector):
        if isinstance(manifold, FixedRankEmbedded):
            u, s, v = manifold.embedding(point, vector)
            return manifold.projection(point, INVERSE(u @ s @ v.T))
        return manifold.projection(point, INVERSE(vector.to_dense()))

    return preconditioner


@both_optimizers
def test_a_preconditioner_on_matrices_takes_no_more_passes_than_pymanopt(optimizer):
    manifold = FixedRankEmbedded(60, 60, 5)
    theirs = preconditioned(manifold, on_tangent_vectors(manifold))
    (most,) = passes(POISSON, ConjugateGradient(), problem=theirs)
    (ours,) = passes(POISSON, optimizer(record=False), preconditioner=INVERSE)
    assert ours <= most < 200


@both_optimizers
def test_a_recording_adds_a_cost_and_a_gradient_for_each_iterate(optimizer):
    variety = pv.DeterminantalVariety(60, 60, 5)
    problem = pv.matrix_problem(variety, POISSON.cost, preconditioner=INVERSE)
    start = variety.random_point(seed=0)
    recorded, plain = (
        solve(optimizer, problem, start, max_iterations=5, record=x)
        for x in (True, False)
    )
    assert recorded.cost == pytest.approx(plain.cost, rel=1e-9)
    # One more call makes the recording.
    assert sum(recorded.work) <= sum(plain.work) + 2 * len(plain.history["cost"]) + 1


@both_optimizers
@pytest.mark.parametrize("kind", [FixedRankEmbedded, pv.DeterminantalVariety])
def test_pymanopts_form_of_preconditioner(optimizer, kind):
    manifold = kind(60, 60, 5)
    given = Mock(side_effect=on_tangent_vectors(manifold))
    result = solve(optimizer, preconditioned(manifold, given))
    assert result.converged and given.call_count >= result.iterations / 2
    assert_close(result.cost, POISSON.best, 1e-7)
    if optimizer is AcceleratedP2GDR:
        plain = solve(optimizer, preconditioned(manifold, None))
        assert 2 * result.cost_evaluations < plain.cost_evaluations


@both_optimizers
@pytest.mark.parametrize(
    "bad", [np.negative, np.zeros_like, lambda z: z * np.nan, lambda z: z * W]
)
def test_a_bad_preconditioner_costs_only_time(optimizer, bad):
    variety = pv.DeterminantalVariety(24, 18, 2)
    problem = pv.matrix_problem(
        variety, lambda x: anp.sum(W * (x - TRUTH) ** 2), preconditioner=bad
    )
    result = solve(optimizer, problem)
    assert result.converged
    assert_close(result.point.to_dense(), TRUTH, 1e-8)


@both_optimizers
def test_a_preconditioner_that_returns_the_wrong_thing(optimizer):
    variety = pv.DeterminantalVariety(60, 60, 5)
    problem = pv.matrix_problem(variety, POISSON.cost, preconditioner=np.ravel)
    with pytest.raises(ValueError, match="like its argument"):
        solve(optimizer, problem)
    for manifold in (variety, FixedRankEmbedded(60, 60, 5)):
        with pytest.raises(TypeError, match="tangent vector"):
            solve(optimizer, preconditioned(manifold, lambda x, z: np.eye(60)))


def test_a_row_that_has_run_away_is_refitted_where_no_model_is_affordable():
    n, rng = 5100, np.random.default_rng(0)
    variety = pv.DeterminantalVariety(n, n, 2)
    left, right = rng.normal(size=(2, n, 2))
    rows, cols = np.divmod(rng.choice(n * n, 25 * n, replace=False), n)
    values = np.sum(left[rows] * right[cols], axis=1)
    problem = problem_on(
        variety, lambda u, s, vt: anp.sum(((u[rows] * vt.T[cols]) @ s - values) ** 2)
    )
    # The first row is huge, and its columns have bent so as still to fit it.
    bent, mine = right.copy(), rows == 0
    bent[cols[mine], 0] = values[mine] / 300
    start = np.vstack([[300, 0], left[1:]]), np.ones(2), bent.T
    start = variety.nearest_point(start)
    result = solve(pv.AcceleratedP2GDR, problem, start, max_iterations=40)
    assert_close(result.point.entries(0, np.arange(n)), right @ left[0], 1e-2)
