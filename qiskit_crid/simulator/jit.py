"""How the kernels are compiled, and kept on disk."""

# Numba's cache has no annotations.
# mypy: allow-untyped-calls

from __future__ import annotations

import contextlib
import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numpy.typing import NDArray

Table: TypeAlias = NDArray[np.int64]
_Number = TypeVar("_Number", bound=np.generic)
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Array indices are cast to this where it counts, to skip Numba's handling of negative ones.
unsigned = np.uint64
# Constant arguments are cast to this, or Numba compiles the function again for each constant.
plain_int: Any = np.int64


def aligned(size: int, dtype: type[_Number]) -> NDArray[_Number]:
    """Room for `size` numbers that starts on a cache line."""
    room = np.empty(size + 64, dtype)
    start = -room.ctypes.data % 64 // room.itemsize
    return room[start : start + size]


def inner(function: _Function) -> _Function:
    """Compile a function that only other compiled functions call."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(error_model="numpy", **options)(function))


def entry(*callees: ModuleType) -> Callable[[_Function], _Function]:
    """Compile a function that Python calls, and cache it with all it uses from `callees`."""

    def decorate(function: _Function) -> _Function:
        # Numba notices changes to the function's own file alone, but files its cache by name.
        with contextlib.suppress(OSError):
            source = "".join(map(inspect.getsource, callees))
            function.__qualname__ += f"_{zlib.crc32(source.encode()):08x}"
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        kernel: Any = numba.njit(**options)(function)
        # `cache=True` does this, but Numba has no public way to give it another class. If no
        # folder can be written, or Numba's own class has changed, each process compiles for itself.
        with contextlib.suppress(RuntimeError, AttributeError, TypeError):
            kernel._cache = _CheckedCache(function)
        return cast(_Function, kernel)

    return decorate


class _CheckedCache(FunctionCache):
    """Numba's cache for one kernel. Whatever is wrong with its files costs only a compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # The disk may be full.
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):
    """Ends each file with a length and a checksum, and takes a file that fails them as absent.

    Numba itself raises on an emptied or cut file, and runs machine code whose bytes have changed.
    """

    def _dump(self, obj: Any) -> bytes:
        data: bytes = super()._dump(obj)
        return data + len(data).to_bytes(4) + zlib.crc32(data).to_bytes(4)

    def _load_index(self) -> Any:
        # Numba's version stands before the checked part, and reading it can raise almost anything.
        with contextlib.suppress(Exception):
            if _is_sound(self._index_path):
                return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_sound(self._data_path(name)) else None


def _is_sound(path: str) -> bool:
    data = Path(path).read_bytes()
    length = int.from_bytes(data[-8:-4])
    checksum = int.from_bytes(data[-4:])
    return length > 0 and zlib.crc32(data[-8 - length : -8]) == checksum
