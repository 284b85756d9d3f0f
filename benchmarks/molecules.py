"""Molecules and an Ising chain: how often a run's true energy and shape are right, and its cost.

    python benchmarks/molecules.py [SECTION ...]

The sections are named at the end of this file.
Errors are printed as parts of what is allowed: 1.6 mHa, 0.01 Å, 1°, or 1% on the chain. Baselines
are tuned on seeds from 1000, as the library's constants were, and all are scored on seeds from 20.
"""

import sys
import time
import tracemalloc
from itertools import product

import networkx as nx
import numpy as np
from molecule_baselines import SAMPLER, classical_start, default, finite_difference, joint_descent
from molecule_cases import CASES, energy, minimum, problem
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_crid import (
    BilevelOptimizer,
    BilevelProblem,
    ParametricHamiltonian,
    models,
    open_backend,
)

SEEDS, TUNING_SEEDS = range(20, 40), range(1000, 1003)
# Twenty seeds cannot tell where a method passes 90%, so the comparison of costs has more.
MANY_SEEDS, MANY_TUNING_SEEDS = range(20, 120), range(1000, 1010)
DESCENT_GRID = {"rate": (0.3, 0.6, 1.0), "decay": (0.0, 0.5, 1.0)}
FINE_DESCENT_GRID = {"rate": (0.6, 0.8, 1.0, 1.2, 1.4), "decay": (0.0, 0.25, 0.5, 0.75, 1.0)}
DIFFERENCE_GRID = {"rate": (0.3, 1.5), "outer_rate": (0.3, 1.0)}
DIFFERENCE_JOBS = 80
DRAWS = 1000


def score(label, method, name, total, jobs, seeds=SEEDS, **settings):
    runs = [method(name, seed, total, jobs, **settings) for seed in seeds]
    errors = np.array([run[:2] for run in runs])
    print(
        f"{name:6}{label:28}{max(run[2].shots for run in runs):>12,} shots "
        f"{max(run[2].jobs for run in runs):3} jobs  right {(errors.max(axis=1) <= 1).sum():2}/"
        f"{len(runs)}  median errors {np.median(errors, axis=0).round(2)}",
        settings or "",
        flush=True,
    )


def tuned(method, grid, name, total, jobs, seeds=TUNING_SEEDS, **fixed):
    def error(settings):
        return np.mean([max(method(name, s, total, jobs, **settings)[:2]) for s in seeds])

    choices = (dict(zip(grid, values, strict=True)) | fixed for values in product(*grid.values()))
    return min(choices, key=error)


def targets():
    for name, case in CASES.items():
        print(f"{name:6}{'classical start':28}errors {np.round(classical_start(name), 2)}")
        score("default", default, name, case.total_shots, case.jobs)


def costs():
    """How many shots each method needs on H₃⁺. Joint descent is tuned anew for each total."""
    for total in (200_000, 300_000, 400_000, 500_000):
        score("default", default, "H3+", total, 4, MANY_SEEDS)
    for total in (500_000, 1_000_000, 1_500_000, 2_000_000):
        score("default, equal shots", default, "H3+", total, 4, MANY_SEEDS, equal_shots=True)
    for total in (500_000, 1_000_000, 2_000_000, 3_000_000, 4_000_000, 5_000_000):
        settings = tuned(joint_descent, FINE_DESCENT_GRID, "H3+", total, 8, MANY_TUNING_SEEDS)
        score("joint descent", joint_descent, "H3+", total, 8, MANY_SEEDS, **settings)


def descent():
    ladders = [
        ("H3+", 4, (500_000,), {}),
        ("H2", 4, (20_000, 60_000), {}),
        ("Ising", 8, (600_000, 6_000_000), {}),
        ("Ising", 8, (600_000, 6_000_000), {"four_fields": True}),
        ("LiH", 8, (4_000_000,), {}),
        ("H2O", 8, (1_000_000,), {}),
    ]
    for name, jobs, totals, fixed in ladders:
        middle = min(totals[-1], 5_000_000)
        quick = name in ("H2", "H3+")
        grid, seeds = (
            (FINE_DESCENT_GRID, MANY_TUNING_SEEDS) if quick else (DESCENT_GRID, TUNING_SEEDS)
        )
        settings = tuned(joint_descent, grid, name, middle, jobs, seeds, **fixed)
        for total in totals:
            score("joint descent", joint_descent, name, total, jobs, **settings)


def differences():
    for name, case in CASES.items():
        grid = DIFFERENCE_GRID if name != "Ising" else {"rate": (0.05, 0.2), "outer_rate": (1.0,)}
        settings = tuned(finite_difference, grid, name, case.total_shots, DIFFERENCE_JOBS)
        score(
            "finite differences",
            finite_difference,
            name,
            case.total_shots,
            DIFFERENCE_JOBS,
            **settings,
        )


