"""Judges a state, and its controls, against exact ground states.

What is judged is the returned circuit without noise, which is simulated for the purpose. Any
significant difference between its energy and the measured one is the sampler's noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

from qiskit_crid.backends.machines import is_ideal_simulator
from qiskit_crid.classical.shapes import ShapeSolver
from qiskit_crid.classical.states import StateSolver
from qiskit_crid.hamiltonian import casci
from qiskit_crid.hamiltonian.box import Box
from qiskit_crid.hamiltonian.integrals import IntegralFamily
from qiskit_crid.questions.verdicts import Comparison, bounds_advice, limit_advice, sentences
from qiskit_crid.result.check import Check, Points
from qiskit_crid.result.display import number
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.run.question import Outcome
from qiskit_crid.strategy.objective import Objective
from qiskit_crid.util.arrays import Floats
from qiskit_crid.util.work import Work

# A state is optimal within this share of the ground energy, counted from the mean of the spectrum.
_ENERGY_SHARE = 0.01
# For a molecule it is chemical accuracy, in hartree.
CHEMICAL_ACCURACY = 1.6e-3
# A molecule's control is right within 0.01, which suits ångströms and radians, or within this
# share of its value, which suits degrees.
_SHAPE_TOLERANCE = 0.01
_SHAPE_SHARE = 0.005
# Two levels count as degenerate if they differ by less than this share of the tolerance.
_DEGENERATE = 1e-3
# A measured energy this many standard errors from the circuit's own is not shot noise.
_SIGNIFICANT = 4.0
_MOST_SIMULATED_QUBITS = 22
# The work of simulating a circuit, in units of about a second, is (gates + terms) × (_COST_A_GATE +
# _COST_A_GATE_AND_AMPLITUDE × amplitudes).
_COST_A_GATE = 3e-5
_COST_A_GATE_AND_AMPLITUDE = 1e-9
_GATES = ("u", "rx", "ry", "rz", "x", "h", "sx", "cx", "cz", "rxx", "ryy", "rzz", "swap")


@dataclass(frozen=True)
class _Exact:
    """The verdict on an energy, before any advice.

    Attributes:
        ground: The exact energy at the answer's own controls.
        vectors: The ground state there and, if that is degenerate, another.
        wrong_controls: Whether the controls alone make the answer short.
    """

    check: Check
    ground: float
    vectors: Sequence[Any]
    wrong_controls: bool


def check_states(
    results: Sequence[BilevelResult], outcome: Outcome, fixed: bool
) -> Iterator[Check]:
    """A check of each result. With `fixed` controls, each is judged at its own alone."""
    problem = outcome.problem
    judge: _Molecule | _PauliSum = (
        _PauliSum(outcome) if problem.integrals is None else _Molecule(problem.integrals, outcome)
    )
    free = not fixed and bool(problem.box.width.any())
    for index, result in enumerate(results):
        true = _circuit_energy(result, outcome) if judge.cost <= outcome.work.left else None
        own = result.value if true is None else true
        exact = judge.exact(problem.box.array(result.controls), own, free, len(results) - index)
        if exact is None:
            side = "an upper" if problem.sense == "min" else "a lower"
            check = Check(
                method="the problem is too large to diagonalize in the work allowed",
                advice=f"The energy is only {side} bound, and may be far from the exact one.",
            )
        else:
            check = replace(
                exact.check,
                observables=_exact_observables(outcome, exact.vectors),
                advice=_state_advice(result, exact, own),
            )
        check = _with_noise(check, result, true, outcome)
        on_bounds = bounds_advice(result, problem.box) if free else ""
        yield replace(check, advice=sentences(check.advice, on_bounds))


class _PauliSum:
    """Judges against the lowest state among all those of the qubits."""

    def __init__(self, outcome: Outcome) -> None:
        self._problem = outcome.problem
        self._work = outcome.work
        self._objective = Objective(self._problem.hamiltonian, self._problem.sense)
        self._solver = StateSolver(self._objective.terms, self._work)
        self.cost = self._solver.cost

    def exact(self, controls: Floats, energy: float, free: bool, waiting: int) -> _Exact | None:
        """The verdict on `energy`, or None if the problem is too large to diagonalize.

        `waiting` is how many answers, this one included, the work must still serve.
        """
        objective = self._objective
        solver = self._solver
        work = self._work
        weights = objective.weights(controls)
        here = solver.solve(weights, controls, work.left)
        if not here.exact:
            return None
        depth = weights[objective.terms.is_identity].sum() - here.upper
        # Where every term vanishes there is no depth, and the family's typical size stands in.
        tolerance = _ENERGY_SHARE * max(depth, _ENERGY_SHARE)
        opposed = self._problem.sense != self._problem.outer_sense if free else None
        comparison = Comparison(objective, solver, work, controls, here, opposed, tolerance)
        vectors = [solver.ground_state(weights)]
        if work.left >= waiting * solver.cost:
            level, vector = solver.next_state(weights)
            if level - here.upper <= _DEGENERATE * tolerance:
                vectors.append(vector)
        check = comparison.check((energy - objective.core.offset) / objective.unit, solver.method)
        ground = objective.user_value(here.upper)
        check = replace(check, correlators=tuple(np.asarray(here.correlators).tolist()))
        return _Exact(check, ground, vectors, comparison.controls_are_short)


class _Molecule:
    """Judges against the lowest state of the molecule's own electrons and spin."""

    def __init__(self, family: IntegralFamily, outcome: Outcome) -> None:
        self._box = family.box
        self._solver = ShapeSolver(family, outcome.work)
        self.cost = self._solver.cost

    def exact(self, controls: Floats, energy: float, free: bool, waiting: int) -> _Exact | None:
        if not (states := self._solver.solve(controls, levels=2)):
            return None
        ground = states[0].energy
        check = molecule_check(self._solver, self._box, controls, energy, free)
        if (lower := self._solver.lower_spin(controls, waiting)) is not None:
            name = casci.spin_name(lower[0])
            own = casci.spin_name(states[0].spin)
            advice = (
                f"A {name} lies {ground - lower[1]:.3g} Ha below this {own}: try spin={lower[0]}."
            )
            check = replace(check, advice=advice)
        level = ground + _DEGENERATE * CHEMICAL_ACCURACY
        vectors = [state.statevector() for state in states if state.energy <= level]
        return _Exact(check, ground, vectors, check.controls is not None)


