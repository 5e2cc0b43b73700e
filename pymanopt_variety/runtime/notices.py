"""Telling the user of a long wait or of a fault, and keeping back false alarms."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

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


def warn(warning: Warning) -> None:
    """Blame the nearest line of the user's."""
    package, frame, level = str(Path(__file__).parent.parent), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


class _InThisThread:
    """Stands in a filter of warnings, in the place of the message's pattern."""

    def __init__(self, beginning: str) -> None:
        self._beginning, self._thread = beginning, threading.get_ident()

    def match(self, message: str) -> bool:
        is_ours = threading.get_ident() == self._thread
        return is_ours and message.startswith(self._beginning)


@contextmanager
def quiet(beginning: str = "") -> Iterator[None]:
    """Drop this thread's warnings that begin so.

    Under ``catch_warnings``, two threads could leave the filter in place for good.
    """
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", _InThisThread(beginning), Warning, None, 0))
    try:
        yield
    finally:
        with suppress(ValueError):  # The filters were reset.
            filters.remove(entry)
