"""Writes format_2.pickle and format_2.npz. Run it under the code of commit d9cba90."""

import pickle
from functools import partial
from pathlib import Path

import autograd.numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean, Product, PSDFixedRank
from pymanopt.optimizers import ConjugateGradient
from stored_costs import cauchy, misfit, misfit_gradient

import pymanopt_variety as pv
from pymanopt_variety import extend
from pymanopt_variety.impute import LowRankImputer

rng = np.random.default_rng(0)
whole = rng.standard_normal((30, 2)) @ rng.standard_normal((2, 8))
table = np.where(rng.uniform(size=whole.shape) < 0.2, np.nan, whole)
weights = rng.uniform(0.5, 1, whole.shape)
variety = pv.DeterminantalVariety(30, 8, 2)
cost, gradient = partial(misfit, whole), partial(misfit_gradient, whole)
problems = {
    "completion": pv.completion_problem(table, 2),
    "penalised": pv.completion_problem(
        table, 2, weights=weights, ridge=0.1, nuclear=0.5, loss="huber"
    ),
    "loss": pv.completion_problem(table, 2, loss=cauchy),
    "matrix": pv.matrix_problem(variety, cost, nuclear=0.5),
    "by hand": pv.matrix_problem(
        variety, cost, gradient=gradient, backend=pymanopt.function.numpy
    ),
}
problem, quiet = problems["completion"], {"verbosity": 0, "max_iterations": 3}
names = "PGD P2GD P2GDR P2GDPGD RFD RFDR CRFD CRFDR HRTR AcceleratedP2GDR"
optimizers = [getattr(pv, name)(**quiet) for name in names.split()]
result = pv.P2GDR(**quiet, log_verbosity=1).run(problem)


def problem_on(manifold, function):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(function))


offsets = problem_on(
    Product([variety, Euclidean(8)]), lambda u, s, vt, b: cost((u * s) @ vt + b)
)
gram = problem_on(PSDFixedRank(8, 2), lambda y: misfit(whole.T @ whole, y @ y.T))
kinked = problem_on(variety, lambda u, s, vt: np.sum(np.sqrt(s)))
rivals = [pv.P2GDR(), ConjugateGradient(), pv.OnFactors(ConjugateGradient())]
imputers = [
    LowRankImputer(random_state=0).fit(table),
    LowRankImputer(rank=2, loss="huber", random_state=0).fit(table),
]
stored = {
    "whole": whole,
    "table": table,
    "sets": [variety, pv.PSDVariety(4, 2)],
    "problems": problems,
    "costs": {name: each.cost(result.point) for name, each in problems.items()},
    "optimizers": optimizers,
    "on factors": pv.OnFactors(ConjugateGradient(verbosity=0)),
    "parts": [extend.LineSearch(), extend.Threshold(0.1)],
    "result": result,
    "iterate": next(optimizers[0].iterate(problem)),
    "vector": variety.projection(result.point, whole),
    "free result": pv.AcceleratedP2GDR(**quiet, log_verbosity=1).run(offsets),
    "gram result": pv.HRTR(verbosity=0).run(gram),
    "comparison": pv.compare(problem, rivals, target_cost=1e-3),
    "refused": pv.compare(kinked, optimizers[:1]),
    "benchmark": pv.compare_many(
        [(problem, variety.random_point(seed=seed)) for seed in range(2)],
        rivals[:2],
        target_cost=1e-3,
    ),
    "report": pv.check_derivatives(problem, seed=0),
    "imputers": imputers,
    "filled": [imputer.transform(table) for imputer in imputers],
}
stored["tables"] = {name: str(stored[name]) for name in ("comparison", "benchmark")}
Path(__file__).with_name("format_2.pickle").write_bytes(pickle.dumps(stored))
np.savez(Path(__file__).with_name("format_2.npz"), **result.point._asdict())
