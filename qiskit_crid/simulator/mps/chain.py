"""A circuit with its qubits on a line, split into the parts that are simulated differently."""

from __future__ import annotations

from typing import TypeAlias

from qiskit import QuantumCircuit

from qiskit_crid.simulator.angles import Angles, Form
from qiskit_crid.simulator.mps.sweeps import Gate, Sweep, elementary, single_sweep
from qiskit_crid.simulator.registers import lay_out
from qiskit_crid.simulator.unroll import BasicGate, Unrolled
from qiskit_crid.util.line_order import line_order

# Up to this bond, writing the whole state down at once is quicker than applying it in sweeps.
_LARGEST_WRITTEN_BOND = 64
_DIAGONAL = frozenset({"p", "rz", "rzz", "cz"})

_Step: TypeAlias = tuple[int, tuple[int, ...], Form]


class Chain:
    """A circuit in three parts, of which only the first entangles.

    Attributes:
        width: The sites, one for each qubit that some gate touches.
        body: The gates that make the state.
        ending: The one-qubit gates after those, which are applied while shots are drawn.
        flips: The (control, target) sites of the CX gates after those, which act on the bits drawn.
        forms: The angles of the body, and then of the ending.
        layout: The sites that each byte of a shot reads.
    """

    def __init__(self, circuit: QuantumCircuit, unrolled: Unrolled) -> None:
        self.angles = Angles(list(circuit.parameters))
        gates, held = _without_swaps(unrolled.gates, circuit.num_qubits)
        active = sorted({qubit for gate in gates for qubit in gate.qubits}) or [0]
        self.width = len(active)
        gates, flips = _split_off_classical(gates)
        steps = []
        for name, qubits, angles in gates:
            steps += elementary(name, qubits, [self.angles.form(angle) for angle in angles])
        body, ending = _split_off_ending(steps)

        index = {qubit: place for place, qubit in enumerate(active)}
        pairs = {(index[min(on)], index[max(on)]) for _, on, _ in body if len(on) == 2}
        site = {active[q]: place for place, q in enumerate(line_order(self.width, pairs))}
        placed = [
            Gate(kind, tuple(site[qubit] for qubit in on), angle)
            for angle, (kind, on, _) in enumerate(body + ending)
        ]
        self.body = placed[: len(body)]
        self.ending = placed[len(body) :]
        self.flips = [[site[qubit] for qubit in flip] for flip in flips]
        self.forms = [form for _, _, form in body + ending]
        # A clbit that nothing writes reads an extra site, which always holds 0.
        read = {clbit: site.get(held[q], self.width) for clbit, q in unrolled.measured.items()}
        self.registers, self.layout = lay_out(circuit, read, self.width)

    def in_one_sweep(self, max_bond: int = _LARGEST_WRITTEN_BOND) -> Sweep | None:
        """The body as one operator, if few enough gates cross each cut. That loses nothing."""
        channels = min(max_bond, _LARGEST_WRITTEN_BOND).bit_length() - 1
        return single_sweep(self.width, self.body, channels)


def _without_swaps(gates: list[BasicGate], width: int) -> tuple[list[BasicGate], list[int]]:
    """A swap only renames its qubits. Returns the other gates, and each qubit's name at the end."""
    held = list(range(width))
    renamed = []
    for name, qubits, angles in gates:
        on = tuple(held[qubit] for qubit in qubits)
        if name == "swap":
            held[qubits[1]], held[qubits[0]] = on
        else:
            renamed.append(BasicGate(name, on, angles))
    return renamed, held


def _split_off_classical(gates: list[BasicGate]) -> tuple[list[BasicGate], list[tuple[int, ...]]]:
    """The gates up to the last that mix 0 and 1, and the CX gates after. Phases after are lost."""
    quantum: list[BasicGate] = []
    flips: list[tuple[int, ...]] = []
    used_later: set[int] = set()
    for gate in reversed(gates):
        is_last = used_later.isdisjoint(gate.qubits)
        if is_last and gate.name == "cx":
            flips.append(gate.qubits)
        elif not (is_last and gate.name in _DIAGONAL):
            quantum.append(gate)
            used_later.update(gate.qubits)
    return quantum[::-1], flips[::-1]


def _split_off_ending(steps: list[_Step]) -> tuple[list[_Step], list[_Step]]:
    """The body, and the one-qubit steps that follow each qubit's last two-qubit step."""
    body: list[_Step] = []
    ending: list[_Step] = []
    coupled_later: set[int] = set()
    for step in reversed(steps):
        qubits = step[1]
        if len(qubits) == 2:
            coupled_later.update(qubits)
        (body if qubits[0] in coupled_later else ending).append(step)
    return body[::-1], ending[::-1]
