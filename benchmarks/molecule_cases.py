"""The problems of molecules.py, and how a run on each is scored against exact diagonalization."""

from dataclasses import dataclass
from functools import cache

import networkx as nx
import numpy as np
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from scipy.optimize import minimize

from qiskit_crid import BilevelProblem
from qiskit_crid.models import molecule, transverse_ising

FIELDS = np.linspace(0, 2, 21)
CHEMICAL_ACCURACY = 1.6e-3
TOLERANCES = {"angle": np.radians(1)}
BOND_TOLERANCE = 0.01


@dataclass(frozen=True)
class Case:
    """A problem, and the limits that its runs are given."""

    name: str
    total_shots: int
    jobs: int
    shots: int


CASES = {
    case.name: case
    for case in (
        Case("H2", 20_000, 4, 50),
        Case("H3+", 500_000, 4, 50),
        Case("Ising", 600_000, 8, 50),
        Case("LiH", 4_000_000, 8, 500),
        Case("H2O", 1_000_000, 8, 250),
    )
}


@cache
def problem(name: str) -> BilevelProblem:
    r, a, b, c, angle, h = map(Parameter, ["r", "a", "b", "c", "angle", "h"])
    if name == "Ising":
        return transverse_ising(nx.path_graph(8), h, {h: (0, 2)})
    if name == "H2":
        return molecule([("H", (0, 0, 0)), ("H", (0, 0, r))], {r: (0.5, 1.3)})
    if name == "LiH":
        return molecule([("Li", (0, 0, 0)), ("H", (0, 0, r))], {r: (1.2, 2.0)}, active=(2, 5))
    if name == "H3+":
        x = (a * a + b * b - c * c) / (2 * a)
        atoms = [("H", (0, 0, 0)), ("H", (a, 0, 0)), ("H", (x, (b * b - x * x) ** 0.5, 0))]
        return molecule(atoms, dict.fromkeys((a, b, c), (0.82, 1.22)), charge=1)
    x, z = r * (angle / 2).sin(), r * (angle / 2).cos()
    atoms = [("O", (0, 0, 0)), ("H", (x, 0, z)), ("H", (-x, 0, z))]
    return molecule(atoms, {r: (0.85, 1.15), angle: (1.55, 1.95)}, active=(4, 4))


def energy(name, circuit, controls):
    """The true energy of a returned state."""
    return Statevector(circuit).expectation_value(problem(name).hamiltonian.at(controls)).real


@cache
def minimum(name, mean_field=False):
    """The best geometry and its energy: among states with the right electrons, or Hartree-Fock."""
    family, ansatz = problem(name).hamiltonian, problem(name).ansatz
    first = Statevector(ansatz.assign_parameters(np.zeros(ansatz.num_parameters)))
    start, states = first.probabilities().argmax(), np.arange(2**family.num_qubits)
    sector = states[np.bitwise_count(states) == np.bitwise_count(start)]
    sector = [start] if mean_field else sector

    def lowest(values):
        matrix = family.at(dict(zip(family.bounds, values, strict=True))).to_matrix(sparse=True)
        return np.linalg.eigvalsh(matrix[sector][:, sector].toarray())[0]

    bounds = list(family.bounds.values())
    found = minimize(lowest, np.mean(bounds, axis=1), bounds=bounds, jac="3-point", tol=1e-12)
    return dict(zip(family.bounds, found.x, strict=True)), found.fun


@cache
def ground_energies():
    family = problem("Ising").hamiltonian
    return np.array([np.linalg.eigvalsh(family.at({"h": h}).to_matrix().real)[0] for h in FIELDS])


def molecule_errors(name, value, controls):
    """The energy's error, and the worst control's, each as a part of what is allowed."""
    best, lowest = minimum(name)
    shape = max(abs(controls[k] - best[k]) / TOLERANCES.get(k, BOND_TOLERANCE) for k in best)
    return abs(value - lowest) / CHEMICAL_ACCURACY, shape


def chain_errors(circuits):
    """The worst field's relative error, as a part of the 1% that is allowed."""
    values = [energy("Ising", c, {"h": h}) for c, h in zip(circuits, FIELDS, strict=True)]
    return 100 * (1 - values / ground_energies()).max(), 0.0


def random_start(name, seed):
    rng = np.random.default_rng([seed, 1])
    return {key: rng.uniform(*ends) for key, ends in problem(name).hamiltonian.bounds.items()}
