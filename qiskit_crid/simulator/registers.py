"""Where each classical bit lies in the bytes of one shot."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_crid.util.arrays import Bits, Ints


class Register(NamedTuple):
    """Where a classical register lies among the bytes of one shot."""

    name: str
    num_bits: int
    bytes: slice


def lay_out(
    circuit: QuantumCircuit, sources: Mapping[int, int], unwritten: int
) -> tuple[list[Register], Ints]:
    """The registers, and for each byte the `sources` of its eight clbits, lowest bit first."""
    by_clbit = {circuit.clbits[clbit]: source for clbit, source in sources.items()}
    registers: list[Register] = []
    readout: list[list[int]] = []
    for register in circuit.cregs:
        bits = [by_clbit.get(clbit, unwritten) for clbit in register]
        bits += [unwritten] * (-register.size % 8)
        span = slice(len(readout), len(readout) + len(bits) // 8)
        registers.append(Register(register.name, register.size, span))
        readout += reversed([bits[start : start + 8] for start in range(0, len(bits), 8)])
    return registers, np.array(readout, dtype=np.int64).reshape(-1, 8)


def pack_readout(ones: Bits, layout: Ints) -> Bits:
    """Bits [source, ...] as bytes [..., byte], by the table that `lay_out` gave."""
    packed = ones[layout[:, 0]]
    for bit in range(1, 8):
        packed += ones[layout[:, bit]] * np.uint8(1 << bit)
    return np.moveaxis(packed, 0, -1)
