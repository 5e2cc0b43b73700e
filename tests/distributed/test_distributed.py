"""Completion on a real cluster of two worker processes, on loopback."""

import os
import pickle
import signal
import time
from decimal import Decimal

import autograd.numpy as anp
import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import sparse
from support import LIGHT_IMPORT, assert_close, solve, without_collector

import pymanopt_variety as pv
from pymanopt_variety.distributed import distributed_completion_problem

SHAPE, RNG = (90, 70), np.random.default_rng(0)
ROWS, COLS = np.divmod(RNG.choice(90 * 70, 3000, replace=False), 70)
TRUTH = RNG.standard_normal((90, 2)) @ RNG.standard_normal((2, 70))
FRAME = pd.DataFrame({"row": ROWS, "col": COLS, "value": TRUTH[ROWS, COLS]})


def on_cluster(frame, shape=SHAPE, rank=2, **options):
    observations = dd.from_pandas(frame, npartitions=4)
    return distributed_completion_problem(observations, shape, rank, **options)


def stored(values):
    return sparse.coo_array((values, (ROWS, COLS)), SHAPE)


def test_without_a_client():
    with pytest.raises(ValueError, match=r"Client\(\)"):
        on_cluster(FRAME)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(
            dashboard_address="127.0.0.1:0",
            silence_logs=50,
            preload=[LIGHT_IMPORT],
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


FUNCTIONS = [lambda x, a: 3 * (x - a) ** 2 + 1, lambda x, a: anp.log1p((x - a) ** 2)]


@pytest.mark.parametrize("loss", ["squared", "huber", "logistic", *FUNCTIONS])
def test_cost_and_derivatives_are_those_in_memory(client, loss):
    values = FRAME.value > 0 if loss == "logistic" else FRAME.value
    weights = np.arange(3000) % 3 / 2
    options = {"ridge": 0.1, "loss": loss}
    there = on_cluster(FRAME.assign(value=values, weight=weights), **options)
    here = pv.completion_problem(stored(values), 2, weights=stored(weights), **options)
    point = here.manifold.random_point(1, seed=0)
    vector = here.manifold.random_tangent_vector(point, seed=0)
    answers = [
        (
            problem.cost(point),
            problem.riemannian_gradient(point).to_dense(),
            problem.riemannian_hessian(point, vector).to_dense(),
            pv.stationarity(problem, point).regular_normal_distance,
            pv.stationarity(problem, point).mordukhovich,
            pv.ambient_gradient(problem, point) @ np.eye(SHAPE[1]),
        )
        for problem in (there, here)
    ]
    for ours, expected in zip(*answers, strict=True):
        assert_close(ours, expected, 1e-9)


@pytest.mark.parametrize("cone", ["entry", "row", "column"])
def test_crfd_takes_the_steps_that_it_takes_in_memory(client, cone):
    there, here = on_cluster(FRAME), pv.completion_problem(stored(FRAME.value), 2)
    options = {"cone": cone, "initial_step_size": 1.0, "max_iterations": 2}
    ours, expected = (solve(pv.CRFD, problem, **options) for problem in (there, here))
    assert_close(ours.point.to_dense(), expected.point.to_dense())
    assert repr(there) == repr(here).replace("<", "<distributed_")


def test_a_nuclear_norm(client):
    here = pv.completion_problem(stored(FRAME.value), 4, nuclear=5)
    expected = solve(pv.P2GDR, here).point
    result = solve(pv.AcceleratedP2GDR, on_cluster(FRAME, rank=4, nuclear=5))
    assert result.converged and len(result.point.s) == 2
    assert_close(result.point.to_dense(), expected.to_dense(), 1e-5)


@pytest.mark.parametrize("loss", ["squared", "logistic", *FUNCTIONS])
def test_alternation_takes_the_steps_that_it_takes_in_memory(client, loss):
    values = FRAME.value > 0 if loss == "logistic" else FRAME.value
    # All weights of the second shard are 1, so it keeps none.
    weights = np.where(ROWS < 20, COLS % 3, 1.0)
    options = {"ridge": 0.01, "loss": loss}
    there = on_cluster(FRAME.assign(value=values, weight=weights), **options)
    here = pv.completion_problem(stored(values), 2, weights=stored(weights), **options)
    ours, expected = (
        solve(pv.AcceleratedP2GDR, problem, max_iterations=5)
        for problem in (there, here)
    )
    assert_close(ours.history["cost"], expected.history["cost"], 1e-7)
    assert_close(ours.point.to_dense(), expected.point.to_dense(), 1e-8)


def test_the_model_of_variable_projection_is_that_in_memory(client):
    problems = on_cluster(FRAME), pv.completion_problem(stored(FRAME.value), 2)
    there, here = (problem._objective.row_structure() for problem in problems)
    u, _, vt = problems[0].manifold.random_point(seed=0)
    for factors, both in (((u, vt.T), (there, here)), ((vt.T, u), (there.T, here.T))):
        models = (rows.reduced_model(*factors, np.full(2, 0.1)) for rows in both)
        for ours, expected in zip(*models, strict=True):
            assert_close(ours, expected)
        assert both[0].pair_count() == both[1].pair_count()


@pytest.mark.parametrize("optimizer", [pv.AcceleratedP2GDR, pv.HRTR])
def test_parquet_with_empty_partitions(client, optimizer, tmp_path):
    for i, part in enumerate([FRAME[:0], FRAME[:1000], FRAME[:0], FRAME[1000:]]):
        part.to_parquet(tmp_path / f"{i}.parquet")
    problem = distributed_completion_problem(dd.read_parquet(tmp_path), SHAPE, 2)
    result = solve(optimizer, problem, target_cost=1e-14)
    assert_close(result.point.to_dense(), TRUTH, 1e-6)
    holders = client.who_has(problem._objective.shards.futures).values()
    assert sorted(worker for (worker,) in holders) == sorted(client.nthreads())


def test_a_matrix_so_wide_that_its_shards_have_panels(client):
    shape, cols = (90, 250_000), COLS * 3571
    there = on_cluster(FRAME.assign(col=cols), shape)
    here = pv.completion_problem(
        sparse.coo_array((FRAME.value, (ROWS, cols)), shape), 2
    )
    assert len(here._objective.observed.starts) > 91
    ours, expected = (
        solve(pv.AcceleratedP2GDR, p, max_iterations=3).history for p in (there, here)
    )
    assert_close(ours["cost"], expected["cost"], 1e-7)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.AcceleratedP2GDR])
