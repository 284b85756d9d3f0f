"""How much one job may hold, from IBM's guides "Job limits" and "Maximum execution time".

IBM checks a job after it has been sent, and after twirling and dynamical decoupling have added
their gates. Each row, and each randomization of a twirled row, counts as a circuit.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from qiskit import QuantumCircuit

from qiskit_crid.backends.device_time import SECONDS_A_JOB

# The most that one job may take: QPU seconds, shots, and low-level instructions for one qubit.
LONGEST_JOB = 10_800
_MOST_SHOTS = 10_000_000
_MOST_INSTRUCTIONS = 26_800_000
# What each operation takes of a qubit's instructions, and what starting a circuit does.
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}
_TO_START = 50
_TWO_QUBIT_GATE = 5
# Any other gate on one qubit is at most three RZ and two SX.
_OTHER_GATE = 7
# The guide heads these "per circuit", but says above that its limits are per job. We take the
# stricter reading.
_MOST_GATES = {"two-qubit": 5_000_000, "rz": 30_000_000, "sx": 20_000_000}
# The fraction of its time limit that a job may fill. Its time is only an estimate, and a job that
# runs out of time is billed and gives no shots.
_PART_OF_THE_TIME = 0.5


class Limit(NamedTuple):
    """One of a job's limits: what it counts, how much a job may hold, and what one row takes."""

    what: str
    most: float
    row: float

    @property
    def rows(self) -> int:
        """How many rows it allows."""
        return int(self.most // self.row)


def job_limits(
    circuit: QuantumCircuit, copies: int, shots: int, row_seconds: float, longest: float | None
) -> list[Limit]:
    """The limits on a job of rows of this circuit.

    Args:
        circuit: As the device gets it.
        copies: The randomizations of each row.
        shots: The shots of a row, over all its copies.
        row_seconds: The QPU seconds of a row.
        longest: The user's own limit on the seconds of a job.
    """
    instructions: Counter[object] = Counter()
    gates: Counter[str] = Counter()
    for item in circuit.data:
        wide = len(item.qubits) > 1 and item.name != "barrier"
        gates["two-qubit" if wide else item.name] += 1
        for qubit in item.qubits:
            instructions[qubit] += (
                _TWO_QUBIT_GATE if wide else _INSTRUCTIONS.get(item.name, _OTHER_GATE)
            )
    busiest = _TO_START + max(instructions.values(), default=0)
    seconds = _PART_OF_THE_TIME * (min(longest or LONGEST_JOB, LONGEST_JOB) - SECONDS_A_JOB)
    limits = [
        Limit("shots", _MOST_SHOTS, shots),
        Limit("instructions for one qubit", _MOST_INSTRUCTIONS, copies * busiest),
        # One row is always tried, as the margin on the time is ours and not IBM's.
        Limit("seconds", max(seconds, row_seconds), row_seconds),
    ]
    for name, most in _MOST_GATES.items():
        if gates[name]:
            limits.append(Limit(f"{name} gates", most, copies * gates[name]))
    return limits
