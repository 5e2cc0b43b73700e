"""What users stored with earlier releases opens whole."""

import pickle
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning
from support import assert_close, best_of_rank

import pymanopt_variety as pv
from pymanopt_variety.extend import VarietyOptimizer

DATA = Path(__file__).parent / "data"


def load(version):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        return pickle.loads((DATA / f"format_{version}.pickle").read_bytes())


@pytest.fixture(scope="module")
def stored():
    return load(1)


@pytest.fixture(scope="module")
def second():
    return load(2)


@pytest.fixture(scope="module")
def third():
    return load(3)


def assert_has_its_tables(stored):
    """Those releases printed a range with an en dash, which not every console has."""
    for name, table in stored["tables"].items():
        assert str(stored[name]) == table.replace("–", "-")


def test_optimizers_keep_their_settings_and_go_on_from_a_saved_point(stored):
    problem = pv.completion_problem(stored["table"], 2)
    with np.load(DATA / "format_1.npz") as saved:
        start = saved["u"], saved["s"], saved["vt"]
    for optimizer in stored["optimizers"]:
        result = optimizer.run(problem, initial_point=start)
        assert result.iterations == 7
        assert repr(optimizer) == f"{optimizer}(max_iterations=7, verbosity=0)"
        assert_close(result.history["cost"][0], stored["result"].cost)
        assert result.cost < stored["result"].cost


def test_sets_results_and_comparisons(stored):
    assert [s.random_point(seed=0).u.shape for s in stored["sets"]] == [(30, 2), (4, 2)]
    result = stored["result"]
    assert result.status is pv.Status.MAX_ITERATIONS
    misfit = np.nansum((result.point.to_dense() - stored["table"]) ** 2) / 2
    assert_close(result.history["cost"][-1], misfit)
    assert "P2GDPGD" in str(stored["comparison"])
    assert "P2GDPGD" in stored["comparison"].to_latex()
    assert list(stored["comparison"].histories) == ["P2GDR", "P2GDPGD"]
    with pytest.raises(ValueError, match="no counts"):
        result.plot("evaluations")
    assert "kink" in str(stored["refused"].errors["PGD"])
    assert stored["report"].ok


def test_a_fitted_imputer_fills_as_it_did(stored):
    assert_close(stored["imputer"].transform(stored["table"]), stored["filled"])


def test_a_stored_imputer_can_be_shown_cloned_and_fitted_again(stored):
    imputer = stored["imputer"]
    assert repr(imputer) == "LowRankImputer(loss='huber', random_state=0, rank=2)"
    assert clone(imputer).fit(stored["table"]).rank_ == 2


def test_format_2_problems_have_the_costs_that_they_had(second):
    with np.load(DATA / "format_2.npz") as saved:
        start = saved["u"], saved["s"], saved["vt"]
    for name, problem in second["problems"].items():
        assert_close(problem.cost(start), second["costs"][name])
        result = pv.AcceleratedP2GDR(verbosity=0).run(problem, initial_point=start)
        assert result.converged and result.cost < second["costs"][name]


def test_format_2_optimizers_and_their_parts(second):
    problem, start = second["problems"]["completion"], second["result"].point
    for optimizer in second["optimizers"]:
        assert repr(optimizer) == f"{optimizer}(max_iterations=3, verbosity=0)"
        result = optimizer.run(problem, initial_point=start)
        assert result.iterations == 3 and result.cost < second["result"].cost
    assert second["on factors"].run(problem, initial_point=start).cost < 1e-9
    search, threshold = second["parts"]

    class Mine(VarietyOptimizer):
        def step(self, x):
            assert threshold.rank(x) == 2
            alpha = next(search.step_sizes(x, x.direction))
            return x.evaluate(x.variety.retraction(x.point, alpha * x.direction))

    result = Mine(verbosity=0, max_iterations=1).run(problem, initial_point=start)
    assert result.cost < second["result"].cost


def test_format_2_results(second):
    result, whole = second["result"], second["whole"]
    assert result.work.costs > 3 and result.history["work"][-1] == sum(result.work)
    assert len(result.plot("evaluations").axes) >= 3
    plt.close("all")
    point, offsets = second["free result"].point
    misfit = np.sum((point.to_dense() + offsets - whole) ** 2) / 2
    assert_close(second["free result"].cost, misfit)
    assert_close(second["free result"].log["iterations"]["point"][-1][1], offsets)
    y = second["gram result"].point
    assert_close(y @ y.T, whole.T @ whole, 1e-8)
    assert second["iterate"].iteration == 0 and second["report"].ok
    expected = second["sets"][0].projection(result.point, whole)
    assert_close(second["vector"].to_dense(), expected.to_dense())


def test_format_2_comparisons_and_imputers(second):
    assert_has_its_tables(second)
    assert all(row["solved"] for row in second["benchmark"].rows)
    assert "kink" in str(second["refused"].errors["PGD"])
    for imputer, filled in zip(second["imputers"], second["filled"], strict=True):
        assert_close(imputer.transform(second["table"]), filled)


def test_format_2_with_a_fixed_diagonal_or_trace_and_complex_entries():
    later = load("2_later")
    for variety, result in zip(later["sets"], later["results"], strict=False):
        assert_close(variety.as_point(result.point).s, result.point.s)
    for problem, result in zip(later["problems"], later["results"], strict=True):
        assert_close(problem.cost(result.point), result.cost)
        again = pv.AcceleratedP2GDR(verbosity=0).run(problem)
        assert again.converged and result.history["step_kind"][0] == "start"
        assert_close(again.cost, result.cost, 1e-8)
    assert_close(later["vector"].to_dense(), best_of_rank(later["matrix"], 2))
    assert "no formula" in str(later["refused"].errors["PGD"])


def test_format_3_problems_results_and_bounds(third):
    for name, problem in third["problems"].items():
        result = third["results"][name]
        assert result.converged and result.history["cost"][-1] == result.cost
        assert_close(problem.cost(result.point), result.cost)
        again = pv.AcceleratedP2GDR(verbosity=0).run(problem, initial_point=result)
        assert again.converged
        assert_close(again.cost, result.cost)
    for name, bound in third["bounds"].items():
        found = pv.lower_bound(third["problems"][name], third["results"][name])
        assert_close(found, bound, 1e-5)


def test_format_3_sets_keep_their_constraints(third):
    elliptope, _, blocks, phases, _, state, *_, hermitian = third["sets"]
    assert repr(blocks) == "ElliptopeVariety(12, 8, block=3)"
    assert_close(blocks.random_point(seed=0).to_dense()[3:6, 3:6], np.eye(3))
    for variety in (elliptope, phases):
        assert_close(np.diag(variety.random_point(seed=0).to_dense()), 1)
    assert_close(state.nearest_point(third["matrix"]).s.sum(), 1)
    values = np.linalg.eigvalsh(third["matrix"] + third["matrix"].conj().T) / 2
    assert_close(hermitian.nearest_point(third["matrix"]).s, values[:-3:-1])


def test_format_3_other_results_and_comparisons(third):
    real, (point, b) = third["matrix"].real, third["free result"].point
    misfit = np.sum((point.to_dense() + b - real) ** 2) / 2
    assert_close(third["free result"].cost, misfit)
    y = third["oblique result"].point
    assert_close(third["oblique result"].cost, np.sum(real * (y.T @ y)))
    assert_has_its_tables(third)
