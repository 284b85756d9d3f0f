"""Simulation at a device's width: speed against Aer and quimb, growth with the width, and noise.

    python benchmarks/wide.py qaoa FOLDER    # needs three-cuts/objective{0,1,2}.json (Kotil et al.)
    python benchmarks/wide.py front FOLDER   # the same files
    python benchmarks/wide.py g11 FOLDER     # needs G11.txt (Gset)
    python benchmarks/wide.py runs
    python benchmarks/wide.py noise

The data files are not included, and `qaoa` needs `pip install quimb`. Times are CPU seconds, with
one thread on every side. Only `front` also reads the clock, so give it an idle machine.
"""

import argparse
import functools
import itertools
import os
import time
import tracemalloc
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez
from scipy.optimize import LinearConstraint, milp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from threadpoolctl import threadpool_limits

from qiskit_crid import QAOA, BilevelOptimizer, CoordinateSweep, FastSampler, models
from qiskit_crid.ansatz.choice import make_template
from qiskit_crid.backends.fake import FakeDeviceSampler
from qiskit_crid.transpile.compile import Compiler, measured_qubits

SEEDS = range(5)


def timed(work, *args, **kwargs):
    start = time.process_time()
    return work(*args, **kwargs), time.process_time() - start


def solve(problem, sampler, budget, seed=0, **options):
    return BilevelOptimizer(sampler, seed=seed, **options).run(
        problem, budget=budget, progress=False, verify=0
    )


def annealed_cut(graph, sweeps, rng, chains=4):
    """The best cut of some chains of classical simulated annealing."""
    couplings = nx.to_scipy_sparse_array(graph).astype(float)
    colours = nx.greedy_color(graph, "saturation_largest_first")
    colour = np.array([colours[node] for node in graph])
    parts = [(colour == c, couplings[np.flatnonzero(colour == c)]) for c in np.unique(colour)]
    size = np.sqrt((couplings**2).sum(axis=1).mean())
    spins = rng.choice([-1.0, 1.0], (len(graph), chains))
    for heat in [*np.linspace(0.7, 0.15, sweeps) * size, 1e-9, 1e-9]:
        for part, rows in parts:
            gain = 2 * spins[part] * (rows @ spins)
            spins[part] *= np.where(gain > heat * np.log(rng.random(gain.shape)), -1, 1)
    return (couplings.sum() - (spins * (couplings @ spins)).sum(axis=0)).max() / 4


def largest_independent_set(graph):
    edges, ones = LinearConstraint(nx.incidence_matrix(graph).T, ub=1), np.ones(len(graph))
    return -milp(-ones, constraints=edges, integrality=ones, bounds=(0, 1)).fun


def three_cuts(folder):
    return [models.read_graph(folder / "three-cuts" / f"objective{i}.json") for i in range(3)]


def quimb_state(circuit, bond):
    from quimb.tensor import CircuitMPS

    state = CircuitMPS(circuit.num_qubits, max_bond=bond, cutoff=1e-13)
    for item in circuit.data:
        if item.name not in ("measure", "barrier"):
            qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
            state.apply_gate(item.name.upper(), *map(float, item.params), *qubits)
    return state


def quimb_shots(state, circuit, shots):
    by_qubit = np.array([list(shot) for shot in state.sample(shots, seed=0)]) == "1"
    read = measured_qubits(circuit)
    return BitArray.from_bool_array(by_qubit[:, [read[bit] for bit in sorted(read)]], "little")


