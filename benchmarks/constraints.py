"""Max-Cut relaxations and the nearest correlation matrix, with default threads.

python benchmarks/constraints.py --data FOLDER [--only max_cut narrow large ...]

The folder holds graphs as .npz files with the arrays rows, cols, weights and n, which
list each edge once. Files without weights are passed over.
"""

import math
import time
import warnings
from contextlib import suppress
from functools import partial

import autograd.numpy as anp
import numpy as np
import pymanopt
from common import median, run_parts, table, timed, with_peak
from pymanopt.manifolds import Oblique
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from scipy import sparse

from pymanopt_variety import (
    AcceleratedP2GDR,
    ElliptopeVariety,
    linear_problem,
    lower_bound,
    matrix_problem,
)

# The values of the relaxation on graphs of Helmberg and Rendl's Gset. All but the first
# are the verified bounds of VSDP.
PUBLISHED = {
    "G1": 12083.19763,
    "G11": 629.164783,
    "G32": 1567.63964,
    "G51": 4006.25552,
    "G60": 15222.2680,
}
GAP, CAP, SEEDS = 1e-6, 60.0, range(3)


class _Finished(Exception):
    pass


def cut_matrix(rows, cols, weights, n):
    """Minus a quarter of the Laplacian."""
    graph = sparse.coo_array((weights / 4, (rows, cols)), shape=(int(n), int(n)))
    graph = (graph + graph.T).tocsr()
    return graph - sparse.diags_array(graph.sum(axis=1))


def solved(problem, start=None, **options):
    return AcceleratedP2GDR(verbosity=0, **options).run(problem, initial_point=start)


def on_oblique(solver, functions, start, line):
    """The seconds in which one of pymanopt's solvers gets to a cost, or infinity."""
    manifold, arrival = Oblique(*start.shape), [math.inf]
    decorate, (cost, gradient, hessian) = pymanopt.function.numpy(manifold), functions

    def watched(y):
        value, seconds = cost(y), time.perf_counter() - began
        if value <= line:
            arrival.append(seconds)
        if value <= line or seconds > CAP:
            raise _Finished
        return value

    problem = pymanopt.Problem(
        manifold,
        decorate(watched),
        euclidean_gradient=decorate(gradient),
        euclidean_hessian=decorate(hessian),
    )
    limits = {"max_iterations": 10**6, "max_cost_evaluations": 10**7}
    optimizer = solver(verbosity=0, min_gradient_norm=0, min_step_size=0, **limits)
    with suppress(_Finished):
        began = time.perf_counter()
        optimizer.run(problem, initial_point=start)
    return arrival[-1]


def to_the_line(make, functions, variety, line):
    """The median seconds of each solver. Ours include making the problem."""
    times = []
    for seed in SEEDS:
        u, s, _ = start = variety.random_point(seed=seed)
        making, problem = timed(make)
        result = timed(solved, problem, start, target_cost=line)[1]
        assert result.cost <= line
        ours = making + result.history["time"][-1]
        peers = (
            on_oblique(solver, functions, (u * np.sqrt(s)).T, line)
            for solver in (TrustRegions, ConjugateGradient)
        )
        times.append([ours, *peers])
    ours, *peers = map(median, zip(*times, strict=True))
    return ours, *peers, min(peers) / ours


def linear_functions(matrix):
    """By hand, and with one sparse product for a point's cost and gradient."""
    latest = [None, None]

    def image(y):
        if y is not latest[0]:
            latest[:] = y, (matrix @ y.T).T
        return latest[1]

    return (
        lambda y: float(np.sum(y * image(y))),
        lambda y: 2 * image(y),
        lambda y, z: 2 * (matrix @ z.T).T,
    )


def _max_cut_row(name, matrix):
    n = matrix.shape[0]
    variety = ElliptopeVariety(n, math.ceil(math.sqrt(2 * n)))
    problem = linear_problem(variety, matrix)
    solved(problem, max_iterations=1)  # Loads the kernel.
    seconds, result = timed(solved, problem)
    assert result.converged
    bound_seconds, bound = timed(lower_bound, problem, result.point)
    error = abs(result.cost / PUBLISHED.get(name, math.nan) + 1)
    race = to_the_line(
        lambda: linear_problem(variety, matrix),
        linear_functions(matrix),
        variety,
        result.cost + GAP * abs(result.cost),
    )
    gap, rank = (result.cost - bound) / abs(result.cost), len(result.point.s)
    return [name, n, variety.max_rank, *race, seconds, rank, error, gap, bound_seconds]


def _read_graphs(folder):
    paths = sorted(folder.glob("*.npz")) if folder else []
    graphs = {path.stem: np.load(path) for path in paths}
    return {name: cut_matrix(**x) for name, x in graphs.items() if "weights" in x}


def _random_graph(n, edges, rng):
    return cut_matrix(*rng.integers(n, size=(2, edges)), np.ones(edges), n)


def _torus(height, width, rng):
    """With random signs on its edges."""
    grid = np.arange(n := height * width).reshape(height, width)
    neighbours = np.append(np.roll(grid, 1, axis=0), np.roll(grid, 1, axis=1))
    signs = rng.choice([-1.0, 1.0], 2 * n)
    return cut_matrix(np.tile(grid.ravel(), 2), neighbours, signs, n)


