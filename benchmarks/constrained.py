"""General constraints, with default threads.

python benchmarks/constrained.py --data FOLDER [--only programs functions large]

The folder holds `sdplib`. CSDP is called as the program `csdp`.
"""

import math
from statistics import geometric_mean

import constrained_fields
import numpy as np
import programs as library
from common import run_parts, table, timed, with_peak
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator

from pymanopt_variety import (
    AcceleratedP2GDR,
    SpectrahedronVariety,
    constrained,
    linear_problem,
)

ACCURACY, CAP, LARGE = 1e-5, 40.0, 250
# Those of SDPLIB's table, with the sign of a minimisation.
MINIMA = {
    "control1": -17.784627,
    "qap5": 436.0,
    "qap7": 424.816,
    "theta2": -32.879169,
    "gpp124-2": 46.862295,
    "truss2": 123.38036,
    "theta4": -50.321222,
    "gpp250-2": 81.868959,
    "thetaG11": -400.0,
    "qpG11": -2448.659,
}
RELATIVES = {
    "theta, 300 nodes": (library.theta, 300, 30),
    "theta by signs, 300": (library.theta_by_signs, 300, 8),
    "Max-Cut, 500": (library.max_cut, 500, 5),
    "bisection, 500": (library.bisection, 500, 5),
}


def solved(problem, start=None, **options):
    optimizer = AcceleratedP2GDR(verbosity=0, **{"max_time": CAP, **options})
    return optimizer.run(problem, initial_point=start)


def programs(arguments):
    """A solver that is not accurate within the cap counts as taking that long."""
    ratios = []

    def row(name, C, A, b, least=None, blocks=None):
        def is_accurate(X):
            missed = np.linalg.norm(A @ X.ravel() - b) / (1 + np.linalg.norm(b))
            return max(missed, abs((C * X).sum() - least) / (1 + abs(least))) < ACCURACY

        solved(library.as_problem(C, A, b), max_iterations=3)  # Loads the kernels.
        ours, result = timed(lambda: solved(library.as_problem(C, A, b)))
        interior, value = library.csdp(C, A, b, 1e-6, CAP, blocks)
        least = least or (value if math.isfinite(value) else result.cost)
        ours = (
            ours if result.converged and is_accurate(result.point.to_dense()) else CAP
        )
        # SCS gets the loosest of its tolerances that is enough.
        for tolerance in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
            splitting, X = library.scs(C, A, b, tolerance, CAP)
            if splitting >= CAP or is_accurate(X):
                break
        if C.shape[0] >= LARGE:
            ratios.append([min(x, CAP) / ours for x in (splitting, interior)])
        times = (x if x < CAP else f"over {CAP:g}" for x in (ours, splitting, interior))
        return [name, C.shape[0], len(b), *times]

    def rows():
        for name, least in MINIMA.items():
            *data, blocks = library.sdplib(arguments.data, name)
            yield row(name, *data, least, blocks)
        for name, (make, n, degree) in RELATIVES.items():
            yield row(name, *make(n, library.random_graph(n, degree, seed=1)))

    header = ["program", "n", "constraints", "ours", "SCS", "CSDP"]
    table(f"Seconds until each returns, within {ACCURACY:g}", header, rows())
    means = (f"{geometric_mean(x):.3g}" for x in zip(*ratios, strict=True))
    print(f"From n = {LARGE} on, SCS and CSDP take at least", *means, "times as long.")


def functions(_):
    ratios = []

    def row(make):
        problem, start = constrained_fields.as_problem(case := make())
        solved(problem, start, max_iterations=3)
        end, result = timed(solved, problem, start)

        def seconds(rows):
            for time, cost, violation in rows:
                if violation < 1e-6 and abs(cost / result.cost - 1) < ACCURACY:
                    return time
            return CAP

        columns = (result.history[key] for key in ("time", "cost", "violation"))
        ours = seconds(zip(*columns, strict=True))
        theirs = seconds(constrained_fields.on_factors(case, CAP))
        ratios.append(theirs / ours)
        return [make.__name__, ours, theirs, ratios[-1], end, result.status.name]

    header = ["problem", "ours", "L-BFGS-B", "ratio", "to the end", "status"]
    title = f"Seconds to a violation of 1e-6 and {ACCURACY:g} of the cost"
    table(title, header, map(row, constrained_fields.CASES))
    print(f"The geometric mean is {geometric_mean(ratios):.3g}.")


def large(_):
    def row(n):
        def times(block):
            return np.broadcast_to(-block.sum(axis=0), block.shape)

        edges = library.random_graph(n, 2)
        rows = library.symmetric_rows(np.arange(edges.shape[1]), *edges, 1, n)
        ones = LinearOperator((n, n), times, matmat=times, dtype=float)
        problem = linear_problem(SpectrahedronVariety(n, 20), ones)
        problem = constrained(problem, LinearConstraint(rows, 0, 0))
        solved(problem, max_iterations=3)
        seconds, result, peak = with_peak(lambda: solved(problem, max_time=300))
        return [
            n,
            edges.shape[1],
            f"{-result.cost:.3f}",
            seconds,
            peak / 1e6,
            result.status.name,
        ]

    header = ["nodes", "edges", "theta", "seconds", "MB", "status"]
    table("Lovász's number at r = 20", header, map(row, (5000, 10_000, 20_000)))


if __name__ == "__main__":
    run_parts(__doc__, [programs, functions, large])
