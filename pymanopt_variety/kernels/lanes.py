"""Rows of a factor as SIMD values, for the compiled kernels. Imports numba.

A loop over the ten or so columns of a factor is too short for LLVM's
vectoriser, and keeps its sums in memory. Treating a whole row as one
value makes a pass over the entries about three times faster, on any processor
that LLVM knows.

A row is an array of vectors of eight numbers, because LLVM is several times slower
on one long vector whose length is no power of two. A complex number takes two places.

The length of a row must be known when compiling. It travels as ``width``, a
tuple of that many zeros, because the length of a tuple is part of its type.
Factors are padded to a few standard widths, so that few variants are compiled.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial, reduce
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.extending import intrinsic, models, register_model

from ..linalg.arrays import Array
from ..linalg.tall import by_rows
from ..runtime.notices import Loads, notify
from .cache import SealedCache

F = TypeVar("F", bound=Callable[..., object])
Width: TypeAlias = tuple[int, ...]
#: Wider rows take LLVM ever longer, and numba refuses a tuple of over 1,000.
MAX_WIDTH = 256

# Sums may be reordered, but NaN and infinity keep their meaning.
_FLAGS = ("reassoc", "contract", "nsz")
OPTIONS = {"fastmath": set(_FLAGS), "error_model": "numpy"}
_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)


def kernel(function: F) -> F:
    """Compile a function on first use, cached on disk where that is possible."""
    compiled = numba.njit(nogil=True, **OPTIONS)(function)
    with suppress(RuntimeError):  # No folder for the cache can be written.
        compiled._cache = SealedCache(function)
    return cast(F, compiled)


class _Announcer(event.Listener):  # type: ignore[misc]
    """numba reports a compilation only after it has searched its cache."""

    def on_start(self, compilation: Any) -> None:
        function = compilation.data["dispatcher"].py_func
        if (function.__module__ or "").startswith(f"{__package__}."):
            notify("Compiling kernels for this rank. That takes a few seconds, once.")

    def on_end(self, compilation: Any) -> None:
        pass


class _LoadCounter(event.Listener):  # type: ignore[misc]
    """numba takes its lock to load from its cache too."""

    def on_start(self, locking: Any) -> None:
        Loads.count += 1

    def on_end(self, locking: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
event.register("numba:compiler_lock", _LoadCounter())


def can_compile(rank: int) -> bool:
    return rank <= MAX_WIDTH and not numba.config.DISABLE_JIT


def thread_count() -> int:
    """The number of usable cores, or ``NUMBA_NUM_THREADS`` if that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


