"""Spin and fermion models, drawn from a seed, against exact diagonalization.

    python benchmarks/trust.py spin-sweeps periodic-and-hubbard spin-maxima
    cd benchmarks && python -m fresh.spins 20 40 80

The second line runs XXZ chains of those lengths against DMRG, and needs `pip install quimb`. Every
error is that of the returned circuit without noise, and the classical start alone stands beside it.
"""

import sys
import time
from itertools import combinations

import networkx as nx
import numpy as np
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import eigsh

from fresh.trial import Trial
from qiskit_crid import BilevelOptimizer, BilevelProblem, FastSampler, ParametricHamiltonian, models

G = Parameter("g")


def family(terms, width, span):
    operator = SparsePauliOp.from_sparse_list(terms, width, dtype=object)
    return ParametricHamiltonian(operator, {G: span})


def coupled(graph, rng, **sizes):
    """Terms on every edge, whose strengths vary by up to 20% in half of the draws."""
    spread, terms = rng.choice([0.0, 0.2]), []
    for edge in graph.edges:
        strength = 1 + spread * rng.uniform(-1, 1)
        terms += [(pair, edge, strength * size) for pair, size in sizes.items()]
    return terms


def field(graph, letter, size):
    return [(letter, [node], size) for node in graph]


def frustrated(graph, rng):
    apart = dict(nx.all_pairs_shortest_path_length(graph))
    second = nx.Graph([(a, b) for a, b in combinations(graph, 2) if apart[a][b] == 2])
    return coupled(graph, rng, XX=1, YY=1, ZZ=1) + coupled(second, rng, XX=G, YY=G, ZZ=G)


# The terms on a graph, and the control's range.
MODELS = {
    "Ising": (lambda g, rng: coupled(g, rng, ZZ=-1) + field(g, "X", -G), (0.1, 3.0)),
    "Ising in a tilted field": (
        lambda g, rng: coupled(g, rng, ZZ=1) + field(g, "X", G) + field(g, "Z", 0.6),
        (0.2, 2.0),
    ),
    "XXZ": (lambda g, rng: coupled(g, rng, XX=1, YY=1, ZZ=G), (-0.5, 3.0)),
    "XYZ": (lambda g, rng: coupled(g, rng, XX=1, YY=0.5, ZZ=G), (0.0, 1.5)),
    "Heisenberg in a field": (
        lambda g, rng: coupled(g, rng, XX=1, YY=1, ZZ=1) + field(g, "Z", G),
        (0.0, 4.0),
    ),
    "twisted exchange": (lambda g, rng: coupled(g, rng, XX=1, YY=1, ZZ=1, XY=G, YX=-G), (0.0, 1.0)),
    "J1-J2": (frustrated, (0.0, 0.7)),
}


