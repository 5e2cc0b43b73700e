"""The loss of one entry, written once for NumPy arrays and for compiled loops.

A loss maps a fitted value x and an observed value a to four terms: its value,
its first and second derivative in x, and the curvature of a parabola that
touches it at x and lies above it everywhere.
"""

from typing import Any, NamedTuple, TypeAlias

Terms: TypeAlias = tuple[Any, Any, Any, Any]

NAMES = ("squared",)


class Loss(NamedTuple):
    """A place in `NAMES`, and the parameter of that loss."""

    kind: int = 0
    scale: float = 1.0

    @property
    def is_squared(self) -> bool:
        return self.kind == 0


def squared(x: Any, a: Any) -> Terms:
    residual = x - a
    return 0.5 * residual * residual, residual, 1.0, 1.0


def terms(loss: Loss, x: Any, a: Any) -> Terms:
    return squared(x, a)


#: What the kernels must be able to call.
FUNCTIONS = (squared, terms)


def read_loss(name: str) -> Loss:
    if name not in NAMES:
        raise ValueError(f"loss must be one of {NAMES}, got {name!r}.")
    return Loss(NAMES.index(name))
