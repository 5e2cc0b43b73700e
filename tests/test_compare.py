import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions
from support import assert_close, fit_problem, solve, with_spectrum

import pymanopt_variety as pv
from pymanopt_variety import gallery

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
    for x in ("time", "iterations"):
        costs = [line.get_ydata() for line in comparison.plot(x).axes[0].lines]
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
    problem = fit_problem("dense", with_spectrum(9, 7, [2]), 3)
    comparison = pv.compare(problem, [pv.P2GDR(), pv.HRTR()])
    assert [(row["rank"], row["trapped"]) for row in comparison.rows] == [
        (1, False)
    ] * 2


def test_an_error_is_reported_in_its_row():
    solvers = [TrustRegions(), ConjugateGradient(), pv.HRTR()]
    comparison = pv.compare(fit_problem("fixed_rank", A, 3), solvers)
    assert list(comparison.errors) == ["TrustRegions"]
    assert type(comparison.errors["TrustRegions"]).__name__ in str(comparison)
    assert_close([result.cost for result in comparison.results.values()], [2.5, 2.5])


def test_bad_arguments():
    problem = fit_problem("dense", A, 3)
    with pytest.raises(TypeError, match="instances"):
        pv.compare(problem, [pv.P2GDR])
    with pytest.raises(ValueError, match="at least one"):
        pv.compare(problem, [])
    with pytest.raises(ValueError, match="'time' or 'iterations'"):
        solve(pv.P2GDR, problem).plot("seconds")


def test_a_result_plots_and_negative_costs_stay_visible():
    case = gallery.apocalypse()
    result = solve(pv.P2GDR, case.problem)
    axes = result.plot().axes
    assert [ax.get_yscale() for ax in axes] == ["linear", "log", "linear"]
    assert np.array_equal(axes[0].lines[0].get_ydata(), result.history["cost"])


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
