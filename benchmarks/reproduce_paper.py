"""Reproduce sections 8.3 and 8.4 of arXiv:2201.03962: tables and figures.

python benchmarks/reproduce_paper.py [--instances 10] [--output output]
"""

import argparse
from pathlib import Path

import numpy as np
from common import describe_machine, save_figure, table

import pymanopt_variety as pv
from pymanopt_variety import gallery

TARGET = 1e-15


def optimizers():
    shared = {
        "initial_step_size": 0.8,
        "contraction_factor": 0.5,
        "sufficient_decrease": 0.1,
        "min_gradient_norm": 0,
    }
    named = {method.__name__: method(**shared) for method in (pv.PGD, pv.P2GD, pv.RFD)}
    for method in (pv.P2GDR, pv.P2GDPGD, pv.RFDR):
        for delta in (0.01, 0.1):
            named[f"{method.__name__}, Δ = {delta}"] = method(delta=delta, **shared)
    return named


def experiment(make, sizes, arguments, max_time):
    """Run one family, print its summary, and save its figures."""
    cases = (make(*sizes, seed=seed) for seed in range(arguments.instances))
    benchmark = pv.compare_many(
        cases, optimizers(), target_cost=TARGET, max_time=max_time
    )
    print(f"\n{benchmark}")
    name = make.__name__.split("_")[0]
    save_figure(benchmark.plot("solved"), arguments.output / f"{name}_solved.png")
    curves = benchmark.comparisons[0].plot()
    save_figure(curves, arguments.output / f"{name}_curves.png")
    return {
        name: [row for row in benchmark.rows if row["optimizer"] == name]
        for name in optimizers()
    }


def weighted(arguments, sizes):
    make, rows = gallery.weighted_approximation, []
    for name, runs in experiment(make, sizes, arguments, arguments.max_time).items():
        failed = [run for run in runs if not run["solved"]]
        keys = "cost", "bouligand", "least singular value"
        ends = [[run[key] for key in keys] for run in failed]
        ranges = [f"{min(v):.2g} to {max(v):.2g}" for v in zip(*ends, strict=True)]
        rows.append([name, f"{len(failed)} of {len(runs)}", *(ranges or ["-"] * 3)])
    header = ["method", "failures", "their cost", "their measure", "their least s"]
    table("Section 8.3: the weighted problem", header, rows)


def completion(arguments, sizes):
    rows = []
    for name, runs in experiment(gallery.completion, sizes, arguments, None).items():
        counts = np.quantile([run["iterations"] for run in runs], [0, 0.5, 1])
        rows.append([name, *(f"{count:,.0f}" for count in counts)])
    header = ["method", "fewest iterations", "median", "most"]
    table("Section 8.4: the completion problem", header, rows)


if __name__ == "__main__":
    parts = {"weighted": weighted, "completion": completion}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=10)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--max-time", type=float, default=20, help="for section 8.3")
    parser.add_argument("--small", action="store_true", help="tiny matrices")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    describe_machine()
    for name in arguments.only:
        parts[name](arguments, (12, 10, 3) if arguments.small else ())
