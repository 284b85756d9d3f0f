"""Trained angles, the mixer that keeps a count, and hops after QAOA."""

from math import comb

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, Statevector
from scipy.linalg import expm
from scipy.optimize import approx_fprime
from truth import Spy

from qiskit_crid import CRID, QAOA, BilevelOptimizer, FastSampler, models
from qiskit_crid.ansatz.choice import make_template
from qiskit_crid.ansatz.mixers import Mixer
from qiskit_crid.ansatz.pieces import Piece
from qiskit_crid.study import Method
from qiskit_crid.study.methods import fingerprint, matches


def template_of(problem, ansatz):
    return make_template(ansatz, problem.hamiltonian, counts=problem.decoder.counts)


def trained(problem, ansatz, controls=()):
    angles = template_of(problem, ansatz).trained[problem.sense == "max"]
    return angles.at(np.array([controls], dtype=float))[0]


def exact(problem, ansatz, point, controls=None):
    optimizer = BilevelOptimizer(FastSampler(), ansatz=ansatz, shots=None)
    return optimizer.evaluate(problem, controls, point)


def small_portfolio(size=7, held=3, bounds=(0, 10)):
    returns = np.random.default_rng(4).normal(0.05, 0.2, (30, size))
    return models.portfolio(returns.mean(axis=0), np.cov(returns.T), num_assets=held, bounds=bounds)


@pytest.mark.parametrize(("reps", "published"), [(1, 0.692450), (2, 0.755906)])
def test_training_on_pieces_finds_the_fixed_angles_of_wurtz_and_lykov(reps, published):
    problem = models.maxcut(nx.heawood_graph())
    value = exact(problem, QAOA(reps), trained(problem, QAOA(reps))).value
    assert value / 21 == pytest.approx(published, abs=3e-4)


def test_one_schedule_serves_every_scale_of_a_family():
    graph = nx.petersen_graph()
    nx.set_edge_attributes(graph, Parameter("t"), "weight")
    problem = models.maxcut(graph, bounds={"t": (0.001, 1000)})
    for t in (0.001, 1000):
        value = exact(problem, QAOA(1), trained(problem, QAOA(1), [t]), {"t": t}).value
        # One layer on a cubic graph with no triangle cuts 1/2 + 1/(3√3) of the edges at best.
        assert value / (15 * t) == pytest.approx(0.5 + 27**-0.5, abs=1e-4)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(2, 7), st.data())
def test_the_start_is_the_dicke_state(size, data):
    ones, circuit = data.draw(st.integers(0, size)), QuantumCircuit(size)
    Mixer(size, [(np.arange(size), ones)]).prepare(circuit)
    wanted = (np.bitwise_count(np.arange(2**size)) == ones) / np.sqrt(comb(size, ones))
    assert Statevector(circuit).data == pytest.approx(wanted)


def test_a_link_of_the_ring_is_an_xy_rotation():
    circuit = QuantumCircuit(2)
    Mixer(2, [(np.arange(2), 1)]).mix(circuit, iter([0.7, 0.7]))
    exchange = np.zeros((4, 4))
    exchange[1, 2] = exchange[2, 1] = 1
    assert Operator(circuit).data == pytest.approx(expm(-0.7j * exchange))


@pytest.mark.parametrize("mixer", ["x", "xy"])
def test_a_piece_agrees_with_the_circuit_and_with_differences(mixer):
    problem = models.constrain(
        models.qubo(np.random.default_rng(1).normal(size=(6, 6))),
        models.Constraint(dict.fromkeys([0, 2, 3, 5], 1), "==", 2),
    )
    core, ansatz = problem.hamiltonian.core, QAOA(2, mixer=mixer)
    varies = ~core.terms.is_identity
    masks, weights = core.terms.masks[varies], core.weights(np.zeros((1, 0)))[0, varies]
    own = Mixer(6, problem.decoder.counts if mixer == "xy" else ())
    piece = Piece(masks, weights, own, np.random.default_rng(0))
    size, angles = own.move_sizes(masks, weights[None])[0], np.array([0.5, 0.2, -0.4, -0.9])
    value, slopes = piece.energy(angles)
    start, end = (
        exact(problem, ansatz, x / [1, 1, size, size]).value for x in (0 * angles, angles)
    )
    assert value == pytest.approx((end - start) / size / 6)
    assert slopes == pytest.approx(approx_fprime(angles, lambda x: piece.energy(x)[0]), abs=1e-6)


def test_the_xy_mixer_gives_only_feasible_shots_and_beats_the_penalty():
    problem, values = small_portfolio(bounds=(3, 3)), {}
    for mixer in ("x", "xy"):
        spy = Spy()
        optimizer = BilevelOptimizer(spy, ansatz=QAOA(2, mixer=mixer, hops=False), seed=0)
        values[mixer] = optimizer.run(problem, budget=20).value
        assert ({bits.count("1") for bits in spy.seen} == {3}) == (mixer == "xy")
    assert values["xy"] < values["x"]


