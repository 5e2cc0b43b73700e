"""The keyword of the optimizers whose fast steps may run on a recording."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

from .base import VarietyOptimizer
from .fast.on_recording import NOT_NEEDED, OnRecording
from .steps.state import FastStep, State, Step


@dataclass(kw_only=True, eq=False)
class RecordingOptimizer(VarietyOptimizer):
    """Gives each run an `OnRecording`.

    Args:
        record: Whether to record an autograd cost, and run that as plain NumPy to
            propose steps. Your function is then called far less often, but every
            iterate and status still comes from it.
    """

    record: bool = True
    _fast = cast("OnRecording | None", None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.record not in (True, False):
            raise TypeError(f"record must be True or False, got {self.record!r}.")

    def _map_on_product(self, start: State) -> Callable[[State], Any]:
        self.prepare(start)
        return self.step

    def _on_recording(self, fast: FastStep) -> FastStep:
        self._fast = OnRecording(fast, bool(self.record))
        return self._fast

    def _proposed(
        self, step_from: Callable[[State], Step | None], state: State
    ) -> Step | None:
        return self._fast.proposed(step_from, state) if self._fast else step_from(state)

    def _findings(self, state: State, converged: bool) -> dict[str, Any]:
        return {"recording": self._fast.report if self._fast else NOT_NEEDED}
