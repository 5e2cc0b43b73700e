"""Reproduce sections 8.3 and 8.4 of arXiv:2201.03962: two tables and three figures.

python benchmarks/reproduce_paper.py [--instances 100] [--output output]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import describe_machine, table
from tqdm import trange

import pymanopt_variety as pv
from pymanopt_variety import gallery

TARGET = 1e-15


def optimizers(max_time):
    shared = {
        "initial_step_size": 0.8,
        "contraction_factor": 0.5,
        "sufficient_decrease": 0.1,
        "target_cost": TARGET,
        "min_gradient_norm": 0,
        "max_time": max_time,
    }
    named = {method.__name__: method(**shared) for method in (pv.PGD, pv.P2GD, pv.RFD)}
    for method in (pv.P2GDR, pv.P2GDPGD, pv.RFDR):
        for delta in (0.01, 0.1):
            named[f"{method.__name__}, Δ = {delta}"] = method(delta=delta, **shared)
    return named


def experiment(make, sizes, count, max_time):
    comparisons = []
    for seed in trange(count, desc=make.__name__, delay=2):
        case = make(*sizes, seed=seed)
        comparison = pv.compare(
            case.problem, optimizers(max_time), initial_point=case.initial_point
        )
        for error in comparison.errors.values():
            raise error
        comparisons.append(comparison)
    names = comparisons[0].results
    return comparisons, {name: [c.results[name] for c in comparisons] for name in names}


def failure_table(results):
    rows = []
    for name, runs in results.items():
        failed = [run for run in runs if run.cost > TARGET]
        ends = [(run.cost, run.gradient_norm, run.point.s[-1]) for run in failed]
        ranges = [f"{min(v):.2g} to {max(v):.2g}" for v in zip(*ends, strict=True)]
        rows.append([name, f"{len(failed)} of {len(runs)}", *(ranges or ["-"] * 3)])
    header = ["method", "failures", "their cost", "their measure", "their least s"]
    table("Section 8.3: the weighted problem", header, rows)


def effort_table(results):
    rows = []
    for name, runs in results.items():
        times, counts = np.transpose([(run.time, run.iterations) for run in runs])
        rows.append(
            [
                name,
                f"{sum(run.cost <= TARGET for run in runs)} of {len(runs)}",
                " / ".join(f"{t:.2f}" for t in np.quantile(times, [0, 0.5, 1])),
                " / ".join(f"{i:.0f}" for i in np.quantile(counts, [0, 0.5, 1])),
            ]
        )
    header = ["method", "reach 1e-15", "seconds: min / median / max", "iterations"]
    table("Section 8.4: the completion problem", header, rows)


def solved_against_time(results, styles):
    figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
    end = 1.05 * max(run.time for runs in results.values() for run in runs)
    for (name, runs), line in zip(results.items(), styles, strict=True):
        times = sorted(run.time for run in runs if run.cost <= TARGET)
        counts = [*range(len(times) + 1), len(times)]
        style = {"color": line.get_color(), "linestyle": line.get_linestyle()}
        ax.step([0, *times, end], counts, where="post", label=name, **style)
    ax.set(xlabel="Time (s)", ylabel=r"Instances with cost at most $10^{-15}$")
    ax.set_ylim(-0.02 * len(runs), 1.02 * len(runs))
    ax.yaxis.get_major_locator().set_params(integer=True)
    figure.legend(loc="outside right upper")
    return figure


def weighted(arguments, sizes):
    comparisons, results = experiment(
        gallery.weighted_approximation, sizes, arguments.instances, arguments.max_time
    )
    failure_table(results)
    curves = comparisons[-1].plot()
    curves.savefig(arguments.output / "weighted_curves.png", dpi=100)
    solved = solved_against_time(results, curves.axes[0].lines)
    solved.savefig(arguments.output / "weighted_solved.png", dpi=100)


def completion(arguments, sizes):
    comparisons, results = experiment(
        gallery.completion, sizes, arguments.instances, 1000
    )
    effort_table(results)
    comparisons[0].plot().savefig(arguments.output / "completion_curves.png", dpi=100)


if __name__ == "__main__":
    parts = {"weighted": weighted, "completion": completion}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=100)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--max-time", type=float, default=60, help="for section 8.3")
    parser.add_argument("--small", action="store_true", help="tiny matrices")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    describe_machine()
    for name in arguments.only:
        parts[name](arguments, (12, 10, 3) if arguments.small else ())
