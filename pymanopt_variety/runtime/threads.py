"""The package's worker threads."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

T = TypeVar("T")
_CORES = os.cpu_count() or 1


class _Pool:
    """Daemon threads. The standard pool takes no work once the main thread is done."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._size = 0

    def submit(self, task: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        # The context carries NumPy's handling of floating-point errors.
        job = partial(copy_context().run, _fulfil, future, task)
        if self._size:
            self._jobs.put(job)
        else:
            job()
        return future

    def grow(self, size: int) -> None:
        while self._size < min(size, _CORES):
            thread = threading.Thread(target=self._serve, name=__package__, daemon=True)
            try:
                thread.start()
            except RuntimeError:  # The system or the interpreter allows no more.
                return
            self._size += 1

    def _serve(self) -> None:
        while True:
            self._jobs.get()()  # No name keeps the job's arrays alive afterwards.


def _fulfil(future: Future[T], task: Callable[[], T]) -> None:
    try:
        future.set_result(task())
    except BaseException as error:
        future.set_exception(error)


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.reset)


def run_together(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Run tasks that release the GIL side by side; results come in order.

    Unlike numba's own thread pools, this one sleeps when idle, survives a fork
    and may be entered from several threads at once.
    """
    _pool.grow(len(tasks) - 1)
    others = [_pool.submit(task) for task in tasks[1:]]
    return [tasks[0](), *(future.result() for future in others)]
