"""Runs on families with X and Y terms, through every part of the one door."""

import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, XXPlusYYGate
from qiskit.primitives import BitArray
from qiskit.quantum_info import SparsePauliOp, Statevector
from rotated_cases import (
    H,
    chain,
    dimer,
    family_of,
    lowest,
    spectrum,
    true_energy,
    true_slope,
    twisted,
)
from truth import Spy, small_problem

from qiskit_crid import (
    CRID,
    QAOA,
    SPSA,
    BilevelOptimizer,
    BilevelProblem,
    BilevelResult,
    FastSampler,
    FiniteDifference,
    OuterStrategy,
    RunError,
    SciPy,
    SweepResult,
    models,
    study,
)

FIELDS = [0.0, 0.5, 1.0, 2.0]


class Misreading(Spy):
    """Reads 0 as 1 now and then, and 1 as 0 more often."""

    def run(self, pubs, *, shots=None):
        job, rng = super().run(pubs, shots=shots), np.random.default_rng(self.jobs)
        for result in job.result():
            ones = result.data.meas.to_bool_array(order="little")
            ones ^= rng.random(ones.shape) < np.where(ones, 0.12, 0.05)
            result.data.meas.array[:] = BitArray.from_bool_array(ones, order="little").array
        return job


def fast(**options):
    return BilevelOptimizer(FastSampler(threads=1), **{"seed": 1, "shots": 200} | options)


def assert_honest(problem, result):
    """The reported value and gradient are those of the returned circuit."""
    truth = true_energy(problem, result.circuit, result.controls)
    assert result.value == pytest.approx(truth, abs=4 * result.std_error + 1e-9)
    if 0 < result.controls["h"] < 2:
        slope = true_slope(problem, result.circuit, result.controls["h"])
        error = result.gradient_std_error["h"]
        assert result.gradient["h"] == pytest.approx(slope, abs=4 * error + 1e-6)


def test_a_run_finds_the_controls_and_the_state_in_one_pub_a_job():
    spy, problem = Spy(), dimer()
    result = BilevelOptimizer(spy, shots=100, seed=0).run(problem, budget=600, max_jobs=4)
    best, energy = lowest(problem)
    assert result.controls["h"] == pytest.approx(best, abs=0.01)
    assert true_energy(problem, result.circuit, result.controls) < energy + 2e-3
    assert_honest(problem, result)
    assert (result.best, result.solutions(), result.switch_points()) == (None, [], ())
    assert (spy.rows, spy.jobs, len(spy.pubs)) == (600, 4, 4)
    assert (result.usage.evaluations, result.usage.shots) == (600, 60_000)
    assert len({id(pub.circuit) for pub in spy.pubs}) == 1
    assert spy.pubs[0].size < spy.pubs[1].size < spy.pubs[2].size
    curve = result.envelope()
    truth = [true_energy(problem, result.circuit, {"h": h}) for h in curve.grid[::16]]
    assert (
        np.abs(np.subtract(curve.values[::16], truth)) < 4 * np.array(curve.std_errors[::16])
    ).all()


@pytest.mark.parametrize("sampler", [None, FastSampler(threads=1)])
def test_exact_mode_converges_and_ends(sampler):
    result = BilevelOptimizer(sampler, shots=None).run(dimer())
    assert (result.controls["h"], result.value) == pytest.approx(lowest(dimer()), abs=2e-3)
    assert result.value == pytest.approx(spectrum(dimer(), result.controls["h"])[0], abs=1e-8)
    assert (result.std_error, result.stop_reason) == (0, "strategy")


def test_with_no_budget_a_run_ends_when_it_has_settled():
    result = fast().run(dimer())
    assert result.stop_reason == "converged"
    assert result.controls["h"] == pytest.approx(lowest(dimer())[0], abs=0.02)
    assert result.usage.evaluations < 2000 < fast().plan(dimer()).evaluations <= 20_000


