"""Costs that a user writes, and hard completion, with default threads.

python benchmarks/own_costs.py [--data FOLDER] [--only seconds hard ...]

The part "seconds" also draws docs/img/speed-ups.png.
"""

import math
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
import pymanopt
from common import (
    RECORDS,
    from_random_starts,
    gaussian_completion,
    hard_completion,
    median,
    real_data,
    relative_residual,
    run_parts,
    table,
    with_peak,
)
from families import FAMILIES, inverse_laplacian, poisson_equation
from fields import FIELDS, indexed, link_prediction
from held_out_fields import HELD_OUT_FIELDS
from more_fields import MORE_FIELDS
from passes import LBFGSB, MAX_PASSES, passes
from pymanopt.manifolds import FixedRankEmbedded
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from race import CAP, best_of_pymanopt, peaks, race
from short_fields import SHORT_FIELDS

from pymanopt_variety import (
    HRTR,
    AcceleratedP2GDR,
    DeterminantalVariety,
    OnFactors,
    compare,
    compare_many,
    completion_problem,
    entries,
    matrix_problem,
)

STARTS = range(5)
PICTURE = Path(__file__).parents[1] / "docs" / "img" / "speed-ups.png"


def seconds(_):
    outcomes, rows = _races("Costs from applied fields", FIELDS), []
    draw([[name, x.ours, x.scipy] for name, x in outcomes.items()])
    for name, x in outcomes.items():
        theirs, solver = best_of_pymanopt(FIELDS[name](), x.line)
        rows.append([name, solver or "none", theirs, min(theirs, CAP) / x.ours])
    table("The best of pymanopt", ["cost", "solver", "seconds", "speed-up"], rows)
    print(f"\nGeometric mean: {geometric_mean(row[3] for row in rows):.2f}")


def short(_):
    _races("Short costs", SHORT_FIELDS)


def more(_):
    _races("Further costs", MORE_FIELDS)


def held_out(_):
    _races("Costs that were kept apart", HELD_OUT_FIELDS)


def with_entries(_):
    names = "one_bit", "ratings_biases", "glove"
    builders = {name: FIELDS[name] for name in names}
    _races("With entries", builders | {"link_prediction": link_prediction}, entries)


def memory(_):
    builders = FIELDS | SHORT_FIELDS
    names = (
        "one_bit ratings_biases implicit_feedback multitask_logistic deblurring tsne"
    )
    rows = ([x, *np.divide(peaks(builders[x]()), 1e6)] for x in names.split())
    header = ["cost", "ours", "unrecorded", "on plain autograd", "L-BFGS-B"]
    table("Peak MB beyond the data", header, rows)


def _races(title, builders, *our_arguments):
    """It returns the outcomes with a recording."""
    pairs = {
        name: race(make(*our_arguments), make()) for name, make in builders.items()
    }
    ratios = [
        [ratio for x in pair for ratio in (x.scipy / x.ours, x.scipy_total / x.total)]
        for pair in pairs.values()
    ]
    rows = [
        [name, x.ours, x.scipy, *own, x.minimiser, x.status]
        for (name, (x, _)), own in zip(pairs.items(), ratios, strict=True)
    ]
    means = map(geometric_mean, zip(*ratios, strict=True))
    header = ["cost", "ours", "L-BFGS-B", "speed-up", "to the end", "unrecorded"]
    header += ["to the end", "lower end", "status"]
    rows.append(["geometric mean", "", "", *means, "", ""])
    table(f"{title}: seconds to the line", header, rows)
    return {name: pair[0] for name, pair in pairs.items()}


def draw(rows):
    """One bar for each row, which holds a name, our seconds and those of L-BFGS-B."""
    rows = sorted(rows, key=lambda row: row[2] / row[1])
    ratios = np.array([theirs / ours for _, ours, theirs in rows])
    figure, axes = plt.subplots(figsize=(6.4, 4.4), layout="constrained")
    names = [row[0].replace("_", " ") for row in rows]
    colours = np.where(ratios > 1, "tab:blue", "tab:orange")
    axes.barh(names, ratios - 1, left=1, color=colours)
    for y, (ratio, (_, ours, theirs)) in enumerate(zip(ratios, rows, strict=True)):
        label = f"{ours:.2g} s against {theirs:.2g} s"
        axes.text(1.06 * max(ratio, 1), y, label, va="center", fontsize=9)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlim=(0.8 * min(*ratios, 1), 6 * ratios.max()))
    ticks = [0.5, 1, 2, 5, 10, 20, 50]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xlabel("times as fast as L-BFGS-B")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PICTURE, dpi=130)


def large(_):
    """A squared loss at rank 10, from the data to the end of the run."""

    def solve(make, data):
        result = AcceleratedP2GDR(verbosity=0).run(make(data, 10))
        assert result.converged and relative_residual(result.cost, data) < 1e-9

    def row(n, repeats):
        data, cells = gaussian_completion(n).tocoo(), []
        for make in map(FORMS.get, ("built in", "entries", "gathered")):
            runs = [with_peak(solve, make, data) for _ in range(repeats)]
            cells += [median(run[0] for run in runs), runs[-1][2] / 1e9]
        return [f"{data.nnz:.0e}", *cells, *np.divide(cells[2::2], cells[0])]

    header = ["entries", "built in", "GB", "with entries", "GB", "indexed", "GB"]
    header += ["entries / built in", "indexed / built in"]
    table(
        "Seconds, and peak memory beyond the data",
        header,
        [row(10**4, 5), row(10**5, 1)],
    )