def molecule_check(
    solver: ShapeSolver, box: Box, controls: Floats, energy: float, free: bool
) -> Check:
    """The verdict on a molecule's `energy` at `controls`, which `solver` must have solved."""
    ground = solver.solve(controls)[0].energy
    best, lowest, searched = solver.lowest_shape(controls) if free else (controls, ground, True)
    near = np.abs(best - controls) <= np.maximum(_SHAPE_TOLERANCE, _SHAPE_SHARE * np.abs(best))
    # Along a control that changes nothing, any value is right.
    wrong_shape = not near.all() and ground - lowest > _DEGENERATE * CHEMICAL_ACCURACY
    method = solver.method + (", at shapes across the bounds" if free and searched else "")
    curves: dict[str, Points] = {}
    for axis in np.flatnonzero(box.width > 0):
        curves[box.names[axis]] = tuple(
            (at[axis], states[0].energy)
            for at, states in sorted(solver.states.items())
            if (np.delete(at, axis) == np.delete(controls, axis)).all()
            and (free or at[axis] == controls[axis])
        )
    check = Check(
        "optimal" if searched else "unchecked",
        reference=lowest,
        gap=max(energy - lowest, 0.0) if searched else None,
        method=method,
        tolerance=CHEMICAL_ACCURACY,
        controls=box.named(best) if wrong_shape else None,
        curves=curves,
    )
    if energy < ground - CHEMICAL_ACCURACY:
        method += "; the state lies below them all, so it has other electrons or another spin"
        return replace(check, verdict="unchecked", gap=None, method=method)
    short = wrong_shape or energy - lowest > CHEMICAL_ACCURACY
    return replace(check, verdict="short") if short else check


def _circuit_energy(result: BilevelResult, outcome: Outcome) -> float | None:
    """The energy of the result's circuit with no noise, if it can be simulated."""
    family = outcome.problem.hamiltonian
    state = _simulated(result.circuit, len(family.core.terms), outcome.work)
    return (
        None if state is None else float(state.expectation_value(family.at(result.controls)).real)
    )