def width_for(columns: int) -> Width:
    step = 4 if columns <= 4 else 8 if columns <= 32 else 16
    return (0,) * (step * max(1, -(-columns // step)))


def blank(rows: int, width: Width, dtype: Any, make: Any = np.zeros) -> Array:
    """Zeros, or what ``make`` gives, in rows that start on cache lines."""
    size = rows * len(width)
    if size < 2**14:  # It stays in the nearest caches, where that hardly matters.
        return make((rows, len(width)), dtype)
    buffer = make(size + 8, dtype)
    offset = -buffer.__array_interface__["data"][0] % 64 // buffer.itemsize
    return buffer[offset : offset + size].reshape(rows, len(width))


def padded(factor: Array, width: Width, dtype: Any) -> Array:
    if len(width) <= 32:  # Short rows are zeroed faster all at once.
        result = blank(len(factor), width, dtype)
        result[:, : factor.shape[1]] = factor
        return result
    result, k = blank(len(factor), width, dtype, np.empty), factor.shape[1]

    def fill(rows: slice) -> None:
        result[rows, :k], result[rows, k:] = factor[rows], 0.0

    by_rows(factor, fill)
    return result


class _Row(types.Type):
    def __init__(self, array: Any, width: Any) -> None:
        self.is_complex = isinstance(array.dtype, types.Complex)
        size = len(width) * (1 + self.is_complex)
        self.vector = ir.VectorType(_DOUBLE, min(size, 8))
        self.array = ir.ArrayType(self.vector, size // self.vector.count)
        super().__init__(f"Row({len(width)}, {array.dtype})")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, row: _Row) -> None:
        super().__init__(manager, row, row.array)


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(definition)


def _addresses(context: Any, builder: Any, kind: Any, args: Any, row: _Row) -> Any:
    """Pointers to the vectors of row ``args[1]`` of the padded array ``args[0]``."""
    data = context.make_array(kind)(context, builder, args[0]).data
    start = builder.gep(builder.bitcast(data, row.array.as_pointer()), [args[1]])
    return [builder.gep(start, [_INT(0), _INT(i)]) for i in range(row.array.count)]


@_intrinsic
def load(_: Any, array: Any, i: Any, width: Any) -> Any:
    """``array[i]``."""
    row = _Row(array, width)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        places = _addresses(context, builder, array, args, row)
        return cgutils.pack_array(builder, [builder.load(p, align=8) for p in places])

    return row(array, types.intp, width), emit


@_intrinsic
def store(_: Any, array: Any, i: Any, row: Any) -> Any:
    """``array[i] = row``."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        places = _addresses(context, builder, array, args, row)
        for vector, place in zip(_vectors(builder, args[2]), places, strict=True):
            builder.store(vector, place, align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, row), emit


def _vectors(builder: Any, row: Any) -> list[Any]:
    return [builder.extract_value(row, i) for i in range(row.type.count)]


@_intrinsic
def prefetch(_: Any, array: Any, i: Any, width: Any) -> Any:
    """Start to bring ``array[i]`` into the cache."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        byte = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, _INT, _INT, _INT])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        row = _Row(array, width)
        for place in _addresses(context, builder, array, args, row)[:4]:
            builder.call(fetch, [builder.bitcast(place, byte), *map(_INT, (0, 3, 1))])
        return context.get_dummy_value()

    return types.void(array, types.intp, width), emit


def _shuffled(builder: Any, vector: Any, places: Iterable[int]) -> Any:
    mask = ir.VectorType(_INT, vector.type.count)([*places])
    return builder.shuffle_vector(vector, vector, mask)


def _times_i(builder: Any, vector: Any) -> Any:
    count = vector.type.count
    swapped = _shuffled(builder, vector, (i ^ 1 for i in range(count)))
    return builder.fmul(swapped, vector.type([-1.0, 1.0] * (count // 2)), flags=_FLAGS)


@_intrinsic
def axpy(_: Any, a: Any, x: Any, y: Any) -> Any:
    """``a * x + y``, for a number ``a``."""
    is_complex = isinstance(a, types.Complex)

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        def added(number: Any, terms: list[Any], sums: list[Any]) -> list[Any]:
            first = builder.insert_element(x.vector(None), number, _INT(0))
            spread = _shuffled(builder, first, [0] * x.vector.count)
            return [
                builder.fadd(builder.fmul(spread, p, flags=_FLAGS), q, flags=_FLAGS)
                for p, q in zip(terms, sums, strict=True)
            ]

        number, (terms, sums) = args[0], (_vectors(builder, row) for row in args[1:])
        if is_complex:
            number, imaginary = (builder.extract_value(args[0], i) for i in (0, 1))
            sums = added(imaginary, [_times_i(builder, p) for p in terms], sums)
        return cgutils.pack_array(builder, added(number, terms, sums))

    return x(types.complex128 if is_complex else types.float64, x, x), emit


@_intrinsic
def dot(_: Any, x: Any, y: Any) -> Any:
    """``x @ y.conj()``."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE, x.vector])
        name = f"llvm.vector.reduce.fadd.v{x.vector.count}f64"
        add_up = cgutils.get_or_insert_function(builder.module, kind, name)
        first, second = (_vectors(builder, row) for row in args)

        def real_dot(others: Iterable[Any]) -> Any:
            products = map(partial(builder.fmul, flags=_FLAGS), first, others)
            total = reduce(partial(builder.fadd, flags=_FLAGS), products)
            return builder.call(add_up, [_DOUBLE(-0.0), total], fastmath=_FLAGS)

        if not x.is_complex:
            return real_dot(second)
        turned = (_times_i(builder, q) for q in second)
        return cgutils.pack_struct(builder, [real_dot(second), real_dot(turned)])

    return (types.complex128 if x.is_complex else types.float64)(x, y), emit
