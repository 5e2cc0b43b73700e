"""The fast steps for a linear cost with a fixed diagonal."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...geometry.normalisation import Dual
from ...linalg.arrays import Array
from ...linalg.definite import Cholesky, least_shifted
from ...problems.chart import Chart, FactorChart
from ...problems.metric import Metric
from ...problems.objective import Sweep
from ...runtime.meter import charge
from ..steps.quasi_newton import QuasiNewton
from ..steps.state import FastStep, State, Step, is_lower, step_between

# The count of sweeps begins here, so that the first has ω = 1.77.
_HEAD_START = 24
# The SVD and the measure after a step take as long as dozens of sweeps. So a step has
# this many, or this share of all so far, by which a run then overshoots its end.
_FEWEST, _SHARE = 40, 1 / 3
# A preconditioner does with a shift this many times too large. The first guess is as
# far below the error of S Y = 0, most of which lies in the stiff directions.
_ROUGH = 30.0


class RowSweeps(FastStep):
    """Over-relaxed sweeps over the rows of Y. Sweep k has ω = 2 / (1 + log(k) / k).

    Any ω below 2 lowers the cost. An error that plain sweeps would need k² of them to
    remove is best met with 2 - ω of about 1 / k, so the growing ω reaches each in turn.
    The logarithm makes it linger ever longer, which halves the longest runs.
    """

    def __init__(self, sweep: Sweep) -> None:
        self._sweep, self._count = sweep, _HEAD_START

    @property
    def finds_rank(self) -> bool:
        return True

    def step(self, state: State) -> Step | None:
        y = self._sweep(state.point.u * np.sqrt(state.point.s), self._factors())
        lift = state.variety.lift
        new = state.run.evaluate(lift.point(lift.pack(y, y)))
        return step_between(state, new, "row sweeps") if is_lower(new, state) else None

    def _factors(self) -> Iterator[float]:
        for _ in range(max(_FEWEST, int(_SHARE * self._count))):
            charge(gradients=1)
            yield 2 / (1 + math.log(self._count) / self._count)
            self._count += 1


class Factored(FastStep):
    """L-BFGS from the inverse of S + ε I, which is near that of the Hessian in Y.

    On a dense matrix that costs two sweeps a step, and it may save thousands.
    """

    def __init__(self) -> None:
        self._steps: QuasiNewton | None = None
        self._due = 0

    def step(self, state: State) -> Step | None:
        """S is factored again at each doubling of the work."""
        if state.run.passes >= self._due:
            dual, self._due = state.gradient, 2 * state.run.passes
            assert isinstance(dual, Dual)
            factor = least_shifted(dual.to_dense(), dual.error() / _ROUGH, _ROUGH)
            inverse = factor and partial(_solve, factor)
            metric = Metric(state.run.objective, inverse=inverse)
            self._steps = QuasiNewton(metric) if factor else None
        return self._steps.step(state) if self._steps else None


def _solve(factor: Cholesky, chart: Chart, z: Array) -> Array:
    variety = chart.at.objective.plain.variety
    assert variety.normalisation and isinstance(chart, FactorChart)
    lift, tangent = variety.lift, variety.normalisation.tangent
    y = lift.table(chart.origin)
    move = tangent(factor.solve(tangent(lift.table(z), y)), y)
    return lift.pack(move, move)
