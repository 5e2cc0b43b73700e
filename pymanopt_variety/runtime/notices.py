"""Telling the user of a long wait or of a fault, and keeping back false alarms."""

import re
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_listener: ContextVar[Callable[[str], None] | None] = ContextVar(
    "listener", default=None
)
_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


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


class _WhileQuiet(type):
    def __subclasscheck__(cls, other: type) -> bool:
        return _is_quiet.get()


class _Dropped(Warning, metaclass=_WhileQuiet):
    """Every warning of a thread that is `Quiet` is of this category, and no other."""


class Quiet:
    """A context that drops this thread's warnings, if their message begins as given.

    Under ``catch_warnings``, two threads could leave the filter in place for good.
    Other libraries copy and pickle the filters, so ours has the documented types.
    """

    def __init__(self, beginning: str = "") -> None:
        pattern = re.compile(re.escape(beginning)) if beginning else None
        self._filter = "ignore", pattern, _Dropped, None, 0
        self._filters: Any = warnings.filters

    def __enter__(self) -> None:
        self._token = _is_quiet.set(True)
        self._filters.insert(0, self._filter)

    def __exit__(self, *error: object) -> None:
        _is_quiet.reset(self._token)
        with suppress(ValueError):  # The filters were reset.
            self._filters.remove(self._filter)


class Setting:
    """A context in which a variable has a value. It is quick, for use in every call."""

    def __init__(self, variable: ContextVar[Any], value: Any) -> None:
        self._variable, self._value = variable, value

    def __enter__(self) -> None:
        self._token = self._variable.set(self._value)

    def __exit__(self, *error: object) -> None:
        self._variable.reset(self._token)
