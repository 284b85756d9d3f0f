"""FastSampler against the faster of Aer's two methods, at every width from 10 to 100.

    python benchmarks/fast_sampler.py [--qubits 12 20] [--rows 2]
    python benchmarks/fast_sampler.py --qubits 12 14 20 --qulacs     # needs: pip install qulacs

Times are CPU time with one thread on every side, for rows of random angles and 256 shots. Each
rival is tried with several settings at each width, and its quickest counts. Circuits are built, and
FastSampler's are compiled, outside the timing. Each rival's shots must agree with FastSampler's.
Exits with 1 if a target is missed.
"""

import argparse
import functools
import itertools
import os
import sys
import time

import numpy as np
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.primitives import SamplerV2

from qiskit_crid import FastSampler, default_ansatz, paper_ansatz

SHOTS = 256
# Each ansatz, and the least speed-up over Aer.
ANSATZES = {"default": (default_ansatz, 10), "paper": (paper_ansatz, 4)}
AER_SETTINGS = [
    {"method": "statevector", "fusion_enable": fusion, "precision": precision}
    for fusion, precision in itertools.product([True, False], ["double", "single"])
] + [
    {"method": "matrix_product_state", "mps_sample_measure_algorithm": algorithm}
    for algorithm in ["mps_probabilities", "mps_apply_measure"]
]
# A setting that has fallen this far behind is not tried at greater widths.
HOPELESS = 3
WIDEST_VECTOR = 22


def best_time(call, tries):
    """The least CPU time of some calls, and what the last returned."""
    times = []
    for _ in range(tries):
        start = time.process_time()
        returned = call()
        times.append(time.process_time() - start)
    return min(times), returned


def sample(sampler, pub):
    return sampler.run([pub]).result()[0].data.meas


def check_agreement(name, ones, ours):
    """Compare the means of each bit and of each neighbouring pair's parity, row by row."""
    first, second = (
        np.concatenate([bits, bits[..., 1:] ^ bits[..., :-1]], axis=-1).mean(axis=1)
        for bits in (ones, ours)
    )
    both = (first + second) / 2
    if np.sum((first - second) ** 2) > 3 * np.sum(2 * both * (1 - both) / SHOTS):
        sys.exit(f"{name} and FastSampler sample different states")


def qulacs_shots(circuit, values, fused):
    """Outcomes as integers. `fused` applies each RY and the RZ after it as one gate."""
    from qulacs import QuantumState, gate

    width = circuit.num_qubits
    state = QuantumState(width)
    ring = [gate.CNOT(qubit, (qubit + 1) % width) for qubit in range(width)]
    outcomes = []
    for row in values:
        state.set_zero_state()
        for layer in row.reshape(-1, width, 2).tolist():
            for qubit, (y, z) in enumerate(layer):
                if fused:
                    gate.U3(qubit, y, z, 0.0).update_quantum_state(state)
                else:
                    gate.RotY(qubit, y).update_quantum_state(state)
                    gate.RotZ(qubit, z).update_quantum_state(state)
            for cnot in ring:
                cnot.update_quantum_state(state)
        outcomes.append(state.sampling(SHOTS))
    return outcomes


def qulacs_seconds(circuit, values, ours):
    times = []
    for fused in False, True:
        seconds, outcomes = best_time(functools.partial(qulacs_shots, circuit, values, fused), 2)
        ones = np.array(outcomes)[..., None] >> np.arange(circuit.num_qubits) & 1
        check_agreement("Qulacs", ones, ours)
        times.append(seconds)
    return min(times)


def compare(name, widths, rows, with_qulacs):
    """Prints a line for each width, and yields its speed-up over Aer."""
    settings = AER_SETTINGS
    for width in sorted(widths):
        circuit = ANSATZES[name][0](width).measure_all(inplace=False)
        values = np.random.default_rng(width).uniform(-np.pi, np.pi, (rows, circuit.num_parameters))
        pub = SamplerPub.coerce((circuit, values), SHOTS)
        fast, bits = best_time(functools.partial(sample, FastSampler(threads=1), pub), 4)
        ours = bits.to_bool_array(order="little")

        timed = []
        for setting in settings:
            if setting["method"] == "statevector" and width > WIDEST_VECTOR:
                continue
            sampler = SamplerV2(options={"backend_options": {**setting, "max_parallel_threads": 1}})
            seconds, bits = best_time(functools.partial(sample, sampler, pub), 2)
            check_agreement(setting, bits.to_bool_array(order="little"), ours)
            timed.append((seconds, setting["method"], setting))
        aer, method, _ = min(timed, key=lambda one: one[0])
        # A matrix product state may still overtake a state vector, but never the reverse.
        chain = min(seconds for seconds, kind, _ in timed if kind != "statevector")
        settings = [
            setting
            for seconds, kind, setting in timed
            if seconds < HOPELESS * (aer if kind == "statevector" else chain)
        ]

        cells = [name, width, f"{1e3 * fast / rows:.3f}", f"{1e3 * aer / rows:.2f}", method]
        cells.append(f"{aer / fast:.1f}")
        if with_qulacs and name == "paper" and width <= WIDEST_VECTOR:
            cells.append(f"{qulacs_seconds(circuit, values, ours) / fast:.1f}")
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        yield aer / fast, width


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--qubits", type=int, nargs="+", default=range(10, 101))
    parser.add_argument("--rows", type=int, default=8, help="in each call")
    parser.add_argument("--qulacs", action="store_true")
    options = parser.parse_args()
    os.environ["QULACS_NUM_THREADS"] = "1"
    heading = "| Ansatz | Qubits | FastSampler, ms a row | Aer, ms | Its method | × Aer |"
    print(heading + (" × Qulacs |" if options.qulacs else ""))
    least = {n: min(compare(n, options.qubits, options.rows, options.qulacs)) for n in ANSATZES}
    missed = False
    for name, (ratio, width) in least.items():
        target = ANSATZES[name][1]
        missed |= ratio < target
        print(f"{name}: at least {ratio:.1f} times as fast, at {width} qubits; target {target}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
