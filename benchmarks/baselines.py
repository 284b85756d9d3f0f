"""What `defaults.py` compares the defaults with."""

import time
from dataclasses import replace
from types import SimpleNamespace

import numba
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_crid import CoordinateSweep, FastSampler, InnerSolver, default_ansatz
from qiskit_crid.measurement.bits import distinct, pack
from qiskit_crid.strategy.control_search import ControlSearch
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.ties import lowest_few


class NoHops(InnerSolver):
    """`CoordinateSweep`, told that the circuit cannot prepare bitstrings."""

    def restricted(self, space):
        return replace(space, flips=None)

    def solve(self, context):
        return CoordinateSweep().solve(replace(context, space=self.restricted(context.space)))

    def preferred_jobs(self, space, rows):
        return CoordinateSweep().preferred_jobs(self.restricted(space), rows)

    def uses_hops(self, space):
        return CoordinateSweep().uses_hops(self.restricted(space))


class OneAngleAtATime(NoHops):
    def restricted(self, space):
        lone = tuple(
            replace(
                group,
                angles=group.angles[[i]],
                terms=group.terms[mine],
                owners=0 * group.owners[mine],
            )
            for group in space.groups
            for i in range(len(group.angles))
            for mine in [group.owners == i]
        )
        return replace(space, flips=None, groups=lone)


class OnlyHops(NoHops):
    def restricted(self, space):
        return replace(space, flip_groups=())


def product_ansatz(width):
    circuit = QuantumCircuit(width)
    for qubit, angle in enumerate(ParameterVector("θ", width)):
        circuit.ry(angle, qubit)
    return circuit


def best_of(problem, bits):
    """The value of the best bitstring, each at its own best controls."""
    objective = Objective(problem.hamiltonian, problem.sense)
    search, bits = ControlSearch(objective), distinct(bits)
    leaders = objective.terms.signs(bits[lowest_few(search.screen(bits), 4)])
    return objective.user_value(min(search.solve(signs)[1] for signs in leaders))


def uniform_sampling(problem, shots, seed):
    ones = np.random.default_rng(seed).integers(
        0, 2, (shots, problem.hamiltonian.num_qubits), np.uint8
    )
    return best_of(problem, pack(ones))


def optuna_around_nft(problem, budget, seed):
    """TPE over the controls; each trial is 61 evaluations of NFT from the best angles so far."""
    import optuna
    from qiskit_algorithms.optimizers import NFT

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    family, rng = problem.hamiltonian, np.random.default_rng(seed)
    circuit, sampler = default_ansatz(family.num_qubits), FastSampler(seed=seed, threads=1)
    circuit.measure_all()
    point = np.repeat([0, np.pi / 2], family.num_qubits) + 0.15 * rng.normal(
        size=circuit.num_parameters
    )
    best, spent, history = SimpleNamespace(value=-np.inf, point=point), 0, []

    def trial(trial):
        nonlocal best
        controls = {name: trial.suggest_float(name, *ends) for name, ends in family.bounds.items()}
        weights = family.coefficients(controls)

        def value(angles):
            nonlocal spent
            spent += 1
            bits = sampler.run([(circuit, angles)], shots=256).result()[0].data.meas.array
            return float(family.core.terms.correlators(bits[None])[0] @ weights)

        # Reversed, so that NFT turns the last layer first.
        found = NFT(maxiter=28, reset_interval=32).minimize(
            lambda x: -value(x[::-1]), np.array(best.point)[::-1]
        )
        if spent <= budget:
            if -found.fun > best.value:
                best = SimpleNamespace(value=-found.fun, point=found.x[::-1], controls=controls)
            history.append(
                SimpleNamespace(point=tuple(best.point), controls=best.controls, evaluations=spent)
            )
        return -found.fun

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    while spent < budget:
        study.optimize(trial, n_trials=1)
    bound = default_ansatz(family.num_qubits).assign_parameters(best.point)
    return SimpleNamespace(**vars(best), circuit=bound, history=history, usage=history[-1])


def annealing(problem, seed):
    """Simulated annealing at 101 values of one control, for Max-Cut. Gives a value and seconds."""
    family = problem.hamiltonian
    edges = np.array([np.flatnonzero(mask) for mask in family.paulis.z[1:]])
    grid = np.linspace(*next(iter(family.bounds.values())), 101)[:, None]
    arcs = np.vstack([edges, edges[:, ::-1]])
    order = np.argsort(arcs[:, 0], kind="stable")
    starts = np.searchsorted(arcs[order, 0], np.arange(family.num_qubits + 1))
    weights = np.tile(-2 * family.coefficients(grid)[:, 1:], 2)[:, order].copy()
    _anneal(starts, arcs[order, 1], weights[:1].copy(), 1, seed)
    start = time.process_time()
    value = best_of(problem, pack(_anneal(starts, arcs[order, 1], weights, 4000, seed)))
    return value, time.process_time() - start


@numba.njit(cache=True)
def _anneal(starts, neighbours, weights, sweeps, seed):
    np.random.seed(seed)  # noqa: NPY002
    ones = np.zeros((len(weights), len(starts) - 1), np.uint8)
    for row in range(len(weights)):
        for sweep in range(sweeps):
            heat = 3.0 * (1 - sweep / sweeps) ** 1.5 + 1e-9
            for node in range(len(starts) - 1):
                gain = 0.0
                for arc in range(starts[node], starts[node + 1]):
                    same = ones[row, node] == ones[row, neighbours[arc]]
                    gain += weights[row, arc] if same else -weights[row, arc]
                if gain > heat * np.log(np.random.random()):  # noqa: NPY002
                    ones[row, node] ^= 1
    return ones
