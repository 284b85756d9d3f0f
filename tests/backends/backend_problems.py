"""Small problems with no symmetry, so that a bit in the wrong place changes the answer."""

import numpy as np
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid import BilevelProblem, ParametricHamiltonian

FIELDS = [0.9, 0.6, -0.8, 1.1, -0.5, -0.7]
BONDS = {(0, 1): -0.4, (1, 2): 0.5, (0, 2): 0.3, (2, 3): 0.2, (1, 4): 0.6, (3, 5): -0.25}


def lopsided(width):
    """Fields, plus t times bonds, plus a cost of 2(t − 1)²."""
    t = Parameter("t")
    terms = [("Z", [qubit], FIELDS[qubit] + 0 * t) for qubit in range(width)]
    terms += [("ZZ", pair, weight * t) for pair, weight in BONDS.items() if max(pair) < width]
    terms += [("", [], 2 * (t - 1) ** 2)]
    operator = SparsePauliOp.from_sparse_list(terms, width, dtype=object)
    return BilevelProblem(ParametricHamiltonian(operator, {t: (0, 2)}))


def brute_force(width):
    """The optimal value, bitstring and control of `lopsided`."""
    grid, answers = np.linspace(0, 2, 2001), []
    for state in range(2**width):
        spin = [1 - 2 * (state >> qubit & 1) for qubit in range(width)]
        bonds = sum(w * spin[a] * spin[b] for (a, b), w in BONDS.items() if max(a, b) < width)
        values = np.dot(FIELDS[:width], spin) + grid * bonds + 2 * (grid - 1) ** 2
        answers.append((values.min(), f"{state:0{width}b}", grid[values.argmin()]))
    return min(answers)
