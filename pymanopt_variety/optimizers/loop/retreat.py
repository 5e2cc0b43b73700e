"""Taking back a step that has led to a point where a user's cost cannot be used.

A search sees only that the cost is lower. But the gradient there may be NaN, or the
cost may be mere rounding, as when a matrix in it has become singular.
"""

import math

from ...linalg.arrays import EPS
from ...problems.precision import jitter_at
from ..steps.state import State, Step, is_lower
from .divergence import is_huge, on_line

# A gain is suspect if it is this many times what the gradient promised.
_TOO_GOOD = 100.0
# It stands if a change in the last digits of X alters less than this share of it.
_FIRM = 1e-3
# Then the step is cut to a millionth.
_HALVINGS = 20


def on_firm_ground(old: State, step: Step) -> Step:
    """The step, or else the longest of its halves, quarters and so on that will do."""
    if not old.run.objective.is_users or _is_firm(old, step.state, step.length):
        return step
    for share in (0.5**k for k in range(1, _HALVINGS + 1)):
        new = on_line(old.point, step.state, share)
        if is_lower(new, old) and _is_firm(old, new, share * step.length):
            return Step(new, share * step.size, share * step.length, step.kind)
    return step


def _is_firm(old: State, new: State, length: float) -> bool:
    gain = old.cost - new.cost
    is_suspect = gain > _TOO_GOOD * old.stationarity * length + EPS**0.5 * abs(old.cost)
    if is_suspect and not jitter_at(new.at) <= _FIRM * gain:
        return False
    return is_huge(new) or math.isfinite(new.stationarity)
