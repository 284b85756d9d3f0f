"""`demo`: a parametric Max-Cut on a real graph, with the exact answer beside it."""

from __future__ import annotations

from argparse import Namespace

from qiskit_crid import models
from qiskit_crid.backends.connect import connect
from qiskit_crid.backends.opening import open_backend
from qiskit_crid.cli.console import Exit, note
from qiskit_crid.cli.controls import Controls
from qiskit_crid.cli.problems import Loaded
from qiskit_crid.cli.running import or_partial
from qiskit_crid.cli.solve import exit_code
from qiskit_crid.cli.text import solve_text
from qiskit_crid.optimizer import BilevelOptimizer

_SEED = 7
# The most jobs on a device, where each waits in a queue and costs QPU seconds besides its shots.
_REMOTE_JOBS = 12


def demo(args: Namespace) -> Exit:
    """Solve the problem on a backend. The check then tries every bitstring."""
    import networkx as nx

    graph = nx.florentine_families_graph()
    with open_backend(args.backend) as backend:
        adapter = connect(backend.sampler)
        width = len(graph) if adapter.target is None else adapter.target.num_qubits
        size = f"{len(graph)} Florentine families"
        if width < len(graph):
            note(f"{backend.name} has only {width} qubits, so this is a smaller problem.")
            size = f"the {width} best connected of {size}"
            ranked = sorted(graph, key=lambda family: -graph.degree[family])
            graph.remove_nodes_from(ranked[width:])
        problem = models.response_maxcut(graph, seed=_SEED)
        ((name, (low, high)),) = problem.hamiltonian.bounds.items()
        size += f", {len(graph.edges)} marriage ties weighted by {name} in [{low:g}, {high:g}]"
        optimizer = BilevelOptimizer(backend.sampler, pass_manager=backend.pass_manager, seed=_SEED)
        max_jobs = _REMOTE_JOBS if adapter.remote else None
        if adapter.remote:
            plan = optimizer.plan(problem, max_jobs=max_jobs)
            note(
                f"This takes at most {plan.jobs} jobs and about {plan.qpu_seconds:.0f} QPU seconds."
            )
        result = or_partial(lambda: optimizer.run(problem, max_jobs=max_jobs))
    print(solve_text(Loaded("maxcut", size, problem, Controls({})), result))
    return exit_code([result])
