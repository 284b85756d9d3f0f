"""How the kernels are compiled, and kept on disk."""

from __future__ import annotations

import contextlib
import inspect
import zlib
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Table: TypeAlias = NDArray[np.int64]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_Kernel: TypeAlias = Callable[..., None]

# Array indices are cast to this where it counts, to skip Numba's handling of negative ones.
unsigned = np.uint64
# Constant arguments are cast to this, or Numba compiles the function again for each constant.
plain_int: Any = np.int64


def inner(function: _Function) -> _Function:
    """Compile a function that only other compiled functions call."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(error_model="numpy", **options)(function))


def entry(*callees: ModuleType) -> Callable[[_Kernel], _Kernel]:
    """Compile a function that Python calls, and cache it with all it uses from `callees`."""

    def decorate(function: _Kernel) -> _Kernel:
        # Numba notices changes to the function's own file alone, but files its cache by name.
        with contextlib.suppress(OSError):
            source = "".join(map(inspect.getsource, callees))
            function.__qualname__ += f"_{zlib.crc32(source.encode()):08x}"
        try:
            return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
        except RuntimeError:  # No folder can be written, so each process compiles for itself.
            return numba.njit(nogil=True, error_model="numpy")(function)

    return decorate
