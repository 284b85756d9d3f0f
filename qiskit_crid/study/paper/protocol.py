"""The paper's experiments: its settings, and the methods that it compares."""

from __future__ import annotations

from functools import partial

import numpy as np

from qiskit_crid.ansatz.circuits import paper_ansatz
from qiskit_crid.ansatz.qaoa import QAOA
from qiskit_crid.inner import SPSA
from qiskit_crid.optimizer import BilevelOptimizer
from qiskit_crid.outer import CRID, FiniteDifference, OuterStrategy
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.simulator import FastSampler
from qiskit_crid.study.instances import Instance, paper_instances
from qiskit_crid.study.methods import Method

# In evaluations: the budget of a run, and the cost of one inner solve.
BUDGET = 1830
SOLVE = 61
# Where every control starts.
_FIRST_CONTROL = 0.8
# One instance of each density. They are among the full 300, so a full run reuses them.
_QUICK = (0, 4, 8, 9, 13)


def _solve(
    outer: OuterStrategy, qaoa: QAOA | None, problem: BilevelProblem, budget: int, seed: int
) -> BilevelResult:
    family = problem.hamiltonian
    ansatz = qaoa or paper_ansatz(family.num_qubits)
    optimizer = BilevelOptimizer(
        FastSampler(threads=1), ansatz=ansatz, inner=SPSA(), outer=outer, shots=None, seed=seed
    )
    return optimizer.run(
        problem,
        budget=budget,
        initial_controls=dict.fromkeys(family.bounds, _FIRST_CONTROL),
        initial_point=None if qaoa else np.zeros(4 * family.num_qubits),
        progress=False,
    )


def paper_methods() -> list[Method]:
    """The three methods that the paper compares, for `run_study`. They need the `fast` extra.

    `"CR-ID"` and `"FD"` are `CRID` and `FiniteDifference` on `paper_ansatz`. `"QAOA"` is `CRID` on
    three layers of `QAOA`, with the state term measured. All use `SPSA` and exact energies, and
    start each control at 0.8 and the VQE angles at 0. One solve takes 61 evaluations, and the
    paper's budget is 1,830.
    """
    qaoa = QAOA(3, angles="ramp", hops=False)
    return [
        Method("CR-ID", partial(_solve, CRID(), None), paper_ansatz),
        Method("FD", partial(_solve, FiniteDifference(), None), paper_ansatz),
        Method("QAOA", partial(_solve, CRID(state_term="difference"), qaoa), qaoa),
    ]


def experiments(quick: bool, seed: int = 0) -> dict[str, tuple[list[Instance], list[Method]]]:
    """The instances and methods of each of the four studies."""
    methods = paper_methods()
    full = {
        "periodic": (paper_instances("periodic", seed=seed), methods),
        "edgewise": (paper_instances("periodic", edgewise=True, seed=seed), methods[:2]),
        "linear": (paper_instances("linear", seed=seed), methods[:2]),
        "quadratic": (paper_instances("quadratic", seed=seed), methods[:2]),
    }
    if not quick:
        return full
    return {name: ([found[i] for i in _QUICK], used) for name, (found, used) in full.items()}
