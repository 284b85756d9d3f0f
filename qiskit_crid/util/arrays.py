"""Names for the kinds of array that the package passes around."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
# Bitstrings packed as in BitArray.array: big-endian bytes along the last axis.
Bits: TypeAlias = NDArray[np.uint8]
