"""Each kind of problem, turned into the one interface that optimizers use."""

from .custom.unwrapping import lacks_hessian
from .door import call
from .forms.choice import form_of, read_point
from .measures import stationarity
from .nuclear import with_nuclear
from .objective import Evaluation, Objective
from .problem import (
    KnownProblem,
    ObjectiveProblem,
    cost_at,
    generic_start,
    objective_near,
    summary_of,
)
from .rows import Improved, ReducedModel, RowStructure
from .work import Work, charge, counting, new_meter, passes_for_columns

# What the conveniences may use of this layer. It is not public.
__all__ = [
    "Evaluation",
    "Improved",
    "KnownProblem",
    "Objective",
    "ObjectiveProblem",
    "ReducedModel",
    "RowStructure",
    "Work",
    "call",
    "charge",
    "cost_at",
    "counting",
    "form_of",
    "generic_start",
    "lacks_hessian",
    "new_meter",
    "objective_near",
    "passes_for_columns",
    "read_point",
    "stationarity",
    "summary_of",
    "with_nuclear",
]
