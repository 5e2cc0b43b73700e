"""Points, cones, retractions and lifts of sets of bounded rank."""

from .bounded_rank import BoundedRankSet
from .determinantal import DeterminantalVariety
from .point import Point, scaled
from .product import assembled, parts_of
from .tangent import length