def test_with_no_budget_a_sweep_ends_too():
    results = fast().sweep(chain(2), FIELDS)
    assert (results[0].stop_reason, results.usage.evaluations < 10_000) == ("converged", True)
    truths = [true_energy(chain(2), one.circuit, one.controls) for one in results]
    assert truths == pytest.approx([spectrum(chain(2), h)[0] for h in FIELDS], rel=2e-3)


@pytest.mark.parametrize(("sense", "end"), [("min", 0), ("max", -1)])
def test_a_sweep_needs_no_start_and_gives_other_observables(sense, end):
    problem = BilevelProblem(chain(4).hamiltonian, sense)
    operators = {"x": SparsePauliOp(["XIII", "IIII"], [1, 2]), "yy": SparsePauliOp("IYYI")}
    results = fast().sweep(problem, FIELDS, budget=2000, max_jobs=6, observables=operators)
    for h, result in zip(FIELDS, results, strict=True):
        truth = true_energy(problem, result.circuit, {"h": h})
        assert truth == pytest.approx(spectrum(problem, h)[end], rel=0.01)
        assert_honest(problem, result)
        for name, operator in operators.items():
            one, state = result.observables[name], Statevector(result.circuit)
            assert one.std_error < 0.05
            assert one.value == pytest.approx(
                state.expectation_value(operator).real, abs=4 * one.std_error + 1e-3
            )


def test_what_the_model_promises_from_a_distant_centre_does_not_displace_a_good_state():
    problem = models.xxz(nx.path_graph(6), H, {H: (0, 2)})
    results = fast(shots=None).sweep(problem, [0, 1, 2], max_jobs=12)
    assert results[0].value == pytest.approx(spectrum(problem, 0)[0], rel=0.06)


def test_the_default_ansatz_reaches_a_complex_ground_state():
    problem, operator = twisted(), SparsePauliOp("YXZ")
    (result,) = fast(shots=None).sweep(problem, [1.0], max_jobs=25, observables={"o": operator})
    assert result.value == pytest.approx(spectrum(problem, 1.0)[0], abs=0.05)
    assert_honest(problem, result)
    truth = Statevector(result.circuit).expectation_value(operator).real
    assert result.observables["o"].value == pytest.approx(truth)


def test_a_diagonal_problem_gives_observables_at_no_cost():
    problem = small_problem()
    operator = SparsePauliOp("Z".rjust(problem.hamiltonian.num_qubits, "I"))
    plain, result = (fast().run(problem, budget=60, observables=o) for o in ({}, {"z": operator}))
    assert (plain.usage, plain.value) == (result.usage, result.value)
    truth = Statevector(result.circuit).expectation_value(operator).real
    one = result.observables["z"]
    assert one.value == pytest.approx(truth, abs=4 * one.std_error + 0.02)


@pytest.mark.parametrize("kind", ["excitation", "evolution"])
def test_qiskits_own_gates_work_in_a_users_circuit(kind):
    circuit, angle = QuantumCircuit(2), Parameter("angle")
    circuit.x(0)
    if kind == "excitation":
        circuit.append(XXPlusYYGate(angle, np.pi / 2), [0, 1])
    else:
        circuit.append(PauliEvolutionGate(SparsePauliOp(["XY", "YX"], [1, -1]), angle), [0, 1])
    result = fast(ansatz=circuit).run(dimer(), budget=600)
    state = result.circuit.decompose()
    assert true_energy(dimer(), state, result.controls) < lowest(dimer())[1] + 2e-3


@pytest.mark.parametrize(
    "parts",
    [
        {"outer": CRID()},
        {"outer": CRID(), "inner": SPSA(8, learning_rate=3)},
        {"outer": FiniteDifference(perturbation=0.2), "inner": SciPy(max_evaluations=8)},
        {"inner": SPSA(8, learning_rate=3)},
    ],
)
def test_other_strategies_see_one_reading_a_state_and_keep_the_budget(parts):
    result = fast(shots=2000, **parts).run(dimer(), budget=500)
    assert 450 < result.usage.evaluations <= 500
    assert true_energy(dimer(), result.circuit, result.controls) < lowest(dimer())[1] + 0.05
    assert_honest(dimer(), result)


