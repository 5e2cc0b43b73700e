"""Newton's step, which owes nothing to a run's past, nor to its problem's scale."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...geometry.point import is_isolated, size_of
from ...linalg.arrays import Array, inner
from ...linalg.newton import newton_directions
from ...problems.chart import Chart
from ...problems.precision import MARGIN, noise_at
from ...problems.products.chart import chart_of
from ...problems.stratum_chart import StratumChart
from .search import search
from .state import COST_NOISE, FastStep, State, Step, step_between

# A system gets a Hessian product for every few passes of the run, within this range.
_PASSES_A_PRODUCT, _PRODUCTS = 3, (150, 1000)
# Products that find no clear gain may add this share to the passes of a run, and this
# many in any case. With half as many, stiff directions still hid gains from them.
_IN_VAIN, _PATIENCE = 0.05, 80
# Sizeable penalties leave no direction soft enough to hide much. With many unknowns,
# where a full solve would take longer than the run, a few products then do.
_LARGE, _TAME_PRODUCTS = 2**15, 10
# No step is tried if a solved system promises this many times less than is asked.
_HOPELESS = 1e3
# Up to this multiple of ‖X‖, the margin on the noise at X covers the noise there too.
_FAR = 2.0


class Attempt(NamedTuple):
    """A step that gains more than was asked, if one was found.

    ``promise`` is the gain of the quadratic model, where that can be trusted, and
    ``hope`` is that of any model.
    """

    step: Step | None
    promise: float
    hope: float = 0.0


def newton_step(state: State, least_gain: float) -> Attempt:
    """Newton's step on the stratum, searched for a gain of more than ``least_gain``."""
    if is_isolated(state.point):
        return Attempt(None, 0.0)
    chart, promise, hope = chart_of(state.at, StratumChart), 0.0, 0.0
    learned = chart.equilibration()
    # Scales that were learned from noise must not hide what plain steps would find.
    plain: Array = np.ones(1)
    choices = [plain] if learned is None else [learned, plain]
    patience, budget = _products(state, len(chart.gradient))
    for scales in choices:
        found = newton_directions(
            partial(_scaled, chart, scales),
            scales * chart.gradient,
            least_gain,
            budget,
            patience // len(choices),
        )
        promise = max(promise, found.promise if found.is_trusted else 0.0)
        hope = max(hope, found.promise)
        if found.is_trusted and _HOPELESS * found.promise < least_gain:
            continue
        for move in (scales * direction for direction in reversed(found.steps)):
            slope = inner(chart.gradient, move)
            lower = search(state, chart.line(move), slope, least_gain=least_gain)
            if lower and not _is_far_noise(state, lower[0]):
                return Attempt(step_between(state, lower[0], "Newton"), promise)
    return Attempt(None, promise, hope)


def _is_far_noise(state: State, new: State) -> bool:
    """Rounding grows with X, so far along a level valley it can pass for a gain."""
    if size_of(new.point) <= _FAR * size_of(state.point):
        return False
    return state.cost - new.cost <= MARGIN * noise_at(new.at, new.at.precision)


def _scaled(chart: Chart, scales: Array, z: Array) -> Array:
    return scales * chart.hessian(scales * z)


def _products(state: State, unknowns: int) -> tuple[int, int]:
    """The Hessian products that a system gets without a clear gain, and with one."""
    objective, passes, (fewest, most) = state.run.objective, state.run.passes, _PRODUCTS
    rows = objective.row_structure() if unknowns > _LARGE else None
    if rows is not None and rows.is_well_penalised(state.point, objective.nuclear):
        return _TAME_PRODUCTS, _TAME_PRODUCTS
    patience = max(int(_IN_VAIN * passes), _PATIENCE)
    return patience, min(max(passes // _PASSES_A_PRODUCT, fewest), most)


class Newton(FastStep):
    """For a run that crawls. A valley that curves in the factors is often straight on
    the stratum, and these steps rescale the rows and columns afresh at each point."""

    def step(self, state: State) -> Step | None:
        return newton_step(state, COST_NOISE * abs(state.cost)).step