def test_a_kept_count_leaves_no_penalty_in_the_circuit():
    def circuit(penalty):
        half = models.Constraint(dict.fromkeys(range(8), 1), "==", 4, penalty=penalty)
        problem = models.constrain(models.maxcut(nx.cycle_graph(8)), half)
        return template_of(problem, QAOA(1, mixer="xy")).bind(np.array([0.3, 0.4]), np.zeros(0))

    assert circuit(5).count_ops()["rzz"] == 8
    assert Statevector(circuit(5)).equiv(circuit(5000))


def test_of_overlapping_one_hot_groups_some_are_kept_and_the_rest_penalized():
    costs = np.array([[4, 1, 3], [2, 0, 5], [3, 2, 2]])
    problem = models.qubo({((i, j),): float(costs[i, j]) for i in range(3) for j in range(3)})
    lines = [[(i, j) for j in range(3)] for i in range(3)]
    lines += [[(i, j) for i in range(3)] for j in range(3)]
    problem = models.constrain(
        problem, [models.Constraint(dict.fromkeys(line, 1), "==", 1) for line in lines]
    )
    spy = Spy()
    ansatz = QAOA(2, mixer="xy", hops=False)
    result = BilevelOptimizer(spy, ansatz=ansatz, seed=0).run(problem, budget=10)
    assert {tuple(bits[k : k + 3].count("1") for k in (0, 3, 6)) for bits in spy.seen} == {(1,) * 3}
    assert (result.best.value, result.best.feasible) == (5, True)


def test_the_gradient_under_the_xy_mixer_is_exact():
    problem, ansatz, point = small_portfolio(4, 2), QAOA(1, mixer="xy"), [0.4, -9.0]
    outer = CRID(state_term="shift", shift_samples=1000)
    optimizer = BilevelOptimizer(FastSampler(), ansatz=ansatz, outer=outer, shots=None)
    low, high = (exact(problem, ansatz, point, {"risk_aversion": t}).value for t in (2.999, 3.001))
    found = optimizer.evaluate(problem, {"risk_aversion": 3}, point).gradient["risk_aversion"]
    assert found == pytest.approx((high - low) / 0.002, rel=1e-5)


def test_hops_share_the_budget_and_the_checkpoint_and_find_more(tmp_path):
    # Every edge of a star can be cut, but one layer of QAOA seldom cuts all of them.
    problem = models.maxcut(nx.disjoint_union_all([nx.star_graph(3)] * 14))

    def run(spy, hops=True, **options):
        optimizer = BilevelOptimizer(spy, ansatz=QAOA(1, hops=hops), shots=16, seed=1)
        return optimizer.run(problem, budget=200, verify=0, **options)

    spy, path = Spy(), tmp_path / "run.journal"
    result, plain = run(spy, checkpoint=path), run(Spy(), hops=False)
    assert result.best.value == 42 > plain.best.value
    hops = sum(pub.size for pub in spy.pubs if set(pub.circuit.count_ops()) == {"ry", "measure"})
    assert 0 < hops < result.usage.evaluations == spy.rows <= 200
    assert f"{hops} evaluations were hops" in result.message
    assert "hops" not in plain.message
    assert "trained classically, by simulating 4 pieces of 12 qubits" in result.message
    # The answer is still a state of QAOA.
    energy = 14 * exact(models.maxcut(nx.star_graph(3)), QAOA(1), result.point).value
    assert result.value == pytest.approx(energy, abs=4 * result.std_error)
    assert run(again := Spy(), checkpoint=path) == result
    assert again.jobs == 0


def test_the_ramp_claims_no_training():
    optimizer = BilevelOptimizer(Spy(), ansatz=QAOA(1, angles="ramp"))
    assert "trained" not in optimizer.run(small_portfolio(), budget=5).message


def test_a_study_tells_the_options_apart_and_still_knows_a_released_method():
    plain, ramp, xy = (
        Method("m", max, QAOA(2, **options))
        for options in ({}, {"angles": "ramp"}, {"mixer": "xy"})
    )
    assert not matches(plain, fingerprint(ramp))
    released = fingerprint(plain, release="0.1")
    assert [matches(one, released) for one in (plain, ramp, xy)] == [True, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angles": "best"}, "angles"),
        ({"mixer": "y"}, "mixer"),
        ({"hops": "no"}, "hops"),
        ({"mixer": "xy"}, "fixed count of ones"),
    ],
)
def test_bad_options_are_refused_before_any_shot(options, message):
    spy = Spy()
    with pytest.raises((ValueError, TypeError), match=message):
        BilevelOptimizer(spy, ansatz=QAOA(1, **options)).run(models.maxcut(nx.path_graph(3)))
    assert spy.jobs == 0
