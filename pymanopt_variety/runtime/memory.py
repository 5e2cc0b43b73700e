"""Refusing what cannot fit in memory, before it is allocated.

Linux grants such an allocation and kills the process when it is filled, so waiting for
a ``MemoryError`` would lose the user's work.
"""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

# The leanest run holds this many arrays at once that are as large as both factors.
_FACTOR_COPIES = 8
# The limit of a container, under versions 2 and 1 of control groups.
_GROUP_FILES = "memory.max", "memory/memory.limit_in_bytes"


@cache
def _installed() -> int:
    """The bytes of the machine or its container; 256 GiB where it does not tell."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in _GROUP_FILES:
        with suppress(ValueError, OSError):
            sizes.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(sizes, default=2**38)


def _available() -> int:
    if sys.platform == "win32":
        return _installed()
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit <= 0:
        return _installed()
    # That limit is on addresses, of which the libraries alone take gigabytes.
    with suppress(OSError):
        pages = Path("/proc/self/statm").read_text().split()[0]
        limit -= int(pages) * resource.getpagesize()
    return min(limit, _installed())


def _require(needed: int, what: str, remedy: str) -> None:
    if needed > (memory := _available()):
        raise ValueError(
            f"{what} needs {needed / 2**30:,.1f} GiB, more than the "
            f"{memory / 2**30:,.1f} GiB of memory here: {remedy}."
        )


def dense_fits(shape: tuple[int, int], copies: int) -> bool:
    return 8 * copies * int(shape[0]) * int(shape[1]) <= _available()


def require_dense_fits(shape: tuple[int, int], remedy: str) -> None:
    m, n = map(int, shape)
    _require(8 * m * n, f"A dense {m}-by-{n} array", remedy)


def require_factors_fit(shape: tuple[int, int], rank: int) -> None:
    m, n = map(int, shape)
    _require(
        8 * _FACTOR_COPIES * (m + n) * rank,
        f"Work on the factors of a {m:,}-by-{n:,} matrix of rank {rank}",
        "if raw ids serve as indices, number them from 0 with "
        "numpy.unique(ids, return_inverse=True); otherwise lower the rank",
    )
