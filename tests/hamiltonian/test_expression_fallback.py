"""Expressions keep their values when Qiskit's private record of them is missing or changed."""

from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.circuit import Parameter
from truth import small_problem

from qiskit_crid import QAOA, BilevelOptimizer, FastSampler
from qiskit_crid.hamiltonian import expression_trees
from qiskit_crid.hamiltonian.expressions import SymbolicFeatures

A, B = Parameter("a"), Parameter("b")
REPLAY = expression_trees.replay_of
CASES = [
    (2.5, lambda a, b: 2.5 + 0 * a),
    (3 * A - B / 4 + 1, lambda a, b: 3 * a - b / 4 + 1),
    (2 * A + (A * B).sin() - B**3, lambda a, b: 2 * a + np.sin(a * b) - b**3),
    (A - 1 / (2 + B.exp()), lambda a, b: a - 1 / (2 + np.exp(b))),
    (A.sign() * B + B.abs(), lambda a, b: np.sign(a) * b + np.abs(b)),
]


def missing(expression):
    raise AttributeError("_qpy_replay")


def renamed(old, new):
    def replay(expression):
        steps = [(str(step.op).replace(old, new), step) for step in REPLAY(expression)]
        return [SimpleNamespace(op=op, lhs=step.lhs, rhs=step.rhs) for op, step in steps]

    return replay


@pytest.mark.parametrize(
    "replay", [REPLAY, missing, renamed("SIN", "COS"), renamed("MUL", "TIMES"), lambda _: None]
)
def test_values_and_derivatives_are_true(replay, monkeypatch, caplog):
    monkeypatch.setattr(expression_trees, "replay_of", replay)
    features = SymbolicFeatures([expression for expression, _ in CASES], ["a", "b"])
    assert ("evaluated slowly" in caplog.text) == (replay is not REPLAY)

    def truth(points):
        return np.array([function(*points.T) for _, function in CASES])

    points = np.random.default_rng(0).uniform(-2, 2, (6, 2))
    assert features.mixing @ features.values(points).T == pytest.approx(truth(points))
    which, variables, slopes = features.derivatives(points)
    for variable, step in enumerate(1e-6 * np.eye(2)):
        own = variables == variable
        expected = (truth(points + step) - truth(points - step)) / 2e-6
        found = features.mixing[:, which[own]] @ slopes[:, own].T
        assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("ansatz", [None, QAOA(1)])
def test_a_run_finds_the_same_answer(ansatz, monkeypatch):
    def best():
        optimizer = BilevelOptimizer(FastSampler(), ansatz=ansatz, seed=1)
        return optimizer.run(small_problem(), budget=40).best

    usual = best()
    monkeypatch.setattr(expression_trees, "replay_of", missing)
    found = best()
    assert (found.bitstring, found.value) == (usual.bitstring, pytest.approx(usual.value))


def test_a_coefficient_of_the_wrong_type_is_still_named(caplog):
    with pytest.raises(TypeError, match="must be a number or a ParameterExpression"):
        SymbolicFeatures([A, "x"], ["a"])
    assert not caplog.text
