import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def test_the_demo_completes_the_map_on_the_compiled_path():
    names = runpy.run_path(EXAMPLES / "complete_elevation.py")
    assert names["result"].converged and names["error"] < 35
    assert names["picture"].stat().st_size > 0
    problem = names["completion_problem"](names["data"], 20)
    assert type(problem._objective).__name__ == "CompiledCompletion"


def test_the_autograd_example_fits_the_map():
    names = runpy.run_path(EXAMPLES / "autograd_elevation.py")
    assert names["result"].converged and names["error"] < 35
