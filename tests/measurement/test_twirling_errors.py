"""Reported errors against the true spread, when the shots of a randomization are alike."""

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.quantum_info import SparsePauliOp

from qiskit_crid import BilevelOptimizer, BilevelProblem, ParametricHamiltonian
from qiskit_crid.backends.adapter import SamplerAdapter

COPIES, EACH = 32, 8


class Twirled(BaseSamplerV2):
    """Each randomization reads 1 with a chance of its own: 0.5 − `swing` or 0.5 + `swing`."""

    def __init__(self, swing):
        self.swing, self.rng = swing, np.random.default_rng(0)

    def run(self, pubs, *, shots=None):
        self.rows = pubs[0].size
        return self

    def result(self):
        chances = 0.5 + self.swing * self.rng.choice([-1, 1], (self.rows, COPIES, 1))
        ones = self.rng.random((self.rows, COPIES, EACH)) < chances
        bits = BitArray.from_bool_array(ones.reshape(self.rows, -1, 1))
        return PrimitiveResult([SamplerPubResult(DataBin(meas=bits, shape=(self.rows,)))])


@pytest.mark.parametrize(("pauli", "swing"), [("Z", 0.0), ("Z", 0.3), ("X", 0.3)])
def test_the_error_includes_the_spread_among_randomizations(pauli, swing, monkeypatch):
    monkeypatch.setattr(SamplerAdapter, "batches", lambda self, shots: (COPIES, EACH))
    t = Parameter("t")
    problem = BilevelProblem(ParametricHamiltonian(SparsePauliOp([pauli], [t]), {t: (0, 1)}))
    optimizer = BilevelOptimizer(Twirled(swing), shots=COPIES * EACH)
    size = len(optimizer.run(problem, budget=8).point)
    errors = [optimizer.evaluate(problem, {t: 1}, [1] * size).std_error for _ in range(25)]
    between = (2 * swing) ** 2
    true = np.sqrt((between + (1 - between) / EACH) / COPIES)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(true, rel=0.1)
