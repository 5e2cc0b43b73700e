import sys
from collections import Counter
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, FixedRankEmbedded, Product
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions
from support import (
    Descent,
    Faulty,
    assert_close,
    best_of_rank,
    fit_problem,
    problem_on,
    solve,
    with_spectrum,
)

import pymanopt_variety as pv
from pymanopt_variety import gallery
from pymanopt_variety.optimizers.fast import side_run
from pymanopt_variety.runtime import Loads

A = with_spectrum(9, 7, [5, 4, 3, 2, 1])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", ["factored", "matrix", "compiled"])
def test_all_start_together_and_run_quietly(kind, capsys):
    solvers = [pv.P2GDR(), pv.P2GDR(delta=1), SteepestDescent(), TrustRegions()]
    comparison = pv.compare(fit_problem(kind, A, 3), solvers)
    assert capsys.readouterr().out == ""
    assert [solver._verbosity for solver in solvers] == [2] * 4
    names = ["P2GDR", "P2GDR (2)", "SteepestDescent", "TrustRegions"]
    assert list(comparison.results) == names
    assert_close([row["cost"] for row in comparison.rows], (4 + 1) / 2)
    assert_close([row["least singular value"] for row in comparison.rows], 3, 1e-5)
    assert not any(row["trapped"] for row in comparison.rows)
    for x in ("time", "iterations", "evaluations"):
        costs = [line.get_ydata() for line in comparison.plot(x, "cost").axes[0].lines]
        assert_close([curve[0] for curve in costs], costs[0][0])
        assert_close([curve[-1] for curve in costs], 2.5)
        assert min(map(len, costs)) > 2


@pytest.mark.parametrize(
    "case", [gallery.apocalypse(), gallery.weighted_approximation(20, 15, 3)]
)
def test_trapped_runs_are_flagged(case):
    solvers = {"safe": pv.P2GDR(), "cg": ConjugateGradient(), "<tr>": TrustRegions()}
    comparison = pv.compare(case.problem, solvers, initial_point=case.initial_point)
    assert not comparison.errors
    for row in comparison.rows:
        assert row["trapped"] == (row["cost"] > case.optimal_cost + 1e-6)
    lines = str(comparison).splitlines()
    assert "TRAPPED" not in lines[1] and "TRAPPED" in lines[2]
    assert "<td>&lt;tr&gt;</td>" in comparison._repr_html_()


def test_a_solution_of_lower_rank_is_no_trap():
    problem = fit_problem("plain", with_spectrum(9, 7, [2]), 3)
    comparison = pv.compare(problem, [pv.P2GDR(), pv.HRTR()])
    assert [(row["rank"], row["trapped"]) for row in comparison.rows] == [
        (1, False)
    ] * 2


def test_an_error_is_reported_in_its_row():
    solvers = [
        Faulty(ValueError("a long\nstory " * 20)),
        ConjugateGradient(),
        pv.HRTR(),
    ]
    comparison = pv.compare(fit_problem("fixed_rank", A, 3), solvers)
    assert list(comparison.errors) == ["Faulty"]
    assert "Faulty raised ValueError: a long story" in str(comparison)
    assert max(map(len, str(comparison).splitlines())) <= 80
    assert_close([result.cost for result in comparison.results.values()], [2.5, 2.5])


def test_ctrl_c_keeps_the_finished_runs():
    solvers = [pv.P2GDR(), Faulty(KeyboardInterrupt()), pv.HRTR()]
    rows = pv.compare(fit_problem("plain", A, 3), solvers).rows
    assert [row["stopped"] for row in rows] == ["tolerance met", "interrupted"]


def test_trust_regions_get_a_hessian_on_fixed_rank():
    comparison = pv.compare(fit_problem("fixed_rank", A, 3), [TrustRegions()])
    assert_close(comparison.results["TrustRegions"].point.s, [5, 4, 3], 1e-6)
    product = Product([FixedRankEmbedded(9, 7, 3), Euclidean(1)])
    problem = problem_on(
        product, lambda u, s, vt, b: (((u * s) @ vt + b - A) ** 2).sum()
    )
    error = pv.compare(problem, [TrustRegions()]).errors["TrustRegions"]
    assert "use DeterminantalVariety" in str(error)


