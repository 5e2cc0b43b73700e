"""Finding out, as a run goes on, which structure a user's own cost has."""

import math
from collections.abc import Callable

from ...geometry.determinantal import DeterminantalVariety
from ...geometry.point import Point
from ...problems.custom.entry_model import EntryModel, is_entrywise
from ...problems.custom.interface import CustomObjective
from ...problems.nuclear import has_kink, with_nuclear
from ...problems.objective import Evaluation
from ..steps.rank_reduction import Method
from ..steps.state import Run, State, Step
from .auxiliary_run import AuxiliaryRun
from .interface import FastStep, FirstOf
from .quasi_newton import QuasiNewton
from .refitted_model import RefittedModel
from .sweeps_first import SweepsFirst
from .trimming import Trimming
from .whitened_steps import WhitenedSteps

# A run that is over within this many passes needs no help.
_FIRST_LOOK = 4


class StructureLearning(FastStep):
    """Steps from what has been learned; none while there is nothing.

    Each lesson waits until the run has spent about what the lesson costs.

    Args:
        run: The run.
        objective: Its cost, without any nuclear norm.
        plain_method: Makes the method to run in a whitened variable.
        patience: The passes before a model of the entries may be used.
    """

    def __init__(
        self,
        run: Run,
        objective: CustomObjective,
        plain_method: Callable[[Run], Method],
        patience: float,
    ) -> None:
        self._objective, self._patience = objective, max(patience, _FIRST_LOOK)
        # Alternation moves L and R apart, which a symmetric matrix does not allow, and
        # it knows nothing of free variables.
        is_plain = isinstance(objective.variety, DeterminantalVariety)
        self._is_entrywise = None if is_plain else False
        self._model: EntryModel | None = None
        self._current: FastStep | None = None
        # In another variable, the nuclear norm is no longer a sum of singular values.
        if objective.preconditioner is None and not has_kink(run.objective):
            self._current = WhitenedSteps(objective, plain_method)

    @property
    def has_more(self) -> bool:
        return self._current is not None and self._current.has_more

    def step(self, state: State) -> Step | None:
        if self._model is None and self._is_entrywise is not False:
            self._look_for_entries(state)
        if isinstance(self._current, AuxiliaryRun) and self._current.is_refuted:
            assert self._model is not None
            self._current = _refitting(state.run, self._model)
        return self._current.step(state) if self._current else None

    def _look_for_entries(self, state: State) -> None:
        run = state.run

        def evaluate(point: Point) -> Evaluation:
            return run.evaluate(point).at.smooth

        if run.passes < _FIRST_LOOK:
            return
        if self._is_entrywise is None:
            self._is_entrywise = is_entrywise(state.at.smooth, evaluate, run.rng)
        if not self._is_entrywise:
            return
        price = self._objective.dense_price(run.variety.random_point(1, 0))
        if price == math.inf:
            steps = filter(None, (Trimming(), self._current))
            self._is_entrywise, self._current = False, FirstOf(*steps)
        if run.passes < max(self._patience, price):
            return
        model = EntryModel(state.at.smooth, evaluate)
        if not model.is_usable:
            self._is_entrywise = False
        elif model.is_exact:
            whole = with_nuclear(model.objective(), run.objective.nuclear)
            self._model, self._current = model, AuxiliaryRun(run, SweepsFirst, whole)
        else:
            self._model, self._current = model, _refitting(run, model)


def _refitting(run: Run, model: EntryModel) -> FastStep:
    return AuxiliaryRun(
        run, lambda side: FirstOf(RefittedModel(model), QuasiNewton(side))
    )
