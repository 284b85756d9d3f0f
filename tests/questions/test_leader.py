"""Leader–follower runs, against answers worked out by hand or by trying everything."""

from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import linprog

from qiskit_crid import (
    CRID,
    QAOA,
    SPSA,
    BilevelOptimizer,
    FastSampler,
    FiniteDifference,
    LeaderFollowerProblem,
    models,
)
from qiskit_crid.measurement.bits import from_indices, unpack
from qiskit_crid.models import Constraint, constrain, qubo
from qiskit_crid.questions.leader.bound import Bound
from qiskit_crid.questions.leader.exact import ExactFollower
from qiskit_crid.questions.leader.master import Master

P, Q, K = Parameter("p"), Parameter("q"), Parameter("k")
ONE_OF = Constraint({"a": 1, "b": 1, "rival": 1}, "<=", 1)


def run(problem, budget=30, verify=0, **options):
    optimizer = BilevelOptimizer(FastSampler(), seed=5, **options)
    return optimizer.run(problem, budget=budget, verify=verify)


def shop(top=10, **options):
    """The customer keeps 2 from the rival, so a sells for at most 6 and b for at most 3."""
    surplus = qubo({"a": 8 - P, "b": 5 - Q, "rival": 2}, {P: (0, top), Q: (0, top)}, sense="max")
    return LeaderFollowerProblem(constrain(surplus, ONE_OF), {"a": P, "b": Q}, **options)


def solved_on_every_bitstring(problem):
    core, width = problem.core, problem.follower.hamiltonian.num_qubits
    master = Master(core, core.box.middle)
    master.add(from_indices(np.arange(2**width), width))
    master.solve(10**6)
    return master


def bound_of(master):
    bound = Bound(master)
    bound.tighten(1000)
    return bound.gain


@pytest.mark.parametrize("top", [10, 10**6])
def test_the_seller_earns_six_even_from_a_spiteful_customer(top):
    result = run(shop(top))
    assert result.value == pytest.approx(6, rel=1e-4)
    assert result.best.assignment == {"a": 1, "b": 0, "rival": 0}
    assert 8 - result.controls["p"] > max(2, 5 - result.controls["q"]) + 1e-6
    assert (result.verified, result.exact_solves, result.std_error) == (False, 0, 0)
    assert result.bound == pytest.approx(6)
    rival = next(one for one in result.rivals if one.solution.assignment["rival"])
    assert (rival.leader_value, rival.gap) == pytest.approx((0, 6 - result.value), abs=1e-8)
    assert result.history[-1].value == pytest.approx(result.value)


