"""FastSampler against Aer's SamplerV2 and Qulacs, on the paper's ansatz at 256 shots.

    pip install ".[fast]" qulacs
    python benchmarks/fast_sampler.py

Each rival is tried with several settings at each size, and keeps its quickest. All are then timed
in turns, and the best time of each counts. Circuits are built outside the timing, and every
setting's shots are checked against Qiskit's Statevector. Exits with 1 if a target is missed.
"""

import argparse
import functools
import itertools
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Statevector
from qiskit_aer.primitives import SamplerV2

from qiskit_crid.simulator import FastSampler

SHOTS = 256
LAYERS = 2
# The least speed-up over (Aer, Qulacs), by width.
TARGETS = {12: (15, 3), 14: (15, 3), 20: (1, 0)}
AER_SETTINGS = [
    {"method": "statevector", "fusion_enable": fusion, "precision": precision, **threads}
    for fusion, precision, threads in itertools.product(
        [True, False],
        ["double", "single"],
        [
            {"max_parallel_threads": 1},
            {"statevector_parallel_threshold": 10},
            {"max_parallel_experiments": 0},
            {"runtime_parameter_bind_enable": True},
        ],
    )
] + [
    {"method": "matrix_product_state", "mps_sample_measure_algorithm": algorithm, **threads}
    for algorithm in ["mps_probabilities", "mps_apply_measure"]
    for threads in [{"max_parallel_threads": 1}, {"max_parallel_experiments": 0}]
]


def paper_ansatz(width):
    angles = iter(ParameterVector("t", 2 * LAYERS * width))
    circuit = QuantumCircuit(width)
    for _ in range(LAYERS):
        for qubit in range(width):
            circuit.ry(next(angles), qubit)
            circuit.rz(next(angles), qubit)
        for qubit in range(width):
            circuit.cx(qubit, (qubit + 1) % width)
    return circuit


def time_sampler(sampler, pub):
    """Seconds for one call, and the first row's outcomes."""
    start = time.perf_counter()
    bits = sampler.run([pub]).result()[0].data.meas
    seconds = time.perf_counter() - start
    return seconds, [int.from_bytes(shot.tobytes()) for shot in bits.array[0]]


@functools.cache
def qulacs_circuit(width):
    import qulacs

    circuit = qulacs.ParametricQuantumCircuit(width)
    for _ in range(LAYERS):
        for qubit in range(width):
            circuit.add_parametric_RY_gate(qubit, 0.0)
            circuit.add_parametric_RZ_gate(qubit, 0.0)
        for qubit in range(width):
            circuit.add_CNOT_gate(qubit, (qubit + 1) % width)
    return circuit, qulacs.QuantumState(width)


def time_qulacs(width, values, fused):
    """As `time_sampler`. `fused` applies each RY and RZ as one gate."""
    from qulacs import gate

    circuit, state = qulacs_circuit(width)
    ring = [gate.CNOT(qubit, (qubit + 1) % width) for qubit in range(width)]
    outcomes = []
    start = time.perf_counter()
    for row in values:
        state.set_zero_state()
        if fused:
            for layer in row.reshape(LAYERS, width, 2).tolist():
                for qubit, (y, z) in enumerate(layer):
                    gate.U3(qubit, y, z, 0.0).update_quantum_state(state)
                for cnot in ring:
                    cnot.update_quantum_state(state)
        else:
            for index, angle in enumerate(row.tolist()):
                circuit.set_parameter(index, -angle)  # Qulacs rotates the other way.
            circuit.update_quantum_state(state)
        outcomes.append(state.sampling(SHOTS))
    return time.perf_counter() - start, outcomes[0]


def set_qulacs_threads(threads):
    os.environ["QULACS_NUM_THREADS"] = str(threads)


def in_pool(pool, *arguments):
    return pool.submit(time_qulacs, *arguments).result()


def quickest(settings, probabilities, tries):
    """The name of the quickest setting, having checked that each samples the right state."""
    mean = probabilities @ probabilities
    error = np.sqrt((probabilities @ probabilities**2 - mean**2) / SHOTS)
    seconds = {}
    for name, call in settings.items():
        seconds[name], outcomes = min(call() for _ in range(tries))
        if abs(probabilities[outcomes].mean() - mean) > 6 * error:
            sys.exit(f"{name} samples the wrong state")
    return min(seconds, key=seconds.get)


def calls(circuit, values, pools):
    """A timed call for each setting of each contender."""
    width = circuit.num_qubits
    pub = SamplerPub.coerce((circuit.measure_all(inplace=False), values), SHOTS)

    def timed(sampler):
        return functools.partial(time_sampler, sampler, pub)

    return {
        "fast": {"default": timed(FastSampler())},
        "fast1": {"threads=1": timed(FastSampler(threads=1))},
        "aer": {str(s): timed(SamplerV2(options={"backend_options": s})) for s in AER_SETTINGS},
        "qulacs": {
            f"{threads=}, {fused=}": functools.partial(in_pool, pool, width, values, fused)
            for threads, pool in pools.items()
            for fused in [False, True]
        },
    }


def compare(width, rows, pools, rounds):
    """Milliseconds a row by contender, and the settings that each used."""
    circuit = paper_ansatz(width)
    values = np.random.default_rng(width).uniform(-np.pi, np.pi, (rows, circuit.num_parameters))
    probabilities = Statevector(circuit.assign_parameters(values[0])).probabilities()
    # A wide row takes so long that a few rows, tried once, rank the settings.
    tries, trial_rows = (3, rows) if width <= 16 else (1, 4)
    trials = calls(circuit, values[:trial_rows], pools)
    chosen = {name: quickest(each, probabilities, tries) for name, each in trials.items()}
    contenders = calls(circuit, values, pools)
    best = dict.fromkeys(contenders, np.inf)
    for _, name in itertools.product(range(rounds), contenders):
        time.sleep(0.05)  # The last contender's idle OpenMP threads spin for a while.
        for _ in range(tries):
            best[name] = min(best[name], contenders[name][chosen[name]]()[0] / rows * 1e3)
    return best, chosen


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--qubits", type=int, nargs="+", default=list(TARGETS))
    parser.add_argument("--rows", type=int, nargs="+", default=[2, 32])
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    # Qulacs reads its thread count once, so each count has a process of its own.
    spawn = multiprocessing.get_context("spawn")
    pools = {
        threads: ProcessPoolExecutor(1, spawn, set_qulacs_threads, (threads,))
        for threads in {1, os.cpu_count()}
    }
    print(f"Milliseconds a row, {os.cpu_count()} cores.\n")
    print("| Qubits | Rows | FastSampler | 1 thread | Aer | Qulacs | × Aer | × Qulacs | Target |")
    print("|---" * 9 + "|")
    notes, all_met = [], True
    for width, rows in itertools.product(options.qubits, options.rows):
        best, chosen = compare(width, rows, pools, options.rounds)
        ratios = np.array([best["aer"], best["qulacs"]]) / best["fast"]
        met = bool((ratios >= TARGETS.get(width, 0)).all())
        all_met &= met
        verdict = "none" if width not in TARGETS else "met" if met else "MISSED"
        cells = [width, rows, *(f"{ms:.3g}" for ms in best.values()), *ratios.round(1), verdict]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        notes.append(f"{width} qubits, {rows} rows: Aer {chosen['aer']}; Qulacs {chosen['qulacs']}")
    print("\nQuickest settings:", *notes, sep="\n")
    for pool in pools.values():
        pool.shutdown()
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
