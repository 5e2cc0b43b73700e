"""Drawing histories. matplotlib is imported only when a figure is made."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...inputs.checks import checked_number
from ...linalg.arrays import EPS, Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Histories = Mapping[str, Mapping[str, Array]]

# Okabe and Ito's palette. Dashes tell the curves apart without colour too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dvx"
# A kind of step that was taken more often is marked only now and then.
_MAX_MARKERS = 60
_PANELS = {
    "cost": "Cost",
    "gap": "Cost above the least, $f - f^*$",
    "stationarity": "Measure of stationarity",
    "smallest_singular_value": r"Least singular value ($\sigma_r$ at rank $r$)",
    "violation": "Largest violation",
}
#: For each name of an axis of effort, its key in a history and its label.
EFFORTS = {
    "time": ("time", "Time (s)"),
    "iterations": ("iterations", "Iteration"),
    "evaluations": ("work", "Costs, gradients and Hessian products"),
}
# A least cost below this share of the largest is as good as zero on a log axis.
_NEAR_ZERO = 1e-6
# Values that span this factor get a log axis.
_WIDE = 30
# A log axis has no zero. Such a gap is drawn at this share of the least other one.
_BELOW = 0.1


def draw(
    histories: Histories,
    x: str,
    y: str | None,
    optimal_cost: float | None,
    ax: Any,
    *,
    marks_kinds: bool = False,
) -> Figure:
    """One panel for each quantity, and in it one curve for each history."""
    key, label = EFFORTS[checked_choice(x, "x", EFFORTS)]
    if key == "work" and any(key not in history for history in histories.values()):
        raise ValueError("An earlier release stored no counts: plot against 'time'.")
    costs = _joined([history["cost"] for history in histories.values()])
    least = costs.min() if costs.size else 0.0
    is_zero = 0 <= least <= _NEAR_ZERO * costs.max(initial=0.0)
    labels, last = dict(_PANELS), "smallest_singular_value"
    # A point that violates constraints may cost less than the minimum.
    if ends := [h for h in histories.values() if "violation" in h]:
        least, is_zero = min(ends, key=lambda h: h["violation"][-1])["cost"][-1], False
        labels["gap"], last = "Error of the cost, $|f - f^*|$", "violation"
    else:
        del labels["violation"]
    if optimal_cost is not None:
        least = checked_number(optimal_cost, "optimal_cost", "(-inf, inf)")
        is_zero = least == 0 and not ends

    def gap(costs: Array) -> Array:
        return abs(costs - least) if ends else costs - least

    gaps = gap(costs)[gap(costs) > EPS * abs(least)]
    floor = _BELOW * gaps.min() if gaps.size else 0.0
    panels = ["cost" if is_zero else "gap", "stationarity", last]
    if y is not None:
        panels = [checked_choice(y, "y", labels)]
    figure, axes = canvas(ax, len(panels))
    steps = [
        history[key] if key in history else np.arange(len(history["cost"]), dtype=float)
        for history in histories.values()
    ]
    for panel, axis in zip(panels, axes, strict=False):
        curves = [
            np.maximum(gap(history["cost"]), floor)
            if panel == "gap"
            else history[panel]
            for history in histories.values()
        ]
        _draw_panel(axis, list(histories), steps, curves, panel == "gap")
        for history in histories.values() if marks_kinds else []:
            _mark_kinds(axis, history.get("step_kind", ()))
        axis.set(xlabel=label, ylabel=labels[panel])
        axis.locator_params(axis="x", nbins=5, integer=key != "time")
    add_legend(axes, is_ours=ax is None)
    return figure


def _draw_panel(
    axis: Any, names: list[str], steps: list[Array], curves: list[Array], is_gap: bool
) -> None:
    values = _joined(curves)
    positive = values[values > 0]
    is_wide = positive.max(initial=0.0) > _WIDE * positive.min(initial=np.inf)
    logarithmic = (is_wide or (is_gap and positive.size)) and not (values < 0).any()
    for i, (name, x, y) in enumerate(zip(names, steps, curves, strict=True)):
        shown = np.where(y > 0, y, np.nan) if logarithmic else y
        # The dot marks the end, and shows a run of a single point.
        axis.plot(x, shown, label=name, marker="o", ms=4, markevery=[-1], **style(i))
    axis.set_yscale("log" if logarithmic else "linear")
    axis.grid(alpha=0.3)


def _mark_kinds(axis: Any, kinds: Collection[Any]) -> None:
    """On the latest curve. Results of earlier releases have no kinds."""
    points = axis.lines[-1].get_xydata()
    for i, kind in enumerate(dict.fromkeys(list(kinds)[1:])):
        places = 1 + np.flatnonzero(np.asarray(kinds)[1:] == kind)
        x, y = points[places[:: 1 + len(places) // _MAX_MARKERS]].T
        look = {"marker": _MARKERS[i % len(_MARKERS)], "color": style(i + 1)["color"]}
        axis.scatter(x, y, s=18, label=str(kind), zorder=3, **look)


def _joined(arrays: list[Array]) -> Array:
    values = np.concatenate([[], *arrays])
    return values[np.isfinite(values)]


def checked_choice(value: str, name: str, choices: Collection[str]) -> str:
    if value not in choices:
        *first, last = map(repr, choices)
        raise ValueError(f"{name} must be {', '.join(first)} or {last}, got {value!r}.")
    return value


def style(index: int) -> dict[str, str]:
    """The look of one optimizer's curve, which is the same in every figure."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
    }


def canvas(ax: Any, count: int) -> tuple[Figure, Sequence[Any]]:
    """The user's axes, at most ``count`` of them, or else a new figure's."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: install the extra, pymanopt_variety[plot]."
        ) from error
    if ax is None:
        size = (11, 3.7) if count > 1 else (7.5, 4)
        ax = pyplot.subplots(1, count, figsize=size, layout="constrained")[1]
    axes = list(np.ravel(ax))
    if not (0 < len(axes) <= count and all(hasattr(axis, "plot") for axis in axes)):
        raise TypeError(f"ax must be from 1 to {count} matplotlib Axes, got {ax!r}.")
    return axes[0].figure, axes


def add_legend(axes: Sequence[Any], *, is_ours: bool) -> None:
    """Beside the panels of our own figure, and inside the first of a user's."""
    handles, names = axes[0].get_legend_handles_labels()
    if names and not is_ours:
        axes[0].legend()
    elif names and len(axes) == 1:
        axes[0].figure.legend(handles, names, loc="outside right upper")
    elif names:
        columns = 4 if len(names) > 5 else 5
        axes[0].figure.legend(handles, names, loc="outside upper center", ncols=columns)
