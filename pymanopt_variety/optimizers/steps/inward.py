"""A straight step away from the boundary of an open manifold, such as ``Positive``.

Near that boundary the manifold's metric hides any slope, and makes all steps short.
"""

from functools import partial

from ...geometry.smooth import CurvedPoint, SmoothSet
from .parts import by_parts
from .search import search
from .state import COST_NOISE, FastStep, State, Step, step_between

# The first trial goes this share of the point's norm.
_FIRST = 1e-3


def is_open(part: State) -> bool:
    return isinstance(part.point, CurvedPoint) and part.point.frame.has_boundary


def inward_step(part: State, least_gain: float) -> Step | None:
    """One that gains more than is asked, if the part is such a manifold."""
    if not is_open(part):
        return None
    assert isinstance(part.variety, SmoothSet) and isinstance(part.point, CurvedPoint)
    path, slope = part.variety.way_inward(part.point, part.gradient)
    found = search(part, path, slope, _FIRST, least_gain=least_gain)
    return found and step_between(part, found[0], "inward")


class Inward(FastStep):
    def step(self, state: State) -> Step | None:
        own = partial(inward_step, least_gain=COST_NOISE * abs(state.cost))
        return by_parts(state, dict.fromkeys(range(len(state.parts)), own))