def test_a_dropped_problem_leaves_the_workers(client, optimizer):
    def held():
        return {key for keys in client.has_what().values() for key in keys}

    before = held()
    with without_collector():
        problem = on_cluster(FRAME)
        solve(optimizer, problem, max_iterations=4)
        assert held() - before
        del problem
        deadline = time.monotonic() + 30
        while held() - before and time.monotonic() < deadline:
            time.sleep(0.02)
        assert not held() - before


def test_decimals_are_read_and_a_problem_is_not_pickled(client):
    with dask.config.set({"dataframe.convert-string": False}):
        problem = on_cluster(FRAME.assign(value=FRAME.value.map(Decimal)))
    assert_close(problem.cost(problem.manifold.nearest_point(TRUTH)), 0)
    with pytest.raises(TypeError, match="build it again"):
        pickle.dumps(problem)


def test_csv(client, tmp_path):
    FRAME.assign(note="unused").to_csv(tmp_path / "entries.csv")
    source = dd.read_csv(tmp_path / "entries.csv", blocksize=30_000)
    problem = distributed_completion_problem(source, SHAPE, 2)
    truth = problem.manifold.nearest_point(2 * TRUTH)
    assert_close(problem.cost(truth), 0.5 * np.sum(FRAME.value**2), 1e-8)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.AcceleratedP2GDR])
def test_one_row_of_a_matrix_with_over_2_to_the_32_places(client, optimizer):
    frame = pd.DataFrame({"row": 99_999, "col": [5, 99_999], "value": [3.0, 4.0]})
    result = solve(optimizer, on_cluster(frame, (100_000, 100_000), 1))
    assert_close(result.point.entries(frame.row, frame.col), [3, 4])


def changed(column, value):
    frame = FRAME.assign(weight=1.0).astype({column: type(value)})
    frame.loc[2500, column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "options", "error", "message"),
    [
        (changed("row", 90), {}, ValueError, "90, which is out of range"),
        (changed("col", -1), {}, ValueError, "out of range"),
        (changed("col", 1.5), {}, ValueError, "whole numbers"),
        (changed("value", np.nan), {}, ValueError, "finite"),
        (changed("value", "n/a"), {}, TypeError, "'value'.*numeric"),
        (changed("weight", -1.0), {}, ValueError, "not negative"),
        (
            pd.concat([FRAME, FRAME[:1]], ignore_index=True),
            {},
            ValueError,
            rf"\({ROWS[0]}, {COLS[0]}\) twice",
        ),
        (FRAME[:0], {}, ValueError, "no observed entry"),
        (FRAME.rename(columns={"col": "item"}), {}, ValueError, "rename"),
        (
            FRAME.assign(value=np.sign(ROWS - 70) * (ROWS > 9)),
            {"loss": "logistic"},
            ValueError,
            "binary",
        ),
        (FRAME, {"shape": (10**12, 70)}, ValueError, "raw ids"),
        (FRAME, {"rank": 71}, ValueError, "rank"),
    ],
)
def test_bad_entries(client, frame, options, error, message):
    with pytest.raises(error, match=message):
        on_cluster(frame, **options)


# The shards of columns are made in iteration 2.
@pytest.mark.parametrize(
    ("method", "when"),
    [(pv.P2GDR, 4), (pv.AcceleratedP2GDR, 1), (pv.AcceleratedP2GDR, 4)],
)
def test_the_iterates_survive_the_death_of_a_worker(client, method, when):
    optimizer = method(max_iterations=8)
    expected = list(optimizer.iterate(pv.completion_problem(stored(FRAME.value), 2)))
    pids, iterates = client.run(os.getpid), []
    for iterate in optimizer.iterate(on_cluster(FRAME)):
        iterates.append(iterate)
        if iterate.iteration == when:
            victim, pid = pids.popitem()
            os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    assert victim not in client.nthreads()
    assert_close([i.cost for i in iterates], [i.cost for i in expected], 1e-7)
    assert_close(iterates[-1].point.to_dense(), expected[-1].point.to_dense(), 1e-8)
    replace_the_dead(client)


def replace_the_dead(client):
    try:
        client.wait_for_workers(2, timeout=30)
    except TimeoutError:  # On a busy machine, Dask may fail to replace the worker.
        client.cluster.scale(len(client.cluster.workers) + 1)
        client.wait_for_workers(2, timeout=120)


def test_a_source_that_has_changed_is_noticed_when_a_shard_is_rebuilt(client, tmp_path):
    path = tmp_path / "entries.csv"
    FRAME.to_csv(path)
    problem = distributed_completion_problem(dd.from_map(pd.read_csv, [path]), SHAPE, 2)
    FRAME.assign(value=FRAME.value + 1).to_csv(path)
    _, pid = client.run(os.getpid).popitem()
    os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    with pytest.raises(RuntimeError, match="the same ones whenever it is read"):
        solve(pv.P2GDR, problem)
    replace_the_dead(client)
