"""The package's worker threads, and keeping those of BLAS off their cores.

OpenBLAS has one limit for the whole process. From version 3.8, threadpoolctl lets only
the thread that first set it change it, until that thread leaves its ``with`` block. So
a thread here lifts only a limit that it has itself set, and does that through such a
block. One that finds BLAS already limited leaves it alone.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import threadpoolctl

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
