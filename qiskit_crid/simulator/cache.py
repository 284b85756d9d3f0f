"""Keeps the compiled programs of the latest circuits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from qiskit import QuantumCircuit

from qiskit_crid.simulator.unroll import Unrolled, unroll

_Program = TypeVar("_Program")
_CACHED_PROGRAMS = 16


class _Entry(NamedTuple, Generic[_Program]):
    contents: tuple[Any, ...]
    unrolled: Unrolled
    program: _Program


class ProgramCache(Generic[_Program]):
    """The programs of the latest few circuits, each checked against its circuit at every use."""

    def __init__(self, build: Callable[[QuantumCircuit, Unrolled], _Program]) -> None:
        self._build = build
        self._entries: dict[int, _Entry[_Program]] = {}

    def program(self, circuit: QuantumCircuit) -> _Program:
        """Compile `circuit`, unless it is as it was last time."""
        key = id(circuit)
        # The global phase is here because a parameter in it takes a column.
        contents = (
            circuit.data[:],
            circuit.qubits[:],
            circuit.clbits[:],
            circuit.cregs[:],
            circuit.global_phase,
        )
        entry = self._entries.get(key)
        if (
            entry is not None
            and entry.contents == contents
            and (not entry.unrolled.has_custom_gates or entry.unrolled == unroll(circuit))
        ):
            return entry.program
        unrolled = unroll(circuit)
        entry = _Entry(contents, unrolled, self._build(circuit, unrolled))
        # Replaced whole and never edited, so that threads need no lock, which a fork could strand.
        kept = [item for item in self._entries.items() if item[0] != key]
        self._entries = dict([*kept[1 - _CACHED_PROGRAMS :], (key, entry)])
        return entry.program
