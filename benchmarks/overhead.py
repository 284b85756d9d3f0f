"""What the library itself costs, as ratios measured in one run. Exits with 1 on a miss.

python benchmarks/overhead.py [--skip-vqe]      # the last part needs: pip install qiskit-algorithms

Times are CPU time with one thread, and runs leave out the classical check.
"""

import argparse
import subprocess
import sys
import time

import numpy as np
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, BitArray
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid import (
    CRID,
    SPSA,
    BilevelOptimizer,
    FastSampler,
    ParametricHamiltonian,
    paper_ansatz,
)
from qiskit_crid.backends.local import AerSampler
from qiskit_crid.study import paper_instances

PROBLEM = paper_instances(count=8)[7].build()  # 12 qubits, edge density 0.45
PAPER = {"ansatz": paper_ansatz(12), "inner": SPSA(), "outer": CRID()}


class TimedAer(BaseSamplerV2):
    """The default sampler, with a clock on the time spent inside it."""

    def __init__(self):
        self.sampler, self.seconds = AerSampler(), 0.0

    def run(self, pubs, *, shots=None):
        start = time.process_time()
        job = self.sampler.run(pubs)
        job.result()
        self.seconds += time.process_time() - start
        return job


def seconds(function, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def own_share(options):
    BilevelOptimizer(TimedAer(), **options).run(PROBLEM, budget=10, progress=False, verify=0)
    sampler = TimedAer()
    optimizer = BilevelOptimizer(sampler, seed=1, **options)
    total = seconds(lambda: optimizer.run(PROBLEM, budget=1830, progress=False, verify=0))
    return 1 - sampler.seconds / total


def estimate_seconds(terms, shots):
    rng, t = np.random.default_rng(0), Parameter("t")
    supports = set()
    while len(supports) < terms:
        supports.add(tuple(sorted(rng.choice(156, rng.integers(2, 5), replace=False).tolist())))
    listed = [("Z" * len(qubits), qubits, 1 + (rng.normal() * t).cos()) for qubits in supports]
    family = ParametricHamiltonian(
        SparsePauliOp.from_sparse_list(listed, 156, dtype=object), {t: (0, 1)}
    )
    samples = BitArray.from_bool_array(rng.random((shots, 156)) < 0.5)
    return seconds(lambda: family.estimate(samples, {t: 0.5}), 5)


def import_seconds():
    # Names load on first use, so all of them are asked for.
    program = "import qiskit, time; t = time.process_time(); from qiskit_crid import *"
    program += "; print(time.process_time() - t)"
    return min(float(subprocess.check_output([sys.executable, "-c", program])) for _ in range(5))


def sampling_vqe_seconds():
    """For each evaluation, with the paper's ansatz and SPSA on the same Aer settings as ours."""
    from qiskit_aer.primitives import SamplerV2
    from qiskit_algorithms import SamplingVQE, optimizers

    settings = {"backend_options": {"method": "statevector", "max_parallel_threads": 1}}
    spsa = optimizers.SPSA(maxiter=100, learning_rate=0.03, perturbation=0.12)
    solver = SamplingVQE(SamplerV2(default_shots=256, options=settings), paper_ansatz(12), spsa)
    start = time.process_time()
    result = solver.compute_minimum_eigenvalue(-PROBLEM.hamiltonian.at({"t": 0.8}))
    return (time.process_time() - start) / result.cost_function_evals


def run_seconds(sampler, options):
    optimizer = BilevelOptimizer(sampler, seed=1, **options)
    optimizer.run(PROBLEM, budget=10, progress=False, verify=0)
    return seconds(lambda: optimizer.run(PROBLEM, budget=1830, progress=False, verify=0)) / 1830


def measurements(with_vqe):
    yield "own share of an Aer run, defaults", own_share({}), "<=", 0.1
    yield "own share of an Aer run, the paper's method", own_share(PAPER), "<=", 0.1
    base = estimate_seconds(2000, 10_000)
    yield "estimate: 156 qubits, 2,000 terms, 10,000 shots (s)", base, "<=", 0.1
    # Linear growth is 10; the rest is room for caches.
    yield "  ten times the shots (ratio)", estimate_seconds(2000, 100_000) / base, "<=", 13
    yield "  ten times the terms (ratio)", estimate_seconds(20_000, 10_000) / base, "<=", 13
    yield "import after Qiskit (s)", import_seconds(), "<=", 0.3
    if with_vqe:
        theirs = sampling_vqe_seconds()
        for name, options in (("defaults", {}), ("the paper's method", PAPER)):
            yield f"times faster on Aer, {name}", theirs / run_seconds(None, options), ">=", 3
            yield (
                f"times faster on FastSampler, {name}",
                theirs / run_seconds(FastSampler(threads=1), options),
                ">=",
                30,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip-vqe", action="store_true")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with_vqe = not options.skip_vqe
    missed = False
    # Timings wander on a shared machine, so the whole set is repeated and the median counts.
    for rounds in zip(*(list(measurements(with_vqe)) for _ in range(options.rounds)), strict=True):
        (name, _, relation, target), values = rounds[0], [one[1] for one in rounds]
        value = np.median(values)
        met = value <= target if relation == "<=" else value >= target
        missed |= not met
        spread = f"({min(values):.3g} to {max(values):.3g})"
        print(
            f"{name:52} {value:6.3g} {spread:20} target {relation} {target}",
            "" if met else "MISSED",
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