def qaoa(folder, shots=1000):
    """QAOA(6) with trained angles on the mean of the three graphs."""
    graphs = three_cuts(folder)
    graph = nx.Graph()
    graph.add_nodes_from(sorted(graphs[0], key=int))
    for edge in graphs[0].edges:
        graph.add_edge(*edge, weight=np.mean([one.edges[edge]["weight"] for one in graphs]))
    family = models.maxcut(graph).hamiltonian
    template, no_controls = make_template(QAOA(6), family), np.zeros((1, 0))
    logical = template.bind(template.trained[True].at(no_controls)[0], no_controls[0])
    given = logical.measure_all(inplace=False)
    order = reverse_cuthill_mckee(nx.to_scipy_sparse_array(graph), symmetric_mode=True)
    ordered = QuantumCircuit(given.qubits, *given.cregs).compose(given, np.argsort(order).tolist())

    def aer(bond):
        simulator = AerSimulator(
            method="matrix_product_state",
            matrix_product_state_max_bond_dimension=bond,
            mps_sample_measure_algorithm="mps_probabilities",
            max_parallel_threads=1,
        )
        return SamplerV2.from_backend(simulator, seed=0)

    def fast(bond):
        sampler = FastSampler(max_bond=bond, threads=1, seed=0)
        sampler.run([given], shots=1)
        return sampler

    def sample(sampler, circuit, count):
        return sampler.run([circuit], shots=count).result()[0]

    print(f"| Simulator | Bond | Seconds for {shots} shots | Mean cut | Fidelity |")
    for name, make, circuit, bond in [
        ("FastSampler", fast, given, 20),
        ("Aer", aer, given, 20),
        ("Aer, qubits reordered", aer, ordered, 20),
        ("FastSampler", fast, given, 48),
        ("Aer, qubits reordered", aer, ordered, 48),
    ]:
        sampler = make(bond)
        seconds = min(
            timed(sample, sampler, circuit, shots)[1] for _ in range(1 + 2 * (bond == 20))
        )
        result = sample(sampler, circuit, 10 * shots)
        cut, fidelity = family.estimate(result.data.meas), result.metadata.get("fidelity", np.nan)
        print(
            f"| {name} | {bond} | {seconds:.3f} | {cut.value:.3f} ± {cut.std_error:.3f} "
            f"| {fidelity:.4f} |",
            flush=True,
        )
    quimb_shots(quimb_state(ordered, 2), ordered, 1)  # Its own kernels compile on first use.
    for bond in 20, 48:
        state, state_seconds = timed(quimb_state, ordered, bond)
        bits, seconds = timed(quimb_shots, state, ordered, shots)
        cut = family.estimate(bits)
        print(
            f"| quimb, qubits reordered | {bond} | {state_seconds + seconds:.3f} "
            f"({state_seconds:.3f} for the state) | {cut.value:.3f} ± {cut.std_error:.3f} "
            f"| {state.fidelity_estimate():.4f} |",
            flush=True,
        )


def front(folder, budget=400, bond=12):
    """QAOA(6) on the three graphs and a fourth with random weights, on one thread and on all."""
    graphs = three_cuts(folder)
    fourth = graphs[0].copy()
    weights = np.random.default_rng(0).normal(size=fourth.size())
    nx.set_edge_attributes(fourth, dict(zip(fourth.edges, weights, strict=True)), "weight")
    problems = [models.maxcut(graph) for graph in [*graphs, fourth]]

    def search(threads, evaluations):
        sampler = FastSampler(max_bond=bond, threads=threads)
        optimizer = BilevelOptimizer(sampler, ansatz=QAOA(6), seed=0)
        return optimizer.front(problems, budget=evaluations, progress=False, verify=0)

    search(1, 6)
    print("| Threads | CPU seconds | Seconds by the clock | Points |")
    for threads in 1, os.cpu_count():
        start = time.perf_counter()
        found, seconds = timed(search, threads, budget)
        clock = time.perf_counter() - start
        print(f"| {threads} | {seconds:.1f} | {clock:.1f} | {len(found)} |", flush=True)


