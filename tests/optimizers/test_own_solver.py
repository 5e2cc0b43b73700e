"""Solvers that are written from the public names, as the manual writes them."""

import inspect
import pickle
import pydoc
from dataclasses import dataclass

import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Product
from support import (
    ALL,
    KINDS,
    assert_close,
    best_of_rank,
    fit_problem,
    names_in_page,
    problem_on,
    solve,
    with_spectrum,
)
from test_paper import REFERENCE, reference_problem

import pymanopt_variety as pv
from pymanopt_variety import gallery
from pymanopt_variety.extend import Step, VarietyOptimizer

A = with_spectrum(9, 7, [5, 4, 3, 2, 1])
PROBLEM = fit_problem("plain", A, 3)


@pytest.fixture(scope="module")
def manual():
    return names_in_page("own-solver.md")


def solver(step):
    return type("Mine", (VarietyOptimizer,), {"step": lambda self, x: step(x)})


def gradient_step(x, alpha=0.5):
    return x.evaluate(x.variety.retraction(x.point, alpha * x.direction))


@pytest.mark.parametrize("kind", ["factored", "matrix", "compiled"])
@pytest.mark.parametrize("name", REFERENCE)
def test_the_manuals_p2gdr_has_the_reference_iterates(manual, name, kind):
    case = REFERENCE[name]
    expected = case["costs"]["P2GDR"]
    result = solve(
        manual["MyP2GDR"],
        reference_problem(case, kind),
        (case["u"], case["s"], case["vt"]),
        alpha=case["initial_step_size"],
        beta=case["contraction_factor"],
        c=case["sufficient_decrease"],
        delta=case["delta"],
        max_iterations=len(expected) - 1,
    )
    np.testing.assert_allclose(result.history["cost"], expected, rtol=1e-6)


def test_the_public_parts_make_our_own_p2gdr(manual):
    case = gallery.weighted_approximation(14, 12, 4)
    theirs, ours = (
        solve(optimizer, case.problem, case.initial_point, max_iterations=40)
        for optimizer in (manual["AdaptiveP2GDR"], pv.P2GDR)
    )
    assert np.array_equal(theirs.history["cost"], ours.history["cost"])
    assert theirs.rank_reductions_used == ours.rank_reductions_used > 0


@pytest.mark.parametrize("name", ["MyP2GDR", "FixedStepPGD", "AdaptiveP2GDR"])
@pytest.mark.parametrize("kind", KINDS)
def test_they_solve_every_kind_of_problem(manual, name, kind):
    result = solve(manual[name], fit_problem(kind, A, 3))
    assert result.converged
    assert_close(result.point.to_dense(), best_of_rank(A, 3), 1e-5)


@pytest.mark.parametrize("name", ["MyP2GDR", "FixedStepPGD"])
def test_free_variables_come_along(manual, name):
    manifold = Product([pv.DeterminantalVariety(9, 7, 3), Euclidean(2)])
    problem = problem_on(
        manifold,
        lambda u, s, vt, b: (((u * s) @ vt - A) ** 2).sum() / 2 + ((b - 3) ** 2).sum(),
    )
    result = solve(manual[name], problem)
    assert result.converged
    assert_close(result.point[1], 3, 1e-6)
    with pytest.raises(TypeError, match="free variables"):
        solve(solver(lambda x: x.evaluate(best_of_rank(A, 1))), problem)


@pytest.mark.parametrize(
    ("step", "said"),
    [
        (lambda x: None, "no new point"),
        (lambda x: x, "no new"),
        (lambda x: 1 / 0, "Zero"),
    ],
)
def test_a_broken_map_is_not_mended_by_the_loop(step, said):
    start = PROBLEM.manifold.random_point(seed=0)
    result = solve(solver(step), PROBLEM, start)
    assert (result.status, result.iterations) == (pv.Status.STALLED, 0)
    assert said in result.stopping_criterion


@pytest.mark.parametrize("tolerance", [None, 1e-6])
def test_a_trapped_map_is_not_said_to_converge(manual, tolerance):
    case = gallery.apocalypse()
    options = {"alpha": 1.6, "c": 0.2, "delta": 0, "min_gradient_norm": tolerance}
    result = solve(manual["MyP2GDR"], case.problem, case.initial_point, **options)
    assert_close(result.cost, -0.5)
    assert result.status is pv.Status.STALLED
    assert "trapped" in result.stopping_criterion


def test_a_map_that_blows_up_keeps_its_last_finite_point():
    result = solve(solver(lambda x: gradient_step(x, 1e30)), PROBLEM)
    assert result.status in (pv.Status.NOT_FINITE, pv.Status.DIVERGING)
    assert np.isfinite(result.history["cost"]).all()


