"""Every bitstring seen in any shot, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._support import Bits, Floats
from ..correlators import distinct

_MOST_BYTES = 2**26
_MOST_BITSTRINGS = 2**20


class ShotPool:
    """Distinct bitstrings. Past its limit it keeps the half to which `rank` gives the lowest."""

    def __init__(self, rank: Callable[[Bits], Floats]) -> None:
        self._rank = rank
        self._chunks: list[Bits] = []
        self._count = 0
        self._tidy = True

    def __bool__(self) -> bool:
        return bool(self._chunks)

    def add(self, bits: Bits) -> None:
        self._chunks.append(bits.reshape(-1, bits.shape[-1]))
        self._count += len(self._chunks[-1])
        self._tidy = False
        limit = min(_MOST_BITSTRINGS, _MOST_BYTES // bits.shape[-1])
        if self._count > 2 * limit and len(kept := self.bits()) > limit:
            self._chunks = [distinct(kept[np.argsort(self._rank(kept))[: limit // 2]])]
            self._count = limit // 2

    def bits(self) -> Bits:
        """All of them, sorted."""
        if not self._tidy:
            self._chunks = [distinct(np.concatenate(self._chunks))]
            self._count, self._tidy = len(self._chunks[0]), True
        return self._chunks[0]


class Newcomers:
    """Picks out the bitstrings not met before. Of long ones it remembers the first 2¹⁶."""

    def __init__(self) -> None:
        self._short = np.zeros(2**16, dtype=bool)
        self._long: set[bytes] = set()

    def among(self, bits: Bits) -> Bits:
        """The new ones of some distinct, sorted bitstrings."""
        size = bits.shape[1]
        if size <= 2:
            index = bits.view(f">u{size}").ravel()
            new: Bits = bits[~self._short[index]]
            self._short[index] = True
            return new
        keys = sorted(set(bits.view(f"V{size}").ravel().tolist()) - self._long)
        if len(self._long) < len(self._short):
            self._long.update(keys)
        return np.frombuffer(b"".join(keys), dtype=np.uint8).reshape(-1, size)
