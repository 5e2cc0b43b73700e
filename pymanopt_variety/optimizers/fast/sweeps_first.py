"""The fast step for a sum over entries."""

import math

from ...runtime.blas import serial_blas
from ..steps.state import Run, State, Step
from .alternating import Alternating
from .interface import FastStep
from .thresholded import sweeps_for
from .variable_projection import VariableProjection

# The largest order of a Gauss-Newton matrix that is worth factoring.
_MAX_ORDER = 2000
# Progress is judged over at least this many sweeps, and over as many as this number of
# steps of variable projection would cost. Fewer would switch on a passing plateau.
_MIN_SWEEPS, _STEPS = 10.0, 3
# Rough prices in one unit, which matter only as a ratio. For an entry of a sweep, and a
# pair of entries of a Gauss-Newton matrix, they are a fixed part and one for each r².
_ENTRY, _PAIR, _OVERHEAD, _CHOLESKY = (20, 1 / 4), (3, 1 / 8), 2e5, 1 / 100


class SweepsFirst(FastStep):
    """Alternation, and variable projection once that has proved too slow.

    A sweep is far cheaper than a step of variable projection, and most problems
    need only a few. The switch comes when sweeps that cost as much as three such
    steps fail to halve the measure of stationarity.
    """

    def __init__(self, run: Run) -> None:
        rows = run.objective.row_structure()
        assert rows is not None
        self._run, self._rows = run, rows
        self._current: FastStep = sweeps_for(run, rows)
        m, n = run.variety.shape
        self._transposed = m < n
        self._sweeps, self._patience, self._measure = 0, 0.0, math.inf

    @property
    def has_more(self) -> bool:
        return self._current.has_more

    @property
    def finds_rank(self) -> bool:
        return self._current.finds_rank

    def step(self, state: State) -> Step | None:
        with serial_blas:
            if isinstance(self._current, Alternating) and self._is_too_slow(state):
                self._current = VariableProjection(
                    self._run, self._rows, self._transposed
                )
            return self._current.step(state)

    def _is_too_slow(self, state: State) -> bool:
        self._sweeps += 1
        if self._sweeps < self._patience:
            return False
        slow = state.stationarity > self._measure / 2
        self._sweeps, self._measure = 0, state.stationarity
        self._patience = max(_MIN_SWEEPS, _STEPS * self._price_in_sweeps(state))
        return slow

    def _price_in_sweeps(self, state: State) -> float:
        """The rough cost of a step of variable projection, from operation counts.

        Clock times would do better, but would make runs differ from each other.
        """
        variety, rows = self._run.variety, self._rows
        r, order = variety.max_rank, min(variety.shape) * variety.max_rank
        is_well_penalised = rows.is_well_penalised(
            state.point, self._run.objective.nuclear
        )
        if order > _MAX_ORDER or is_well_penalised or not rows.is_quadratic:
            return math.inf
        sweep = rows.count * (_ENTRY[0] + _ENTRY[1] * r * r) + _OVERHEAD
        model = rows.pair_count(self._transposed) * (_PAIR[0] + _PAIR[1] * r * r)
        return 1 + (model + _CHOLESKY * order**3) / sweep
