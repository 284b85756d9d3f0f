"""Small families with X and Y terms, and what is true of them."""

from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_crid import BilevelProblem, ParametricHamiltonian

H = Parameter("h")


def family_of(terms, bounds):
    coefficients = np.array(list(terms.values()), dtype=object)
    return ParametricHamiltonian(SparsePauliOp(list(terms), coefficients), bounds)


def chain(width=3, high=2.0):
    """The transverse-field Ising chain."""
    terms = {("I" * i + "ZZ").ljust(width, "I"): -1.0 for i in range(width - 1)}
    terms |= {("I" * i + "X").ljust(width, "I"): -H for i in range(width)}
    return BilevelProblem(family_of(terms, {H: (0, high)}))


def dimer(**senses):
    """Like a molecule: |01⟩ and |10⟩ mix, and the lowest energy is least inside the bounds."""
    terms = {"II": 2 * (H - 1) ** 2, "IZ": 0.5 + H / 4, "ZI": -0.3, "XX": H / 4, "YY": 0.2}
    circuit, angle = QuantumCircuit(2), Parameter("angle")
    circuit.x(0)
    circuit.cx(0, 1)
    circuit.cx(1, 0)
    circuit.cx(0, 1)
    circuit.cry(angle, 1, 0)
    circuit.cx(0, 1)
    circuit.x([0, 1])
    return BilevelProblem(family_of(terms, {H: (0, 2)}), ansatz=circuit, **senses)


def twisted():
    """Complex entries, and terms that several bases measure."""
    terms = {
        "IXY": H,
        "YZI": 0.7,
        "ZIZ": H.cos(),
        "IIY": -0.4,
        "IXI": H * H / 2,
        "III": H,
        "ZII": 1,
    }
    return BilevelProblem(family_of(terms, {H: (0, 2)}))


def hubbard(sites, interleaved=False):
    """A Hubbard chain at half filling, under the Jordan–Wigner map, with U as the control."""
    modes = np.arange(2 * sites)
    up, down = modes.reshape(sites, 2).T if interleaved else modes.reshape(2, sites)
    terms = [("ZZ", [a, b], H / 4) for a, b in zip(up, down, strict=True)]
    for a, b in [*pairwise(up), *pairwise(down)]:
        terms += [(end + "Z" * (b - a - 1) + end, range(a, b + 1), -0.5) for end in "XY"]
    operator = SparsePauliOp.from_sparse_list(terms, 2 * sites, dtype=object)
    return BilevelProblem(ParametricHamiltonian(operator, {H: (0, 8)}))


def true_energy(problem, circuit, controls):
    return Statevector(circuit).expectation_value(problem.hamiltonian.at(controls)).real


def true_slope(problem, circuit, h):
    above, below = (true_energy(problem, circuit, {"h": h + step}) for step in (1e-5, -1e-5))
    return (above - below) / 2e-5


def spectrum(problem, h):
    return np.linalg.eigvalsh(problem.hamiltonian.at({"h": h}).to_matrix())


def lowest(problem):
    """The best control and its ground energy."""
    grid = np.linspace(0, 2, 801)
    matrices = np.array([pauli.to_matrix() for pauli in problem.hamiltonian.paulis])
    every = np.tensordot(problem.hamiltonian.coefficients(grid[:, None]), matrices, 1)
    energies = np.linalg.eigvalsh(every)[:, 0]
    return grid[energies.argmin()], energies.min()
