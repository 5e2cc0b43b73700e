"""When kernels are compiled, and what runs in their place."""

import os

import numpy as np
import pytest
from scipy import sparse
from support import assert_close, completion_on, run_python, solve

import pymanopt_variety as pv
from pymanopt_variety import gallery
from pymanopt_variety.kernels.compiled import CompiledPasses
from pymanopt_variety.kernels.lanes import kernel
from pymanopt_variety.kernels.losses import HUBER, Loss
from pymanopt_variety.kernels.passes import Passes
from pymanopt_variety.problems.completion.reading import read_observations


def test_small_problems_need_no_compiler():
    code = """
        import autograd.numpy as np
        import pymanopt_variety as pv
        from pymanopt_variety import gallery
        from pymanopt_variety.impute import LowRankImputer

        rng = np.random.default_rng(0)
        a, w = rng.normal(size=(60, 50)), rng.uniform(size=(60, 50)) ** 12
        table = np.where(w > 0.01, a, np.nan)
        for problem in (
            gallery.completion(250, 200, 3, observed=15_000).problem,
            gallery.completion(900, 800, 1, observed=4000).problem,
            pv.completion_problem(a, 3, weights=w),
            pv.completion_problem(table, 2, loss="huber", ridge=0.1),
            pv.completion_problem(table, 2, loss=lambda x, a: np.cosh(x - a)),
            pv.matrix_problem(
                pv.DeterminantalVariety(60, 50, 3), lambda x: np.sum(w * (x - a) ** 2)
            ),
        ):
            steps = 8 if problem.manifold.shape[0] > 100 else 60
            pv.AcceleratedP2GDR(verbosity=0, max_iterations=steps).run(problem)
        LowRankImputer(2, 1.0, "huber").fit(table)
        print("numba" in sys.modules)
    """
    assert run_python(code).strip() == "False"


LARGE = """
    from pymanopt_variety import P2GDR, gallery
    problem = gallery.completion(300, 300, 1, observed=9000).problem
    print(P2GDR(verbosity=1).run(problem).cost < 1e-20)
"""


def test_a_run_says_once_that_it_compiles(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "0"}
    first, second = (run_python(LARGE, env=environment) for _ in range(2))
    assert first.count("Compiling") == 1 and "Compiling" not in second


def add(a, b):
    return a + b


def test_a_damaged_or_full_cache_costs_only_time(tmp_path, monkeypatch):
    def is_loaded():
        compiled = kernel(add)
        assert compiled(1, 2) == 3 and compiled(0.5, 2.0) == 2.5
        return sum(compiled.stats.cache_hits.values()) == 2

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert not is_loaded() and is_loaded()
    first, second = tmp_path.rglob("*.nbc")
    code, other = first.read_bytes(), second.read_bytes()
    flipped = code[:999] + bytes([code[999] ^ 1]) + code[1000:]
    for damaged in (b"", code[:-9], flipped, other):
        first.write_bytes(damaged)
        assert not is_loaded() and is_loaded()
    first.unlink()
    first.mkdir()  # Like a full disk, it makes writing fail.
    assert not is_loaded()


def test_numba_may_refuse_to_be_imported():
    output = run_python("sys.modules['numba'] = None\nif True:" + LARGE.rstrip())
    assert output.endswith("True\n") and "Compiling" not in output


def test_numba_may_be_switched_off():
    output = run_python(LARGE, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert output.endswith("True\n") and "Compiling" not in output


def test_a_rank_above_a_thousand():
    rng = np.random.default_rng(0)
    data = sparse.coo_array(
        rng.normal(size=(1010, 1010)) * (rng.random((1010, 1010)) < 0.01)
    )
    problem = pv.completion_problem(data, 1005)
    point = np.eye(1010, 1005), np.linspace(2, 1, 1005), np.eye(1005, 1010, 2)
    residuals = ((point[0] * point[1]) @ point[2])[data.row, data.col] - data.data
    assert_close(problem.cost(point), residuals @ residuals / 2, 1e-8)


@pytest.mark.parametrize("share", [0.03, 0.5])
def test_the_passes_in_numpy_match_the_compiled_ones(share):
    rng, loss = np.random.default_rng(0), Loss(HUBER, 0.7)
    a, w = rng.standard_normal((90, 70)), rng.uniform(size=(90, 70))
    observed = read_observations(a, w * (rng.uniform(size=w.shape) < share))
    (u, y), (v, z) = rng.normal(size=(2, 90, 3)), rng.normal(size=(2, 70, 3))
    s, trust = np.array([3.0, 2, 1]), rng.uniform(size=90)
    wide = rng.standard_normal((70, 260))

    def answers(passes):
        cost, products = passes.first_order(loss, u, s, v)
        derivatives = passes.derivatives(loss, u, v, True)
        return (
            cost,
            *products,
            *derivatives,
            *passes.products(derivatives[0], y[:, :0], wide),
            *passes.hessian(*derivatives, u[:, :2], v[:, :2])(y, z),
            *passes.transposed.improve_rows(loss, v, u, s, trust, False),
            *passes.reduced_model(u, v, s),
        )

    pairs = answers(Passes(observed)), answers(CompiledPasses(observed, 3))
    for ours, expected in zip(*pairs, strict=True):
        assert_close(ours, expected, 1e-9)


def test_alternation_where_the_gram_matrices_do_not_fit(monkeypatch):
    monkeypatch.setattr("pymanopt_variety.kernels.passes._LARGEST", 10)
    case = gallery.completion(40, 30, 3, observed=700)
    problem = completion_on("plain", case.data, 3)
    result = solve(pv.AcceleratedP2GDR, problem, target_cost=1e-20, max_iterations=40)
    assert_close(result.point.to_dense(), case.solution.to_dense(), 1e-8)
