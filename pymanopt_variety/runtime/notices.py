"""Telling of a long wait, from code that knows nothing of ``verbosity``."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar(
    "listener", default=None
)


class Loads:
    """How often this process has compiled or loaded code, which spoils a timing."""

    count = 0


def notify(message: str) -> None:
    if listener := _listener.get():
        listener(message)


@contextmanager
def showing_notices(show: Callable[[str], None]) -> Iterator[None]:
    """Pass on each notice from this context and its worker threads, once."""
    seen: set[str] = set()

    def listener(message: str) -> None:
        if message not in seen:
            seen.add(message)
            show(message)

    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
