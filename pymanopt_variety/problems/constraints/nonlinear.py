"""Constraints that are functions of the user's.

The penalty of such a function is made an ordinary cost under autograd, whatever backend
the function is written for. So it is probed, recorded and audited as any cost is.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from operator import add
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt
from autograd.extend import Box, defvjp, defvjp_argnums, primitive
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from ...geometry.point import Point, scaled, size_of
from ...inputs.conversion import NotANumberError, typed_array
from ...linalg.arrays import EPS, Array
from ...runtime.memory import require_dense_fits
from ..custom.declared import untraced
from ..custom.factored_probe import FactorFormError
from ..custom.matrix import matrix_problem
from ..custom.unwrapping import backend_of, in_backend
from ..door import OUTSIDE, call, call_or, trying
from ..forms.choice import form_of
from ..forms.factors import Arrays, DenseForm
from ..objective import Objective
from ..problem import ObjectiveProblem, objective_near
from .constraint import Constraint, read_bounds, spread
from .penalty import Current, Interval, Tangent

# The slopes are estimated from this many moves at each of two points, which are this
# share of the point's size. Single precision resolves such a move.
_SAMPLES, _MOVE = 6, 1e-3
# So few samples spread equal squared slopes by up to this factor around their median.
_CHANCE = 10.0
# A seeded point shrinks to these shares of its size while a value is this many times
# the largest bound, or is too large to be squared.
_SHARES, _FAR, _HUGE = (1.0, 1e-2, 1e-4, 1e-6, 1e-8), 1e4, 1e100


class Function(Constraint):
    """It takes the arguments of a problem's cost, and by default its backend."""

    def __init__(
        self, given: NonlinearConstraint, name: str, problem: Any, backend: Any = None
    ) -> None:
        if not callable(given.fun):
            raise TypeError(f"fun of {name} must be a function, got {given.fun!r}.")
        self.name, self._bounds = name, read_bounds(given, name)
        self._fun, self._jac = given.fun, given.jac if callable(given.jac) else None
        self._manifold, self._form = problem.manifold, form_of(problem)
        if isinstance(problem, ObjectiveProblem):
            remedy = "use a sparse LinearConstraint, or write the cost in (u, s, vt)"
            require_dense_fits(self._form.variety.shape, remedy)
            self._form, backend = DenseForm(self._form.variety), problem.backend
        else:
            backend = backend or backend_of(problem)
        self._generic = self._form.variety.random_point(seed=0)
        count = len(self._arguments(self._generic))
        self._plain = self._traceable = self._fun
        if backend not in (pymanopt.function.autograd, pymanopt.function.numpy):
            self._plain, pull_back = in_backend(self._fun, backend, count)
            self._traceable = as_primitive(self._plain, pull_back)
        if self._jac:
            jac = in_backend(self._jac, backend, count)[0]
            pull_back = partial(_by_jacobian, jac, name)
            self._traceable = as_primitive(self._plain, pull_back)
        self._shape = self._shape_at(self._generic)
        if self._shape is not None:
            self.interval(self._generic)

    def _arguments(self, point: Point) -> Arrays:
        return self._form.padded_arguments(point)

    def _shape_at(self, point: Point) -> tuple[int, ...] | None:
        """``None`` if the point may be outside the function's domain."""
        with suppress(*OUTSIDE), trying():
            return _real(call(self._plain, *self._arguments(point)), self.name).shape
        return None

    def interval(self, start: Point) -> Interval:
        if (shape := self._shape) is None:
            shape = _real(call(self._plain, *self._arguments(start)), self.name).shape
        return spread(self._bounds, shape, self.name)

    def values(self, point: Point) -> Array:
        found = call_or(np.nan, self._plain, *self._arguments(point), costs=1)
        return _real(found, self.name).ravel()

    def squared_slopes(self, point: Point, size: float) -> Array:
        """A slope may vanish at the point by accident, and then that at a seeded one
        counts. Values that differ only by chance get the same, and so do those that the
        set holds constant."""
        seeded = self._seeded(size)
        is_sized = len(point.s) if self._form.variety.max_rank else size_of(point)
        found, far = (self._sampled(x) for x in (point if is_sized else seeded, seeded))
        if not np.isfinite(found).any():
            found = far
        if not len(known := found[np.isfinite(found)]):
            values = np.nan_to_num(self.values(seeded), posinf=0.0, neginf=0.0)
            return np.maximum(1.0, abs(values) / size) ** 2
        usual = np.median(known)
        found = np.fmax(found, np.minimum(far, usual))
        is_own = (found < usual / _CHANCE) | (_CHANCE * usual < found)
        return np.where(is_own, found, usual)

    def _seeded(self, size: float) -> Point:
        """A point of this size, or a smaller one whose values are nearer the bounds."""
        point, bounds = self._generic, np.abs(self._bounds)
        most = _FAR * bounds[bounds < np.inf].max(initial=0.0) or _HUGE
        for share in () if self._form.variety.is_bounded else _SHARES:
            point = scaled(point, share * size / size_of(point))
            if np.abs(self.values(point)).max(initial=0.0) < most:
                break
        return point

    def _sampled(self, point: Point) -> Array:
        """NaN where the changes may be rounding: they are no straight line, or most
        moves make none."""
        variety, rng = self._form.variety, np.random.default_rng(0)
        here, t = self.values(point), _MOVE * size_of(point)
        slopes, bends, changes = np.zeros(1), (_SAMPLES * EPS * here) ** 2, 0
        # The lengths differ a little, or in one dimension the rounding would repeat.
        for length in t * (1 + _MOVE * np.arange(_SAMPLES)):
            move = length * variety.random_tangent_vector(point, rng)
            a, b = (self.values(variety.retraction(point, x)) for x in (move, -move))
            slopes, bends = slopes + (a - b) ** 2 / 4, bends + (a + b - 2 * here) ** 2
            changes += a != b
        is_slope = (_CHANCE * bends < slopes) & (2 * changes > _SAMPLES)
        # A random move of unit length has 1 / (m n) of its square along a gradient.
        scale = np.prod(variety.shape, dtype=float) / (_SAMPLES * t * t)
        return np.where(is_slope & (slopes < _HUGE**2), scale * slopes, np.nan)

    def traceable(self, *args: Any) -> Any:
        """The values, under autograd."""
        values = self._traceable(*args)
        return anp.array(values) if isinstance(values, list | tuple) else values

    def problem_of(self, cost: Callable[..., Any]) -> Any:
        """For an autograd cost that takes this function's arguments."""
        if isinstance(self._form, DenseForm):
            return matrix_problem(self._form.variety, cost)
        decorate = pymanopt.function.autograd(self._manifold)
        return pymanopt.Problem(self._manifold, decorate(cost))

    @property
    def has_jacobian(self) -> bool:
        return self._jac is not None

    def given(self) -> NonlinearConstraint:
        return NonlinearConstraint(self._fun, *self._bounds, self._jac or "2-point")


