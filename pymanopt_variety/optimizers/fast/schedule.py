"""The one schedule: which fast step a run takes, and when it tries another.

A run has one usual step. Each option of its table is reviewed whenever the run has
spent the option's wait, and is tried if the run was slow in that time. It then takes
over until it finds no step, or is slow itself. Every try doubles the wait, so an option
that does not pay takes an ever smaller share of the run.
"""

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...problems.constraints.lagrangian import lagrangian_in
from ...problems.custom.interface import CustomObjective
from ..steps.inward import Inward, is_open
from ..steps.newton import Newton
from ..steps.quasi_newton import QuasiNewton
from ..steps.state import FastStep, Run, State, Step
from .alternating import Alternating
from .factorised import factoring_price, factorised_step
from .learning import (
    Race,
    Rescale,
    Trim,
    Whiten,
    can_be_whitened,
    reading_price,
    whitening_price,
)
from .row_sweeps import RowSweeps
from .side_run import SideRun
from .thresholded import ThresholdedAlternation
from .variable_projection import VariableProjection, price_in_sweeps, suits_projection

# A sweep is two row solves, a cost and a gradient.
_PASSES_A_SWEEP = 6
# Sweeps are judged over the price of this many iterations of variable projection.
_PROJECTIONS = 3
# An option that has taken over is reviewed after its wait, or after this many passes if
# that is more: a dozen cheap steps. It is slow unless the measure has halved.
_TENURE, _HALF = 48, 0.5


class Usual(enum.Flag):
    """The step that a run takes unless an option has taken over."""

    L_BFGS, ALTERNATION, ROW_SWEEPS, TRUST_REGIONS = 1, 2, 4, 8


class Option(NamedTuple):
    """A row of the table.

    Attributes:
        make: Makes the step, once in a run.
        applies: Whether it suits the problem. Once it does not, it is struck off.
        wait: The passes between two reviews, unless the price is more.
        fall: The run is slow unless its measure of stationarity falls to this share
            between two reviews. With 0, it always is.
        price: The passes whose time a try takes, where that may be many.
        beside: The usual steps that it may help. Row sweeps are too cheap for most
            options to beat.
    """

    make: Callable[[Run], FastStep]
    applies: Callable[[State], bool]
    wait: float
    fall: float
    price: Callable[[State], float] = lambda state: 0
    beside: Usual = ~Usual.ROW_SWEEPS


def fast_step_for(run: Run) -> FastStep:
    """That of `AcceleratedP2GDR`."""
    if sweep := run.objective.sweep():
        return Schedule(RowSweeps(sweep), options_beside(Usual.ROW_SWEEPS))
    if rows := run.objective.row_structure():
        usual = ThresholdedAlternation if run.objective.nuclear else Alternating
        return Schedule(usual(rows), options_beside(Usual.ALTERNATION))
    return Schedule(QuasiNewton(), options_beside(Usual.L_BFGS))


def options_beside(usual: Usual) -> list[Option]:
    return [option for option in TABLE if usual in option.beside]


def _is_hard_sum(state: State) -> bool:
    """Sizeable penalties leave no narrow valleys, and let no row run away."""
    objective = state.run.objective
    rows = objective.row_structure()
    return bool(rows and not rows.is_well_penalised(state.point, objective.nuclear))


def _has_short_side(state: State) -> bool:
    return _is_hard_sum(state) and suits_projection(state.run)


def _try_price(state: State) -> float:
    """That of variable projection."""
    return _PROJECTIONS * _PASSES_A_SWEEP * price_in_sweeps(state.run)


def _may_be_sum(state: State) -> bool:
    """A user's cost that has not yet failed the test for a sum over entries.

    Steps by rows move L and R apart, which a symmetric matrix does not allow.
    """
    cost = state.run.objective.smooth
    if not (isinstance(cost, CustomObjective) and cost.variety.is_unconstrained):
        return False
    return cost.structure.is_entrywise is not False


def _is_plain_sum(state: State) -> bool:
    """Alternation knows nothing of free variables."""
    return _may_be_sum(state) and not state.variety.lift.count


def _is_readable(state: State) -> bool:
    return _is_plain_sum(state) and reading_price(state) < math.inf


def _can_be_whitened(state: State) -> bool:
    return any(map(can_be_whitened, state.parts))


def _is_preconditioned(state: State) -> bool:
    return state.run.metric.is_preconditioned


