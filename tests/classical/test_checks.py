"""What `result.check` says of states, molecules, fronts and wide problems, and what it survives."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp, Statevector, random_pauli_list
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2
from rotated_cases import H, chain, dimer, family_of, lowest, spectrum, true_energy, twisted
from truth import Spy

from qiskit_crid import (
    CRID,
    BilevelOptimizer,
    BilevelProblem,
    BilevelResult,
    Check,
    FastSampler,
    Front,
    ParametricHamiltonian,
    models,
    plot,
)
from qiskit_crid.classical.states import StateSolver
from qiskit_crid.util.work import Work

SOLVE = "qiskit_crid.classical.bitstrings.BitstringSolver.solve"


def optimizer(sampler=None, **options):
    return BilevelOptimizer(sampler or FastSampler(), **{"seed": 3} | options)


def product_ansatz(width):
    return real_amplitudes(width, reps=0)


def cut(nodes=8):
    return models.response_maxcut(nx.random_regular_graph(3, nodes, seed=2), seed=2)


@pytest.mark.parametrize("width", [1, 3, 8])
def test_the_sparse_solver_agrees_with_a_dense_one(width):
    paulis = random_pauli_list(width, 12, seed=width, phase=False)
    operator = SparsePauliOp(paulis, np.random.default_rng(0).normal(size=12))
    core = ParametricHamiltonian(operator).core
    solver, weights = StateSolver(core.terms, Work()), core.weights(np.empty((1, 0)))[0]
    found, levels = solver.solve(weights, np.empty(0), 10), np.linalg.eigvalsh(operator.to_matrix())
    assert found.lower - 1e-12 <= levels[0] - core.offset <= found.upper + 1e-12
    assert found.upper - found.lower < 1e-6
    assert solver.next_state(weights)[0] + core.offset == pytest.approx(levels[1], abs=1e-6)
    state = Statevector(solver.ground_state(weights))
    assert found.correlators == pytest.approx(
        [state.expectation_value(p).real for p in core.paulis]
    )


def test_a_shallow_circuit_is_short_by_its_true_error_and_observables_are_exact():
    ring = models.xxz(nx.cycle_graph(4), 1.0)
    bond = {"bond": SparsePauliOp("IIZZ")}
    result = optimizer(ansatz=product_ansatz(4)).run(ring, observables=bond, patience=1)
    exact, check = np.linalg.eigvalsh(ring.hamiltonian.at().to_matrix())[0], result.check
    assert (check.verdict, check.reference) == ("short", pytest.approx(exact))
    assert check.gap == pytest.approx(true_energy(ring, result.circuit, {}) - exact)
    assert check.observables == {"bond": pytest.approx(-2 / 3)}
    assert "deeper ansatz" in check.advice
    assert "short" in repr(result).splitlines()[1]
    assert result.message.endswith("The check found a better answer.")


def test_a_degenerate_ground_state_has_only_the_observables_that_its_states_share():
    operators = {"bond": SparsePauliOp("IZZ"), "spin": SparsePauliOp("IIZ")}
    (result,) = optimizer(ansatz=product_ansatz(3)).sweep(
        chain(), [0.0], budget=200, observables=operators
    )
    assert "degenerate" in result.check.advice
    assert result.check.observables == {"bond": pytest.approx(1)}


@pytest.mark.parametrize("problem", [dimer(), twisted()])
def test_the_best_controls_of_a_state_are_found_from_a_poor_start(problem):
    stuck = optimizer(
        ansatz=product_ansatz(problem.hamiltonian.num_qubits), outer=CRID(learning_rate=1e-6)
    )
    result = stuck.run(problem, budget=150, initial_controls={"h": 0.1 if problem.ansatz else 1})
    check, (where, energy) = result.check, lowest(problem)
    assert check.verdict == "short"
    assert check.reference == pytest.approx(energy, abs=check.tolerance / 5)
    assert check.controls["h"] == pytest.approx(where, abs=0.05)
    assert check.gap >= true_energy(problem, result.circuit, result.controls) - energy
    for h, value in check.curves["h"]:
        assert value == pytest.approx(spectrum(problem, h)[0])


@pytest.mark.slow
def test_a_maximum_over_a_control_is_judged_against_the_top_of_the_ground_energy():
    family = family_of({"IZ": H - 1.3, "IX": 0.3, "ZZ": 0.2}, {H: (0, 2)})
    problem = BilevelProblem(family, "min", "max")
    stuck = optimizer(ansatz=product_ansatz(2), outer=CRID(learning_rate=1e-6))
    check = stuck.run(problem, budget=100, initial_controls={"h": 0.2}).check
    top = max(spectrum(problem, h)[0] for h in np.linspace(0, 2, 201))
    assert (check.verdict, check.reference) == ("short", pytest.approx(top, abs=2e-3))
    assert check.gap >= top - spectrum(problem, 0.2)[0] - 1e-3


def test_the_devices_noise_is_told_from_the_circuits_error():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    sampler = SamplerV2(options={"backend_options": {"noise_model": noise}})
    plus = QuantumCircuit(2)
    plus.h([0, 1])
    problem = BilevelProblem(family_of({"IX": -1.0, "XI": -1.0}, {}))
    result = optimizer(sampler, ansatz=plus, shots=2000).run(problem, budget=8)
    assert (result.check.verdict, result.check.gap) == ("short", pytest.approx(result.value + 2))
    assert "circuit's energy is -2," in result.check.advice
    assert "deeper" not in result.check.advice


@pytest.mark.slow
def test_a_state_too_wide_to_diagonalize_is_only_an_upper_bound():
    check = optimizer(ansatz=product_ansatz(26), shots=16).run(chain(26), budget=150).check
    assert (check.verdict, check.reference, check.gap) == ("unchecked", None, None)
    assert "only an upper bound" in check.advice


def test_a_molecule_at_the_wrong_length_is_short_and_one_on_a_bound_says_so():
    pytest.importorskip("pyscf")
    r = Parameter("r")
    atoms = [("H", (0, 0, 0)), ("H", (0, 0, r))]
    stuck = optimizer(outer=CRID(learning_rate=1e-6), shots=None)
    hydrogen = models.molecule(atoms, {r: (0.5, 1.2)})
    check = stuck.run(hydrogen, budget=200, initial_controls={r: 0.755}).check
    # The published minimum in STO-3G. At 0.755 Å the energy alone would pass.
    assert (check.verdict, check.reference) == ("short", pytest.approx(-1.137306, abs=2e-6))
    assert check.controls["r"] == pytest.approx(0.7349, abs=1e-3)
    assert check.gap < check.tolerance
    in_bohr = optimizer(shots=None).run(models.molecule(atoms, {r: (1, 2)}))
    assert "'r' ended on a bound" in in_bohr.check.advice


def exact_front(graphs):
    sides = np.array(list(itertools.product((0, 1), repeat=len(graphs[0]))))
    cuts = {tuple(sum(x[a] != x[b] for a, b in g.edges) for g in graphs) for x in sides}
    return {p for p in cuts if not any(q != p and min(np.subtract(q, p)) >= 0 for q in cuts)}


@pytest.mark.parametrize("enumerated", [22, 0])
def test_a_front_is_short_by_the_points_that_it_lacks(enumerated, monkeypatch, tmp_path):
    monkeypatch.setattr("qiskit_crid.classical.bitstrings._MOST_ENUMERATED", enumerated)
    graphs = [nx.gnm_random_graph(9, 12, seed=seed) for seed in (1, 2)]
    truth, objectives = exact_front(graphs), [models.maxcut(graph) for graph in graphs]
    poor = optimizer(shots=2).front(objectives, budget=3)
    assert poor.check.verdict == "short"
    assert {tuple(map(round, point)) for point in poor.check.curves["front"]} == truth
    assert f"lacks {len(truth - set(map(tuple, poor.values.round())))} point" in poor.check.advice
    poor.save(tmp_path / "front.json")
    assert Front.load(tmp_path / "front.json").check == poor.check
    whole = optimizer().front(objectives, budget=60)
    assert set(map(tuple, whole.values.round())) == truth
    assert (whole.check.verdict, whole.check.gap) == ("optimal", pytest.approx(0, abs=1e-9))


def test_local_search_can_show_short_but_never_optimal(monkeypatch):
    monkeypatch.setattr("qiskit_crid.classical.bitstrings._MOST_ENUMERATED", 0)
    monkeypatch.setattr("qiskit_crid.classical.programs._MOST_EXPANDED", 0)
    ring = models.maxcut(nx.cycle_graph(12))
    poor, right = optimizer(shots=1).run(ring, budget=2), optimizer().run(ring)
    assert (poor.check.verdict, poor.check.solution.value) == ("short", 12)
    assert (right.best.value, right.check.verdict, right.check.gap) == (12, "unchecked", None)
    assert right.check.method == "by local search"


def test_the_check_changes_nothing_sends_nothing_and_is_redone_on_a_checkpoint(tmp_path):
    path, first, second = tmp_path / "run.journal", Spy(), Spy()
    bare = optimizer(first, shots=2).run(cut(), budget=4, checkpoint=path, verify=0)
    assert bare.check == Check(method="verify=0 asks for no check")
    checked = optimizer(second, shots=2).run(cut(), budget=4, checkpoint=path)
    assert (checked.check.verdict, second.jobs) == ("short", 0)
    assert replace(checked, check=bare.check, message=bare.message) == bare
    checked.save(tmp_path / "result.json")
    loaded = BilevelResult.load(tmp_path / "result.json")
    assert loaded.check == checked.check
    labels = [text.get_text() for text in plot.envelope(loaded).get_legend().get_texts()]
    assert "exact optimum (classical)" in labels


@pytest.mark.parametrize(
    ("fault", "said"), [(KeyboardInterrupt(), "interrupted"), (MemoryError(), "failed")]
)
def test_a_sweep_survives_its_check_and_keeps_the_verdicts_made(fault, said, monkeypatch):
    from qiskit_crid.classical.bitstrings import BitstringSolver

    solve, calls = BitstringSolver.solve, itertools.count()

    def failing(*arguments):
        if next(calls):
            raise fault
        return solve(*arguments)

    monkeypatch.setattr(SOLVE, failing)
    first, second = optimizer().sweep(cut(), [-1.0, 2.0])
    assert (first.check.verdict, second.check.verdict) == ("optimal", "unchecked")
    assert said in second.check.method
    assert second.status == "finished"


def test_a_check_that_runs_out_of_time_is_unchecked():
    check = optimizer().run(cut(), verify_seconds=1e-9).check
    assert (check.verdict, check.gap) == ("unchecked", None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"verify": 3}, "verify_seconds"),
        ({"verify": 0, "verify_seconds": 1}, "leave out"),
        ({"verify_seconds": -1}, "above 0"),
    ],
)
def test_work_that_means_nothing_is_refused_before_any_shot(arguments, message):
    with pytest.raises(ValueError, match=message):
        optimizer(Spy(0, AssertionError())).run(cut(), **arguments)


def test_the_checks_solution_is_printed_only_if_it_is_another_one():
    starved = optimizer(shots=1).run(cut(16), budget=2)
    assert starved.check.solution.bitstring != starved.best.bitstring
    assert "check's cut" in str(starved)
    assert "check's cut" not in str(replace(starved, best=starved.check.solution))
