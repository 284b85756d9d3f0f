"""The largest problem that is built."""

from __future__ import annotations

# Qiskit stores a byte for every term on every qubit, twice over, and building and solving a problem
# hold several such tables. At this size they take about 6 GB.
_MOST_ENTRIES = 400_000_000


def check_table_size(num_terms: int, num_qubits: int) -> None:
    """Refuse an operator whose tables would not fit in memory, before they are made."""
    # An ansatz has tables of qubits by qubits, however few the terms.
    if max(num_terms, num_qubits) * num_qubits > _MOST_ENTRIES:
        raise ValueError(
            f"the problem is too large to build: it has {num_terms:,} terms on {num_qubits:,} "
            f"qubits, and the limit is {_MOST_ENTRIES:,} for terms × qubits and for qubits². "
            "Solve it in parts, such as a graph's components or communities"
        )
