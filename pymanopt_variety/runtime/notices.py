"""Telling the user of a long wait or of a fault, and keeping back false alarms."""

import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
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


def showing_notices(show: Callable[[str], None]) -> "Setting":
    """Pass on each notice from this context and its worker threads, once."""
    seen: set[str] = set()

    def listener(message: str) -> None:
        if message not in seen:
            seen.add(message)
            show(message)

    return Setting(_listener, listener)


def warn(warning: Warning) -> None:
    """Blame the nearest line of the user's."""
    package, frame, level = str(Path(__file__).parent.parent), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


class Quiet:
    """A context that drops this thread's warnings, if their message begins as given.

    Under ``catch_warnings``, two threads could leave the filter in place for good.
    """

    def __init__(self, beginning: str = "") -> None:
        self._beginning, self._thread = beginning, threading.get_ident()
        self._filters: Any = warnings.filters

    def match(self, message: str) -> bool:
        """It stands in its filter, in the place of a pattern."""
        is_ours = threading.get_ident() == self._thread
        return is_ours and message.startswith(self._beginning)

    def __enter__(self) -> None:
        self._filters.insert(0, ("ignore", self, Warning, None, 0))

    def __exit__(self, *error: object) -> None:
        with suppress(ValueError):  # The filters were reset.
            self._filters.remove(("ignore", self, Warning, None, 0))


class Setting:
    """A context in which a variable has a value. It is quick, for use in every call."""

    def __init__(self, variable: ContextVar[Any], value: Any) -> None:
        self._variable, self._value = variable, value

    def __enter__(self) -> None:
        self._token = self._variable.set(self._value)

    def __exit__(self, *error: object) -> None:
        self._variable.reset(self._token)