def _simulated(circuit: QuantumCircuit, terms: int, work: Work) -> Statevector | None:
    from qiskit_aer import AerSimulator

    if circuit.num_qubits > _MOST_SIMULATED_QUBITS or "reset" in circuit.count_ops():
        return None
    plain = transpile(circuit, basis_gates=list(_GATES), optimization_level=0)
    cost = (len(plain) + terms) * (_COST_A_GATE + _COST_A_GATE_AND_AMPLITUDE * 2**plain.num_qubits)
    if cost > work.left / 2:
        return None
    work.spend(cost)
    plain.save_statevector()
    simulator = AerSimulator(method="statevector", max_parallel_threads=1)
    return Statevector(simulator.run(plain, shots=1).result().get_statevector())


def _exact_observables(outcome: Outcome, vectors: Sequence[Any]) -> dict[str, float]:
    """Their values in the ground state, leaving out any that differ among degenerate ones."""
    states = [Statevector(vector) for vector in vectors]
    if len(vectors) > 1:
        # These mixtures show whether an observable connects the two.
        states += [Statevector((vectors[0] + z * vectors[1]) / math.sqrt(2)) for z in (1, 1j)]
    found = {}
    for name, family in outcome.observables.operators.items():
        operator = family.at()
        values = [float(state.expectation_value(operator).real) for state in states]
        if np.ptp(values) <= 1e-3 * np.abs(operator.coeffs).sum():
            found[name] = values[0]
    return found


def _state_advice(result: BilevelResult, exact: _Exact, energy: float) -> str:
    check = exact.check
    parts = [exact.check.advice]
    remedy = limit_advice(result)
    error = energy - exact.ground if result.sense == "min" else exact.ground - energy
    if exact.wrong_controls and check.controls is not None:
        where = ", ".join(f"{name} = {value:.4g}" for name, value in check.controls.items())
        parts.append(f"The best controls found classically are {where}.")
    if error > (check.tolerance or 0):
        parts.append(f"The state is {error:.3g} from the exact energy at its controls.")
        if remedy is None:
            parts.append(
                "More shots had stopped helping, so try a deeper ansatz or another initial_point."
            )
        else:
            parts.append(f"Try {remedy}, and if that does not help, a deeper ansatz.")
    elif check.verdict == "short":
        parts.append(f"Try {remedy or 'a budget above what was spent'}, or initial_controls there.")
    if len(exact.vectors) > 1:
        parts.append("The ground state is degenerate, so its observables may not be unique.")
    return sentences(*parts)


def _with_noise(check: Check, result: BilevelResult, true: float | None, outcome: Outcome) -> Check:
    """The check, allowing for the measured energy's distance from the circuit's `true` one."""
    tolerance = check.tolerance or 0.0
    spread = _SIGNIFICANT * result.std_error
    ideal = is_ideal_simulator(outcome.source.adapter)
    remedy = "mitigate_readout=True, a shallower ansatz or a quieter device would lessen it."
    if true is None:
        # The verdict came from the measured energy, and must hold within its error.
        if check.gap is not None and check.reference is not None:
            verdict = check.verdict
            if check.gap + spread > tolerance and check.gap - spread <= tolerance:
                verdict = "unchecked"
            check = replace(check, verdict=verdict, gap=check.gap + spread)
        advice = "" if ideal else f"The energy includes the device's error; {remedy}"
    elif ideal or abs(result.value - true) <= spread + _DEGENERATE * tolerance:
        advice = ""
        if result.std_error > tolerance > 0:
            advice = f"Without shot noise, the circuit's energy is {number(true)}."
    else:
        noise = abs(result.value - true)
        advice = (
            f"Without noise the circuit's energy is {number(true)}, so the device's error is "
            f"{noise:.3g}; {remedy}"
        )
        if check.reference is not None:
            off = abs(result.value - check.reference)
            gap = None if check.gap is None else max(check.gap, off)
            check = replace(check, gap=gap, verdict="short" if off > tolerance else check.verdict)
    return replace(check, advice=sentences(check.advice, advice))
