"""Time to a good answer, beside pymanopt and cmfrec, with default threads.

python benchmarks/speed.py [--data FOLDER] [--only completion weighted ...]
"""

import os
import subprocess
import sys
import tempfile
import timeit
from collections import defaultdict
from functools import partial

import autograd.numpy as anp
import numpy as np
import pymanopt
from common import (
    PLAIN_CMF,
    RECORDS,
    cmfrec_als,
    cost_at_residual,
    from_random_starts,
    gaussian_completion,
    median,
    movielens,
    real_data,
    run_parts,
    table,
    timed,
)
from pymanopt.manifolds import FixedRankEmbedded
from pymanopt.optimizers import ConjugateGradient, TrustRegions

from pymanopt_variety import (
    HRTR,
    P2GDR,
    AcceleratedP2GDR,
    OnFactors,
    compare,
    compare_many,
    completion_problem,
    gallery,
)

TARGET = 1e-15


def solve(optimizer, make_problem, start=None, target=TARGET, **options):
    method = optimizer(target_cost=target, verbosity=0, **{"max_time": 60, **options})
    return method.run(make_problem(), initial_point=start)


def pymanopt_problem(data, rank, by_hand):
    manifold = FixedRankEmbedded(*data.shape, rank)
    a, w = data.toarray(), data.astype(bool).toarray() * 1.0

    @pymanopt.function.autograd(manifold)
    def cost(u, s, vt):
        return 0.5 * anp.sum(w * ((u * s) @ vt - a) ** 2)

    @pymanopt.function.numpy(manifold)
    def gradient(u, s, vt):
        g = w * ((u * s) @ vt - a)
        gv = g @ vt.T
        return gv * s, np.sum(u * gv, axis=0), s[:, None] * (u.T @ g)

    return pymanopt.Problem(
        manifold, cost, euclidean_gradient=gradient if by_hand else None
    )


def completion(_):
    cases = [gallery.completion(seed=seed) for seed in range(9)]
    forms = {
        "autograd": (
            partial(pymanopt_problem, by_hand=False),
            [ConjugateGradient(), AcceleratedP2GDR(), AcceleratedP2GDR(record=False)],
        ),
        "hand-written gradient": (
            partial(pymanopt_problem, by_hand=True),
            [ConjugateGradient()],
        ),
        "completion_problem": (
            completion_problem,
            [
                ConjugateGradient(),
                OnFactors(ConjugateGradient()),
                OnFactors(TrustRegions()),
                P2GDR(),
                HRTR(),
                AcceleratedP2GDR(),
            ],
        ),
    }
    runs = defaultdict(list)
    # Each instance meets all forms in turn, so that a drift of the machine hits all.
    for case in cases:
        for form, (make, solvers) in forms.items():
            options = {"initial_point": case.initial_point, "target_cost": TARGET}
            for row in compare(make(case.data, 15), solvers, **options).rows:
                runs[row["optimizer"], form].append(row)
    keys = ["time", "iterations", "work"]
    rows = [
        [*name, *(median(row[key] for row in own) for key in keys)]
        for name, own in runs.items()
    ]
    rows = [[*row, rows[0][2] / row[2]] for row in rows]
    for row, own in zip(rows, runs.values(), strict=True):
        row.append(sum(run["cost"] <= TARGET for run in own))
    header = ["solver", "cost given as", *keys, "speed-up", "solved"]
    table("The paper's completion problem, 9 instances", header, rows)


def weighted(_):
    print("\nThe paper's weighted problem")
    for solvers, count in (([AcceleratedP2GDR()], 100), ([HRTR(), P2GDR()], 10)):
        cases = (gallery.weighted_approximation(seed=seed) for seed in range(count))
        print(f"\n{compare_many(cases, solvers, target_cost=TARGET, max_time=60)}")


def million(_):
    data = gaussian_completion(10_000).tocoo()
    target, rows = cost_at_residual(data), []
    contenders = {
        f"{optimizer.__name__}, r = {r}": (
            None,
            lambda o=optimizer, r=r: solve(
                o, lambda: completion_problem(data, r), None, target
            ),
        )
        for optimizer, r in (
            (AcceleratedP2GDR, 10),
            (P2GDR, 10),
            (AcceleratedP2GDR, 30),
        )
    }
    for name, fit in cmfrec_als(data, target).items():
        assert fit.cost <= target
        contenders[name] = fit.sweeps, fit.refit
    rounds = [{name: timed(f) for name, (_, f) in contenders.items()} for _ in range(5)]
    problem = completion_problem(data, 10)
    point, objective = problem.manifold.random_point(seed=0), problem._objective
    one_pass = median(
        timeit.repeat(lambda: objective.evaluate(point), number=1, repeat=50)
    )
    for name, (sweeps, _) in contenders.items():
        seconds, result = median(r[name][0] for r in rounds), rounds[0][name][1]
        if sweeps:
            rows.append([name, seconds, sweeps, seconds / sweeps / one_pass, ""])
            continue
        assert result.cost <= target
        step = median(median(np.diff(r[name][1].history["time"])) for r in rounds)
        tried = result.rank_reductions_tried
        rows.append([name, seconds, result.iterations, step / one_pass, tried])
    header = ["solver", "seconds", "iterations", "passes an iteration", "reductions"]
    table(f"1e6 entries; one fused pass takes {1e3 * one_pass:.1f} ms", header, rows)


def high_rank(_):
    from cmfrec import CMF

    ratings = movielens()
    problem = partial(completion_problem, ratings, ridge=0.05)

    def iteration(rank):
        result = solve(AcceleratedP2GDR, partial(problem, rank), max_iterations=25)
        return 1e3 * median(np.diff(result.history["time"]))

    def sweep(rank):
        long, short = (
            timed(CMF(k=rank, niter=n, **PLAIN_CMF).fit, ratings)[0] for n in (25, 5)
        )
        return 1e3 * (long - short) / 20

    rows = (
        [rank, *(median(f(rank) for _ in range(5)) for f in (iteration, sweep))]
        for rank in (16, 32, 50, 100)
    )
    header = ["rank", "AcceleratedP2GDR", "cmfrec ALS, conjugate gradients"]
    table("MovieLens: milliseconds an iteration", header, rows)


def real(arguments):
    if arguments.data is None:
        print("\nReal data skipped: pass its folder as --data.")
        return
    rows = []
    for name in RECORDS:
        data, rank, target = real_data(arguments.data, name)
        problem = completion_problem(data, rank)
        rows.append([name, *from_random_starts(problem, target, 20)])
    table(
        "Real data, AcceleratedP2GDR",
        ["set", "reach the record", "median seconds"],
        rows,
    )


def compilation(_):
    code = (
        "import pymanopt_variety as pv, pymanopt_variety.gallery as g, time;"
        "t = time.perf_counter(); c = g.completion();"
        "pv.AcceleratedP2GDR(verbosity=0).run(c.problem); "
        "print(time.perf_counter() - t)"
    )
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        rows = [
            [
                name,
                float(
                    subprocess.check_output(
                        [sys.executable, "-c", code], env=environment
                    )
                ),
            ]
            for name in ("empty", "filled")
        ]
    table("First solve in a new process", ["cache of kernels", "seconds"], rows)


if __name__ == "__main__":
    run_parts(__doc__, [completion, weighted, million, high_rank, real, compilation])