def runs(_, budget=400):
    """Building and solving Max-Cut on a random 3-regular graph, with fixed or periodic weights."""

    def whole(model, width, sampler):
        return solve(model(nx.random_regular_graph(3, width, seed=1)), sampler, budget)

    periodic = functools.partial(models.response_maxcut, seed=1)
    for sampler in FastSampler(), None:
        solve(periodic(nx.cycle_graph(30)), sampler, 10)
    print("| Weights | Qubits | FastSampler, s | Peak MB | Cut | Aer, s | Cut | Ratio |")
    cases = [("fixed", models.maxcut, width) for width in (300, 1000, 3000)]
    for name, model, width in [("periodic", periodic, 300), *cases]:
        ours, seconds = timed(whole, model, width, FastSampler(threads=1))
        tracemalloc.start()
        whole(model, width, FastSampler(threads=1))
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        row = f"| {name} | {width} | {seconds:.2f} | {peak:.0f} | {ours.best.value:.0f} |"
        if width <= 300:
            theirs, slow = timed(whole, model, width, None)
            row += f" {slow:.1f} | {theirs.best.value:.0f} | {slow / seconds:.1f} |"
        print(row, flush=True)


def g11(folder):
    graph = models.read_graph(folder / "G11.txt")
    problem = models.maxcut(graph)
    print("| Method | Evaluations | Jobs | Cuts | Seconds each |")
    sweeps = {"inner": CoordinateSweep()}
    for name, budget, options in ("CoordinateSweep", 2000, sweeps), ("Default", 6000, {}):
        results, seconds = zip(
            *(timed(solve, problem, FastSampler(threads=1), budget, s, **options) for s in SEEDS),
            strict=True,
        )
        cuts, jobs = [round(result.best.value) for result in results], results[0].usage.jobs
        print(f"| {name} | {budget} | {jobs} | {cuts} | {np.mean(seconds):.1f} |", flush=True)
    cuts, seconds = timed(
        lambda: [annealed_cut(graph, 500, np.random.default_rng(s)) for s in SEEDS]
    )
    print(f"| Classical annealing | | | {np.round(cuts)} | {seconds / len(SEEDS):.2f} |")
    print(f"A random cut has the mean {graph.size('weight') / 2:.0f}")


def noise(_, budget=1000, instances=10):
    """The defaults on random 3-regular graphs, ideal and under the noise of fake_fez."""
    device = FakeFez()
    noisy = FakeDeviceSampler(device, Compiler(device.target))
    print("| Problem | Qubits | Ideal best | Noisy best | Ratio (range) | Noisy value | Seconds |")
    for model, width in itertools.product((models.maxcut, models.independent_set), (40, 100)):
        graphs = [nx.random_regular_graph(3, width, seed=seed) for seed in range(instances)]
        rows = []
        for seed, graph in enumerate(graphs):
            ideal = solve(model(graph), FastSampler(threads=1), budget, seed).best
            result, seconds = timed(solve, model(graph), noisy, budget, seed)
            found = [best.value * best.feasible for best in (ideal, result.best)]
            rows.append([*found, found[1] / found[0], result.value, seconds])
        ideal, best, ratio, value, seconds = np.array(rows).T
        print(
            f"| {model.__name__} | {width} | {ideal.mean():.1f} | {best.mean():.1f} "
            f"| {ratio.mean():.3f} ({ratio.min():.3f} to {ratio.max():.3f}) | {value.mean():.1f} "
            f"| {seconds.mean():.1f} |"
        )
        if model is models.maxcut:
            cuts = [annealed_cut(graph, 1000, np.random.default_rng(0)) for graph in graphs]
            print(f"Classical annealing {np.mean(cuts):.1f}, a random cut {0.75 * width}")
        else:
            sizes = [largest_independent_set(graph) for graph in graphs]
            greedy = [len(nx.maximal_independent_set(graph, seed=0)) for graph in graphs]
            print(f"The optimum {np.mean(sizes):.1f}, a random maximal set {np.mean(greedy):.1f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (qaoa, front, runs, g11, noise)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "max_bond")  # The table gives the fidelity.
    with threadpool_limits(1):
        parts[arguments.part](arguments.folder)
