"""The evidence about a point at which a run may come to rest.

Its yardsticks are the noise of the cost, and how much the gradient changes when X
changes by its own size. They scale with f and X, ignore a constant added to f, and
depend on the point alone: a far-off start cannot loosen them, and a restart passes.
"""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...geometry.point import as_low_rank, free_of, size_of
from ...geometry.tangent import TangentVector, in_factors, length
from ...linalg.arrays import EPS, free_norm, norm
from ...problems.custom.slopes import tangent_curve
from ...problems.precision import MARGIN, noise_at, visible_step
from ..steps.inward import inward_step
from ..steps.newton import Attempt, newton_step
from ..steps.parts import ProductState
from ..steps.search import fitted_step, search
from ..steps.state import State, Step, step_between

# A gradient is small if a change of X in its twelfth digit could account for it.
_RELATIVE = 1e-12
# Rounding excuses no more than this share, however huge a constant the cost holds.
_MAX_EXCUSED = 2e-4
# Above this share no noise could decide that test, so none is measured.
_NOISE_MATTERS = 1e-5
# A start has these factors on its tolerance and its margin. Two samples of the noise
# differ, and a run that ended just inside them would otherwise start up again.
_RESTART_SLACK, _RESTART_MARGIN = 30, 8
# Curvature is measured over this share of ‖X‖, which single precision resolves; or over
# these shares of that, since the cost's domain may end nearby.
_REACH, _NEARER = 2.0**-10, (1.0, 1e-3, 1e-6)
# Where no step helps, a gradient step may still promise this many negligible gains,
# and Newton's this many, since its model holds only nearby.
_GRADIENT_SLACK, _NEWTON_SLACK = 16, 1e6
# That gradient step must be below this share of ‖X‖, so that a huge constant in the
# cost excuses nothing.
_MAX_SHARE = 1e-2
# A curvature is measured again over this share of a move. It is even if the two
# values agree within this share.
_WITHIN, _EVEN = 0.1, 0.2
# A gradient step may be lost in the gradient's rounding if it is below this share of
# the move at which the cost begins to change.
_LOST = 1e-10
# X counts as this share of the run's scale at least, so that a run to X = 0 can end.
_LEAST_SIZE = 1e-6


def size_in_run(state: State) -> float:
    """The size of a point, as a yardstick for steps and violations."""
    return max(size_of(state.point), _LEAST_SIZE * state.run.size)


def tolerance_at(state: State, curvature: float, noise: float = 0.0) -> float:
    """The default tolerance of the measure of stationarity."""
    # The floor lets a run whose solution is X = 0 come to an end.
    scale = curvature * max(size_of(state.point), _RELATIVE * state.run.size)
    # A step gains about s² / curvature, which must show beside the cost.
    noise = max(noise, EPS * abs(state.cost), state.run.resolution / MARGIN)
    hidden = 2 * math.sqrt(noise) * math.sqrt(curvature)
    slack = _RESTART_SLACK if state.point is state.run.start else 1
    return slack * max(_RELATIVE * scale, min(hidden, _MAX_EXCUSED * scale))


