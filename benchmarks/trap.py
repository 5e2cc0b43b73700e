"""How often the trap holds when its start is disturbed, and what it costs in time.

python benchmarks/trap.py [--instances 40] [--output output]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import describe_machine, median, save_figure, table
from pymanopt.optimizers import ConjugateGradient

from pymanopt_variety import P2GD, P2GDR, RFD, compare, compare_many, gallery

NOISES = (0, 1e-16, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)
SOLVERS = {"P2GDR": P2GDR(), "CG": ConjugateGradient(), "P2GD": P2GD(), "RFD": RFD()}


def disturbed(noise, seed):
    """The optimum is withheld, so that each solver stops by its own default rule."""
    case = gallery.weighted_approximation(60, 40, 6, seed=seed)
    start = case.initial_point.to_dense()
    start += noise * np.random.default_rng([1, seed]).standard_normal(start.shape)
    return case.problem, case.problem.manifold.nearest_point(start)


def study(noise, count):
    """For each solver: the share trapped, the share solved, and its median slowdown."""
    rows = compare_many([disturbed(noise, seed) for seed in range(count)], SOLVERS).rows
    trapped, times = (
        np.reshape([row[key] for row in rows], (count, -1)).T
        for key in ("trapped", "time to solve")
    )
    slowdowns = [(own / times[0])[own < np.inf] for own in times]
    return [
        (caught.mean(), len(ratios) / count, median(ratios) if len(ratios) else np.nan)
        for caught, ratios in zip(trapped, slowdowns, strict=True)
    ], median(times[0])


def figure_of(noises, found):
    figure, axes = plt.subplots(1, 3, figsize=(11.5, 3.5), layout="constrained")
    marks = [f"$10^{{{np.log10(x):.0f}}}$" if x else "0" for x in noises]
    looks = zip(("#0072B2", "#D55E00", "#009E73", "#CC79A7"), "osv^", strict=True)
    for name, values, (colour, marker) in zip(SOLVERS, found, looks, strict=True):
        for ax, curve, unit in zip(axes, values, (100, 100, 1), strict=True):
            ax.plot(marks, unit * curve, color=colour, marker=marker, label=name)
    labels = "Runs trapped (%)", "Runs solved (%)", "Time to solve, over that of P2GDR"
    for ax, label in zip(axes, labels, strict=True):
        ax.set(xlabel="Noise in each entry of the start", ylabel=label)
        ax.tick_params(axis="x", labelsize=8)
        ax.grid(alpha=0.3)
    axes[0].legend()
    axes[2].set_ylim(0)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=40)
    parser.add_argument("--output", type=Path, default=Path("output"))
    parser.add_argument("--noises", type=float, nargs="+", default=NOISES)
    arguments = parser.parse_args()
    noises = arguments.noises
    describe_machine()
    found, seconds = zip(*(study(x, arguments.instances) for x in noises), strict=True)
    rows = [
        [
            f"{noise:g}",
            *("{:.0%} / {:.0%} / {:.1f}".format(*cell) for cell in cells),
            time,
        ]
        for noise, cells, time in zip(noises, found, seconds, strict=True)
    ]
    title = "Trapped / solved / time to solve over that of P2GDR"
    table(title, ["noise", *SOLVERS, "seconds of P2GDR"], rows)
    arguments.output.mkdir(parents=True, exist_ok=True)
    figure = figure_of(noises, np.transpose(found, (1, 2, 0)))
    save_figure(figure, arguments.output / "trap_noise.png")
    case = gallery.weighted_approximation(60, 40, 6)
    solvers = [P2GDR(), ConjugateGradient()]
    one = compare(case.problem, solvers, initial_point=case.initial_point)
    save_figure(one.plot("iterations"), arguments.output / "trapped.png")
