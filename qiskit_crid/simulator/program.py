"""A circuit compiled to the arrays that the kernel reads."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

from qiskit_crid.simulator.angles import Angles, Form
from qiskit_crid.simulator.registers import lay_out
from qiskit_crid.simulator.sharing import columns_read
from qiskit_crid.simulator.stages import Schedule, Stage, add_phase
from qiskit_crid.simulator.unroll import Unrolled
from qiskit_crid.util.arrays import Bits, Ints

MAX_QUBITS = 24
# The kernel works on four amplitudes at once, in a matrix with at least four rows.
_MIN_QUBITS = 4
# Keeps the planes of a state from competing for the same cache sets.
_PLANE_GAP = 168


class Program:
    """A compiled circuit. It never changes, so threads can share it.

    Args:
        circuit: Gives the parameters and registers.
        unrolled: Gives the gates and measurements.
        keep_idle: Simulate qubits that no gate touches, so that amplitudes keep their places.

    Attributes:
        width: Qubits simulated.
        arguments: The leading arguments of `kernels.simulate`.
        workspace: How many float64 values the kernel needs.
        slots: How many more it needs for the angles.
        body: The columns that the circuit's body reads.
        saved_size: The further values needed to keep the body's state, or 0 if it is so quickly
            made that keeping it gains nothing.
        cost: Roughly the amplitudes swept for one row.
    """

    def __init__(self, circuit: QuantumCircuit, unrolled: Unrolled, *, keep_idle: bool) -> None:
        active = range(circuit.num_qubits) if keep_idle else unrolled.active_qubits()
        if len(active) > MAX_QUBITS:
            raise ValueError(
                f"a circuit for exact probabilities must be at most {MAX_QUBITS} qubits wide, got "
                f"{len(active)}. Take shots instead"
            )
        place = {qubit: index for index, qubit in enumerate(active)}
        self.width = max(len(active), _MIN_QUBITS)
        self.angles = Angles(list(circuit.parameters))
        forms = [[self.angles.form(angle) for angle in gate.angles] for gate in unrolled.gates]
        schedule = Schedule(self.width, self.angles.slots_used)
        for gate, angles in zip(unrolled.gates, forms, strict=True):
            schedule.add(gate.name, [place[qubit] for qubit in gate.qubits], angles)
        stages = schedule.finish()

        # Shots skip the last permutation: each clbit is a parity of the bits before it.
        masks = {
            clbit: stages[-1].wires[place[qubit]]
            for clbit, qubit in unrolled.measured.items()
            if qubit in place
        }
        self.registers, readout = lay_out(circuit, masks, 0)
        self.bytes_per_shot = len(readout)

        headers, *arrays = _encode(stages, schedule.runs, self.width)
        stride = (1 << self.width) + _PLANE_GAP
        self.arguments: Any = (headers, *arrays, _by_byte(readout), schedule.body_steps, stride)
        self.slots = self.angles.slots_used + 3 * len(schedule.runs)
        self.body = columns_read(schedule.body, self.angles.slots_used - 1)
        self.saved_size = 2 * stride if len(stages) > 3 else 0
        most_tables = int((headers[:, 1] - headers[:, 0]).max())
        self.workspace = 3 * stride + 2 * (most_tables + 1) * 2 ** ((self.width + 1) // 2)
        self.cost = (len(stages) - 1) << self.width

    def nanoseconds(self, shots: int) -> float:
        """Roughly how long a row takes."""
        return 2.0 * self.cost + 50 * shots


def _by_byte(masks: Ints) -> Bits:
    """From masks [byte, bit], the bytes of parities for each value of each byte of a position."""
    positions = np.arange(256) << np.arange(0, MAX_QUBITS, 8)[:, None]
    parities = np.bitwise_count(positions[..., None] & masks[:, None, None]) & 1
    return np.packbits(parities, axis=-1, bitorder="little")[..., 0].copy()


def _matrix(rows: Sequence[Sequence[int]], columns: int) -> NDArray[np.int64]:
    return np.array(rows, dtype=np.int64).reshape(-1, columns)


def _encode(
    stages: list[Stage], runs: list[tuple[bool, Form, int]], width: int
) -> tuple[NDArray[Any], ...]:
    """The kernel's view of the stages. An angle is the place where its form starts in `forms`.

    Returns:
        stages: Rows of (first table, last table + 1, permutes, state is complex).
        rotations: The RY angle by stage and qubit.
        sources: `Stage.sources` by stage.
        tables: Rows of (high bits, first term, last term + 1).
        terms: Rows of (mask, angle).
        runs: Rows of (about Y, angle, output slot).
        forms: The slots of each form, ended by −1.
        weights: The weight of each entry of `forms`.
    """
    slots: list[int] = []
    weights: list[float] = []

    def stored(form: Form) -> int:
        start = len(slots)
        slots.extend([*form, -1])
        weights.extend([*form.values(), 0.0])
        return start

    headers: list[tuple[int, int, bool, bool]] = []
    tables: list[tuple[int, int, int]] = []
    terms: list[tuple[int, int]] = []
    real = True
    for stage in stages:
        first_table = len(tables)
        for high_bits, phases in _phase_tables(stage.phases, width):
            tables.append((high_bits, len(terms), len(terms) + len(phases)))
            terms += [(mask, stored(phases[mask])) for mask in sorted(phases)]
        real &= stage.real
        headers.append((first_table, len(tables), stage.permutes, not real))
    return (
        _matrix(headers, 4),
        _matrix([[stored(form) for form in stage.rotations] for stage in stages], width),
        _matrix([stage.sources for stage in stages], width),
        _matrix(tables, 3),
        _matrix(terms, 2),
        _matrix([(about_y, stored(form), slot) for about_y, form, slot in runs], 3),
        np.array(slots, dtype=np.int64),
        np.array(weights, dtype=np.float64),
    )


def _phase_tables(phases: dict[int, Form], width: int) -> list[tuple[int, dict[int, Form]]]:
    """Split a diagonal layer as `passes.apply_phases` wants it.

    With l and h the parities of a mask's low and high bits, θ·(l ⊕ h) = θ·l + θ·h − 2θ·l·h.
    """
    if not phases:
        return []
    low = (width + 1) // 2
    by_column: dict[int, Form] = {}
    by_row: dict[int, Form] = {}
    crossing: dict[int, dict[int, Form]] = {}
    for mask, angle in phases.items():
        high_bits, low_bits = divmod(mask, 1 << low)
        add_phase(by_column, low_bits, angle)
        add_phase(by_row, high_bits, angle)
        if high_bits and low_bits:
            add_phase(crossing.setdefault(high_bits, {}), low_bits, angle, 2.0)
    return [(0, by_column), (0, by_row), *crossing.items()]