@pytest.mark.parametrize("options", [{"ansatz": QAOA(1)}, {"inner": SPSA()}, {"shots": None}])
def test_any_ansatz_and_inner_solver_can_sample_the_follower(options):
    assert run(shop(), **options).value == pytest.approx(6, rel=1e-4)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_master_is_exact_when_both_sides_are_affine(seed):
    """The truth is one linear program for each response, against all the others."""
    rng, controls = np.random.default_rng(seed), [P, Q, K]
    cost, gain = rng.normal(size=(2, 5, 4))
    weight = rng.uniform(1, 3, 5)

    def terms(lines):
        return {i: line[0] + sum(line[1:] * controls) for i, line in enumerate(lines)}

    follower = qubo(terms(cost), dict.fromkeys(controls, (-1, 2)))
    follower = constrain(follower, Constraint(dict(enumerate(weight)), "<=", 6))
    rule = Constraint({"p": 1, Q: 2}, "<=", 1.5)
    master = solved_on_every_bitstring(
        LeaderFollowerProblem(follower, terms(gain), constraints=rule)
    )
    every = np.array([x for x in product((0, 1), repeat=5) if x @ weight <= 6])
    truth = -np.inf
    for x in every:
        rows = np.vstack([(x - every) @ cost, [-1.5, 1, 2, 0]])
        found = linprog(-(x @ gain)[1:], rows[:, 1:], -rows[:, 0], bounds=(-1, 2))
        truth = max(truth, (x @ gain)[0] - found.fun) if found.success else truth
    at = np.append(1, master.controls)
    earned = every[(every @ cost @ at).argmin()] @ gain @ at
    assert master.exact
    assert earned == pytest.approx(truth, abs=2e-3)
    assert master.core.leader_value(master.choices[0].gain) == pytest.approx(earned)
    assert master.core.leader_value(bound_of(master)) >= truth - 1e-6


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_integer_controls_that_move_constraints_against_brute_force(seed, curved):
    """Small whole numbers make many ties, each of which must be broken against the leader."""
    rng = np.random.default_rng(seed)
    cost, gain, own, coupled = rng.integers(-3, 4, (4, 4)).astype(float)
    power = 1 + curved
    follower = qubo({"x": cost[0] + cost[1] * P, "y": cost[2]}, {P: (0, 3)}, ranges={"x": (-1, 2)})
    row = Constraint({"x": own[0], "y": own[1] * P}, "<=", own[2] * Q**power + own[3])
    problem = LeaderFollowerProblem(
        constrain(follower, row, {Q: (-1, 2)}),
        {"x": gain[0] * Q, "y": gain[1], (): gain[2] * P + gain[3] * Q},
        integers=[P, Q],
        constraints=Constraint({"x": coupled[0], "y": coupled[1], "p": coupled[2]}, "<=", 2),
    )

    def worst(p, q):
        answers = [
            (
                (cost[0] + cost[1] * p) * x + cost[2] * y,
                gain @ [q * x, y, p, q] if coupled[:3] @ [x, y, p] <= 2 else -np.inf,
            )
            for x, y in product(range(-1, 3), (0, 1))
            if own[0] * x + own[1] * p * y <= own[2] * q**power + own[3]
        ]
        return min(answers, default=(0, -np.inf))[1]

    truth = max(worst(p, q) for p, q in product(range(4), range(-1, 3)))
    # So few settings would be tried one by one, which would leave the programs untested.
    with patch("qiskit_crid.questions.leader.nonlinear.is_listed", return_value=curved):
        master = solved_on_every_bitstring(problem)
    assert (worst(*master.controls) if master.choices else -np.inf) == truth
    for choice in master.choices:
        assert master.core.leader_value(choice.gain) == pytest.approx(truth, abs=1e-9)
        if (bound := bound_of(master)) < np.inf:
            assert master.core.leader_value(bound) >= truth - 1e-6


def test_the_example_of_moore_and_bard():
    rows = [
        Constraint({"y": 20}, "<=", 30 + 25 * K),
        Constraint({"y": 2}, "<=", 10 - K),
        Constraint({"y": -1}, "<=", 15 - 2 * K),
        Constraint({"y": 10}, ">=", 15 - 2 * K),
    ]
    follower = constrain(qubo({"y": 1}, ranges={"y": (0, 5)}), rows, {K: (0, 10)})
    result = run(LeaderFollowerProblem(follower, {(): -K, "y": -10}, "min", integers=K), verify=2)
    assert (result.controls, result.best.assignment) == ({"k": 2}, {"y": 2})
    assert (result.value, result.verified) == (pytest.approx(-22), True)
    assert np.isnan(result.envelope().values).tolist() == [True] + [False] * 8 + [True] * 2


def test_a_tie_that_cannot_be_broken_counts_against_the_leader():
    follower = constrain(qubo({"a": 1, "b": 1}), Constraint({"a": 1, "b": 1}, "==", 1))
    result = run(LeaderFollowerProblem(follower, {"a": 5, "b": 1, (): -P}, bounds={P: (0, 1)}))
    assert (result.value, result.controls) == (pytest.approx(1), {"p": 0})
    assert [(one.leader_value, one.gap) for one in result.rivals] == [(pytest.approx(5), 0)]


def test_a_leaders_constraint_may_hold_the_followers_variables():
    result = run(shop(constraints=Constraint({"b": 1}, ">=", 1)))
    assert result.value == pytest.approx(3, rel=1e-4)
    assert 5 - result.controls["q"] > max(2, 8 - result.controls["p"])
    assert result.rivals[0].leader_value is None


def test_a_leader_with_no_allowed_answer_is_told_so():
    result = run(shop(constraints=Constraint({"a": 1, "b": 1}, ">=", 2)))
    assert (result.value, result.best.feasible) == (-np.inf, False)
    assert "meets the leader's constraints" in result.message