def other_spins():
    """How far the default ansatz gets on other lattices and models, with no shot noise."""
    h = Parameter("h")
    for name, case, settings in (
        ("XXZ chain of 6", models.xxz(nx.path_graph(6), h, {h: (0, 2)}), [0, 1, 2]),
        ("Ising 2 x 3", models.transverse_ising(nx.grid_2d_graph(2, 3), h, {h: (0, 4)}), [1, 2, 4]),
    ):
        optimizer = BilevelOptimizer(SAMPLER, shots=None, seed=0)
        results = optimizer.sweep(case, settings, max_jobs=20, progress=False)
        exact = [np.linalg.eigvalsh(case.hamiltonian.at({h: x}).to_matrix())[0] for x in settings]
        above = 100 * (1 - np.array([one.value for one in results]) / exact)
        print(f"{name}: {above.round(1)}% above the ground energy at {settings}", flush=True)


def random_family(width, terms, seed=0):
    """Strings of up to three X, Y and Z. A third of the coefficients follow one control."""
    rng, t, labels = np.random.default_rng(seed), Parameter("t"), {}
    while len(labels) < terms:
        letters = np.full(width, "I")
        letters[rng.choice(width, 3, replace=False)] = rng.choice(list("IXYZ"), 3)
        labels["".join(letters)] = rng.normal() * (t.sin() if len(labels) % 3 == 0 else 1)
    operator = SparsePauliOp(list(labels), np.array(list(labels.values()), dtype=object))
    return BilevelProblem(ParametricHamiltonian(operator, {t: (0, 3)}))


def coverage():
    """Of fresh estimates at an optimized state, with 256 shots in each basis."""
    for name in ("H2", "H3+", "Ising", "random"):
        case = random_family(4, 30) if name == "random" else problem(name)
        family = case.hamiltonian
        controls = {key: np.mean(ends) for key, ends in family.bounds.items()}
        (best,) = BilevelOptimizer(SAMPLER, shots=None, seed=0).sweep(case, [controls], max_jobs=9)
        state = Statevector(best.circuit)
        correlators = [state.expectation_value(pauli).real for pauli in family.paulis]
        truth = [
            family.coefficients(controls) @ correlators,
            *(family.jacobian(controls).toarray().T @ correlators),
        ]
        optimizer, covered = BilevelOptimizer(SAMPLER, shots=256, seed=1), []
        for _ in range(DRAWS):
            one = optimizer.evaluate(case, controls, best.point)
            errors = np.array([one.std_error, *one.gradient_std_error.values()])
            covered.append(
                np.abs(np.subtract([one.value, *one.gradient.values()], truth)) <= 1.96 * errors
            )
        shares = 100 * np.mean(covered, axis=0)
        print(f"{name:8}energy {shares[0]:.1f}%  gradient {shares[1:].round(1)}", flush=True)


def noisy():
    best, lowest = minimum("H2")
    with open_backend("noisy") as backend:
        for mitigate in (False, True):
            rows = []
            for seed in range(10):
                result = BilevelOptimizer(
                    backend.sampler,
                    pass_manager=backend.pass_manager,
                    shots=2000,
                    seed=seed,
                    mitigate_readout=mitigate,
                ).run(problem("H2"), budget=100, max_jobs=5, progress=False)
                ideal = energy("H2", result.circuit, result.controls)
                rows.append(
                    [
                        result.value - lowest,
                        result.std_error,
                        ideal - lowest,
                        result.controls["r"] - best["r"],
                    ]
                )
            value, error, ideal, bond = 1000 * np.mean(rows, axis=0)
            print(
                f"mitigation {mitigate}: reported energy {value:+.1f} mHa (std_error {error:.1f}), "
                f"of the same circuit without noise {ideal:+.2f} mHa, bond {bond / 1000:+.4f} Å",
                flush=True,
            )


def scaling():
    """One run on 12 qubits, with three jobs of the least size and a final one."""
    for terms in (100, 1000):
        figures = []
        for traced in (False, True):
            if traced:
                tracemalloc.start()
            start = time.process_time()
            case = random_family(12, terms)
            bases = len(case.hamiltonian.bases)
            grouped = time.process_time()
            optimizer = BilevelOptimizer(SAMPLER, shots=64, seed=0)
            result = optimizer.run(case, budget=600 * bases, max_jobs=4, progress=False)
            figures.append((grouped - start, time.process_time() - grouped))
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(
            f"{terms} terms, {bases} bases, {len(result.point)} angles: built and grouped in "
            f"{figures[0][0]:.2f} s; {result.usage.evaluations:,} evaluations in "
            f"{figures[0][1]:.1f} s with simulation; peak {peak:.0f} MiB",
            flush=True,
        )


if __name__ == "__main__":
    SECTIONS = {
        part.__name__: part
        for part in (
            targets,
            costs,
            descent,
            differences,
            other_spins,
            coverage,
            noisy,
            scaling,
        )
    }
    for wanted in sys.argv[1:] or SECTIONS:
        SECTIONS[wanted]()
