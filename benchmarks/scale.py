"""Time and memory from 1e6 to 1e8 entries, beside cmfrec, and on a Dask cluster.

python benchmarks/scale.py [--only growth cmfrec gathered cluster] [--largest 1e8]

Memory is read from /proc, so that part needs Linux.
"""

import argparse
import ctypes
import gc
import tempfile
import time
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pymanopt
from common import (
    cmfrec_als,
    cost_at_residual,
    describe_machine,
    gaussian_completion,
    median,
    table,
    timed,
)

from pymanopt_variety import (
    P2GDR,
    AcceleratedP2GDR,
    DeterminantalVariety,
    completion_problem,
)

OPTIMIZERS = (P2GDR, AcceleratedP2GDR)


def memory(field):
    return 1024 * int(Path("/proc/self/status").read_text().split(field)[1].split()[0])


def with_peak(function, *args):
    """Seconds, value, and how far resident memory rose during the call."""
    gc.collect()  # Garbage that was freed during the call would hide part of the rise.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = memory("VmRSS:")
    seconds, value = timed(function, *args)
    return seconds, value, memory("VmHWM:") - before


def solve(optimizer, data, problem=None, max_iterations=None):
    """Run to relative residual 1e-6, which must be reached unless there is a budget."""
    target = cost_at_residual(data)
    method = optimizer(
        target_cost=target, max_iterations=max_iterations or 1000, verbosity=0
    )
    result = method.run(problem or completion_problem(data, 10))
    assert max_iterations or result.cost <= target, result
    return result


def iteration_time(result):
    return median(np.diff(result.history["time"]))


def growth(arguments):
    cases = [(10**k, 100, False) for k in (4, 5, 6) if 10**k * 100 <= arguments.largest]
    rows = []
    for n, per_row, skewed in [*cases, (10**5, 300, False), (10**5, 100, True)]:
        data = gaussian_completion(n, per_row=per_row, skewed=skewed)
        for optimizer in OPTIMIZERS:
            seconds, result, peak = with_peak(solve, optimizer, data, None, 12)
            residual = (result.cost / cost_at_residual(data, 1.0)) ** 0.5
            name = f"{n:.0e} rows of {per_row}" + ", skewed" * skewed
            figures = (
                seconds,
                residual,
                iteration_time(result),
                peak / data.nnz,
            )
            rows.append([name, optimizer.__name__, *figures])
    header = [
        "data",
        "solver",
        "seconds",
        "residual",
        "s / iteration",
        "bytes / entry",
    ]
    table("Rank 10, at most 12 iterations, set-up included", header, rows)


def cmfrec(_):
    data = gaussian_completion(10**5).tocoo()
    rows = [[o.__name__, timed(solve, o, data)[0]] for o in OPTIMIZERS]
    for name, (sweeps, seconds, _) in cmfrec_als(data, cost_at_residual(data)).items():
        rows.append([f"{name}, {sweeps} sweeps", seconds])
    table("1e7 entries", ["solver", "seconds"], rows)


def gathered(_):
    data = gaussian_completion(10**5, rank=2, per_row=30).tocoo()
    variety = DeterminantalVariety(*data.shape, 2)

    @pymanopt.function.autograd(variety)
    def cost(u, s, vt):
        return 0.5 * anp.sum(((u[data.row] * vt.T[data.col]) @ s - data.data) ** 2)

    problem = pymanopt.Problem(variety, cost)
    seconds, result, peak = with_peak(solve, AcceleratedP2GDR, data, problem)
    title = "An autograd cost at 100,000², rank 2, 3e6 entries"
    table(
        title,
        ["seconds", "iterations", "MB"],
        [[seconds, result.iterations, peak // 10**6]],
    )


def loopback_bytes():
    return int(Path("/proc/net/dev").read_text().split("lo:")[1].split()[0])


def cluster(_):
    import dask.dataframe as dd
    import pandas as pd
    from distributed import Client

    from pymanopt_variety.distributed import distributed_completion_problem

    data, rows = gaussian_completion(10**5).tocoo(), []
    frame = pd.DataFrame({"row": data.row, "col": data.col, "value": data.data})

    def measure(place, make):
        seconds, problem = timed(make)
        for optimizer in OPTIMIZERS:
            method = optimizer(max_iterations=7)
            marks = [
                (time.perf_counter(), loopback_bytes()) for _ in method.iterate(problem)
            ]
            step, moved = np.median(np.diff(marks, axis=0), axis=0)
            rows.append(
                [place, optimizer.__name__, seconds, len(marks) - 1, step, moved / 1e6]
            )

    measure("in memory", lambda: completion_problem(data, 10))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with tempfile.TemporaryDirectory() as folder, Client(**options):
        for i in range(8):
            frame[i::8].to_parquet(f"{folder}/{i}.parquet")
        source = dd.read_parquet(folder)
        measure(
            "2 workers", lambda: distributed_completion_problem(source, data.shape, 10)
        )
    header = [
        "where",
        "solver",
        "set-up",
        "iterations",
        "s / iteration",
        "MB / iteration",
    ]
    table("1e7 entries; MB counts all traffic on loopback", header, rows)


if __name__ == "__main__":
    parts = {f.__name__: f for f in (growth, cmfrec, gathered, cluster)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--largest", type=float, default=1e8)
    arguments = parser.parse_args()
    describe_machine()
    for optimizer in OPTIMIZERS:  # Compiles or loads the kernels.
        solve(optimizer, gaussian_completion(1000))
    for name in arguments.only:
        parts[name](arguments)