def _has_scales(state: State) -> bool:
    return state.run.objective.is_users and not state.run.objective.preconditioner


def _has_open_part(state: State) -> bool:
    return any(map(is_open, state.parts))


def _can_factor(state: State) -> bool:
    return factoring_price(state) < math.inf


def _has_one_cost(state: State) -> bool:
    """Under constraints the cost soon changes, and a dear step is then lost."""
    return lagrangian_in(state.run.objective) is None


def _side_run(run: Run) -> FastStep:
    return SideRun(fast_step_for)


#: The options in the order of their reviews: step, when, wait, fall, price and beside.
#: Trust regions get about as long as a run of alternation takes.
TABLE = (
    Option(VariableProjection, _has_short_side, 60, 0.5, _try_price, Usual.ALTERNATION),
    Option(_side_run, _is_hard_sum, 300, 0, beside=Usual.TRUST_REGIONS),
    Option(_side_run, _is_readable, 300, 0, reading_price, Usual.TRUST_REGIONS),
    Option(_side_run, _is_readable, 2, 0, reading_price, Usual.L_BFGS),
    Option(lambda run: Trim(), _may_be_sum, 48, 0.5),
    Option(lambda run: Race(), _is_preconditioned, 48, 0.01),
    Option(lambda run: Inward(), _has_open_part, 48, 0.5),
    Option(lambda run: Rescale(), _has_scales, 24, 0.01),
    Option(lambda run: Whiten(), _can_be_whitened, 96, 0.01, whitening_price),
    Option(factorised_step, _can_factor, 40, 0.01, factoring_price, ~Usual.ALTERNATION),
    Option(lambda run: Newton(), _has_one_cost, 256, 0.5),
)


@dataclass
class _Standing:
    """An option in one run: its step, its tries, and the review that is due."""

    option: Option
    step: FastStep | None = None
    tries: int = 0
    due: float = 0.0
    measure: float = math.nan

    def is_slow(self, state: State, fall: float) -> bool:
        """The one test of slowness."""
        return state.stationarity > fall * self.measure

    def begin(self, state: State) -> None:
        """An option that needs no fall to be seen waits from the run's start."""
        self.wait_from(state)
        self.due -= 0 if self.option.fall else state.run.passes

    def wait_from(self, state: State, *, is_current: bool = False) -> None:
        option = self.option
        wait = (
            max(option.wait, option.price(state)) if option.applies(state) else math.inf
        )
        wait = max(wait, _TENURE) if is_current else wait * 2**self.tries
        self.due, self.measure = state.run.passes + wait, state.stationarity


class Schedule(FastStep):
    """The usual step, and whichever option has taken over from it."""

    def __init__(self, usual: FastStep, table: Sequence[Option]) -> None:
        self._usual = usual
        self._standings = [_Standing(option) for option in table]
        self._current: _Standing | None = None

    @property
    def has_more(self) -> bool:
        step = self._current.step if self._current else None
        return step is not None and step.has_more

    @property
    def finds_rank(self) -> bool:
        return self._current is None and self._usual.finds_rank

    def step(self, state: State) -> Step | None:
        step = self._go_on(self._current, state) if self._current else None
        for standing in self._standings if not state.is_zero else []:
            if math.isnan(standing.measure):
                standing.begin(state)
            if self._current is None and state.run.passes >= standing.due:
                step = self._review(standing, state)
        return step or self._usual.step(state)

    def _review(self, standing: _Standing, state: State) -> Step | None:
        is_slow = standing.is_slow(state, standing.option.fall)
        standing.wait_from(state, is_current=is_slow)
        if not is_slow or standing.due == math.inf:
            return None
        standing.step = standing.step or standing.option.make(state.run)
        self._current, standing.tries = standing, standing.tries + 1
        return self._go_on(standing, state)

    def _go_on(self, standing: _Standing, state: State) -> Step | None:
        """The step of the option that has taken over, unless that is given up."""
        assert standing.step is not None
        is_slow = False
        if state.run.passes >= standing.due:
            is_slow = standing.is_slow(state, _HALF) and not self.has_more
            standing.wait_from(state, is_current=True)
        before = state.run.passes
        step = None if is_slow else standing.step.step(state)
        # What one option spends says nothing of whether the usual step is slow.
        for other in self._standings:
            if other is not standing:
                other.due += state.run.passes - before
        if step is None and not self.has_more:
            self._current = None
            standing.wait_from(state)
        return step
