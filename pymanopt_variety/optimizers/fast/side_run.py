"""A second run, on the side, whose points are offered when they are the lower."""

from collections.abc import Callable

from ...geometry.point import Point
from ...runtime.meter import StandIn
from ..steps.state import (
    COST_NOISE,
    LOWER_BOUND_TOL,
    FastStep,
    Run,
    State,
    Step,
    is_lower,
    step_between,
)
from .learning import model_of
from .safeguard import Safeguarded

# One step of the run makes this many on the path, unless the cost falls to this share.
_MAX_LENGTH, _FALL = 8, 1e-5
# A path that lags is given up if at its pace it needs more steps than this.
_MAX_LAG = 1000
# A model is not exact if the cost's gain differs from its own by more than this share.
_MODEL_ERROR = 0.1


class SideRun(FastStep):
    """Safeguarded fast steps on a built-in sum: the cost itself, or an exact model.

    It begins at the start of the main run. By now that one may have gone where a few
    rows grow without bound, from which alternation does not come back. If the path
    ends no lower than the main run is, a second one begins there. A model is given up
    as soon as the cost contradicts it.
    """

    def __init__(self, fast_step: Callable[[Run], FastStep]) -> None:
        self._fast_step, self._origins = fast_step, 2
        self._side: Run | None = None
        self._path: tuple[Safeguarded, State] | None = None
        self._offered: tuple[Point, float] | None = None

    @property
    def has_more(self) -> bool:
        return self._path is not None or self._origins > 0

    def step(self, state: State) -> Step | None:
        if self._side is None and self.has_more:
            self._side = _run_beside(state)
        if self._side is None or not self.has_more:
            self._origins = 0
            return None
        with self._side.working():
            to_beat = self._cost_at(self._side, state)
            end, kind = self._advance(
                self._path or self._begin(self._side, state), to_beat
            )
        if not end.cost < to_beat:
            return None
        self._offered, self._origins = (end.point, end.cost), int(bool(self._path))
        if self._side is state.run:
            return step_between(state, end, kind)
        new, promised = state.run.evaluate(end.point), to_beat - end.cost
        allowed = _MODEL_ERROR * promised + COST_NOISE * (abs(state.cost) + end.cost)
        if not abs(state.cost - new.cost - promised) <= allowed:
            self._path, self._origins = None, 0
        return step_between(state, new, "entry model") if is_lower(new, state) else None

    def _begin(self, side: Run, state: State) -> tuple[Safeguarded, State]:
        self._origins -= 1
        first = side.evaluate(side.start if self._origins else state.point)
        return Safeguarded(self._fast_step(side)), first

    def _cost_at(self, side: Run, state: State) -> float:
        if self._offered is not None and self._offered[0] is state.point:
            return self._offered[1]
        return side.evaluate(state.point).cost

    def _advance(
        self, path: tuple[Safeguarded, State], to_beat: float
    ) -> tuple[State, str]:
        (method, first), self._path = path, None
        here, kind = first, "alternation"
        for _ in range(_MAX_LENGTH):
            if (step := method.step(here)) is None:
                return here, kind
            here, kind = step.state, step.kind
            if here.cost < _FALL * min(first.cost, to_beat):
                break
        if here.cost - to_beat < _MAX_LAG * (first.cost - here.cost):
            self._path = method, here
        return here, kind


def _run_beside(state: State) -> Run | None:
    run = state.run
    if run.objective.row_structure():
        return run
    if (model := model_of(state)) is None:
        return None
    return Run(model, run.start, run.rng, LOWER_BOUND_TOL, StandIn(run.meter))