@pytest.mark.parametrize(
    ("step", "error", "said"),
    [
        (lambda x: x.point, TypeError, "state.evaluate"),
        (lambda x: x.evaluate(A), ValueError, "rank must be at most 3"),
        (lambda x: x.evaluate(x.point._replace(u=2 * x.point.u)), ValueError, "no SVD"),
        (lambda x: x.gradient + A, TypeError, "to_dense"),
    ],
)
def test_a_wrong_result_is_refused(step, error, said):
    with pytest.raises(error, match=said):
        solve(solver(step), PROBLEM, best_of_rank(A, 2))


def test_budgets_history_and_memory_belong_to_one_run():
    @dataclass
    class Shrinking(VarietyOptimizer):
        first: float = 0.5

        def prepare(self, start):
            self.count = 0

        def step(self, x):
            self.count += 1
            alpha = self.first / self.count
            return Step(gradient_step(x, alpha), alpha, alpha * x.stationarity)

    optimizer = Shrinking(0.6, max_iterations=3, verbosity=0)
    assert repr(optimizer) == "Shrinking(first=0.6, max_iterations=3, verbosity=0)"
    for _ in range(2):
        result = optimizer.run(PROBLEM)
        assert result.status is pv.Status.MAX_ITERATIONS
        assert_close(result.history["step_size"], [0, 0.6, 0.3, 0.2])
        assert_close(
            result.point.to_dense(), (1 - 0.4 * 0.7 * 0.8) * best_of_rank(A, 3)
        )
        assert result.cost_evaluations >= 4
    assert result.log["optimizer_parameters"] == {"first": 0.6}
    assert not hasattr(optimizer, "count")


def test_one_of_our_maps_can_be_extended():
    class Twice(pv.P2GD):
        def __init__(self, **options):
            super().__init__(initial_step_size=0.5, **options)

        def step(self, x):
            return super().step(super().step(x).state)

    result = solve(Twice, PROBLEM, max_iterations=2)
    assert_close(result.point.to_dense(), (1 - 0.5**4) * best_of_rank(A, 3))


@pytest.mark.parametrize("optimizer", [*ALL, pv.CRFD, pv.CRFDR])
def test_every_keyword_shows_in_the_signature_and_in_help(optimizer):
    parameters = inspect.signature(optimizer).parameters.values()
    assert {p.kind for p in parameters} == {inspect.Parameter.KEYWORD_ONLY}
    names = [p.name for p in parameters]
    assert "max_time" in names
    assert ("delta" in names) == (optimizer.__name__[-3:] in ("GDR", "FDR")) or (
        optimizer is pv.P2GDPGD
    )
    assert all(optimizer.__doc__.count(f"\n    {name}: ") == 1 for name in names)
    assert all(f"{name}:" in pydoc.render_doc(optimizer) for name in names)
    assert repr(optimizer()) == f"{optimizer.__name__}()"
    assert isinstance(optimizer(), pymanopt.optimizers.optimizer.Optimizer)


@pytest.mark.parametrize(
    "call",
    [
        "P2GDR(delta=0.1)",
        "PGD(memory=3, initial_step_size=0.8, verbosity=0)",
        "CRFDR(cone='entry', delta=0.5, seed=3)",
    ],
)
def test_a_repr_is_the_call(call):
    optimizer = eval(call, vars(pv))
    assert repr(optimizer) == repr(pickle.loads(pickle.dumps(optimizer))) == call


def test_a_keyword_may_be_changed_later_and_is_checked_again():
    optimizer = pv.P2GDR(verbosity=0, initial_step_size=0.1)
    optimizer.max_iterations = 2
    assert optimizer.run(PROBLEM).iterations == 2
    optimizer.delta = -1
    with pytest.raises(ValueError, match="delta"):
        optimizer.run(PROBLEM)


def test_problems_say_what_they_are():
    data = np.where(A > 0, A, np.nan)
    problem = pv.completion_problem(data, 3, ridge=0.5, loss="huber")
    assert repr(problem) == (
        f"<completion_problem on DeterminantalVariety(9, 7, 3): {(A > 0).sum()} "
        "entries, ridge=0.5, loss='huber'>"
    )

    def trace(x):
        return x[0, 0] + x[1, 1]

    problem = pv.matrix_problem(
        pv.PSDVariety(2, 1), trace, gradient=lambda x: np.eye(2)
    )
    assert repr(problem) == (
        "<matrix_problem on PSDVariety(2, 1): cost=trace, gradient=<lambda>>"
    )
    assert len(repr(gallery.completion())) < 200
