"""What a run hands back."""

from __future__ import annotations

import enum
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from pymanopt.optimizers.optimizer import OptimizerResult

from ..geometry.bounded_rank import BoundedRankSet
from ..linalg.arrays import Array
from ..runtime.meter import Work
from .loop.curves import draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Status(enum.Enum):
    """Why a run stopped. Only the first two mean that it converged.

    Examples:
        >>> from pymanopt_variety import P2GDR, Status, gallery
        >>> optimizer = P2GDR(max_iterations=1, verbosity=0)
        >>> result = optimizer.run(gallery.apocalypse().problem)
        >>> result.status is Status.MAX_ITERATIONS, result.converged
        (True, False)
    """

    STATIONARY = "tolerance met"
    """The measure of stationarity is within the tolerance."""
    ROUNDING_LEVEL = "rounding level"
    """The measure is so small that rounding hides any further decrease."""
    TARGET_COST = "target cost"
    """The cost is at most ``target_cost``; the point need not be stationary."""
    MAX_ITERATIONS = "max iterations"
    """The budget ``max_iterations`` is spent."""
    MAX_TIME = "max time"
    """The budget ``max_time`` is spent."""
    MAX_COST_EVALUATIONS = "max cost evaluations"
    """The budget ``max_cost_evaluations`` is spent."""
    MIN_STEP_SIZE = "min step size"
    """The last step was shorter than ``min_step_size``."""
    STALLED = "stalled"
    """No step lowers the cost, although the gradient says that one should. The
    result's ``stopping_criterion`` names the cause, such as a kink of the cost."""
    WRONG_GRADIENT = "wrong gradient"
    """Finite differences of the cost contradict its gradient."""
    NOT_FINITE = "not finite"
    """The cost or the gradient at the next iterate is NaN or infinite."""
    INTERRUPTED = "interrupted"
    """The user pressed Ctrl-C."""
    DIVERGING = "diverging"
    """X or a free variable grows without bound, or the cost falls without bound."""
    INFEASIBLE = "infeasible"
    """No point was found that meets the constraints."""
    CALLBACK = "callback"
    """The optimizer's ``callback`` raised ``StopIteration``."""


CONVERGED = (Status.STATIONARY, Status.ROUNDING_LEVEL)

RESUME = "To go on, pass result.point as initial_point."
_CHECK = "Check the gradient with check_derivatives(problem, result.point)."
MESSAGES = {
    Status.STATIONARY: "Converged: the measure of stationarity is within tolerance.",
    Status.ROUNDING_LEVEL: "Converged: rounding hides any further decrease.",
    Status.TARGET_COST: "Stopped: the cost reached target_cost.",
    Status.CALLBACK: "Stopped: the callback raised StopIteration.",
    Status.MAX_ITERATIONS: f"Not converged: max_iterations reached. {RESUME}",
    Status.MAX_TIME: f"Not converged: max_time reached. {RESUME}",
    Status.MAX_COST_EVALUATIONS: (
        f"Not converged: max_cost_evaluations reached. {RESUME}"
    ),
    Status.MIN_STEP_SIZE: (
        "Not converged: a step was shorter than min_step_size. Lower it to go on."
    ),
    Status.STALLED: (
        f"Not converged: the line search stalled. {_CHECK} If it is right, the cost "
        "may be noisy, not smooth, too badly scaled, or swamped by a large constant."
    ),
    Status.WRONG_GRADIENT: (
        f"Not converged: the gradient does not match the cost. {_CHECK} Under "
        "autodiff, look for a term that is cut off from the graph, by detach, item, "
        "stop_gradient or plain NumPy."
    ),
    Status.NOT_FINITE: (
        "Not converged: the cost or the gradient at the next iterate is NaN or "
        "infinite. Check that the cost is smooth there and bounded below."
    ),
    Status.DIVERGING: (
        "Not converged: {who} grows without bound or the cost falls without bound, so "
        "there is no minimiser on this path. {cure}"
    ),
    Status.INTERRUPTED: f"Not converged: interrupted. {RESUME}",
}
#: It takes the place of `RESUME` where going on would be of little use.
GROWING = (
    "Meanwhile {who} keeps growing while the cost hardly falls, so there may be no "
    "minimiser to reach. {cure}"
)
OF_X = {"who": "X", "cure": "Add a ridge or raise it, or lower the rank."}
OF_FREE = {
    "who": "a free variable",
    "cure": "Look for the large ones in result.point, and add a ridge on those: a "
    "small multiple of their squares.",
}
# The two ways in which a user's own map stalls.
NO_STEP = (
    "Not converged: the optimizer's step method found no new point, although the "
    "gradient says that a lower one is near. Check that method."
)
TRAPPED = (
    "Not converged: the run is trapped beside a point of lower rank, from which the "
    "cost still falls. Let the step method try a rank reduction, as P2GDR does."
)
# The causes of a stall that are found in a user's cost.
RANDOM = (
    "the cost gives two values at one point. Draw its batches or its noise once, "
    "outside the cost, and pass the same function of X at every call."
)
KINK = (
    "Not converged: the run has come to a kink of the cost, where the gradient jumps. "
    "It may be near a minimiser, but cannot tell. Use a smooth form: square a norm, "
    "write abs(d) as sqrt(d**2 + eps**2), and maximum(a, b) as "
    "eps * logaddexp(a / eps, b / eps), with eps about a hundredth of a typical d. For "
    "the L1 loss there is also loss='huber'."
)
EDGE = (
    "Not converged: the run has come to an edge, beyond which the cost jumps or is not "
    "defined. Write a constraint as a smooth penalty, such as "
    "weight * sum(maximum(X - bound, 0)**2), or change the variable."
)
# Under constraints.
MET = (
    "Converged: the point meets the constraints, and is stationary for the Lagrangian."
)
NOT_MET = " The constraints are not met, and may be impossible to meet."
TOO_FINE = (
    "Not converged: the constraints hold as well as rounding lets them, but not to the "
    "tolerance. Pass a larger max_violation."
)