def max_cut(arguments):
    rows = (_max_cut_row(*item) for item in _read_graphs(arguments.data).items())
    header = [
        "graph",
        "n",
        "r",
        "ours",
        "trust regions",
        "CG",
        "speed-up",
        "to the end",
    ]
    header += ["rank", "error", "gap", "bound"]
    table(f"Seconds to {GAP:g} of the minimum, and then to the end", header, rows)


def narrow(arguments):
    """At r = 32, on the given graphs and on four small ones."""
    rng = np.random.default_rng(0)
    graphs = _read_graphs(arguments.data) | {
        "random, degree 4": _random_graph(1500, 3000, rng),
        "random, degree 10": _random_graph(2000, 10_000, rng),
        "random, degree 40": _random_graph(1000, 20_000, rng),
        "torus": _torus(20, 30, rng),
    }

    def row(name, matrix):
        variety = ElliptopeVariety(n := matrix.shape[0], 32)
        make = partial(linear_problem, variety, matrix)
        least = solved(make()).cost
        line = least + GAP * abs(least)
        return [name, n, *to_the_line(make, linear_functions(matrix), variety, line)]

    rows = [row(*item) for item in graphs.items()]
    header = ["graph", "n", "ours", "trust regions", "CG", "speed-up"]
    table(f"Seconds to {GAP:g} of the minimum, at r = 32", header, rows)
    print(f"\nMedian speed-up: {median(row[-1] for row in rows):.1f}")


def large(_):
    n, r, rng = 10**5, 32, np.random.default_rng(0)
    graphs = {"random": _random_graph(n, 250_000, rng), "torus": _torus(250, 400, rng)}

    def row(name, matrix):
        problem = linear_problem(ElliptopeVariety(n, r), matrix)
        seconds, result, peak = with_peak(partial(solved, max_time=900), problem)
        times, costs = result.history["time"], result.history["cost"]
        near = times[np.argmax(costs <= result.cost + GAP * abs(result.cost))]
        bound_seconds, bound, bound_peak = with_peak(lower_bound, problem, result.point)
        gap = (result.cost - bound) / abs(result.cost)
        run = near, seconds, result.status.name, len(result.point.s), peak / 1e6
        return [name, *run, gap, bound_seconds, bound_peak / 1e6]

    header = ["graph", f"to {GAP:g}", "to the end", "status", "rank", "MB"]
    header += ["gap", "bound", "MB"]
    rows = (row(*item) for item in graphs.items())
    table(
        f"10⁵ nodes at r = {r}, whose factor takes {8e-6 * n * r:.0f} MB", header, rows
    )


def _invalid_correlations(n):
    rng = np.random.default_rng(0)
    uniform = np.triu(rng.uniform(-1, 1, (n, n)), 1)
    sample = rng.standard_normal((1000, 10)) @ rng.standard_normal((10, n))
    sample += 2 * rng.standard_normal(sample.shape)
    is_seen = rng.random(sample.shape) < 0.5
    sample = is_seen * (sample - sample.mean(axis=0)) / sample.std(axis=0)
    pairwise = sample.T @ sample / (1.0 * is_seen.T @ is_seen)
    np.fill_diagonal(pairwise, 1)
    return {"uniform": uniform + uniform.T + np.eye(n), "pairwise": pairwise}


def _statsmodels(given, line):
    """It has no test for a cost, so its iterations double until they are enough."""
    from statsmodels.stats.correlation_tools import corr_nearest

    for iterations in 2 ** np.arange(3, 12):
        with warnings.catch_warnings(action="ignore"):
            share = (iterations + 0.5) / len(given)
            seconds, found = timed(corr_nearest, given, n_fact=share)
        # Its last iterate is not quite feasible, and all are measured alike.
        found = (
            ElliptopeVariety(*given.shape).as_point(_positive_part(found)).to_dense()
        )
        if np.sum((found - given) ** 2) <= line:
            return seconds
    return math.inf


def _positive_part(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) @ vectors.T


def _correlation_row(name, given):
    def make():
        return matrix_problem(variety, lambda x: anp.sum((x - given) ** 2))

    variety = ElliptopeVariety(*given.shape)
    seconds, result = timed(solved, make())
    assert result.converged
    functions = (
        lambda y: float(np.sum((y.T @ y - given) ** 2)),
        lambda y: 4 * y @ (y.T @ y - given),
        lambda y, z: 4 * (z @ (y.T @ y - given) + y @ ((m := y.T @ z) + m.T)),
    )
    line, bound = result.cost * (1 + GAP), lower_bound(make(), result.point)
    race = to_the_line(make, functions, variety, line)[:3]
    rank, gap = len(result.point.s), 1 - bound / result.cost
    return [name, *race, _statsmodels(given, line), seconds, rank, gap]


def correlation(_):
    header = ["matrix", "ours", "trust regions", "CG", "corr_nearest", "to the end"]
    rows = (_correlation_row(*item) for item in _invalid_correlations(500).items())
    title = f"Seconds to {GAP:g} of the least distance, at n = r = 500"
    table(title, [*header, "rank", "gap"], rows)


if __name__ == "__main__":
    run_parts(__doc__, [max_cut, narrow, large, correlation])
