"""AcceleratedP2GDR: fast steps, safeguarded by the P2GDR map."""

from dataclasses import dataclass

from .base import ThresholdOptimizer
from .fast.safeguard import Safeguarded
from .fast.schedule import fast_step_for
from .recording import RecordingOptimizer
from .steps.state import LOWER_BOUND_TOL, State, Step


@dataclass(kw_only=True, eq=False)
class AcceleratedP2GDR(RecordingOptimizer, ThresholdOptimizer):
    """The optimizer to choose. Its accumulation points are B-stationary.

    Minimises a cost with a locally Lipschitz gradient. Each iteration first takes
    a fast step that suits the problem: up to 50 steps of limited-memory BFGS on the
    factors in general, sweeps over the rows for a linear cost, and for a sum over
    entries alternating least squares or variable projection.

    The next iterate is the best of that step and these steps of P2GD: the one from X,
    unless the fast step gains κ s(X)² for a κ that is fixed for the run; the one from
    each truncation of X that drops only singular values up to the floor of Δ; and up to
    two more when progress is slow. The guarantee assumes exact arithmetic and SVDs.

    Of a user's own cost it learns whether it is a sum over entries, or badly scaled.
    It uses the problem's preconditioner, if there is one.

    The keywords of the line search and Δ govern the safeguard.

    Reference: the framework of arXiv:2201.03962, section 3.

    Examples:
        >>> from pymanopt_variety import AcceleratedP2GDR, completion_problem
        >>> problem = completion_problem([[1, 2], [3, None]], rank=1)
        >>> result = AcceleratedP2GDR(verbosity=0).run(problem)
        >>> result.point.to_dense().round(6)
        array([[1., 2.],
               [3., 6.]])
    """

    _adaptive_tolerance = LOWER_BOUND_TOL

    def prepare(self, start: State) -> None:
        super().prepare(start)
        fast = self._on_recording(fast_step_for(start.run))
        self._map = Safeguarded(fast, self._search, self._threshold)

    def step(self, state: State) -> Step | None:
        return self._map.step(state)