def why_infeasible(ranks: Iterable[tuple[int, BoundedRankSet]]) -> str:
    """It is given the rank and the set of each part."""
    cause = ""
    for rank, variety in ranks:
        if 0 < (r := variety.max_rank) == rank < min(variety.shape):
            cause = (
                f" The bound r = {r} may be the cause, since X has that rank: raise it."
            )
            break
        if r:
            cause = f" The bound r = {r} does not hold X back, so it is not the cause."
    return (
        "Not converged: no point was found that meets the constraints, and no small "
        f"move lowers their violation.{cause} The largest of result.multipliers show "
        "which constraints conflict. If some are not convex, try another start."
    )


class _Iterate(NamedTuple):
    point: Any
    cost: float
    iteration: int
    stationarity: float
    step_size: float


class Iterate(_Iterate):
    """One iterate of a run. The start is iteration 0.

    Attributes:
        point: X, in the form that ``result.point`` has.
        cost: f(X).
        iteration: The number of steps so far.
        stationarity: The measure s(X).
        step_size: That of the step which led here.
        violation: As in a result. It is no part of the tuple, and nor is the next.
        multipliers: As in a result.

    Examples:
        >>> from pymanopt_variety import P2GDR, gallery
        >>> start = next(P2GDR().iterate(gallery.m_stationary().problem))
        >>> start.iteration, start.cost, start.stationarity
        (0, 0.5, 1.0)
    """

    violation: float = 0.0
    multipliers: tuple[Array, ...] = ()


@dataclass(kw_only=True, repr=False)
class Result(OptimizerResult):  # type: ignore[misc]
    """pymanopt's ``OptimizerResult``, extended. Every field describes ``point``.

    ``gradient_norm`` is the Bouligand measure of stationarity, ``step_size`` the
    last one in the history, and ``stopping_criterion`` says what to do next.
    ``point`` is a `Point`; or the factor Y, where the manifold's points are such
    factors; or a list on a ``Product``.

    Attributes:
        status: Why the run stopped.
        history: The arrays ``cost``, ``stationarity``, ``rank``,
            ``smallest_singular_value``, ``step_size``, ``step_kind``, ``time`` and
            ``work``, each with one entry for the start and one for every iteration.
            With several matrices, ``rank`` is the sum of theirs.
            ``step_kind`` names the step that made the iterate, such as ``"L-BFGS"``.
            Under constraints there is also ``violation``.
        work: The ``costs``, ``gradients`` and ``hessian_products`` of the whole run.
            The history holds their sum so far.
        rank_reductions_tried: How many steps from a truncated iterate were computed.
        rank_reductions_used: How many of them became the next iterate.
        pgd_steps: How many iterations were steps of PGD.
        min_hessian_eigenvalue: For a run of HRTR that converged, the least
            eigenvalue of the Hessian of (L, R) ↦ f(L Rᵀ) at balanced factors with
            r columns. Lanczos approaches it from above. Otherwise ``None``.
        recording: For AcceleratedP2GDR and HRTR, ``"used"`` if a recording of the cost
            proposed the steps, and otherwise the reason why none did.
        violation: The most by which a value of a constraint lies outside its bounds.
        multipliers: An array y for each constraint, shaped like its values c. The
            Lagrangian is f + ⟨y, c⟩, so y is positive at an upper bound and negative
            at a lower one. ``gradient_norm`` is the Lagrangian's, and ``cost`` is f.
        start_costs: The final cost from each of the ``starts`` that there was time for.
            ``time``, ``work`` and ``cost_evaluations`` count all of those runs.

    Examples:
        >>> from pymanopt_variety import P2GDR, gallery
        >>> result = P2GDR(verbosity=0).run(gallery.m_stationary().problem)
        >>> result.converged, result.point.s.round(6), result.history["cost"][:1]
        (True, array([1.]), array([0.5]))
    """

    status: Status
    history: dict[str, Array]
    work: Work | None = None
    rank_reductions_tried: int = 0
    rank_reductions_used: int = 0
    pgd_steps: int = 0
    min_hessian_eigenvalue: float | None = None
    recording: str | None = None
    violation: float = 0.0
    multipliers: tuple[Array, ...] = ()
    start_costs: tuple[float, ...] = ()

    @property
    def converged(self) -> bool:
        """Whether the point passed the method's test of stationarity."""
        return self.status in CONVERGED

    def plot(
        self,
        x: str = "iterations",
        y: str | None = None,
        *,
        optimal_cost: float | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw the history, with a marker for each kind of step.

        The arguments are those of `Comparison.plot`.
        """
        histories = {self.log["optimizer"]: self.history}
        return draw(histories, x, y, optimal_cost, ax, marks_kinds=True)

    def __repr__(self) -> str:
        violation = f"violation={self.violation:.3g}, "
        return (
            f"Result(status={self.status.name}, cost={self.cost:.10g}, "
            f"{violation * ('violation' in self.history)}"
            f"rank={self.history['rank'][-1]}, gradient_norm={self.gradient_norm:.3g}, "
            f"iterations={self.iterations}, time={self.time:.3g})"
        )