def rivals():
    return [
        pv.P2GDR(),
        pv.AcceleratedP2GDR(),
        ConjugateGradient(),
        TrustRegions(),
        pv.OnFactors(ConjugateGradient()),
        pv.OnFactors(TrustRegions()),
        *(Descent(how) for how in ("riemannian", "euclidean", "ambient")),
    ]


@pytest.mark.parametrize("kind", ["factored", "matrix", "plain"])
@pytest.mark.parametrize("target", [1e-3, 1e-20])
def test_all_stop_at_their_first_iterate_that_meets_the_target(kind, target):
    """pymanopt's own tolerance would end its solvers near 1e-13."""
    w = np.random.default_rng(0).uniform(0.5, 1, A.shape)
    problem, solvers = fit_problem(kind, best_of_rank(A, 3), 3, w), rivals()
    start = best_of_rank(A + 0.3 * A[::-1], 3)
    comparison = pv.compare(problem, solvers, initial_point=start, target_cost=target)
    assert not comparison.errors
    assert solvers[2]._min_gradient_norm == 1e-6 and solvers[0].target_cost is None
    for row in comparison.rows:
        result = comparison.results[row["optimizer"]]
        history = comparison.histories[row["optimizer"]]
        assert (row["stopped"], row["trapped"]) == ("target cost", False)
        assert history["cost"][-1] == row["cost"] <= target < history["cost"][:-1].min()
        assert_close(
            history["cost"][0], np.sum(w * (start - best_of_rank(A, 3)) ** 2) / 2
        )
        assert_close(problem.cost(result.point), row["cost"], 1e-3 * target)
        assert len(history["cost"]) == row["iterations"] + 1
        assert (np.diff(history["work"]) > 0).all() and history["work"][-1] <= row[
            "work"
        ]


def test_a_limit_of_time_stops_all_and_a_given_budget_stays():
    problem = fit_problem("plain", A, 3)
    rows = pv.compare(problem, rivals(), max_time=0).rows
    assert {(row["stopped"], row["iterations"]) for row in rows} == {("max time", 0)}
    solvers = [ConjugateGradient(max_iterations=3), pv.P2GD(max_iterations=3)]
    rows = pv.compare(problem, solvers, target_cost=0, max_time=100).rows
    assert [(row["stopped"], row["iterations"]) for row in rows] == [
        ("max iterations", 3)
    ] * 2


def test_a_target_that_cannot_be_met_ends_every_run():
    comparison = pv.compare(fit_problem("plain", A, 3), rivals(), target_cost=0)
    assert not comparison.errors
    assert_close([row["cost"] for row in comparison.rows], 2.5)
    assert max(row["iterations"] for row in comparison.rows) < 2000


@pytest.mark.parametrize("solver", [*rivals(), pv.HRTR(), pv.PGD()], ids=str)
def test_work_is_the_number_of_calls_of_the_users_functions(solver, monkeypatch):
    monkeypatch.setattr(side_run, "model_of", lambda state: None)
    calls, w = Counter(), np.random.default_rng(0).uniform(0.5, 1, A.shape)

    def counted(name, function):
        return lambda *x: calls.update([name]) or function(*x)

    make = partial(
        pv.matrix_problem,
        pv.DeterminantalVariety(9, 7, 3),
        counted("costs", lambda x: np.sum(w * (x - A) ** 2) / 2),
        gradient=counted("gradients", lambda x: w * (x - A)),
        hessian=counted("hessian products", lambda x, dx: w * dx),
        backend=pymanopt.function.numpy,
    )
    (row,), problem = pv.compare(make(), [solver]).rows, make()
    calls.clear()
    solver.run(problem, initial_point=problem.manifold.random_point(seed=0))
    for name in ("costs", "gradients", "hessian products"):
        assert row[name] == calls[name]
    assert row["work"] == calls.total() > 0


def test_a_run_that_had_to_load_kernels_is_timed_again():
    starts = []

    class Loading(pv.P2GDR):
        def prepare(self, start):
            super().prepare(start)
            starts.append(start)

        def step(self, state):
            Loads.count += len(starts) == 2
            return super().step(state)

    pv.compare(fit_problem("plain", A, 3), [Loading()])
    assert len(starts) == 3


