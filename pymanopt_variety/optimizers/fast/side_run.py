"""A second run, on the side, whose points are offered when they are the lower."""

from collections.abc import Callable

from ...geometry.point import Point
from ...problems.objective import Objective
from ..steps.state import COST_NOISE, FastStep, Run, State, Step, is_lower, step_between
from .safeguard import Safeguarded, with_default_safeguard

# One step of the run makes at most this many on the path. On a model, which costs far
# less than the user's function, it makes them all unless the cost falls to this share.
_MAX_LENGTH, _FALL = 8, 1e-5
# A path that lags is given up if at its pace it needs more steps than this.
_MAX_LAG = 1000
# A model is not exact if the cost's gain differs from its own by more than this share.
_MODEL_ERROR = 0.1


class SideRun(FastStep):
    """Safeguarded fast steps on the cost, or on an exact model of it.

    It begins at the start of the main run. By now that one may have gone where a few
    rows grow without bound, from which alternation does not come back. If the path
    ends no lower than the main run is, a second one begins there. A model is given up
    as soon as the cost contradicts it.
    """

    def __init__(
        self,
        run: Run,
        fast_step: Callable[[Run], FastStep],
        model: Objective | None = None,
    ) -> None:
        self._fast_step, self._is_model = fast_step, model is not None
        self._side = run if model is None else run.on_model(model)
        self._path: tuple[Safeguarded, State] | None = None
        self._origins = 2
        self._offered: tuple[Point, float] | None = None

    @property
    def has_more(self) -> bool:
        return self._path is not None or self._origins > 0

    def step(self, state: State) -> Step | None:
        if not self.has_more:
            return None
        with self._side.working():
            to_beat = self._cost_at(state)
            end, kind = self._advance(self._path or self._begin(state), to_beat)
        if not end.cost < to_beat:
            return None
        self._offered, self._origins = (end.point, end.cost), int(bool(self._path))
        if not self._is_model:
            return step_between(state, end, kind)
        new, promised = state.run.evaluate(end.point), to_beat - end.cost
        allowed = _MODEL_ERROR * promised + COST_NOISE * (abs(state.cost) + end.cost)
        if not abs(state.cost - new.cost - promised) <= allowed:
            self._path, self._origins = None, 0
        return step_between(state, new, "entry model") if is_lower(new, state) else None

    def _begin(self, state: State) -> tuple[Safeguarded, State]:
        self._origins -= 1
        first = self._side.evaluate(self._side.start if self._origins else state.point)
        return with_default_safeguard(self._fast_step(self._side)), first

    def _cost_at(self, state: State) -> float:
        if not self._is_model:
            return state.cost
        if self._offered is not None and self._offered[0] is state.point:
            return self._offered[1]
        return self._side.evaluate(state.point).cost

    def _advance(
        self, path: tuple[Safeguarded, State], to_beat: float
    ) -> tuple[State, str]:
        (method, first), self._path = path, None
        here, kind = first, "alternation"
        enough = _FALL * min(first.cost, to_beat) if self._is_model else to_beat
        for _ in range(_MAX_LENGTH):
            if (step := method.step(here)) is None:
                return here, kind
            here, kind = step.state, step.kind
            if here.cost < enough:
                break
        if here.cost - to_beat < _MAX_LAG * (first.cost - here.cost):
            self._path = method, here
        return here, kind
