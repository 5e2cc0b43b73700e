"""Keeping the threads of BLAS off the cores that the kernels need.

OpenBLAS has one limit for the whole process. From version 3.8, threadpoolctl lets only
the thread that first set it change it, until that thread leaves its ``with`` block. So
a thread here lifts only a limit that it has itself set, and does that through such a
block. One that finds BLAS already limited leaves it alone.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import threadpoolctl


@cache
def _controller() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _counts() -> list[int]:
    return [library.num_threads or 1 for library in _controller().lib_controllers]


class _Limit(NamedTuple):
    """An open block of threadpoolctl, and the largest count before it."""

    block: Any
    before: int


class _Depth(threading.local):
    value = 0


class _SerialBlas:
    """A context in which BLAS uses one thread; it may be nested or shared.

    After each call OpenBLAS's threads spin for a while, on the very cores that
    the compiled kernels need next.
    """

    def __init__(self) -> None:
        self.lock, self._depth = threading.RLock(), _Depth()
        self._limits: dict[int, _Limit] = {}

    @property
    def _own(self) -> _Limit | None:
        return self._limits.get(threading.get_ident())

    def __enter__(self) -> None:
        if self._depth.value == 0:
            with self.lock:
                self._limit()
        self._depth.value += 1

    def _limit(self) -> None:
        before = _counts()
        if max(before, default=1) == 1:
            return
        block = _controller().limit(limits=1).__enter__()
        self._limits[threading.get_ident()] = _Limit(block, max(before))
        if _counts() == before:  # Another thread owns the limit.
            self._lift()

    def __exit__(self, *_: object) -> None:
        self._depth.value -= 1
        if self._depth.value == 0:
            with self.lock:
                self._lift()

    def _lift(self) -> None:
        if limit := self._limits.pop(threading.get_ident(), None):
            limit.block.__exit__(None, None, None)

    def after_fork(self) -> None:
        """Lift the limits of the parent's threads, which the child never will."""
        self.lock = threading.RLock()
        self._lift()
        while self._limits:
            with self._limits.popitem()[1].block:
                pass

    @property
    def held_back(self) -> int:
        """The threads that BLAS had before this thread limited it, or else 1."""
        return limit.before if (limit := self._own) else 1

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """Give BLAS its threads back, for one call that is large enough to use them."""
        was_limited = self._own is not None
        with self.lock:
            self._lift()
        try:
            yield
        finally:
            if was_limited:
                with self.lock:
                    self._limit()


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: serial_blas.lock.acquire(),
        after_in_parent=lambda: serial_blas.lock.release(),
        after_in_child=serial_blas.after_fork,
    )
