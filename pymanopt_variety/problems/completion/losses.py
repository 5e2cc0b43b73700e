"""The user's choice of loss, by name or as a function, and its checks."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import autograd
import numpy as np

from ...inputs.checks import checked_number
from ...kernels.losses import HUBER, LOGISTIC, NAMES, Loss
from ...kernels.observations import Observations
from ...linalg.arrays import EPS, Array
from ...runtime.notices import Quiet
from ..door import CONSTANT_OUTPUT, call_or

# The function sees this many entries at a time, so its temporaries stay in the cache.
_CHUNK = 2**14
# autograd numbers its traces with one counter for all threads, such as those of Dask.
_TRACING = threading.RLock()


@dataclass(frozen=True)
class FunctionLoss:
    """``function(x, a)`` gives the loss of each fitted value x, beside the datum a."""

    function: Callable[[Any, Any], Any]

    def terms(self, x: Array, a: Array, order: int) -> Array:
        """The losses and their derivatives in x up to ``order``, one row for each."""
        result = np.empty((order + 1, len(x)))
        with _TRACING, Quiet(CONSTANT_OUTPUT):
            for start in range(0, len(x), _CHUNK):
                part = slice(start, start + _CHUNK)
                # Copies, which the function may overwrite.
                arguments = x[part].copy(), a[part].copy(), order
                terms = call_or([np.nan] * len(result), self._terms, *arguments)
                for row, term in zip(result, terms, strict=True):
                    row[part] = term
        return result

    def weighted(self, x: Array, observed: Observations, order: int) -> Array:
        """The `terms` at all observed entries, times their weights."""
        terms = self.terms(x, observed.values, order)
        if observed.weights is not None:
            terms *= observed.weights
        return terms

    def _terms(self, x: Array, a: Array, order: int) -> tuple[Any, ...]:
        if order == 0:
            return (self.function(x, a),)
        values, ones = [], np.ones(len(x))

        def slopes(x: Any) -> Any:
            backward, value = autograd.make_vjp(self.function)(x, a)
            values.append(autograd.tracer.getval(value))
            return backward(ones)

        if order == 1:
            first = slopes(x)
            return values[0], first
        given = x.copy(), a.copy()
        try:
            backward, first = autograd.make_vjp(slopes)(x)
            second = np.asarray(backward(ones), float)
            return values[0], np.asarray(first, float), second
        except Exception:  # Either this raises again, or there is no second derivative.
            return self._differenced(*given)

    def _differenced(self, x: Array, a: Array) -> tuple[Any, ...]:
        step = EPS**0.5 * ((np.abs(x) + np.abs(a)).mean() or 1.0)
        ahead = self._terms(x + step, a.copy(), 1)[1]
        value, slope = self._terms(x, a, 1)
        return value, slope, (ahead - slope) / step

    def check(self, data: Array) -> None:
        """Try the function on a few of the data, and raise if it cannot serve."""
        a = data[np.linspace(0, len(data) - 1, 7).astype(int)]
        x = np.linspace(0.1, 0.9, len(a))
        with np.errstate(all="ignore"):
            value = self.function(x.copy(), a.copy())
            if np.shape(value) != x.shape or np.iscomplexobj(value):
                raise ValueError(
                    "loss(x, a) must return one real number for each entry of the "
                    f"vectors x and a, but for {len(x)} entries it returned "
                    f"{np.asarray(value).dtype} of shape {np.shape(value)}: do not sum."
                )
            self._require_entrywise(x, a, np.asarray(value))
            try:
                self.terms(x, a, 2)
            except Exception as error:
                raise TypeError(
                    "autograd cannot differentiate the loss. Write it with "
                    "'import autograd.numpy as np' in place of plain numpy, and "
                    f"without assigning into arrays. autograd said: {error}"
                ) from error

    def _require_entrywise(self, x: Array, a: Array, value: Array) -> None:
        part = [4, 1, 2]
        # Single precision and vector instructions may round differently.
        agree = partial(np.allclose, rtol=1e-5, atol=0, equal_nan=True)
        is_alike = agree(self.function(x[part], a[part]), value[part])
        # A random loss is reported by the run.
        if not is_alike and agree(self.function(x.copy(), a.copy()), value):
            raise ValueError(
                "loss(x, a) must treat each entry by itself, but its value at one "
                "depends on the others or on its position. Give weights as weights=, "
                "and write any other cost with matrix_problem or in (u, s, vt)."
            )


AnyLoss: TypeAlias = Loss | FunctionLoss


def read_loss(name: str, huber_scale: float | None = None) -> Loss:
    if name not in NAMES:
        raise ValueError(f"loss must be one of {NAMES}, got {name!r}.")
    if huber_scale is None:
        return Loss(NAMES.index(name))
    if name != "huber":
        raise ValueError("huber_scale is for loss='huber': set that, or leave it out.")
    return Loss(HUBER, checked_number(huber_scale, "huber_scale", "(0, inf)"))


def read_any_loss(loss: Any, huber_scale: float | None) -> AnyLoss:
    """A built-in loss by its name, or a function of the user's."""
    if isinstance(loss, str):
        return read_loss(loss, huber_scale)
    if not callable(loss):
        raise ValueError(
            f"loss must be one of {NAMES} or a function loss(x, a), got {loss!r}."
        )
    read_loss("squared", huber_scale)  # Refuses a scale.
    return FunctionLoss(loss)


def _is_binary(loss: AnyLoss) -> bool:
    return isinstance(loss, Loss) and loss.kind == LOGISTIC


def labels_in(loss: AnyLoss, values: Array) -> set[float]:
    """For binary data, a few of the distinct values; otherwise none."""
    return set(np.unique(values)[:4].tolist()) if _is_binary(loss) else set()


def require_binary(labels: set[float]) -> None:
    if not (labels <= {0, 1} or labels <= {-1, 1}):
        raise ValueError(
            "loss='logistic' needs binary data as 0/1, -1/1 or booleans, but the data "
            f"holds {sorted(labels)}: recode it, with NaN for the missing entries."
        )


def targets(loss: AnyLoss, values: Array) -> Array:
    """The observed values as the loss expects them, once it has proved to suit."""
    if np.iscomplexobj(values) and loss != Loss():
        raise ValueError(
            "Complex data takes only loss='squared'. For another, write the cost with "
            "entries, on DeterminantalVariety(m, n, r, dtype=complex)."
        )
    if isinstance(loss, FunctionLoss) and len(values):
        loss.check(values)
    require_binary(labels_in(loss, values))
    return np.where(values > 0, 1.0, -1.0) if _is_binary(loss) else values
