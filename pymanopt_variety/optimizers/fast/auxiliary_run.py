"""Making a second run on the side, and offering the points that it finds."""

from collections.abc import Callable

from ...geometry.point import Point, distance
from ...problems.objective import Objective
from ..steps.rank_reduction import Method
from ..steps.state import Run, State, Step
from .interface import COST_NOISE, FastStep
from .safeguard import with_default_safeguard

# One step of the run makes at most this many on the path. On a model, which costs far
# less than the user's function, it makes them all unless the cost falls to this share.
_MAX_LENGTH, _FALL = 8, 1e-5
# A path that lags is given up if at its pace it needs more steps than this.
_MAX_LAG = 1000
# A model is not exact if the cost's gain differs from its own by more than this share.
_MODEL_ERROR = 0.1


class AuxiliaryRun(FastStep):
    """A run of safeguarded fast steps on the cost, or on an exact model of it.

    It begins at the start of the main run. By now that one may have gone where a few
    rows grow without bound, from which alternation does not come back. If the path
    ends no lower than the main run is, a second one begins there.

    Attributes:
        is_refuted: Whether the cost has contradicted the model.
    """

    def __init__(
        self,
        run: Run,
        fast_step: Callable[[Run], FastStep],
        model: Objective | None = None,
    ) -> None:
        self._run, self._fast_step, self._model = run, fast_step, model
        self._objective = model or run.objective
        self._path: tuple[Method, State] | None = None
        self._origins = 2
        self._offered: tuple[Point, float] | None = None
        self.is_refuted = False

    @property
    def has_more(self) -> bool:
        return self._path is not None

    def step(self, state: State) -> Step | None:
        if self._path is None and not self._origins:
            return None
        with self._objective.working():
            to_beat = self._cost_at(state)
            end = self._advance(self._path or self._begin(state), to_beat)
        if not end.cost < to_beat:
            return None
        self._offered, self._origins = (end.point, end.cost), int(bool(self._path))
        new = State(self._run, end.at)
        if self._model is not None:
            new = self._run.evaluate(end.point)
            promised = to_beat - end.cost
            allowed = _MODEL_ERROR * promised + COST_NOISE * (
                abs(state.cost) + end.cost
            )
            if not abs(state.cost - new.cost - promised) <= allowed:
                self.is_refuted, self._path, self._origins = True, None, 0
        length = distance(state.point, end.point)
        return Step(new, length, length) if new.cost < state.cost else None

    def _begin(self, state: State) -> tuple[Method, State]:
        self._origins -= 1
        point = self._run.start if self._origins else state.point
        if self._model is None:
            first = self._run.beside(self._run.evaluate(point).at, is_model=False)
        else:
            first = self._run.beside(self._model.evaluate(point), is_model=True)
        return with_default_safeguard(self._fast_step(first.run)), first

    def _cost_at(self, state: State) -> float:
        if self._model is None:
            return state.cost
        if self._offered is not None and self._offered[0] is state.point:
            return self._offered[1]
        return self._model.evaluate(state.point).cost

    def _advance(self, path: tuple[Method, State], to_beat: float) -> State:
        method, first = path
        here, self._path = first, None
        enough = _FALL * min(first.cost, to_beat) if self._model else to_beat
        for _ in range(_MAX_LENGTH):
            step = method.step(here)
            if step is None:
                return here
            here = step.state
            if here.cost < enough:
                break
        if here.cost - to_beat < _MAX_LAG * (first.cost - here.cost):
            self._path = method, here
        return here
