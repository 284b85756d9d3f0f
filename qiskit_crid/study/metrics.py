"""Scores a run by its incumbents' exact values. Scoring never feeds back into a run."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import groupby

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_crid.ansatz.choice import make_template
from qiskit_crid.ansatz.qaoa import QAOA
from qiskit_crid.ansatz.template import Template
from qiskit_crid.backends.local import aer_simulator
from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.measurement.bits import from_indices
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.simulator import FastSampler
from qiskit_crid.simulator.exact import AerProbabilities
from qiskit_crid.study.reference import WIDEST_ENUMERATION
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.checks import check_count, check_real
from qiskit_crid.util.ties import TIE

# The shots behind `Score.best_of_32`.
_READOUT_SHOTS = 32
# The fraction of J* that a shot must reach to count in `Score.p_good`.
_GOOD = 0.9


@dataclass(frozen=True)
class Score:
    """A run's quality, as fractions of the classical optimum J*.

    The incumbent is the state and controls that the run would have answered with at some moment.

    Attributes:
        evaluations: How many evaluations had been spent at each reading that found a new incumbent.
        curve: Each incumbent's exact value. The first also stands for the time before it.
        auc: The mean of that curve over the budget. The first reading favours a method whose
            first job is large.
        final: Its last value.
        best_of_32: The expected best of 32 shots of the final state.
        p_good: The chance that one shot comes within 10% of J*.
        tail_factor: `best_of_32` over `final`. These three are None above 20 qubits.
    """

    evaluations: tuple[int, ...]
    curve: tuple[float, ...]
    auc: float
    final: float
    best_of_32: float | None
    p_good: float | None
    tail_factor: float | None


def score(
    problem: BilevelProblem,
    result: BilevelResult,
    optimum: float,
    *,
    budget: int,
    ansatz: QuantumCircuit | QAOA | None = None,
    every: int = 1,
) -> Score:
    """Score the incumbents that a run chose, by their exact expectation over J*.

    Args:
        problem: What was solved. The fractions rise to 1 if it is maximized and J* is positive,
            or minimized and J* is negative.
        result: The run.
        optimum: J*.
        budget: The range of the AUC. Whatever the run found later does not count.
        ansatz: The run's ansatz.
        every: Read the incumbent only each time this many evaluations have been spent. The
            paper's protocol reads it after each solve of 61; 1 reads it after every job.

    Example:
        >>> import networkx as nx
        >>> from qiskit_crid import BilevelOptimizer, models, study
        >>> ring = models.maxcut(nx.cycle_graph(6))
        >>> result = BilevelOptimizer(seed=7).run(ring, budget=60)
        >>> study.score(ring, result, optimum=6, budget=60).best_of_32 > 0.99
        True
    """
    if not check_real("optimum", optimum):
        raise ValueError("optimum must not be 0, as scores are fractions of it")
    family = problem.hamiltonian
    family.core.terms.require_diagonal("score")
    template = make_template(ansatz, family, counts=problem.decoder.counts)
    _check_run(problem, template, result)
    marks, points, controls = _readings(
        result, family.core.box, check_count("budget", budget), check_count("every", every)
    )
    coefficients = family.coefficients(controls) / optimum
    angles = template.gate_angles(points, controls)
    readout: tuple[float | None, ...] = (None, None, None)
    if family.num_qubits > WIDEST_ENUMERATION:
        curve = _wide_values(problem, template, angles, controls) / optimum
    else:
        curve = np.empty(len(marks))
        simulate = _simulator(template.circuit)
        for row in range(len(marks)):
            probabilities = simulate(angles[row : row + 1])
            curve[row] = family.core.terms.exact_correlators(probabilities)[0] @ coefficients[row]
        bits = from_indices(np.arange(2**family.num_qubits), family.num_qubits)
        values = family.core.terms.energies(bits, coefficients[-1])
        rising = (problem.sense == "max") == (optimum > 0)
        best, good = _readout(values, probabilities[0], rising)
        readout = (best, good, best / float(curve[-1]) if curve[-1] else None)
    spans = np.diff([0, *marks[1:], budget])
    auc = float(spans @ curve / budget)
    return Score(tuple(marks), tuple(curve.tolist()), auc, float(curve[-1]), *readout)


def _check_run(problem: BilevelProblem, template: Template, result: BilevelResult) -> None:
    """Another ansatz with as many angles would be scored without complaint, and wrongly."""
    if len(result.point) != template.num_angles:
        raise ValueError(
            f"ansatz must be the run's, with {len(result.point)} angles, got {template.num_angles}"
        )
    ours = template.bind(result.point, problem.hamiltonian.core.box.array(result.controls))
    if ours == result.circuit:
        return
    if ours.num_qubits == result.circuit.num_qubits <= WIDEST_ENUMERATION:
        mine, theirs = (Statevector(one).probabilities() for one in (ours, result.circuit))
        if np.abs(mine - theirs).sum() < 1e-8:
            return
    raise ValueError("ansatz must be the run's, got one that does not give the result's circuit")


def _readings(
    result: BilevelResult, box: Box, budget: int, every: int
) -> tuple[list[int], Floats, Floats]:
    """The marks at which the incumbent had changed, with its angles and its controls."""
    answers = [(record.evaluations, record.point, record.controls) for record in result.history]
    answers.append((result.usage.evaluations, tuple(result.point.tolist()), result.controls))
    latest = {
        min(-(-spent // every) * every, budget): (point, controls)
        for spent, point, controls in answers
        if spent <= budget
    }
    if not latest:
        raise ValueError(
            f"budget must cover the run's first job of {answers[0][0]} evaluations, got {budget}"
        )
    marks = [next(group) for _, group in groupby(latest, latest.get)]
    points = np.array([latest[mark][0] for mark in marks], dtype=float)
    return marks, points, np.array([box.array(latest[mark][1]) for mark in marks])


def _simulator(circuit: QuantumCircuit) -> Callable[[Floats], Floats]:
    if importlib.util.find_spec("numba") is None:
        return AerProbabilities(circuit)
    return partial(FastSampler(threads=1).probabilities, circuit)


def _readout(values: Floats, probabilities: Floats, rising: bool) -> tuple[float, float]:
    order = np.argsort(values if rising else -values)
    no_better = np.cumsum(probabilities[order]) / probabilities.sum()
    best = values[order] @ np.diff(no_better**_READOUT_SHOTS, prepend=0.0)
    good = values >= _GOOD - TIE if rising else values <= 2 - _GOOD + TIE
    return float(best), float(probabilities[good].sum())


def _wide_values(
    problem: BilevelProblem, template: Template, angles: Floats, controls: Floats
) -> Floats:
    from qiskit_aer.library import SaveExpectationValue

    family = problem.hamiltonian
    simulator = aer_simulator("matrix_product_state")
    values = []
    for row, setting in zip(angles, controls, strict=True):
        circuit = template.circuit.assign_parameters(row)
        circuit.append(
            SaveExpectationValue(family.at(family.core.box.named(setting))), circuit.qubits
        )
        values.append(simulator.run(circuit, shots=1).result().data(0)["expectation_value"])
    return np.array(values)