def test_crid_solves_a_min_max_problem():
    family = family_of({"X": H - 0.8, "Z": 0.5}, {H: (0, 2)})
    result = fast(outer=CRID(), shots=None).run(BilevelProblem(family, "min", "max"), budget=600)
    assert (result.controls["h"], result.value) == pytest.approx((0.8, -0.5), abs=0.02)


def test_a_users_strategy_may_share_out_the_shots():
    class Uneven(OuterStrategy):
        def search(self, context):
            assert context.rows_left == context.evaluations_left // 3
            with pytest.raises(ValueError, match=r"in the shape \(1, 3\)"):
                context.request([0.3], [1.0], repeats=[[1, 0, 1]])
            readings = yield context.request([[0.3], [0.4]], [1.0], repeats=[[5, 1, 2], [1, 1, 1]])
            assert [sample.outcomes.shots for sample in readings.samples[0]] == [1000, 200, 400]
            assert len(readings) == 2
            context.offer(*(yield from context.solve([[1.0]], [0.3])))
            return "Done."

    assert fast(outer=Uneven()).run(dimer(), budget=100).history[0].evaluations == 11


@pytest.mark.parametrize("h", [0.7, 2.0])
@pytest.mark.parametrize("method", ["difference", "shift"])
def test_the_state_term_of_a_circuit_that_holds_the_control(method, h):
    circuit, angles = QuantumCircuit(3), ParameterVector("a", 2)
    circuit.ry(angles[0] * H, 0)
    circuit.rx(angles[1] + H, 1)
    circuit.cx(0, 2)
    problem, point = twisted(), [0.4, 0.9]

    def energy(at):
        bound = circuit.assign_parameters({angles: point, H: at})
        return true_energy(problem, bound, {"h": at})

    optimizer = fast(ansatz=circuit, outer=CRID(state_term=method), shots=None)
    slope = optimizer.evaluate(problem, {"h": h}, point).gradient["h"]
    assert slope == pytest.approx((energy(h) - energy(h - 1e-6)) / 1e-6, abs=1e-3)
    assert fast(ansatz=circuit).run(problem, budget=120).gradient_biased


def test_mitigation_removes_the_bias_of_readout_errors_and_counts_the_calibrations():
    problem = dimer()
    truth = true_energy(problem, problem.ansatz.assign_parameters([0.5]), {"h": 1})
    raw, mended = (
        BilevelOptimizer(
            Misreading(),
            shots=8000,
            mitigate_readout=mitigate,
        ).evaluate(problem, {"h": 1}, [0.5])
        for mitigate in (False, True)
    )
    assert abs(raw.value - truth) > 10 * raw.std_error
    assert mended.value == pytest.approx(truth, abs=5 * mended.std_error)
    assert mended.std_error > 1.2 * raw.std_error


def test_a_paused_run_resumes_and_a_finished_one_buys_nothing(tmp_path):
    def run(spy, **options):
        optimizer = BilevelOptimizer(spy, shots=50, seed=3, mitigate_readout=True)
        return optimizer.run(dimer(), **{"budget": 300, "max_jobs": 6} | options)

    path, rest, again, more = tmp_path / "run.journal", Spy(), Spy(), Spy()
    paused = run(Spy(), checkpoint=path, callback=lambda record: record.job == 3)
    assert_honest(dimer(), paused)
    whole = run(Spy())
    assert run(rest, checkpoint=path) == whole == run(again, checkpoint=path)
    assert (rest.jobs, again.jobs) == (3, 0)
    longer = run(more, checkpoint=path, budget=900, max_jobs=9)
    assert (longer.usage.evaluations, more.rows) == (900, 600)
    # It goes on from the stored states, and not from the start.
    assert longer.history[6].point == pytest.approx(whole.point, abs=0.15)


