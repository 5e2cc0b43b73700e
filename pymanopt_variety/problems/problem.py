"""The two-way bridge between an `Objective` and a ``pymanopt.Problem``."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pymanopt

from ..geometry.bounded_rank import BoundedRankSet
from ..geometry.point import Point, is_triple, with_matrix
from ..geometry.product import assembled, parts_of
from ..geometry.tangent import TangentVector, require_attached
from ..inputs.conversion import real_array
from ..linalg.arrays import Array, Triple, adjoint, column_dots
from ..runtime.meter import OutOfTime
from .custom.backend import Differentiable, plain_cost
from .custom.factored_probe import AsymmetryError, probed_function
from .custom.preconditioner import of_problem
from .custom.unwrapping import functions_of
from .door import ARITHMETIC, trying
from .forms.choice import form_of, read_point, with_smooth_oblique
from .forms.factors import Form
from .forms.parts import PartsForm
from .normalised import normalised
from .objective import MAYBE_COMPLEX, Evaluation, Objective
from .products.objective import ProductObjective


class KnownProblem(pymanopt.Problem, ABC):  # type: ignore[misc]
    """A ``pymanopt.Problem`` of this package, which need not be probed from outside."""

    @abstractmethod
    def objective_near(self, start: Point, needs_whole_gradient: bool) -> Objective:
        """See the function of this name."""

    def note(self, at: Evaluation, *, has_gradient: bool) -> None:
        """Learn of an evaluation that a solver made past pymanopt's interface."""

    @property
    def base(self) -> Any:
        """The problem without its constraints."""
        return self

    def with_base(self, base: Any) -> Any:
        """Another problem, under the constraints of this one."""
        return base

    def with_multipliers(self, multipliers: Sequence[Any] | None) -> "KnownProblem":
        """The problem whose Lagrangian has these multipliers, or else seeded ones."""
        return self


class ObjectiveProblem(KnownProblem):
    """A ``pymanopt.Problem`` whose cost and derivatives share their work.

    Args:
        objective: The cost.
        recipe: Gives a call of a public function that builds the problem again. A
            pickle holds that call, and so nothing that a later release may change.
        summary: What `repr` shows, from `summary_of`.
    """

    #: The decorator for the array library that functions of X are written in.
    backend: Any = staticmethod(pymanopt.function.autograd)

    def __init__(
        self,
        objective: Objective,
        recipe: Callable[[], Any] | None = None,
        summary: str = "<problem>",
    ) -> None:
        self._objective, self._recipe, self._summary = objective, recipe, summary
        # The functions must not refer to self. A cycle would keep the data alive.
        self._latest = latest = _Latest(objective)
        decorate = pymanopt.function.numpy(latest.variety)
        super().__init__(
            latest.variety,
            decorate(lambda u, s, vt: latest.value(u, s, vt)),
            euclidean_gradient=decorate(lambda u, s, vt: latest.partials(u, s, vt)),
            preconditioner=objective.preconditioner and latest.precondition,
        )

    def __repr__(self) -> str:
        return self._summary

    def objective_near(self, start: Point, needs_whole_gradient: bool) -> Objective:
        return self._objective.for_run()

    def __reduce__(self) -> tuple[Any, ...]:
        if self._recipe is None:
            raise TypeError(
                "This problem cannot be pickled, since its entries are on a cluster: "
                "build it again in the other process."
            )
        return self._recipe(), ()

    @property
    def riemannian_gradient(self) -> Callable[[Any], TangentVector]:
        def gradient(point: Any) -> TangentVector:
            at = self._latest.evaluate(point)
            return self.manifold.projection(at.point, at.gradient)

        return gradient

    @property
    def riemannian_hessian(self) -> Callable[[Any, TangentVector], TangentVector]:
        return lambda x, vector: self._latest.evaluate(x).hessian_on_stratum(vector)


def summary_of(maker: str, fit: Objective, *facts: str, **options: Any) -> str:
    """The function that made a problem, its set, and the options that were given."""
    given = (
        f"{name}={getattr(value, '__name__', None) or repr(value)}"
        for name, value in options.items()
        if value is not None and value not in (0, "squared")
    )
    return f"<{maker} on {fit.variety!r}: {', '.join([*facts, *given])}>"


