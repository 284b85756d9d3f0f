"""QAOA's hops through IBM's real client, against the loopback server."""

import networkx as nx

from qiskit_crid import QAOA, BilevelOptimizer, models


def test_hops_are_read_on_the_qubits_of_the_ansatz(cloud, profile):
    objectives = [models.maxcut(nx.path_graph(4)), models.qubo({n: 1.0 + n for n in range(4)})]
    with profile("ibm") as backend:
        optimizer = BilevelOptimizer(backend.sampler, ansatz=QAOA(1), shots=1, seed=1)
        front = optimizer.front(objectives, budget=12, max_jobs=6)
    assert "hop" in front.message.lower()
    assert len({tuple(job.qubits) for job in cloud.jobs}) == 1
