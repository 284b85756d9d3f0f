"""Every bitstring seen in any shot, in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qiskit_crid.measurement.bits import distinct
from qiskit_crid.problem.decoder import Decoder
from qiskit_crid.util.arrays import Bits, Floats

# Whichever limit is met first: 64 MiB of bits, or a million bitstrings.
_MOST_BYTES = 2**26
_MOST_BITSTRINGS = 2**20


class ShotPool:
    """Distinct bitstrings. Past its limit it keeps the half to which `rank` gives the lowest.

    Given a `decoder` with slack qubits, it keeps each shot with the slack that suits its variables.

    Attributes:
        by_job: Each job's number and bitstrings, in order. A repeat may be left out of a later job.
    """

    def __init__(
        self, num_qubits: int, rank: Callable[[Bits], Floats], decoder: Decoder | None = None
    ) -> None:
        self._rank = rank
        self._decoder = None
        self._every = 1 << num_qubits
        if decoder is not None and decoder.encoding.num_qubits < num_qubits:
            self._decoder = decoder
            self._every = math.prod(
                high - low + 1 for low, high in decoder.encoding.ranges.values()
            )
        self.by_job: list[tuple[int, Bits]] = []
        self._union = np.empty((0, -(-num_qubits // 8)), dtype=np.uint8)
        self._merged = self._count = 0

    @property
    def complete(self) -> bool:
        """Whether it holds every bitstring that it could."""
        return self._count >= self._every and len(self.bits()) == self._every

    def add(self, bits: Bits, job: int) -> None:
        self.by_job.append((job, self._distinct(bits)))
        self._count += len(self.by_job[-1][1])
        limit = min(_MOST_BITSTRINGS, _MOST_BYTES // bits.shape[-1])
        if self._count > 2 * limit:
            self._shrink(limit)

    def bits(self) -> Bits:
        """All of them, sorted."""
        if fresh := [bits for _, bits in self.by_job[self._merged :]]:
            self._union = distinct(np.concatenate([self._union, *fresh]))
            self._merged = len(self.by_job)
        return self._union

    def _distinct(self, bits: Bits) -> Bits:
        shots = distinct(bits)
        return shots if self._decoder is None else distinct(self._decoder.repair_slack(shots))

    def _shrink(self, limit: int) -> None:
        jobs = np.concatenate([np.full(len(bits), job) for job, bits in self.by_job])
        every = np.concatenate([bits for _, bits in self.by_job])
        kept = np.unique(every.view(f"V{every.shape[1]}").ravel(), return_index=True)[1]
        if len(kept) > limit:
            kept = kept[np.argsort(self._rank(every[kept]))[: limit // 2]]
        kept.sort()
        numbers, starts = np.unique(jobs[kept], return_index=True)
        self.by_job = list(zip(numbers.tolist(), np.split(every[kept], starts[1:]), strict=True))
        self._union = self._union[:0]
        self._merged = 0
        self._count = len(kept)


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
