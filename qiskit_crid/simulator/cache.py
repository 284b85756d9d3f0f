"""Keeps the compiled programs of the latest circuits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES

from qiskit_crid.simulator.unroll import Unrolled, unroll

_Program = TypeVar("_Program")
_CACHED_PROGRAMS = 16
_NOT_GATES = frozenset({"measure", "barrier", "delay", "reset", *CONTROL_FLOW_OP_NAMES})


class _Entry(NamedTuple, Generic[_Program]):
    contents: tuple[Any, ...]
    # Gate objects can change behind the circuit's back, so their expansion is compared too.
    unrolled: Unrolled | None
    program: _Program


class ProgramCache(Generic[_Program]):
    """The programs of the latest few circuits, each checked against its circuit at every use."""

    def __init__(self, build: Callable[[QuantumCircuit], _Program]) -> None:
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
            and (entry.unrolled is None or entry.unrolled == unroll(circuit))
        ):
            return entry.program
        program = self._build(circuit)
        is_plain = all(item.is_standard_gate() or item.name in _NOT_GATES for item in circuit.data)
        entry = _Entry(contents, None if is_plain else unroll(circuit), program)
        # Replaced whole and never edited, so that threads need no lock, which a fork could strand.
        kept = [item for item in self._entries.items() if item[0] != key]
        self._entries = dict([*kept[1 - _CACHED_PROGRAMS :], (key, entry)])
        return entry.program
