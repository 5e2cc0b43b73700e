"""One loop, its step-size rules, and one module for each iteration map."""

from .accelerated import AcceleratedP2GDR
from .base import VarietyOptimizer
from .loop.curves import EFFORTS, add_legend, canvas, checked_choice, draw, style
from .on_factors import OnFactors
from .p2gd import P2GD
from .result import Status
