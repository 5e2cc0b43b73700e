import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    yield
    assert capsys.readouterr().out.isascii()
    plt.close("all")


def test_the_demo_completes_the_map_on_the_compiled_path():
    names = runpy.run_path(EXAMPLES / "complete_elevation.py")
    assert names["result"].converged and names["error"] < 35
    assert names["picture"].stat().st_size > 0
    problem = names["completion_problem"](names["data"], 20)
    assert type(problem._objective.passes).__name__ == "CompiledPasses"


def test_the_autograd_example_fits_the_map():
    names = runpy.run_path(EXAMPLES / "autograd_elevation.py")
    assert names["result"].converged and names["error"] < 35


def test_the_reproduction_of_the_paper_runs(monkeypatch, capsys):
    folder = EXAMPLES.parent / "benchmarks"
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr("sys.argv", ["reproduce", "--small", "--instances", "1"])
    runpy.run_path(folder / "reproduce_paper.py", run_name="__main__")
    output = capsys.readouterr().out
    assert "| RFD | 1 of 1 |" in output and "| P2GDR, Δ = 0.1 | 0 of 1 |" in output
    assert len(list(Path("output").glob("*.png"))) == 8


def test_the_study_of_the_trap_runs(monkeypatch, capsys):
    monkeypatch.setattr(
        "sys.argv", ["trap", "--instances", "1", "--noises", "0", "1e-2"]
    )
    runpy.run_path(EXAMPLES.parent / "benchmarks/trap.py", run_name="__main__")
    assert "| 0 | 0% / 100% / 1.0 | 100% / 0% / nan |" in capsys.readouterr().out


def test_the_imputer_example_fills_new_rows():
    assert runpy.run_path(EXAMPLES / "impute_table.py")["error"] < 0.6


def test_the_model_of_ratings_predicts_those_held_out():
    names = runpy.run_path(EXAMPLES / "ratings.py")
    assert names["result"].converged and names["error"] < 0.85 * names["baseline"]


def test_phase_retrieval():
    names = runpy.run_path(EXAMPLES / "phase_retrieval.py")
    assert names["result"].converged and len(names["s"]) == 1
    assert names["error"] < 1e-9


def test_reduced_rank_regression_meets_its_closed_form():
    names = runpy.run_path(EXAMPLES / "reduced_rank_regression.py")
    assert names["result"].converged and names["error"] < 1e-5


def test_adapters_stop_on_the_validation_loss():
    pytest.importorskip("torch")
    names = runpy.run_path(str(EXAMPLES / "adapters.py"))
    assert names["result"].status.name == "CALLBACK"
    assert names["before"] < 0.6 and names["after"] > 0.85


def test_the_lyapunov_equation_meets_the_dense_solver():
    names = runpy.run_path(EXAMPLES / "lyapunov.py")
    assert names["result"].converged and names["error"] < 10 * names["least"] < 1e-4


def test_max_cut_rounds_to_near_its_bound():
    names = runpy.run_path(EXAMPLES / "max_cut.py")
    assert np.isclose(names["most"], -names["result"].cost, rtol=1e-6)
    assert 0.878 * names["most"] < names["cuts"].mean() < names["cuts"].max()
    assert names["cuts"].max() < names["most"] and names["picture"].stat().st_size > 0


def test_the_mended_correlations_are_valid_and_nearest():
    names = runpy.run_path(EXAMPLES / "correlations.py")
    assert names["before"][-1] < -0.5 and names["after"][-1] > -1e-12
    mended = names["mended"]
    assert (np.diag(mended) == 1).all() and (mended == mended.T).all()
    assert 0 <= names["gap"] < 1e-4 * names["result"].cost


def test_the_averaged_rotations_are_proper_and_optimal():
    names = runpy.run_path(EXAMPLES / "rotations.py")
    assert names["result"].converged and names["error"] < 4
    assert np.allclose(np.linalg.det(names["rotations"]), 1)
    assert 0 <= names["gap"] < 1e-4 * names["cost"]


def test_a_complex_image_is_recovered_from_its_diffraction():
    names = runpy.run_path(EXAMPLES / "diffraction.py")
    assert names["result"].converged and names["error"] < 1e-8
    assert names["picture"].stat().st_size > 0


def test_the_hankel_matrix_finds_the_length_of_a_year():
    names = runpy.run_path(EXAMPLES / "hankel.py")
    assert names["result"].converged and names["error"] < 2.5
    assert abs(names["period"] - 12) < 0.05
    assert np.allclose(names["fitted"][names["month"]], names["X"], atol=1e-4)
