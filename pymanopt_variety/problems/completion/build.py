"""`completion_problem`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ...inputs.checks import checked_number
from ...kernels.observations import Observations
from ..penalties import with_nuclear, with_ridge
from ..problem import ObjectiveProblem, summary_of
from .entry_sum import EntrySum
from .losses import read_any_loss, targets
from .reading import read_observations


def completion_problem(
    data: Any,
    rank: int,
    *,
    weights: Any = None,
    ridge: float = 0.0,
    nuclear: float = 0.0,
    loss: str | Callable[[Any, Any], Any] = "squared",
    huber_scale: float | None = None,
) -> ObjectiveProblem:
    """Make the ``pymanopt.Problem`` of fitting a matrix to observed entries.

    The cost is ``Σ W_ij loss(X_ij, A_ij) + ½ ridge ‖X‖² + nuclear ‖X‖_*``, summed
    over the observed entries of A. The data is copied.

    Args:
        data: A table in which NaN, ``None`` or a mask marks the missing entries: an
            array, nested list, data frame or tensor. Or a SciPy sparse matrix whose
            stored entries, explicit zeros included, are the observed ones. If it is
            complex then so is X, and the loss must be the squared one.
        rank: The bound r on the rank.
        weights: W, of the data's shape and in any of its forms; 1 by default. An
            entry of weight 0 counts as missing.
        ridge: The weight of the penalty on all of X.
        nuclear: The weight of the nuclear norm, the sum of the singular values of X.
            It sets the small ones to zero, so the rank can end below r.
        loss: ``"squared"`` is ½ (x - a)². ``"huber"`` is the same up to a residual
            of ``huber_scale`` and grows linearly beyond. ``"logistic"`` is
            log(1 + exp(∓x)) for binary data given as 0/1, ±1 or booleans, so that
            X holds log-odds. A function ``loss(x, a)``, written with
            ``autograd.numpy``, gets vectors of fitted and observed values and returns
            the loss of each entry. It must be smooth, but need not be convex.
        huber_scale: In the data's units; 1 by default.

    Examples:
        >>> from pymanopt_variety import AcceleratedP2GDR, completion_problem
        >>> problem = completion_problem([[1, 2, 3], [2, 4, None]], rank=1)
        >>> result = AcceleratedP2GDR(verbosity=0).run(problem)
        >>> result.point.entries([1], [2]).round(6)
        array([6.])
    """
    ridge = checked_number(ridge, "ridge", "[0, inf)")
    nuclear = checked_number(nuclear, "nuclear", "[0, inf)")
    entry_loss = read_any_loss(loss, huber_scale)
    observed = read_observations(data, weights, rank)
    observed = replace(observed, values=targets(entry_loss, observed.values))
    fit = EntrySum(observed, rank, entry_loss)
    options = {
        "ridge": ridge,
        "nuclear": nuclear,
        "loss": loss,
        "huber_scale": huber_scale,
    }
    entries = f"{len(observed.values):,} {'weighted ' * (weights is not None)}entries"
    return ObjectiveProblem(
        with_nuclear(with_ridge(fit, ridge), nuclear),
        partial(_recipe, fit.observed, rank, options),
        summary_of("completion_problem", fit, entries, **options),
    )


def _recipe(
    observed: Observations, rank: int, options: dict[str, Any]
) -> Callable[[], ObjectiveProblem]:
    data = observed.as_sparse(observed.values)
    weights = None if observed.weights is None else observed.as_sparse(observed.weights)
    return partial(completion_problem, data, rank, weights=weights, **options)
