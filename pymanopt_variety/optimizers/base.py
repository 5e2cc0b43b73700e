"""The settings and entry points of all optimizers, and of those that backtrack."""

import copy
import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from ..geometry.consistency import require_consistent
from ..inputs.checks import checked_integer, checked_number, require_callback
from ..linalg.arrays import Seed
from ..problems.forms.choice import form_of, point_in, read_point
from ..problems.problem import as_solved, has_constraints, resumed
from ..runtime.meter import OutOfTime, counting, new_meter
from ..runtime.notices import showing_notices
from .keywords import (
    NamesItsClass,
    call_of,
    keywords_of,
    migrated,
    with_inherited_keywords,
)
from .loop.driver import Limits, Loop
from .loop.method import Method
from .loop.record import Printer, Record, show_notice
from .loop.start import evaluated_start, unmeasured_start
from .restarts import best_of_starts
from .result import CONVERGED, Iterate, Result, Status
from .steps.line_search import LineSearch
from .steps.parts import by_parts, first_state
from .steps.rank_reduction import Map, Threshold
from .steps.search import ARMIJO
from .steps.state import DIRECTION_TOL, EXACT_TOL, State, Step

_BUDGETS = ("max_time", "max_iterations", "min_step_size", "max_cost_evaluations")


@dataclass(kw_only=True, eq=False, repr=False)
class VarietyOptimizer(Optimizer, NamesItsClass):  # type: ignore[misc]
    """The base of every optimizer in this package, and of your own.

    A subclass supplies `step`, and gets the loop with its budgets, statuses and
    history. Make it a dataclass to give it keywords of its own.

    A number given for a tolerance is absolute, and 0 turns the test off.

    Args:
        max_time: Budget in seconds. It is checked before every call of the cost or of
            a derivative, and the iterate of least cost comes back. With 0, the start
            is examined and no step is taken.
        max_iterations: Budget in iterations.
        min_gradient_norm: Tolerance for the Bouligand measure of stationarity.
            The default follows the scale of X and f, and asks for about as much
            accuracy as the rounding of the cost allows.
        min_step_size: Stop, without convergence, after a step that moves X by
            less than this in the Frobenius norm.
        max_cost_evaluations: Budget in evaluations of the cost. It is checked between
            steps, so a search or a test that is under way may go past it.
        target_cost: Stop as soon as the cost is at most this, at a point that meets
            any constraints.
        max_violation: Tolerance for each value of a `constrained` problem's
            constraints, in its own units. By default they hold to about eight digits
            of X.
        verbosity: 0 prints nothing, 1 the outcome, 2 ever fewer of the
            iterations, and 3 all of them.
        log_verbosity: From 1 up, ``result.log`` keeps every point, as in pymanopt.
        seed: Draws further starts, and the first vectors of large SVDs. Without one, a
            fixed seed is used, so runs repeat to the bit on one machine.
        callback: Is called with the start and then each `Iterate`. It may end the run
            there by raising ``StopIteration``. Its time is not counted.

    Examples:
        >>> from pymanopt_variety import gallery
        >>> from pymanopt_variety.extend import VarietyOptimizer
        >>> class HalfStep(VarietyOptimizer):
        ...     def step(self, X):
        ...         return X.evaluate(X.variety.retraction(X.point, X.direction / 2))
        >>> HalfStep(verbosity=0).run(gallery.m_stationary().problem).converged
        True
    """

    max_time: float = 1000
    max_iterations: float = 100_000
    min_gradient_norm: float | None = None
    min_step_size: float = 0.0
    max_cost_evaluations: float = math.inf
    target_cost: float | None = None
    max_violation: float | None = None
    verbosity: int = 2
    log_verbosity: int = 0
    seed: Seed = None
    callback: Callable[[Iterate], object] | None = None

    # The first two are explained in `Method`.
    _guaranteed, _is_assisted, _needs_whole_gradient = True, False, False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.__doc__ = with_inherited_keywords(cls)
        # A dataclass would otherwise list every keyword.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        limits = dataclasses.asdict(self._checked_limits())
        del limits["target_cost"], limits["max_violation"]
        super().__init__(
            verbosity=self.verbosity, log_verbosity=self.log_verbosity, **limits
        )

    def __repr__(self) -> str:
        return call_of(self)

    def __str__(self) -> str:
        return type(self).__name__

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(migrated(state))

    def _checked_limits(self) -> Limits:
        budgets = {k: checked_number(getattr(self, k), k, "[0, inf]") for k in _BUDGETS}
        if self.min_gradient_norm is not None:
            checked_number(self.min_gradient_norm, "min_gradient_norm", "[0, inf)")
        if self.max_violation is not None:
            checked_number(self.max_violation, "max_violation", "(0, inf)")
        if not (self.seed is None or isinstance(self.seed, np.random.Generator)):
            checked_integer(self.seed, "seed", 0)
        require_callback(self.callback)
        checked_integer(self.verbosity, "verbosity", 0)
        checked_integer(self.log_verbosity, "log_verbosity", 0)
        target = -math.inf if self.target_cost is None else self.target_cost
        return Limits(
            min_gradient_norm=self.min_gradient_norm,
            max_violation=self.max_violation,
            target_cost=checked_number(target, "target_cost", "[-inf, inf)"),
            **budgets,
        )

    def prepare(self, start: State) -> None:
        """To override: set up what `step` remembers during one run.

        Each run calls both on a shallow copy of the optimizer. So attributes that they
        set belong to that run.
        """

    @abstractmethod
    def step(self, state: State) -> State | Step | None:
        """To override: the iteration map.

        Returns:
            The next iterate, or ``None`` if there is none. A `Step` also tells the
            history which size and kind of step it was. The cost need not fall.
        """

    def _map_on_product(self, start: State) -> Callable[[State], Any]:
        """What stands in for `prepare` and `step` on a product of several parts."""
        raise TypeError(
            f"{self} needs one low-rank matrix, with at most Euclidean factors beside "
            "it. On any other manifold, use AcceleratedP2GDR, HRTR or P2GDR."
        )

    def _map_by_parts(self, start: State) -> Map:
        """Each part steps with a copy of the optimizer."""
        maps: dict[int, Any] = {}
        for index, part in enumerate(start.parts):
            (own := copy.copy(self)).prepare(part)
            maps[index] = own.step
        return partial(by_parts, maps=maps)

    def _svd_tolerance(self) -> float:
        return EXACT_TOL

    def _proposed(
        self, step_from: Callable[[State], Step | None], state: State
    ) -> Step | None:
        """The step of a map that need not see the user's own function."""
        return step_from(state)

    def _escape(self, state: State, negligible: float) -> Step | None:
        """A way out of a stationary point, before that of a rank reduction."""
        return None

    def _findings(self, state: State, converged: bool) -> dict[str, Any]:
        return {}

    def run(
        self, problem: Any, *, initial_point: Any = None, starts: int = 1
    ) -> Result:
        """Minimise the cost. Ctrl-C ends the run and returns the last iterate.

        Args:
            problem: A ``pymanopt.Problem`` on a set of this package, on
                ``FixedRankEmbedded``, ``PSDFixedRank``, ``PSDFixedRankComplex``,
                ``Elliptope`` or ``Oblique``; or on the ``Product`` of one of those with
                ``Euclidean`` or ``ComplexEuclidean`` factors. `AcceleratedP2GDR`,
                `HRTR`, `P2GDR` and `P2GD` also take any other manifold or ``Product``.
                A cost of a factor Y must depend on Y Yᵀ alone.
            initial_point: A point, a result, a tuple ``(u, s, vt)``, a pair of factors
                or a matrix of rank at most r. Where the manifold's point is a factor Y,
                it is that, and each later Y is turned to be nearest to it. On a
                ``Product`` it is a list. The default is zero. It is a seeded point if
                the set lacks zero, or if the cost is not finite at zero or has a
                maximum or a saddle there.
            starts: The number of runs, of which the best is returned. The first has the
                usual start, and the others random ones, which ``seed`` draws. They
                share ``max_time``, and each has the other budgets to itself.
        """
        count = checked_integer(starts, "starts", 1)

        def new_loop(point: Any, seconds: float) -> Loop:
            (own := copy.copy(self)).max_time = seconds
            return own._loop(problem, point, initial_point)

        with showing_notices(show_notice) if self.verbosity else nullcontext():
            first = self._loop(problem, initial_point, initial_point)
            rng = np.random.default_rng(self.seed or 0)
            best = best_of_starts(count, first, new_loop, self._follow, rng)
        if self.verbosity and count > 1:
            print(
                f"The best of {len(best.start_costs)} starts has cost {best.cost:.10g}."
            )
        return best

    def _follow(self, loop: Loop) -> Result:
        printer = Printer(str(self), self.verbosity, loop.record)
        try:
            for iterate in loop:
                printer.show(iterate)
            result = self._result(loop)
        except KeyboardInterrupt:
            if loop.record.iterations < 0:
                raise
            loop.status = Status.INTERRUPTED
            result = self._result(loop)
        printer.close(result)
        return result

    def iterate(self, problem: Any, *, initial_point: Any = None) -> Iterator[Iterate]:
        """Yield the start and then each iterate of `run`, and print nothing.

        Time spent by the caller between iterates does not count against
        ``max_time``.
        """
        return iter(self._loop(problem, initial_point, initial_point))

    def _loop(self, problem: Any, initial_point: Any, frame: Any) -> Loop:
        """Its points are written to be nearest to ``frame``, a point of the user's."""
        limits, method = self._checked_limits(), Method(self, initial_point is None)
        rng = np.random.default_rng(self.seed or 0)
        meter = new_meter(limits.max_time or math.inf, limits.max_cost_evaluations)
        with counting(meter):
            problem = as_solved(problem, initial_point)
        form, given = form_of(problem), None
        require_consistent(form.variety)
        if initial_point is not None:
            given = read_point(form, initial_point, "initial_point")
            problem = resumed(problem, initial_point)
        form = form if frame is None else form.facing(point_in(frame))
        state_at = partial(first_state, rng=rng, tol=self._svd_tolerance(), meter=meter)
        try:
            with counting(meter):
                needs_whole = self._needs_whole_gradient
                start = state_at(evaluated_start(problem, given, needs_whole, rng))
                method.prepare(start)
        except OutOfTime:
            start = state_at(unmeasured_start(problem, given))
            meter.work = meter.work._replace(costs=meter.work.costs + 1)
        record = Record(self.log_verbosity, form, meter, has_constraints(problem))
        return Loop(method, start, limits, record)

    def _result(self, loop: Loop) -> Result:
        record, run, findings = loop.record, loop.run, {}
        step, history = record.step, record.history()
        history["stationarity"][-1] = measure = loop.final_measure()
        shared = {field.name for field in dataclasses.fields(VarietyOptimizer)}
        parameters = {k: v for k, v in keywords_of(self).items() if k not in shared}
        with suppress(OutOfTime), run.working():
            findings = loop.method.optimizer._findings(
                step.state, loop.status in CONVERGED
            )
        return Result(
            point=record.form.write(step.state.point),
            cost=record.standing.cost,
            violation=record.standing.violation,
            multipliers=record.standing.multipliers,
            iterations=record.iterations,
            stopping_criterion=loop.message(),
            time=run.meter.clock.elapsed(),
            cost_evaluations=run.meter.work.costs,
            step_size=step.size,
            gradient_norm=measure,
            log={
                "optimizer": str(self),
                "stopping_criteria": dataclasses.asdict(loop.limits),
                "optimizer_parameters": parameters,
                "iterations": record.log(history),
            },
            status=loop.status,
            history=history,
            work=run.meter.work,
            **{**run.counts, **findings},
        )


