"""Pickles of problems, freeing their data, threads and forks."""

import os
import pickle
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import threadpoolctl
from support import (
    KINDS,
    PATHS,
    assert_close,
    completion_on,
    fit_problem,
    run_python,
    solve,
    without_collector,
)

import pymanopt_variety as pv
from pymanopt_variety import gallery
from pymanopt_variety.kernels import layouts
from pymanopt_variety.runtime.threads import run_together, serial_blas

RNG = np.random.default_rng(0)
A = RNG.standard_normal((12, 30))
W = RNG.uniform(size=A.shape) * (RNG.uniform(size=A.shape) < 0.7)
VARIETY = pv.DeterminantalVariety(12, 30, 2)
POINT = VARIETY.random_point(seed=0)


def cauchy(x, a):
    return anp.log1p((x - a) ** 2)


def squares(x):
    return (x**2).sum()


def restored(problem):
    return pickle.loads(pickle.dumps(problem))


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": W, "ridge": 0.3, "nuclear": 0.2},
        {"loss": "huber", "huber_scale": 0.1},
        {"loss": "logistic"},
        {"loss": cauchy, "weights": W},
    ],
)
def test_a_completion_problem_survives_pickling(monkeypatch, path, options):
    monkeypatch.setattr(layouts, "_PANEL_BYTES", 400)
    problem = completion_on(path, np.where(A < 1, A > 0, np.nan), 2, **options)
    solve(pv.AcceleratedP2GDR, problem, max_iterations=2)
    assert_close(restored(problem).cost(POINT), problem.cost(POINT))


def test_a_matrix_problem_survives_pickling():
    problem = pv.matrix_problem(
        VARIETY, squares, gradient=np.copy, nuclear=3, backend=pymanopt.function.numpy
    )
    again = restored(restored(problem))
    assert_close(again.cost(POINT), POINT.s @ POINT.s + 3 * POINT.s.sum())
    assert not pv.check_derivatives(again, seed=0).ok
    case = restored(gallery.apocalypse())
    assert_close(
        solve(pv.P2GDR, case.problem, case.initial_point).cost, case.optimal_cost
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.HRTR, pv.AcceleratedP2GDR])
def test_a_dropped_problem_frees_its_data_at_once(kind, optimizer):
    with without_collector():
        data = A.copy()
        problem = fit_problem(kind, data, 2, W)
        held = problem._objective if kind in PATHS else data
        reference = weakref.ref(held)
        result = solve(optimizer, problem, max_iterations=50)
        problem.cost(result.point)
        pv.check_derivatives(problem, seed=0)
        del problem, data, held
        assert reference() is None


def blas_counts():
    info = threadpoolctl.threadpool_info()
    return {lib["num_threads"] for lib in info if lib["user_api"] == "blas"}


def limited_elsewhere():
    def look():
        with threadpoolctl.threadpool_limits(1):
            return blas_counts()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(look).result()


@pytest.mark.parametrize("first_leaves_first", [False, True])
def test_overlapping_steps_restore_the_blas_threads(first_leaves_first):
    before = blas_counts()
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
        for pool in (a, b):
            pool.submit(serial_blas.__enter__).result()
        assert blas_counts() == {1}
        for pool in (a, b) if first_leaves_first else (b, a):
            pool.submit(serial_blas.__exit__).result()
        assert blas_counts() == before
        assert limited_elsewhere() == {1}


def test_a_solve_leaves_the_limits_to_other_threads():
    before = blas_counts()
    solve(pv.AcceleratedP2GDR, fit_problem("compiled", A, 2, W), max_iterations=3)
    assert limited_elsewhere() == {1} and blas_counts() == before


def test_a_step_does_not_bring_back_a_limit_that_another_thread_has_lifted():
    before = blas_counts()
    with ThreadPoolExecutor(1) as other:
        block = other.submit(lambda: threadpoolctl.threadpool_limits(1).__enter__())
        block = block.result()
        with serial_blas:
            other.submit(block.__exit__, None, None, None).result()
    assert blas_counts() == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_during_a_step_gets_its_threads_back_and_can_solve():
    code = """
        import multiprocessing, threadpoolctl, warnings
        from concurrent.futures import ThreadPoolExecutor
        from functools import partial
        from pymanopt_variety import P2GDR, gallery
        from pymanopt_variety.runtime.threads import serial_blas
        from pymanopt_variety.runtime.threads import run_together

        warnings.filterwarnings("ignore", ".*fork")
        def counts():
            return [lib["num_threads"] for lib in threadpoolctl.threadpool_info()]
        def work(problem):
            cost = P2GDR(verbosity=0).run(problem).cost
            return counts(), run_together([int, float]), cost
        def in_child():
            with multiprocessing.get_context("fork").Pool(1) as pool:
                return pool.apply(work, [problem])

        problem = gallery.completion(20, 20, 1, observed=300).problem
        expected = work(problem)
        with serial_blas:
            print(in_child() == expected)
        with ThreadPoolExecutor(1) as other:
            other.submit(serial_blas.__enter__).result()
            print(in_child() == expected)
    """
    assert run_python(code).split() == ["True", "True"]


def test_a_solve_in_a_thread_that_outlives_the_main_one():
    code = """
        import threading
        from pymanopt_variety import AcceleratedP2GDR, gallery

        def work():
            threading.main_thread().join()
            problem = gallery.completion(600, 300, 3, observed=70_000).problem
            print(AcceleratedP2GDR(verbosity=0).run(problem).cost < 1e-20)
        threading.Thread(target=work).start()
    """
    assert run_python(code).strip() == "True"


def test_tasks_run_on_other_threads_and_pass_on_their_errors():
    assert len(set(run_together([threading.get_ident] * 2))) == 2
    with pytest.raises(ZeroDivisionError):
        run_together([int, lambda: 1 / 0])