def test_a_plain_problem_is_counted_too():
    (row,) = pv.compare(fit_problem("factored", A, 3), [Descent("riemannian")]).rows
    assert (row["costs"], row["gradients"], row["hessian products"]) == (1, 300, 0)


def test_tables():
    case = gallery.weighted_approximation(20, 15, 3)
    solvers = {
        "P2GDR, Δ = 0.1 & 50%_off": pv.P2GDR(),
        "a very long name indeed, " * 4 + "the end": ConjugateGradient(),
    }
    comparison = pv.compare(case.problem, solvers, initial_point=case.initial_point)
    assert max(map(len, str(comparison).splitlines())) <= 80
    assert "the end" in str(comparison) and "mordukhovich" in comparison.rows[0]
    comparison.rows[0] |= {"cost": 1.2345e-15, "time": 0.012345, "work": 1234}
    lines = comparison.to_latex().splitlines()
    assert (lines[0], lines[-1]) == (r"\begin{tabular}{lrrrrrrl}", r"\end{tabular}")
    assert lines[4].startswith(
        r"P2GDR, $\Delta$ = 0.1 \& 50\%\_off & $1.23 \times 10^{-15}$ & $0.0123$ & "
    )
    assert len(str(pv.compare(case.problem, rivals())).splitlines()[0]) <= 80


def test_the_gap_is_drawn_where_the_least_cost_is_not_near_zero():
    comparison = pv.compare(fit_problem("plain", A, 3), [pv.P2GDR(), SteepestDescent()])
    history, (_, ax) = comparison.histories["SteepestDescent"], plt.subplots()
    assert comparison.plot("evaluations", optimal_cost=2, ax=ax) is ax.figure
    assert ax.get_yscale() == "log" and len(ax.figure.axes) == 1
    assert_close(ax.lines[1].get_xydata().T, [history["work"], history["cost"] - 2])
    assert_close(comparison.plot().axes[0].lines[1].get_ydata(), history["cost"] - 2.5)
    exact = pv.compare(fit_problem("plain", best_of_rank(A, 3), 3), [pv.P2GDR()])
    assert exact.plot().axes[0].get_ylabel() == "Cost"


def test_bad_arguments():
    problem = fit_problem("plain", A, 3)
    with pytest.raises(ValueError, match="max_time"):
        pv.compare(problem, [pv.P2GDR()], max_time=-1)
    with pytest.raises(TypeError, match="Axes"):
        solve(pv.P2GDR, problem).plot(ax=plt.figure())
    with pytest.raises(TypeError, match="instances"):
        pv.compare(problem, [pv.P2GDR])
    with pytest.raises(ValueError, match="at least one"):
        pv.compare(problem, [])
    with pytest.raises(ValueError, match="'time', 'iterations' or 'evaluations'"):
        solve(pv.P2GDR, problem).plot("seconds")


def test_a_result_plots_and_negative_costs_stay_visible():
    case = gallery.apocalypse()
    result = solve(pv.P2GDR, case.problem)
    assert [ax.get_yscale() for ax in result.plot().axes] == ["log", "log", "linear"]
    (ax,) = result.plot(y="cost").axes
    assert ax.get_yscale() == "linear"
    assert np.array_equal(ax.lines[0].get_ydata(), result.history["cost"])


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    result = solve(pv.P2GDR, gallery.m_stationary().problem)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        result.plot()


@pytest.mark.parametrize(
    "make",
    [
        gallery.m_stationary,
        gallery.apocalypse,
        lambda: gallery.weighted_approximation(20, 15, 5, seed=3),
        lambda: gallery.completion(40, 30, 3, seed=3),
    ],
)
def test_gallery_solutions_are_stationary_and_instances_repeat(make):
    case = make()
    assert_close(case.problem.cost(case.solution), case.optimal_cost)
    assert_close(pv.stationarity(case.problem, case.solution).bouligand, 0)
    assert case.problem.cost(case.initial_point) > case.optimal_cost
    assert np.array_equal(
        make().initial_point.to_dense(), case.initial_point.to_dense()
    )