def term_of(
    functions: list[tuple[Function, Current]], start: Point, needs_whole: bool
) -> Objective:
    """Their current penalties as one cost, so that X is formed and probed once.

    It is probed with a random slope for each value. Those of a penalty vanish where the
    constraint is met, and would hide the function's form.
    """
    kept, rng = [current.penalty for _, current in functions], np.random.default_rng(0)
    for _, current in functions:
        slopes = rng.uniform(1, 2, current.penalty.multipliers.shape)
        current.penalty = Tangent(slopes, 0 * slopes)

    def cost(*args: Any) -> Any:
        terms = (_penalised(f.traceable(*args), own, f.name) for f, own in functions)
        return reduce(add, terms)

    who = "The function of " + " or ".join(f.name for f, _ in functions)
    try:
        term = objective_near(
            functions[0][0].problem_of(cost), start, needs_whole
        ).plain
    except FactorFormError as error:
        raise type(error)(str(error).replace("The cost", who, 1)) from None
    if any(x.nuclear for x in getattr(term, "parts", [term])):
        raise FactorFormError(
            f"{who} has a kink where a singular value is zero, as sum(s) has. A "
            "nuclear norm can be a term of the cost, but not of a constraint."
        )
    term.gradient_is_hand_written = any(f.has_jacobian for f, _ in functions)
    for (_, current), penalty in zip(functions, kept, strict=True):
        current.penalty = penalty
    return term


