"""Numba's disk cache, extended so that a full disk or a damaged file costs only a compilation.

With plain `cache=True`, Numba raises in those cases, and it misses changes to the other kernels
that a kernel calls.
"""

import hashlib
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class Cache(FunctionCache):
    """The cache of one function, with its errors suppressed and its entries verified."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = numba.__version__, self._impl.locator.get_source_stamp(), _sources()
        self._cache_file: Any = _CheckedFiles(self._cache_file, source)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()  # The next run then finds a valid cache.
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


@cache
def _sources() -> bytes:
    """Return a hash of all the files that kernels may depend on.

    Numba checks only the date of a kernel's own file. But it compiles into a kernel the others that
    it calls, and those may have changed in an upgrade.
    """
    folder = Path(__file__).parent
    files = sorted([*folder.glob("*.py"), *folder.parents[1].rglob("*kernels.py")])
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).digest()


class _CheckedFiles:
    """Cache files that carry their own key and a checksum, since Numba runs whatever it reads.

    Numba writes its index before the code. If the disk fills in between, or two processes write at
    once, the index names a file with code for other types or for an older source.
    """

    def __init__(self, files: Any, source: object) -> None:
        self.files, self.source, self.flush = files, source, files.flush

    def save(self, key: object, code: object) -> None:
        entry = dumps((self.source, key, code))
        self.files.save(key, (zlib.crc32(entry), entry))

    def load(self, key: object) -> Any:
        if (found := self.files.load(key)) is None:
            return None
        checksum, entry = found
        if checksum != zlib.crc32(entry):
            return None
        source, saved_key, code = pickle.loads(entry)
        return code if (source, saved_key) == (self.source, key) else None
