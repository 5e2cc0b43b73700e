"""Picking the fast step from the problem, with no setting."""

from collections.abc import Callable

from ...problems.custom.interface import CustomObjective
from ..steps.rank_reduction import Method
from ..steps.state import Run, State, Step
from .auxiliary_run import AuxiliaryRun
from .conjugate_gradients import ConjugateGradients
from .interface import FastStep, FirstOf
from .learning import StructureLearning
from .newton_fallback import NewtonFallback
from .projected_start import ProjectedStart
from .quasi_newton import QuasiNewton
from .safeguard import with_default_safeguard
from .sweeps_first import SweepsFirst

# Trust regions turn to alternation after this many passes, which is about what a whole
# run of alternation takes.
_PATIENCE = 300


def fast_step_for(run: Run) -> FastStep:
    """The fast step of `AcceleratedP2GDR`."""
    if not run.variety.is_lifted:
        return FirstOf(NewtonFallback(), ConjugateGradients(needs_preconditioner=False))
    if run.objective.row_structure() is not None:
        return SweepsFirst(run)
    custom = run.objective.smooth
    if not isinstance(custom, CustomObjective):
        return QuasiNewton(run)
    learning = StructureLearning(run, custom, _plain_method, patience=0)
    first = [] if run.objective.nuclear else [ProjectedStart()]
    return FirstOf(
        learning, ConjugateGradients(), *first, NewtonFallback(), QuasiNewton(run)
    )


def _plain_method(run: Run) -> Method:
    return with_default_safeguard(FirstOf(NewtonFallback(), QuasiNewton(run)))


def shortcut_for(run: Run, plain_method: Callable[[Run], Method]) -> FastStep:
    """What a problem's structure offers to a method that has steps of its own."""
    if isinstance(run.objective.smooth, CustomObjective):
        return StructureLearning(run, run.objective.smooth, plain_method, _PATIENCE)
    return _Later(AuxiliaryRun(run, fast_step_for))


class _Later(FirstOf):
    """Not under sizeable penalties, where trust regions converge faster than sweeps."""

    def step(self, state: State) -> Step | None:
        if state.run.passes < _PATIENCE:
            return None
        objective = state.run.objective
        rows = objective.row_structure()
        is_well_penalised = rows is not None and rows.is_well_penalised(
            state.point, objective.nuclear
        )
        return None if is_well_penalised else super().step(state)
