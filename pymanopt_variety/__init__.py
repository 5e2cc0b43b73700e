"""Minimise a smooth cost over the matrices of rank at most r, with pymanopt."""

from .comparison.many import compare_many
from .comparison.race import compare
from .geometry.determinantal import DeterminantalVariety
from .geometry.elliptope import ElliptopeVariety
from .geometry.semidefinite import PSDVariety
from .geometry.spectrahedron import SpectrahedronVariety
from .moved import keep_former_paths
from .optimizers.accelerated import AcceleratedP2GDR
from .optimizers.crfd import CRFD
from .optimizers.crfdr import CRFDR
from .optimizers.hrtr import HRTR
from .optimizers.on_factors import OnFactors
from .optimizers.p2gd import P2GD
from .optimizers.p2gd_pgd import P2GDPGD
from .optimizers.p2gdr import P2GDR
from .optimizers.pgd import PGD
from .optimizers.result import Status
from .optimizers.rfd import RFD
from .optimizers.rfdr import RFDR
from .problems.bound import lower_bound
from .problems.completion.build import completion_problem
from .problems.constraints.build import constrained
from .problems.custom.derivative_check import check_derivatives
from .problems.custom.entries import entries
from .problems.custom.matrix import matrix_problem
from .problems.linear import linear_problem
from .problems.measures import ambient_gradient, stationarity

keep_former_paths()

__version__ = "0.1.0"

__all__ = [
    "CRFD",
    "CRFDR",
    "HRTR",
    "P2GD",
    "P2GDPGD",
    "P2GDR",
    "PGD",
    "RFD",
    "RFDR",
    "AcceleratedP2GDR",
    "DeterminantalVariety",
    "ElliptopeVariety",
    "OnFactors",
    "PSDVariety",
    "SpectrahedronVariety",
    "Status",
    "ambient_gradient",
    "check_derivatives",
    "compare",
    "compare_many",
    "completion_problem",
    "constrained",
    "entries",
    "linear_problem",
    "lower_bound",
    "matrix_problem",
    "stationarity",
]
