"""Stiff problems, with default threads.

python benchmarks/stiff.py [--only small chains]
"""

import math
from functools import partial

from common import median, run_parts, table, timed, with_peak
from pymanopt.optimizers import TrustRegions
from stiff_problems import (
    OVERLAPPING,
    averaging,
    chain,
    gauss_newton,
    phase_cut,
    small_parts,
    trusted_blocks,
    uneven_variances,
)

from pymanopt_variety import AcceleratedP2GDR, OnFactors, compare

GAP, CAP = 1e-6, 10.0
PROBLEMS = {
    "one trusted block, n = 12, weight 1e4": partial(trusted_blocks, 12, 1e4),
    "the same, weight 1e6": partial(trusted_blocks, 12, 1e6),
    "the same, n = 30": partial(trusted_blocks, 30, 1e6),
    "three blocks, n = 12, weight 1e4": partial(
        trusted_blocks, 12, 1e4, 1, OVERLAPPING
    ),
    "three blocks, weight 1e6": partial(trusted_blocks, 12, 1e6, 1, OVERLAPPING),
    "three blocks, n = 20": partial(trusted_blocks, 20, 1e6, 1, OVERLAPPING),
    "uneven variances, n = 20": partial(uneven_variances, 20, 1e-3),
    "uneven variances, n = 50": partial(uneven_variances, 50, 1e-4),
    "PhaseCut, 150 rows": partial(phase_cut, 24, 150, 0.02),
    "PhaseCut, 600 rows": partial(phase_cut, 100, 600, 0.05, 1),
    "20 small parts": partial(small_parts, 20, 8),
    "400 small parts": partial(small_parts, 400, 6, 1),
}


def solved(problem, **options):
    return AcceleratedP2GDR(verbosity=0, **options).run(problem)


def small(_):
    def row(name, make):
        solved(problem := make(), max_iterations=1)  # Loads the kernels.
        seconds, result = timed(solved, problem)
        line = result.cost + GAP * abs(result.cost)
        solvers = [AcceleratedP2GDR(), OnFactors(TrustRegions(max_iterations=10**6))]
        race = compare(problem, solvers, target_cost=line, max_time=CAP)
        times = [x["time"] if x["cost"] <= line else math.inf for x in race.rows]
        return [name, *times, seconds, sum(result.work), result.status.name]

    header = ["problem", "ours", "trust regions", "to the end", "passes", "status"]
    rows = (row(*item) for item in PROBLEMS.items())
    table(f"Seconds to {GAP:g} of the minimum, and then to the end", header, rows)


def chains(_):
    def row(count, d):
        problem = averaging(laplacian := chain(count, d), d)
        solved(problem, max_iterations=1)
        runs = [
            (timed(solved, problem), timed(gauss_newton, laplacian, d))
            for _ in range(5)
        ]
        ours, theirs = (median(run[k][0] for run in runs) for k in (0, 1))
        (_, result), (_, least) = runs[0]
        assert result.converged and math.isclose(result.cost, least, rel_tol=1e-9)
        return [
            count,
            d,
            ours,
            theirs,
            ours / theirs,
            with_peak(solved, problem)[2] / 1e6,
        ]

    header = ["poses", "dimensions", "ours", "Gauss-Newton", "ratio", "MB"]
    rows = (row(count, d) for d in (2, 3) for count in (1000, 10_000))
    table("Chains of poses at r = 5: seconds to the end", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, [small, chains])