class Rest:
    """What can be found out at one point, each part when it is first asked for.

    A small gradient does not prove that the point is stationary. Its size is set by the
    stiffest direction, and a soft one can hide a large decrease beneath it. So the last
    word is that fresh steps gain nothing.
    """

    def __init__(self, state: State, precision: float = EPS) -> None:
        self.state, self.precision = state, precision
        self._size = size_in_run(state)

    @cached_property
    def noise(self) -> float:
        # Even X = 0 is rounded: tiny columns stand in for it, and leave a gradient.
        is_zero = not (size_of(self.state.point) or self.state.cost)
        floor = EPS * self.state.stationarity if is_zero else 0.0
        return max(noise_at(self.state.at, self.precision), floor)

    @property
    def negligible(self) -> float:
        """A change of the cost that rounding accounts for."""
        is_start = self.state.point is self.state.run.start
        rounding = MARGIN * (_RESTART_MARGIN if is_start else 1) * self.noise
        return max(rounding, self.state.run.resolution)

    @cached_property
    def curvature(self) -> float:
        """That of f toward the origin. Where X cannot go there, the cost knows one."""
        point, own = self.state.point, self.state.at.curvature()
        if own is not None and not np.any(free_of(point)):
            return own
        inward = -self.state.variety.projection(point, as_low_rank(point))
        of_x = own * norm(point.s) / size_of(point) if own else 0.0
        return max(of_x, self._curvature_along(inward, size_of(point)))

    @property
    def tolerance(self) -> float:
        state, scale = self.state, self.curvature * size_of(self.state.point)
        matters = _RELATIVE * scale < state.stationarity < _NOISE_MATTERS * scale
        return tolerance_at(state, self.curvature, self.noise if matters else 0.0)

    @property
    def unresolved(self) -> float:
        """A change of the cost that rounding or the remaining gradient accounts for."""
        measure, size = self.state.stationarity, size_of(self.state.point)
        reach = min(measure / self.curvature, size) if self.curvature else 0.0
        floor = self.curvature * (_RELATIVE * size) ** 2
        return self.negligible + measure * reach + floor

    @property
    def is_least(self) -> bool:
        """Whether no matrix at all has a cost that is notably lower."""
        return self.state.cost - self.negligible <= self.state.run.objective.least_cost

    @property
    def step(self) -> Step | None:
        """A fresh step that gains more than rounding."""
        return self._attempt.step

    @property
    def is_doubtful(self) -> bool:
        """Whether Newton's model sees a gain that its step has not found, as in a
        narrow valley that curves."""
        return not (self.is_least or self.step) and self._attempt.hope > self.negligible

    @property
    def is_sound(self) -> bool:
        """Whether the lack of such a step shows that there is none."""
        if self.is_least:
            return True
        is_kept = self._attempt.promise <= _NEWTON_SLACK * self.negligible
        # A run with a resolution claims few digits. To those, Lanczos has shown enough
        # if all its steps have found no rise.
        return is_kept and (self._is_rise_settled() or self.state.run.resolution > 0)

    def _is_rise_settled(self) -> bool:
        return self._rise is not None

    def explains_stall(self) -> bool:
        """Whether the gradient is as small as rounding lets a run make it."""
        state, measure = self.state, self.state.stationarity
        if self.is_least or measure == 0 or self._is_near(self._size):
            return True
        thorough = noise_at(state.at, self.precision, is_thorough=True)
        if thorough > self.noise:
            self.noise = thorough
            if self._is_near(self._size):
                return True
        # Beside X = 0, the size of X is no yardstick. The part of the gradient that the
        # set or a nuclear norm holds back is one, and so is the gradient's rounding.
        share = measure / (self._held_back() or measure)
        if share <= _RELATIVE:
            return True
        if share > _MAX_EXCUSED and state.rank:
            return False
        ray = tangent_curve(state.at, state.direction / measure)
        reach = visible_step(ray.cost, state.cost)
        return self._is_near(reach) and (share <= _MAX_EXCUSED or self._is_noise(reach))

    def _is_near(self, size: float) -> bool:
        """Whether a gradient step is short beside a size, and gains too little."""
        along = partial(self._curvature_along, self.state.direction)
        measure = self.state.stationarity
        # The longest step of which both is true.
        reach = min(2 * _GRADIENT_SLACK * self.negligible / measure, _MAX_SHARE * size)
        if measure <= reach * along(size):
            return True
        # Rows in small units can make the curvature far higher within that reach. It
        # counts if it is even there, which it is not at a kink.
        far, near = (along(share * reach / _REACH) for share in (1.0, _WITHIN))
        return measure <= reach * far and math.isclose(far, near, rel_tol=_EVEN)

    def _is_noise(self, size: float) -> bool:
        """Whether the gradient follows long moves, but not a part of its own step."""
        along = partial(self._curvature_along, self.state.direction)
        measure = self.state.stationarity
        # Far enough for the gradient to follow, and so near that it does so evenly.
        middle = math.sqrt(measure / along(size) * size)
        curvature = along(middle)
        distance = measure / curvature if curvature else math.inf
        if distance > _LOST * size:
            return False
        if self.state.cost == 0:  # Then it is no huge constant that hides the step.
            return True
        follows = partial(math.isclose, curvature, rel_tol=_MAX_SHARE)
        return follows(along(middle / _MAX_SHARE)) and not follows(along(distance))

    def _held_back(self) -> float:
        """At least about this much of the gradient may lie in the normal cone."""
        state, weight = self.state, self.state.run.objective.nuclear
        if state.rank == state.variety.max_rank:
            return weight
        z = np.random.default_rng(0).standard_normal((state.variety.shape[1], 1))
        return max(weight, norm(state.gradient.times(z)) / norm(z))

    @cached_property
    def _rise(self) -> TangentVector | None:
        """The steepest way to a higher rank; ``None`` if that is not settled."""
        state = self.state
        return state.variety.rank_increase(state.direction, -state.gradient)

    @cached_property
    def _attempt(self) -> Attempt:
        along = newton_step(self.state, self.negligible)
        return along._replace(step=along.step or self._other_step())

    def _other_step(self) -> Step | None:
        """One that Newton's step along the stratum cannot find."""
        state = self.state
        if step := self._in_free_variables() or inward_step(state, self.negligible):
            return step
        if self._rise is None or self._rise.normal is None:
            return None
        if (higher := self._higher(self._rise)) is None:
            return None
        return step_between(state, higher, "rank increase")

    def _in_free_variables(self) -> Step | None:
        """A step that measures each by its own size. The slope of a huge one is lost in
        the rounding of the others, where Newton's step cannot see it."""
        state, free = self.state, free_of(self.state.point)
        slopes = state.gradient.free * free
        if not (size := free_norm(slopes)) > self.negligible:
            return None
        zero = state.variety.zero_vector(state.point)
        move = replace(zero, free=-free * slopes / size)
        found = search(
            state,
            lambda t: state.variety.retraction(state.point, t * move),
            -size,
            _REACH,
            least_gain=self.negligible,
        )
        return found and step_between(state, found[0], "free variables")

    def _higher(self, rise: TangentVector) -> State | None:
        """A state of higher rank that gains more than rounding."""
        state, size = self.state, self._size or 1.0
        curvature = self._curvature_along(rise, size)
        alpha = min(1 / curvature if curvature else math.inf, size / length(rise))
        if step := fitted_step(state, rise, alpha, self.negligible):
            return step.state
        # Beside a stiff term, a rise pays only together with a move along the stratum.
        point = state.variety.retraction(state.point, alpha * rise)
        if not math.isfinite(size_of(point)):
            return None
        higher = state.run.evaluate(state.variety.reduce_rank(point, state.rank + 1))
        if higher.rank > state.rank and higher.cost <= state.cost + self.negligible:
            step = newton_step(higher, higher.cost - state.cost + self.negligible).step
        return step.state if step else None

    def _curvature_along(self, vector: TangentVector, size: float) -> float:
        """How fast the gradient on the stratum changes, for an X of this size."""
        run, point, rise = self.state.run, self.state.point, vector.normal
        if not (size and length(vector)):
            return 0.0
        if of_x := length(replace(vector, free=0.0)):
            # X may be bounded, however large the free variables are.
            size = min(size, run.variety.radius * length(vector) / of_x)
        project = run.variety.projection
        here = project(point, self.state.gradient)
        for step in (share * _REACH * size for share in _NEARER):
            move = step / length(vector) * vector
            beside = run.evaluate(run.variety.retraction(point, move))
            if not math.isfinite(beside.cost):
                continue
            there = in_factors(project(beside.point, beside.gradient))
            change = length(project(point, there) - here)
            if rise is not None:
                # The rise is a projection of -∇f, so the slope along it was -‖rise‖.
                turn = there.inner(rise) / rise.norm() + rise.norm()
                change = math.hypot(change, turn)
            if math.isfinite(change):
                return change / step
        return 0.0


