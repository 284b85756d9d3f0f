"""Slow and obvious references, and problems that many tests share."""

import itertools

import networkx as nx
import numpy as np
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_crid import BilevelProblem, FastSampler, ParametricHamiltonian, models

T = Parameter("t")


def small_operator():
    """No two qubits are alike, so any mix-up of bit order changes the answer."""
    labels = ["ZZII", "IZZI", "IIZZ", "IIIZ", "ZIZZ", "IZII", "IIII"]
    return SparsePauliOp(
        labels, [T.sin(), 1 - T / 2, 0.4 * T, -0.7, 0.3 * T.cos(), 0.2, (T - 1) ** 2]
    )


def small_problem(sense="min", outer_sense=None, scale=1.0, offset=0.0):
    operator = small_operator() * scale + SparsePauliOp("IIII", offset)
    return BilevelProblem(ParametricHamiltonian(operator, {T: (0, 3)}), sense, outer_sense)


def cut_problem(size=8, seed=0, family="periodic", **options):
    graph = nx.gnp_random_graph(size, 0.5, seed=seed)
    return models.response_maxcut(graph, family, seed=seed, **options)


def diagonal(problem, controls):
    """Every bitstring's value, by position in the statevector."""
    return problem.hamiltonian.at(controls).to_matrix(sparse=True).diagonal().real


def inner_optimum(problem, controls):
    values = diagonal(problem, controls)
    return values.min() if problem.sense == "min" else values.max()


def brute_force(problem, points=601):
    """The bilevel optimum on a grid."""
    bounds = problem.hamiltonian.bounds
    grids = [np.linspace(low, high, points) for low, high in bounds.values()]
    values = [
        inner_optimum(problem, dict(zip(bounds, s, strict=True))) for s in itertools.product(*grids)
    ]
    return min(values) if problem.outer_sense == "min" else max(values)


def expectation(problem, circuit, controls):
    return Statevector(circuit).expectation_value(problem.hamiltonian.at(controls)).real


def exact_value(problem, result):
    return expectation(problem, result.circuit, result.controls)


class Spy(BaseSamplerV2):
    """Notes what is submitted. Its shots depend on the rows alone, so runs can be compared.

    With `fresh`, a job that repeats an earlier one's rows gets new shots.
    """

    def __init__(self, fail_at=None, failure=None, fresh=False):
        self._fresh = fresh
        self.pubs, self._results = [], []
        self.jobs = 0
        self._fail_at, self._failure = fail_at, failure
        self._sampler = FastSampler()

    @property
    def rows(self):
        return sum(pub.size for pub in self.pubs)

    @property
    def seen(self):
        return {bits for result in self._results for bits in result.join_data().get_counts()}

    def run(self, pubs, *, shots=None):
        if self.jobs == self._fail_at:
            raise self._failure
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        self.pubs += pubs
        self.jobs += 1
        values = pubs[0].parameter_values.as_array()
        self._sampler.reseed(int(np.abs(values).sum() * 1e6) + self._fresh * self.jobs)
        job = self._sampler.run(pubs)
        self._results += job.result()
        return job
