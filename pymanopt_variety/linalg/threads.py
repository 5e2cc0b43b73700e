"""The package's worker threads, and peace with those of BLAS."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import threadpoolctl

T = TypeVar("T")


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="pymanopt_variety")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_together(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Run tasks that release the GIL side by side; results come in order.

    Unlike numba's own thread pools, this one sleeps when idle, survives a fork
    and may be entered from several threads at once.
    """
    others = [_pool().submit(task) for task in tasks[1:]]
    return [tasks[0](), *(future.result() for future in others)]


@cache
def _blas_libraries() -> list[Any]:
    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


class _SerialBlas:
    """A context in which BLAS uses one thread; it may be nested or shared.

    After each call OpenBLAS's threads spin for a while, on the very cores that
    the compiled kernels need next.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._saved: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._depth == 0:
                self._saved = [(lib, lib.num_threads) for lib in _blas_libraries()]
                for library, _ in self._saved:
                    library.set_num_threads(1)
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                for library, count in self._saved:
                    library.set_num_threads(count)

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """Give BLAS its threads back, for one call that is large enough to use them."""
        self._switch(serial=False)
        try:
            yield
        finally:
            self._switch(serial=True)

    def _switch(self, *, serial: bool) -> None:
        with self._lock:
            for library, count in self._saved if self._depth else []:
                library.set_num_threads(1 if serial else count)


serial_blas = _SerialBlas()