def test_a_follower_with_no_feasible_answer_is_told_so():
    rules = [Constraint({"a": 1, "b": 1}, "==", 1), Constraint({"a": 1, "b": -1}, "==", 0)]
    problem = LeaderFollowerProblem(constrain(qubo({"a": P, "b": 1}, {P: (0, 1)}), rules), {"a": P})
    assert "No feasible answer of the follower was found" in run(problem).message
    result = run(problem, verify=3)
    assert "has no feasible answer" in result.message
    assert (result.verified, result.best.feasible) == (False, False)


def test_prices_may_act_in_any_way():
    surplus = qubo(
        {"a": 8 - P**2, "b": 5 - Q.exp(), "rival": 2}, dict.fromkeys([P, Q], (0, 4)), sense="max"
    )
    result = run(LeaderFollowerProblem(constrain(surplus, ONE_OF), {"a": P, "b": 3 * Q}))
    assert result.value == pytest.approx(3 * np.log(3), rel=1e-4)
    assert "do not act linearly" in result.message


def test_a_leader_may_be_an_operator_or_a_matrix():
    follower = qubo({"a": P - 3}, {P: (0, 5)})
    for leader in (SparsePauliOp(["I", "Z"], [P / 2, -P / 2]), [[P]]):
        assert run(LeaderFollowerProblem(follower, leader)).value == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("customers", [3, 14])
def test_independent_followers_are_recombined_across_shots(customers):
    """Each wants one of two items. With 14, there are too many combinations to list."""
    worth = np.random.default_rng(1).integers([10, 1], [30, 15], (customers, 2))
    problem = models.pricing(
        [dict(zip("ab", row, strict=True)) for row in worth],
        ["a"],
        Constraint({"a": 1, "b": 1}, "<=", 1),
    )
    limits = worth[:, 0] - worth[:, 1]
    truth = max(price * (limits >= price).sum() for price in limits)
    result = run(problem, budget=20, shots=64)
    assert result.value == pytest.approx(truth, rel=1e-3)
    assert result.value == pytest.approx(
        result.controls["price_a"] * (limits > result.controls["price_a"]).sum()
    )


def test_a_plain_problem_may_choose_its_own_capacity():
    worth, weight = {"a": 9, "b": 6, "c": 5}, {"a": 5.5, "b": 3.25, "c": 4}
    packed = constrain(
        qubo(worth | {(): -1.5 * K}, {K: (0, 12)}, sense="max"), Constraint(weight, "<=", K)
    )
    result = run(packed)
    assert (result.controls["k"], result.value) == pytest.approx((8.75, 15 - 1.5 * 8.75))
    assert result.best.feasible


def test_a_plain_min_max_problem_with_binary_controls_is_solved_exactly():
    terms = {"a": 3 * P + 2 * Q - 4, "b": 1 - 3 * P + 2 * Q - 3 * K, (): 2 * K - 3 * Q}
    robust = constrain(
        qubo(terms, dict.fromkeys([P, Q, K], (0, 1)), outer_sense="max"), integers=[P, Q, K]
    )
    truth = max(
        min(3 * p + 2 * q - 4, 0) + min(1 - 3 * p + 2 * q - 3 * k, 0) + 2 * k - 3 * q
        for p, q, k in product((0, 1), repeat=3)
    )
    assert run(robust).value == pytest.approx(truth)


def crowded(size=16, **options):
    """A knapsack too wide for a few shots, and the true revenue at any prices."""
    rng = np.random.default_rng(2)
    worth, weight = rng.integers(20, 99, size), rng.integers(2, 9, size)
    follower = qubo(
        {i: worth[i] - (P, Q, 0)[min(i, 2)] for i in range(size)},
        {P: (0, 99), Q: (0, 99)},
        sense="max",
    )
    follower = constrain(follower, Constraint(dict(enumerate(weight)), "<=", 30, slack=False))
    every = unpack(from_indices(np.arange(2**size), size), size).astype(int)
    every = every[every @ weight <= 30]

    def answer(controls):
        paid = every[:, :2] @ [controls["p"], controls["q"]]
        best = (every @ worth - paid * (1 + 1e-9)).argmax()
        return dict(enumerate(every[best])), paid[best]

    own = {"solver": lambda controls: answer(controls)[0]} if options.pop("own", False) else {}
    return LeaderFollowerProblem(follower, {0: P, 1: Q}, **own, **options), answer


