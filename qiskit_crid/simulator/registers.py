"""Where each classical bit lies in the bytes of one shot."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from qiskit import QuantumCircuit


class Register(NamedTuple):
    """Where a classical register lies among the bytes of one shot."""

    name: str
    num_bits: int
    bytes: slice


def lay_out(
    circuit: QuantumCircuit, sources: Mapping[int, int], unwritten: int
) -> tuple[list[Register], list[list[int]]]:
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
    return registers, readout