def test_a_sweep_resumes_saves_and_says_what_it_could_not_measure(tmp_path):
    def sweep(spy, **observables):
        return BilevelOptimizer(spy, shots=50, seed=3).sweep(
            chain(), FIELDS, budget=400, checkpoint=tmp_path / "journal", observables=observables
        )

    x, again = SparsePauliOp("XII"), Spy()
    first, second = sweep(Spy(), x=x), sweep(again, x=x, y=SparsePauliOp("YYI"))
    assert again.jobs == 0
    assert [(r.value, r.observables) for r in first] == [(r.value, r.observables) for r in second]
    assert "No shots measured the observables 'y'" in second[0].message
    first.save(tmp_path / "sweep.json")
    loaded = SweepResult.load(tmp_path / "sweep.json")
    assert (list(loaded), loaded[1].envelope()) == (list(first), first[1].envelope())
    first[2].save(tmp_path / "one.json")
    assert BilevelResult.load(tmp_path / "one.json") == first[2]
    first.to_csv(tmp_path / "sweep.csv")
    assert '"x","x_std_error"' in (tmp_path / "sweep.csv").read_text()
    assert "±" in repr(first) and "±" in repr(first[0])


def test_a_failed_run_reports_a_state_that_was_measured():
    with pytest.raises(RunError) as failure:
        BilevelOptimizer(Spy(1, OSError("down")), shots=2000).run(dimer(), budget=300)
    assert "not from fresh shots" in failure.value.result.message
    assert_honest(dimer(), failure.value.result)


def test_plan_counts_what_a_run_spends():
    plan, usage = (call(chain(), budget=500, max_jobs=5) for call in (fast().plan, fast().run))
    assert (plan.evaluations, plan.jobs) == (usage.usage.evaluations, usage.usage.jobs) == (500, 5)


def test_a_circuit_with_no_angles_still_finds_its_best_controls():
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    result = fast(ansatz=circuit).run(chain(), budget=40)
    assert result.controls == {"h": 2.0}
    assert_honest(chain(), result)


@pytest.mark.parametrize(
    ("options", "problem", "limits", "text"),
    [
        ({"cvar": 0.2}, chain(), {}, "cvar needs a diagonal Hamiltonian.*XII"),
        ({"ansatz": QAOA()}, chain(), {}, "QAOA needs a diagonal"),
        ({"inner": SPSA()}, dimer(outer_sense="max"), {}, "min-max.*CRID"),
        ({"mitigate_readout": True}, chain(), {"budget": 20}, "measure 9 states in 2 bases"),
        ({}, chain(), {"observables": {"m": SparsePauliOp("ZZ")}}, "'m' must have.*3 qubits"),
        ({}, chain(), {"observables": {"m": SparsePauliOp("ZZZ", 1j)}}, "'m', coefficients must"),
        ({}, chain(), {"observables": {"m": "ZZZ"}}, "names to SparsePauliOps"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_shot(options, problem, limits, text):
    spy = Spy()
    with pytest.raises((ValueError, TypeError), match=text):
        BilevelOptimizer(spy, **options).run(problem, **limits)
    assert spy.jobs == 0


@pytest.mark.parametrize(
    "use",
    [
        lambda problem: problem.decode("010", {"h": 1}),
        lambda problem: models.constrain(problem, [models.Constraint({0: 1, 1: 1}, "==", 1)]),
        lambda problem: models.weighted_sum([problem, problem], [0.5, 0.5]),
        lambda problem: BilevelOptimizer(Spy(0, AssertionError())).front([problem, problem]),
        study.optimum,
    ],
)
def test_what_needs_a_bitstring_refuses(use):
    with pytest.raises(ValueError, match="needs a diagonal Hamiltonian"):
        use(chain())


def test_a_stored_checkpoint_with_bases_keeps_opening_and_buys_nothing(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "samples" / "bases.finished.journal", tmp_path)
    spy = Spy(0, AssertionError())
    result = BilevelOptimizer(spy, shots=200, seed=3).run(dimer(), budget=40, checkpoint=path)
    assert (result.usage.evaluations, result.status) == (40, "finished")
    assert true_energy(dimer(), result.circuit, result.controls) < lowest(dimer())[1] + 0.02
    assert_honest(dimer(), result)