class _Latest:
    """The functions that pymanopt calls, with the evaluation that they share."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self.variety = objective, objective.smooth.variety
        self._at: Evaluation | None = None

    def evaluate(self, point: Any) -> Evaluation:
        at = self._at
        # By value, since the caller may have changed its arrays in place.
        is_ours = is_triple(point) and all(isinstance(x, np.ndarray) for x in point)
        if not (at and is_ours and all(map(np.array_equal, point, at.point))):
            point = self.variety.as_point(point, "point")
            at = self._at = self._objective.evaluate(point)
        return at

    def value(self, u: Any, s: Any, vt: Any) -> float:
        is_failed = np.isnan(real_array(s, "point")).any()
        return np.nan if is_failed else self.evaluate((u, s, vt)).cost

    def partials(self, u: Array, s: Array, vt: Array) -> Triple:
        gv, gtu = self.evaluate((u, s, vt)).gradient.products(u, vt)
        return gv * s, column_dots(u, gv), adjoint(gtu * s)

    def precondition(self, point: Any, vector: TangentVector) -> TangentVector:
        assert self._objective.preconditioner is not None
        require_attached(vector, Point(*point))
        return self._objective.preconditioner(vector.point)(vector)


def objective_near(problem: Any, start: Point, needs_whole_gradient: bool) -> Objective:
    """The objective of any problem that the optimizers accept.

    The form of a cost in the factors is tested near ``start``. ``needs_whole_gradient``
    asks for ∇f at rank r too, where the values of f on the set determine only its
    tangent part.
    """
    if isinstance(problem, KnownProblem):
        return normalised(problem.objective_near(start, needs_whole_gradient))
    if isinstance(form := form_of(problem), PartsForm):
        return ProductObjective(problem, form, start, needs_whole_gradient)
    raw = Differentiable(functions_of(problem, form.has_plain_hessian))
    given = of_problem(form, problem)
    return normalised(probed_function(raw, form, given, start, needs_whole_gradient))


def as_solved(problem: Any, point: Any, name: str = "initial_point") -> Any:
    """``Oblique`` stands for the matrix YᵀY only if the cost is a function of that.

    If a test near a user's point, or the default one, shows that it is not, the
    problem comes back with a smooth manifold in its place.
    """
    form = form_of(problem)
    base = problem.base if has_constraints(problem) else problem
    if (smooth := with_smooth_oblique(base)) is None:
        return problem
    try:
        objective_near(problem, start_from(form, point, name), False)
    except (AsymmetryError, OutOfTime):
        return smooth if base is problem else problem.with_base(smooth)
    return problem


def has_constraints(problem: Any) -> bool:
    return isinstance(problem, KnownProblem) and problem.base is not problem


def resumed(problem: Any, start: Any) -> Any:
    """The problem with the multipliers of a user's start, if that is a result."""
    multipliers = getattr(start, "multipliers", ())
    is_resumed = has_constraints(problem) and len(multipliers)
    return problem.with_multipliers(multipliers) if is_resumed else problem


def require_multipliers(problem: Any, point: Any) -> None:
    if has_constraints(problem) and not len(getattr(point, "multipliers", ())):
        raise TypeError(
            "The problem has constraints, so a point is judged together with its "
            "multipliers: pass the result of a run on it, and not result.point."
        )


def require_no_constraints(problem: Any) -> None:
    if has_constraints(problem):
        raise TypeError(
            "The problem has constraints, which pymanopt's solvers and OnFactors would "
            "ignore: solve it with an optimizer such as AcceleratedP2GDR. For the cost "
            "or a derivative alone, ask the problem that was passed to constrained."
        )


def cost_at(problem: Any, point: Point) -> float:
    """The cost as the user's own function gives it, without any probing."""
    problem = problem.base if has_constraints(problem) else problem
    return plain_cost(problem, form_of(problem).padded_arguments(point))


def generic_start(variety: BoundedRankSet) -> Point:
    """A start for solvers that cannot raise the rank: only its matrices are seeded."""
    seeded = parts_of(variety.random_point(seed=0))
    parts = zip(parts_of(variety), seeded, strict=True)
    return assembled(
        variety,
        (
            x if own.is_bounded else with_matrix(own.default_start(), x)
            for own, x in parts
        ),
    )


def start_from(form: Form, point: Any, name: str) -> Point:
    """A user's point, or the default one."""
    if point is None:
        return form.variety.default_start()
    return read_point(form, point, name)


def evaluate_given_point(
    problem: Any, point: Any, name: str, *, needs_whole_gradient: bool = False
) -> Evaluation:
    """Check a problem and a user's point, or the default one, and evaluate there."""
    form = form_of(problem)
    start = start_from(form, point, name)
    is_full = len(start.s) == form.variety.max_rank
    needs_whole = needs_whole_gradient and is_full
    objective = objective_near(resumed(problem, point), start, needs_whole)
    return evaluate_start(objective, start, name, is_given=point is not None)


def evaluate_if_finite(objective: Objective, point: Point) -> Evaluation | None:
    """The evaluation at a point, if the cost and its gradient are finite there."""
    with (
        np.errstate(all="ignore"),
        objective.working(),
        suppress(*ARITHMETIC),
        trying(),
    ):
        at = objective.evaluate(point)
        return at if np.isfinite(at.cost) and at.has_finite_gradient() else None
    return None


def evaluate_start(
    objective: Objective, start: Point, name: str, *, is_given: bool
) -> Evaluation:
    """Like `evaluate_if_finite`, with an error that names the argument to change."""
    with np.errstate(all="ignore"), objective.working():
        try:
            at = objective.evaluate(start)
        except RuntimeError as error:  # PyTorch multiplies only matrices of one type.
            if "complex" in str(error).lower() and not objective.variety.is_complex:
                error.add_note(MAYBE_COMPLEX)
            raise
        fault = "" if np.isfinite(at.cost) else f"The {objective.name} is {at.cost}"
        if not fault and not at.has_finite_gradient():
            fault = "The gradient is not finite"
    if fault:
        default = "the default start" if len(start.s) else "the zero matrix"
        where = name if is_given else default
        raise ValueError(
            f"{fault} at {where}: check the data in the {objective.name} for NaN and "
            f"infinity, or pass as {name} a point where the cost is smooth."
        )
    return at