@pytest.mark.parametrize(("size", "own"), [(14, False), (16, False), (16, True)])
def test_an_overclaim_is_called_unverified_and_exact_solves_correct_it(size, own):
    problem, answer = crowded(size, own=own)
    # The shots of this circuit never hold an item that the leader does not sell.
    blind = QuantumCircuit(size)
    for qubit in range(2):
        blind.ry(Parameter(f"angle{qubit}"), qubit)
    guess, checked = (run(problem, 12, verify, ansatz=blind, inner=SPSA()) for verify in (0, 6))
    assert guess.value > answer(guess.controls)[1] + 1
    assert not guess.verified
    assert "unverified" in guess.message
    assert checked.verified
    assert 1 <= checked.exact_solves <= 6
    assert checked.value == pytest.approx(answer(checked.controls)[1])
    assert checked.usage == guess.usage
    assert guess.bound >= checked.bound >= checked.value
    assert (guess.from_shots, checked.from_shots) == (True, False)
    assert (checked.shots_claim, guess.shots_value) == (guess.value, None)
    assert checked.shots_value == pytest.approx(answer(guess.controls)[1])


def test_a_solver_that_is_beaten_by_a_shot_confirms_nothing():
    result = run(shop(solver=lambda controls: {"a": 0, "b": 0, "rival": 0}), verify=3)
    assert (result.verified, result.exact_solves) == (False, 1)


def test_the_milp_agrees_with_brute_force_on_products_of_bits():
    rng, size = np.random.default_rng(0), 15
    terms = {
        tuple(rng.choice(size, rng.integers(1, 4), replace=False).tolist()): rng.integers(-3, 4)
        for _ in range(25)
    }
    follower = qubo(terms, variables=range(size))
    problem = LeaderFollowerProblem(follower, {(i, i + 1): 1 + i for i in range(size - 1)})
    every = unpack(from_indices(np.arange(2**size), size), size).astype(int)

    def score(x):
        cost = sum(c * x[:, key].prod(axis=1) for key, c in terms.items())
        return zip(cost, (x[:, :-1] * x[:, 1:]) @ np.arange(1, size), strict=True)

    exact, controls = ExactFollower(problem.core, problem.core.joint), np.empty(0)
    exact.enumerates = False
    best = exact.best(controls, None, np.inf).ones[0]
    found = exact.ties(controls, best, np.inf).ones.astype(int)
    assert min(score(found)) == min(score(every))


@pytest.mark.parametrize("outer", [CRID(), FiniteDifference()])
def test_gradient_methods_refuse_and_say_why(outer):
    with pytest.raises(ValueError, match="jumps"):
        run(shop(), outer=outer)


FOLLOWER = qubo({"a": P, "p": 1}, {P: (0, 1)})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LeaderFollowerProblem("a", {}), "BilevelProblem"),
        (lambda: LeaderFollowerProblem(FOLLOWER, {"z": 1}), "'z'"),
        (lambda: LeaderFollowerProblem(FOLLOWER, {"a": Q}), "missing for 'q'"),
        (lambda: LeaderFollowerProblem(FOLLOWER, {"a": 1}, bounds={Q: (0, 1)}), "nothing depends"),
        (lambda: LeaderFollowerProblem(FOLLOWER, {"a": P}, bounds={P: (0, 2)}), "one pair"),
        (lambda: LeaderFollowerProblem(FOLLOWER, SparsePauliOp("XI")), "diagonal"),
        (lambda: LeaderFollowerProblem(qubo(SparsePauliOp("X")), {0: 1}), "diagonal"),
        (lambda: LeaderFollowerProblem(FOLLOWER, SparsePauliOp("Z")), "2 qubits"),
        (lambda: LeaderFollowerProblem([FOLLOWER, FOLLOWER], {"a": 1}), "share no label"),
        (
            lambda: LeaderFollowerProblem(FOLLOWER, {}, constraints=Constraint({"p": 1}, "<=", 1)),
            "both",
        ),
        (lambda: shop(constraints=Constraint({"z": 1}, "<=", 1)), "'z'"),
        (lambda: shop(integers=["a"]), "must name controls"),
        (lambda: run(shop(constraints=Constraint({"p": 1, "q": 1}, ">=", 21))), "no controls"),
        (lambda: run(shop(), verify=-1), "verify"),
        (lambda: run(FOLLOWER, verify=1), "LeaderFollowerProblem"),
        (lambda: BilevelOptimizer().sweep(shop(), [{}]), "problem.follower"),
    ],
)
def test_bad_problems_are_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
