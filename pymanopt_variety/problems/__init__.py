"""Each kind of problem, turned into the one interface that optimizers use."""

from .built_in import BuiltIn, Hessian, charge_products
from .custom.unwrapping import lacks_hessian
from .door import OUTSIDE, call
from .forms.choice import form_of, point_in, read_point
from .forms.factors import Form
from .measures import stationarity
from .objective import Evaluation, Objective, Wrapper
from .penalties import with_nuclear, with_ridge
from .problem import (
    KnownProblem,
    ObjectiveProblem,
    as_solved,
    cost_at,
    generic_start,
    has_constraints,
    objective_near,
    require_no_constraints,
    resumed,
    summary_of,
)
from .rows import RowStructure
