"""Names for the kinds of array that the package passes around, and a guard on them."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
# Bitstrings packed as in BitArray.array: big-endian bytes along the last axis.
Bits: TypeAlias = NDArray[np.uint8]


def freeze(*arrays: NDArray[Any]) -> None:
    """For arrays that belong to a user's data or problem, which no other code may change."""
    for array in arrays:
        array.flags.writeable = False
