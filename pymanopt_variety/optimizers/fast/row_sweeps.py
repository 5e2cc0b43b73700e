"""The fast step for a linear cost with a fixed diagonal."""

import math
from collections.abc import Iterator

import numpy as np

from ...problems.objective import Sweep
from ...runtime.meter import charge
from ..steps.state import FastStep, State, Step, is_lower, step_between

# The count of sweeps begins here, so that the first has ω = 1.77.
_HEAD_START = 24
# The SVD and the measure after a step take as long as dozens of sweeps. So a step has
# this many, or this share of all so far, by which a run then overshoots its end.
_FEWEST, _SHARE = 40, 1 / 3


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