def lattice(rng):
    size = int(rng.integers(6, 12))
    shapes = {
        "chain": nx.path_graph(size),
        "ring": nx.cycle_graph(size),
        "ladder": nx.ladder_graph(size // 2),
        "tree": nx.random_labeled_tree(size, seed=int(rng.integers(1000))),
        "two hexagons": nx.hexagonal_lattice_graph(1, 2),
    }
    name = str(rng.choice(list(shapes)))
    return name, nx.convert_node_labels_to_integers(shapes[name])


def hubbard(sites, interleaved, ring):
    """With U as the control, written so that half filling is lowest."""
    modes = np.arange(2 * sites)
    up, down = modes.reshape(sites, 2).T if interleaved else modes.reshape(2, sites)
    terms = [("ZZ", pair, G / 4) for pair in zip(up, down, strict=True)]
    for i, j in (nx.cycle_graph if ring else nx.path_graph)(sites).edges:
        for a, b in (sorted(up[[i, j]]), sorted(down[[i, j]])):
            terms += [(end + "Z" * (b - a - 1) + end, range(a, b + 1), -0.5) for end in "XY"]
    return family(terms, 2 * sites, (0.5, 8.0))


def matrix(hamiltonian, setting):
    return hamiltonian.at({G: setting}).to_matrix(sparse=True)


def ground_energy(hamiltonian, setting):
    return eigsh(matrix(hamiltonian, setting), k=1, which="SA", tol=1e-8)[0][0]


def circuit_energy(hamiltonian, result):
    state = Statevector(result.circuit).data
    return np.vdot(state, matrix(hamiltonian, result.controls["g"]) @ state).real


def judged(name, hamiltonian, results, exact, tolerance):
    """`start_value` is exact at these widths, as the bond that it is computed with holds them."""
    true = np.array([circuit_energy(hamiltonian, one) for one in results])
    starts = np.array([one.start_value for one in results])
    errors, alone = (np.abs(1 - energies / exact) / tolerance for energies in (true, starts))
    return Trial(name, list(results), list(errors), {"classical start": alone.max()})


def swept(name, hamiltonian, seed, tolerance):
    settings = np.linspace(*hamiltonian.bounds["g"], 4)
    results = BilevelOptimizer(FastSampler(), seed=seed).sweep(
        BilevelProblem(hamiltonian), settings
    )
    exact = np.array([ground_energy(hamiltonian, setting) for setting in settings])
    return judged(name, hamiltonian, results, exact, tolerance)


def sweeps(seed):
    """Four settings, each to 1% of the ground energy."""
    rng, model = np.random.default_rng(seed), list(MODELS)[seed % len(MODELS)]
    (shape, graph), (terms, span) = lattice(rng), MODELS[model]
    hamiltonian = family(terms(graph, rng), len(graph), span)
    return swept(f"{model}, {shape} of {len(graph)}", hamiltonian, seed, 0.01)


def periodic_and_hubbard(seed):
    """Four settings, each to 2%."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        sites, (interleaved, ring) = int(rng.integers(3, 7)), rng.random(2) < [0.5, 0.3]
        name = f"Hubbard {'ring' if ring else 'chain'} of {sites}"
        name += ", spins interleaved" if interleaved else ""
        return swept(name, hubbard(sites, interleaved, ring), seed, 0.02)
    model, columns = ["Ising", "XXZ"][seed // 2 % 2], 3 + seed // 4 % 2
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, columns, periodic=True))
    terms, span = MODELS[model]
    hamiltonian = family(terms(graph, rng), len(graph), span)
    return swept(f"{model}, torus of 3 × {columns}", hamiltonian, seed, 0.02)


def maxima(seed):
    """The highest ground energy of 8 spins between two models, to 1%."""
    rng = np.random.default_rng(seed)
    shapes = {"chain": nx.path_graph(8), "ring": nx.cycle_graph(8), "ladder": nx.ladder_graph(4)}
    shape = str(rng.choice(list(shapes)))
    graph, size = shapes[shape], rng.uniform(0.7, 2.0) * G
    model, terms = [
        ("Ising to a field", coupled(graph, rng, ZZ=G - 1) + field(graph, "X", size)),
        ("XY to a field", coupled(graph, rng, XX=1 - G, YY=1 - G) + field(graph, "Z", size)),
        ("XY to Ising", coupled(graph, rng, XX=1 - G, YY=1 - G, ZZ=size)),
    ][seed % 3]
    hamiltonian = family(terms, 8, (0.0, 1.0))
    problem = BilevelProblem(hamiltonian, "min", "max")
    result = BilevelOptimizer(FastSampler(), seed=seed).run(problem)
    top = -minimize_scalar(lambda g: -ground_energy(hamiltonian, g), bounds=(0, 1)).fun
    trial = judged(f"{model}, {shape}", hamiltonian, [result], top, 0.01)
    # A poor state at the wrong setting could have the right energy by chance.
    wrong_setting = abs(1 - ground_energy(hamiltonian, result.controls["g"]) / top) / 0.01
    trial.errors = [max(*trial.errors, wrong_setting)]
    return trial


KINDS = {
    "spin-sweeps": sweeps,
    "periodic-and-hubbard": periodic_and_hubbard,
    "spin-maxima": maxima,
}


def long_chain(length, settings=(0.5, 1.0, 2.0)):
    """Print a sweep's errors against DMRG. quimb also simulates the returned circuits."""
    import quimb.tensor as qtn

    problem = models.xxz(nx.path_graph(length), G, {G: (settings[0], settings[-1])})
    start = time.process_time()
    results = BilevelOptimizer(FastSampler(threads=1), seed=1000).sweep(problem, settings, verify=0)
    seconds, usage = time.process_time() - start, results.usage
    print(f"{length} spins: {seconds:.0f} s, {usage.shots:,} shots, {usage.jobs} jobs", flush=True)
    for result in results:
        operator = qtn.MPO_ham_heis(length, j=(4, 4, 4 * result.controls["g"]))
        dmrg = qtn.DMRG2(operator, bond_dims=[16, 32, 64], cutoffs=1e-10)
        dmrg.solve(tol=1e-4)
        simulation = qtn.CircuitMPS(length, max_bond=128, cutoff=1e-12)
        for gate in result.circuit.data:
            qubits = [result.circuit.find_bit(qubit).index for qubit in gate.qubits]
            simulation.apply_gate(gate.name.upper(), *map(float, gate.params), *qubits)
        state = simulation.psi
        true = (state.H @ operator.apply(state)).real
        errors = [100 * (1 - one / dmrg.energy.real) for one in (true, result.start_value)]
        print(
            f"  Δ = {result.controls['g']}: {errors[0]:.2f}% above DMRG's {dmrg.energy.real:.4f}; "
            f"the classical start alone {errors[1]:.2f}%",
            flush=True,
        )


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        long_chain(int(argument))