@dataclass(kw_only=True, eq=False)
class LineSearchOptimizer(VarietyOptimizer):
    """Gives each run a `LineSearch`.

    Args:
        initial_step_size: The paper's α, the first trial of every line search. By
            default it follows a Barzilai-Borwein rule inside an interval that is fixed
            for the run, and large SVDs are approximate.
        contraction_factor: The paper's β, by which a refused step shrinks.
        sufficient_decrease: The paper's c in the Armijo condition.
    """

    initial_step_size: float | None = None
    contraction_factor: float = 0.5
    sufficient_decrease: float = ARMIJO

    _is_assisted, _adaptive_tolerance = True, DIRECTION_TOL

    def __post_init__(self) -> None:
        super().__post_init__()
        self._new_search()

    def _new_search(self) -> LineSearch:
        return LineSearch(
            self.initial_step_size, self.contraction_factor, self.sufficient_decrease
        )

    def _svd_tolerance(self) -> float:
        return self._adaptive_tolerance if self.initial_step_size is None else EXACT_TOL

    def prepare(self, start: State) -> None:
        self._search = self._new_search()


@dataclass(kw_only=True, eq=False)
class ThresholdOptimizer(LineSearchOptimizer):
    """Gives each run a `Threshold` too.

    Args:
        delta: The paper's Δ: singular values up to it trigger the safeguard. By
            default it starts at σ₁ / 100 and falls after each false alarm.
    """

    delta: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        Threshold(self.delta)

    def prepare(self, start: State) -> None:
        super().prepare(start)
        self._threshold = Threshold(self.delta)
