"""The kernels on disk, where a fault may cost time but nothing else. Imports numba.

numba's own cache believes its files, and numbers them through an index. Two processes
that compile at once can leave that index pointing at the code for another rank.
"""

import pickle
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class SealedCache(FunctionCache):  # type: ignore[misc]
    """Each compilation has its own file, which begins with a checksum.

    The checksum covers the code and all that it was compiled for. A file that fails it
    counts as missing, and is written again.
    """

    def _place(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        """The file, and what its code must have been compiled for."""
        variant = repr((signature, codegen.magic_tuple())).encode()
        name = f"{self._impl.filename_base}.{sha256(variant).hexdigest()[:16]}.nbc"
        # A kernel holds code from other files than its own, such as that of a loss.
        versions = f"{numba.__version__} {_source_digest()}".encode()
        return Path(self.cache_path, name), name.encode() + versions

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path, key = self._place(signature, context.codegen())
        with suppress(OSError):
            seal, _, code = path.read_bytes().partition(b"\n")
            if seal == _seal(key, code):
                return self._impl.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path, key = self._place(signature, result.codegen)
        if self._impl.check_cachable(result):
            code = dumps(self._impl.reduce(result))
            with suppress(OSError):  # The disk is full, or the folder has gone.
                path.write_bytes(_seal(key, code) + b"\n" + code)


def _seal(key: bytes, code: bytes) -> bytes:
    return sha256(key + code).hexdigest().encode()