def _real(values: Any, name: str) -> Array:
    if values is None:
        raise TypeError(f"The function of {name} returned None: return an array.")
    if np.iscomplexobj(array := typed_array(values, f"The value of {name}", None)):
        raise NotANumberError(
            f"The value of {name} is complex, but must be real: return its real and "
            "imaginary parts, stacked."
        )
    return array


def _checked(values: Any, current: Current, name: str) -> Array:
    flat = _real(values, name).ravel()
    if len(flat) != len(current.penalty.multipliers):
        raise TypeError(
            f"The function of {name} returned {len(flat)} values, and before "
            f"{len(current.penalty.multipliers)}. Their number must not change. Note "
            "that a function of factors is called with any number of columns."
        )
    return flat


@primitive  # type: ignore[untyped-decorator]
def _penalised(values: Any, current: Current, name: str) -> Any:
    return np.float64(current.penalty.terms(_checked(values, current, name))[0])


@primitive  # type: ignore[untyped-decorator]
def _slopes(values: Any, current: Current) -> Array:
    return current.penalty.terms(np.ravel(values))[1].reshape(np.shape(values))


def _curvatures(values: Any, current: Current) -> Array:
    values = untraced(values)
    return current.penalty.curvatures(np.ravel(values)).reshape(np.shape(values))


defvjp(_penalised, lambda _, c, current, name: lambda g: g * _slopes(c, current))
defvjp(_slopes, lambda _, c, current: lambda g: g * _curvatures(c, current))


def as_primitive(
    function: Callable[..., Any], pull_back: Callable[..., Arrays]
) -> Callable[..., Any]:
    """A function that autograd cannot trace, as one that it can differentiate once.

    ``pull_back`` takes the arguments and then slopes y. It gives the gradients of
    ⟨y, c⟩ as pymanopt has them, which are the conjugates of autograd's.
    """

    def way_back(places: Any, _: Any, args: Any, options: Any) -> Callable[[Any], Any]:
        def back(slopes: Any) -> list[Array]:
            if isinstance(slopes, Box):
                raise NotImplementedError("There is no second derivative.")
            found = pull_back(*map(np.array, args), np.array(slopes))
            return [typed_array(found[i], "A gradient", None).conj() for i in places]

        return back

    own = primitive(
        lambda *x: typed_array(function(*map(np.array, x)), "A value", None)
    )
    defvjp_argnums(own, way_back)
    return own


def _by_jacobian(jac: Callable[..., Any], name: str, *arrays: Array) -> Arrays:
    """As in SciPy, it has a row for each value, and a column for each number."""
    *args, slopes = arrays
    matrix, ends = jac(*args), np.cumsum([arg.size for arg in args])
    if not sparse.issparse(matrix):
        matrix = typed_array(matrix, f"jac of {name}", None)
    if np.prod(matrix.shape) != slopes.size * ends[-1]:
        raise TypeError(
            f"jac of {name} returned shape {matrix.shape}. It must have {slopes.size} "
            f"rows, one for each value, and {ends[-1]} columns, one for each number in "
            "the function's arguments."
        )
    flat = matrix.reshape(slopes.size, ends[-1]).T @ slopes.ravel()
    parts = zip(np.split(flat, ends[:-1]), args, strict=True)
    return [part.reshape(arg.shape) for part, arg in parts]