class _ProductRest(Rest):
    """Newton's step moves all parts, since a soft direction may run across them. The
    other evidence is that of each part, in its own units and with the noise of all."""

    @cached_property
    def _parts(self) -> list[Rest]:
        rests = [Rest(part, self.precision) for part in self.state.parts]
        for rest in rests:
            rest.noise = self.noise
        return rests

    @cached_property
    def curvature(self) -> float:
        return max(rest.curvature for rest in self._parts)

    @property
    def tolerance(self) -> float:
        return math.hypot(*(rest.tolerance for rest in self._parts))

    @property
    def unresolved(self) -> float:
        return sum(rest.unresolved for rest in self._parts)

    def explains_stall(self) -> bool:
        """A part that is next to zero has no size to judge it by, but the whole has."""
        rests = self._parts
        return all(rest.explains_stall() or rest._is_near(self._size) for rest in rests)

    def _is_rise_settled(self) -> bool:
        return all(rest._is_rise_settled() for rest in self._parts)

    def _other_step(self) -> Step | None:
        parts = enumerate(self._parts)
        steps = (self.state.taking(index, rest._other_step()) for index, rest in parts)
        return next(filter(None, steps), None)


def rest_at(state: State, precision: float = EPS) -> Rest:
    return (_ProductRest if isinstance(state, ProductState) else Rest)(state, precision)