def summary(family, optimizer, **options):
    """The median passes of the starts that reach the target, and how many do."""
    counts = passes(family, optimizer, STARTS, **options)
    reached = [count for count in counts if count < math.inf]
    if not reached:
        return "none"
    share = "" if reached == counts else f" ({len(reached)})"
    return f"{median(reached):,.0f}{share}"


def families(_):
    budget = {"max_iterations": MAX_PASSES // 2}
    solvers = {
        "CG": ConjugateGradient(**budget),
        "CG on factors": OnFactors(ConjugateGradient(**budget)),
        "TrustRegions": OnFactors(TrustRegions(max_time=3)),
        "L-BFGS-B": OnFactors(LBFGSB()),
        "AcceleratedP2GDR": AcceleratedP2GDR(),
        "HRTR": HRTR(),
    }
    rows = (
        [name, *(summary(make(), solver) for solver in solvers.values())]
        for name, make in FAMILIES.items()
    )
    table("Passes to 1e-6", ["family", *solvers], rows)


def preconditioner(_):
    inverse, manifold = inverse_laplacian(200), FixedRankEmbedded(200, 200, 5)
    family = poisson_equation(200)

    def on_tangent_vectors(point, vector):
        u, s, v = manifold.embedding(point, vector)
        return manifold.projection(point, inverse(u @ s @ v.T))

    cost = pymanopt.function.autograd(manifold)(
        lambda u, s, vt: family.cost((u * s) @ vt)
    )
    problem = pymanopt.Problem(manifold, cost, preconditioner=on_tangent_vectors)
    # The least cost is what pymanopt reaches under a target that it cannot meet.
    (row,) = compare(problem, [ConjugateGradient()], target_cost=-math.inf).rows
    count = partial(summary, poisson_equation(200, row["cost"]))
    rows = (
        [
            str(optimizer),
            count(optimizer),
            count(optimizer, problem=problem),
            count(optimizer, preconditioner=inverse),
        ]
        for optimizer in (ConjugateGradient(), AcceleratedP2GDR(), HRTR())
    )
    header = ["solver", "without", "on FixedRankEmbedded", "with matrix_problem"]
    table("Passes on the Poisson equation, 200 by 200", header, rows)


def gathered(data, rank, gather=indexed):
    variety = DeterminantalVariety(*data.shape, rank)

    @pymanopt.function.autograd(variety)
    def cost(u, s, vt):
        return 0.5 * anp.sum((gather(u * s, vt, data.row, data.col) - data.data) ** 2)

    return pymanopt.Problem(variety, cost)


FORMS = {
    "built in": completion_problem,
    "gathered": gathered,
    "entries": partial(gathered, gather=entries),
    "loss=function": partial(completion_problem, loss=lambda x, a: (x - a) ** 2 / 2),
}


def recoveries(optimizer, form, oversampling, condition):
    samples, truths = zip(
        *(hard_completion(condition, oversampling, seed) for seed in range(10)),
        strict=True,
    )
    zero = np.zeros(truths[0].shape)
    instances = ((FORMS[form](data, 5), zero) for data in samples)
    benchmark = compare_many(instances, {"it": optimizer()}, max_time=20)
    errors = [
        np.linalg.norm(run.results["it"].point.to_dense() - truth)
        / np.linalg.norm(truth)
        for run, truth in zip(benchmark.comparisons.values(), truths, strict=True)
    ]
    return sum(x < 1e-8 for x in errors), median(row["time"] for row in benchmark.rows)


def hard(_):
    cases = [
        (AcceleratedP2GDR, "built in", 1.5),
        (AcceleratedP2GDR, "built in", 1.7),
        *((AcceleratedP2GDR, form, 2) for form in FORMS),
        (HRTR, "built in", 3),
    ]
    rows = (
        [case[0].__name__, *case[1:], *recoveries(*case, 10), *recoveries(*case, 1e5)]
        for case in cases
    )
    header = ["solver", "cost", "ρ", "κ = 10", "seconds", "κ = 1e5", "seconds"]
    table("Hard completion: instances of 10 with error below 1e-8", header, rows)


def real(arguments):
    def row(name):
        data, rank, target = real_data(arguments.data, name)
        seen, known = ~np.isnan(data), np.nan_to_num(data)
        variety = DeterminantalVariety(*data.shape, rank)
        problem = matrix_problem(
            variety, lambda X: 0.5 * anp.sum(seen * (X - known) ** 2)
        )
        return [name, *from_random_starts(problem, target, 10)]

    if arguments.data is None:
        print("\nReal data skipped: pass its folder as --data.")
        return
    header = ["set", "reach the record", "median seconds"]
    table("Real data as an autograd cost", header, map(row, RECORDS))


if __name__ == "__main__":
    races = [seconds, short, more, held_out, with_entries, memory]
    run_parts(__doc__, [*races, large, families, preconditioner, hard, real])
