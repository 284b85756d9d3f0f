"""How the kernels are compiled, and kept on disk."""

from __future__ import annotations

import contextlib
import inspect
import pickle
import zlib
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import serialize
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
        try:
            kernel: Any = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # No folder can be written, so each process compiles for itself.
            return cast(_Function, numba.njit(**options)(function))
        # Numba has no public hook here. A release that moves this keeps its own, unchecked files.
        with contextlib.suppress(AttributeError):
            kernel._cache._cache_file = _CheckedFiles(kernel._cache._cache_file)
        return cast(_Function, kernel)

    return decorate


class _CheckedFiles:
    """Numba's files for one kernel, with a checksum. Whatever is wrong with them costs a compile.

    Numba itself raises on an emptied or cut file, and runs machine code whose bytes have changed.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def load(self, key: Any) -> Any:
        """The stored kernel, or None if there is no sound one."""
        # Damaged bytes can make unpickling raise almost anything.
        with contextlib.suppress(Exception):
            checksum, data = self._files.load(key)
            if checksum == zlib.crc32(data):
                stored_key, kernel = pickle.loads(data)
                if stored_key == key:
                    return kernel
        return None

    def save(self, key: Any, kernel: Any) -> None:
        """Store a kernel, unless the disk is full or refuses."""
        data = serialize.dumps((key, kernel))
        checked = zlib.crc32(data), data
        try:
            self._files.save(key, checked)
        except Exception:  # Saving reads the index first, so a damaged one must be replaced.
            with contextlib.suppress(OSError):
                self.flush()
                self._files.save(key, checked)

    def flush(self) -> None:
        """Write an empty index."""
        self._files.flush()
