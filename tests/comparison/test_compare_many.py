import math
import pickle
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient
from support import Descent, Faulty, assert_close, fit_problem, with_spectrum

import pymanopt_variety as pv
from pymanopt_variety import gallery

TRAPS = [gallery.weighted_approximation(14, 12, 3, seed=seed) for seed in range(3)]
FITS = [
    fit_problem("plain", with_spectrum(9, 7, [5, 4, 3, 2, 1], seed), 3)
    for seed in range(3)
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_known_optimum_sets_the_target():
    solvers = [pv.P2GDR(), ConjugateGradient()]
    benchmark = pv.compare_many(iter(TRAPS), solvers, tolerance=1e-4)
    assert [
        (row["instance"], row["optimizer"], row["solved"], row["trapped"])
        for row in benchmark.rows
    ] == [
        (i, name, name == "P2GDR", name != "P2GDR")
        for i in range(3)
        for name in ("P2GDR", "ConjugateGradient")
    ]
    for case, row in zip(TRAPS, benchmark.rows[::2], strict=True):
        assert_close(row["target"], 1e-4 * case.problem.cost(case.initial_point))
        costs = benchmark.comparisons[row["instance"]].histories["P2GDR"]["cost"]
        assert costs[-1] <= row["target"] < costs[-2]
    lines = str(pickle.loads(pickle.dumps(benchmark))).splitlines()
    assert lines[1].split()[:3] == ["P2GDR", "100%", "0%"]
    assert lines[2].split() == ["ConjugateGradient", "0%", "100%", *"----"]
    works = sorted(row["work to solve"] for row in benchmark.rows[::2])
    assert float(lines[1].split()[5]) == works[1] and max(map(len, lines)) <= 80
    assert r"P2GDR & $100$\% & $0$\%" in benchmark.to_latex()


def test_without_one_the_best_cost_found_does():
    solvers = {"full": pv.P2GDR(), "short": pv.P2GD(max_iterations=0)}
    solvers["own"] = Descent("ambient")
    instances = {"a": FITS[0], "b": (FITS[1], None), "c": (FITS[2], None, 2.4)}
    benchmark = pv.compare_many(instances, solvers)
    assert [row["solved"] for row in benchmark.rows] == [True, False, True] * 2 + [
        False
    ] * 3
    row = benchmark.rows[2]
    history = benchmark.comparisons["a"].histories["own"]
    assert_close(row["target"], 2.5 + 1e-6 * (history["cost"][0] - 2.5))
    first = np.argmax(history["cost"] <= row["target"])
    assert row["work to solve"] == history["work"][first] < row["work"] / 5
    assert benchmark.rows[1]["time to solve"] == math.inf


def test_an_absolute_target_replaces_the_tolerance():
    rows = pv.compare_many(TRAPS, [pv.P2GDR()], target_cost=1e-15).rows
    assert all(row["solved"] and row["cost"] <= row["target"] == 1e-15 for row in rows)


def test_the_profile_is_that_of_dolan_and_more():
    benchmark = pv.compare_many(FITS, {"a": pv.P2GDR(), "b": pv.P2GDR()})
    for row, work in zip(
        benchmark.rows, [10, 30, 40, 20, math.inf, math.inf], strict=True
    ):
        row["work to solve"] = work
    a, b = benchmark.plot(x="evaluations").axes[0].lines
    assert_close(a.get_xydata()[:2], [[1, 1 / 3], [2, 2 / 3]])
    assert_close(b.get_xydata()[:2], [[1, 1 / 3], [3, 2 / 3]])
    assert a.get_ydata()[-1] == b.get_ydata()[-1] == 2 / 3
    _, ax = plt.subplots()
    assert benchmark.plot("solved", "evaluations", ax=ax) is ax.figure
    assert_close(ax.lines[0].get_xydata()[1:3], [[10, 1], [40, 2]])
    with pytest.raises(ValueError, match="'profile' or 'solved'"):
        benchmark.plot("time")


@pytest.mark.parametrize("kind", ["profile", "solved"])
@pytest.mark.parametrize("span", [1, 2.9, 4, 11, 55, 70, 1e6])
@pytest.mark.parametrize("least", [0.015, 3e4])
def test_tick_labels_stand_apart(kind, span, least):
    solvers = {f"P2GDPGD, Δ = {x}": pv.P2GDPGD(delta=x) for x in (0.01, 0.1)}
    benchmark = pv.compare_many(FITS[:1], solvers)
    for row, time in zip(benchmark.rows, [least, span * least], strict=True):
        row["time to solve"] = time
    figure = benchmark.plot(kind)
    figure.canvas.draw()
    low, high = figure.axes[0].get_xlim()
    boxes = sorted(
        tuple(label.get_window_extent().intervalx)
        for label in figure.axes[0].get_xticklabels(which="both")
        if label.get_text() and low <= label.get_position()[0] <= high
    )
    assert len(boxes) >= 2
    assert all(left[1] < right[0] for left, right in pairwise(boxes))


def test_a_solver_that_raises_fails_on_that_instance_alone():
    benchmark = pv.compare_many(FITS, [Faulty(OSError("disk"), FITS[1]), pv.HRTR()])
    assert [row["solved"] for row in benchmark.rows] == [1, 1, 0, 1, 1, 1]
    assert "Faulty raised on 1, first with OSError('disk')" in str(benchmark)
    assert benchmark.rows[0]["work"] > 0


@pytest.mark.parametrize("place", [0, 1])
def test_ctrl_c_loses_no_finished_run(place):
    solvers = [pv.HRTR(), Faulty(KeyboardInterrupt(), FITS[place])]
    benchmark = pv.compare_many(FITS, solvers)
    assert [row["solved"] for row in benchmark.rows] == [True] * (2 * place + 1)
    assert "HRTR" in str(benchmark)
    assert benchmark.plot("solved").axes[0].lines[0].get_ydata()[-1] == 1


def test_neither_does_a_generator_that_fails():
    def instances(error):
        yield FITS[0]
        raise error

    assert len(pv.compare_many(instances(KeyboardInterrupt), [pv.P2GDR()]).rows) == 1
    with pytest.warns(RuntimeWarning, match="at instance 1, which raised"):
        assert len(pv.compare_many(instances(OSError), [pv.P2GDR()]).rows) == 1


@pytest.mark.parametrize(
    ("instances", "options", "error", "said"),
    [
        ([], {}, ValueError, "empty"),
        (iter([]), {}, ValueError, "only once"),
        (FITS[0], {}, TypeError, "use compare"),
        ([FITS[0], "problem"], {}, TypeError, "Instance 1 is a str"),
        ([(FITS[0], np.eye(3))], {}, ValueError, "shape"),
        (FITS, {"tolerance": 2}, ValueError, "tolerance"),
    ],
)
def test_bad_arguments(instances, options, error, said):
    with pytest.raises(error, match=said):
        pv.compare_many(instances, [pv.P2GDR()], **options)
