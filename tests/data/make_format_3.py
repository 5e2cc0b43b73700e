"""Writes format_3.pickle. Run it under the code of commit 41459e8."""

import pickle
from functools import partial
from pathlib import Path

import autograd.numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean, Oblique, Product
from pymanopt.optimizers import ConjugateGradient
from scipy import sparse
from stored_costs import misfit

import pymanopt_variety as pv

rng = np.random.default_rng(0)
matrix = rng.standard_normal((12, 12)) + 1j * rng.standard_normal((12, 12))
real, ring = matrix.real.copy(), sparse.eye_array(41, k=1) + sparse.eye_array(41, k=-40)
problems = {
    "elliptope": pv.linear_problem(pv.ElliptopeVariety(12, 5), real),
    "sparse": pv.linear_problem(pv.ElliptopeVariety(41, 4), ring),
    "blocks": pv.linear_problem(pv.ElliptopeVariety(12, 8, block=3), real),
    "phases": pv.linear_problem(pv.ElliptopeVariety(12, 4, dtype=complex), matrix),
    "spectrahedron": pv.linear_problem(pv.SpectrahedronVariety(12, 2), real),
    "state": pv.linear_problem(pv.SpectrahedronVariety(12, 2, dtype=complex), matrix),
    "nearest": pv.matrix_problem(pv.ElliptopeVariety(12, 9), partial(misfit, real)),
    "complex": pv.completion_problem(matrix, 2, nuclear=0.5),
}
solve = pv.AcceleratedP2GDR(verbosity=0).run
results = {name: solve(problem) for name, problem in problems.items()}


def problem_on(manifold, function):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(function))


intercept = problem_on(
    Product([pv.SpectrahedronVariety(12, 3), Euclidean(1)]),
    lambda u, s, vt, b: misfit(real, (u * s) @ vt + b),
)
rivals = [pv.HRTR(), pv.PGD(), pv.OnFactors(ConjugateGradient())]
stored = {
    "matrix": matrix,
    "sets": [
        *(problem.manifold for problem in problems.values()),
        pv.PSDVariety(12, 2, dtype=complex),
    ],
    "problems": problems,
    "results": results,
    "bounds": {
        name: pv.lower_bound(problem, results[name])
        for name, problem in problems.items()
        if name != "complex"
    },
    "free result": solve(intercept),
    "oblique result": solve(
        problem_on(Oblique(5, 12), lambda y: np.sum(real * (y.T @ y)))
    ),
    "comparison": pv.compare(problems["elliptope"], rivals),
    "benchmark": pv.compare_many([problems["state"], problems["phases"]], rivals[:1]),
}
stored["tables"] = {name: str(stored[name]) for name in ("comparison", "benchmark")}
Path(__file__).with_name("format_3.pickle").write_bytes(pickle.dumps(stored))
