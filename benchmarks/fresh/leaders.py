"""Leaders' problems of many shapes and scales. The tolerance is 0.1% of the optimum.

Beside the default stand the controls that the shots alone chose (`verify=0`), and those that the
same master chooses from as many uniformly random bitstrings. The exact answers come from classical
cutting planes, a MILP or enumeration.
"""

from itertools import combinations

import networkx as nx
import numpy as np
from leader_cases import Interdiction, Tolls, Warped, earned, priced_items, removable_items
from scipy.spatial import Delaunay

from fresh.trial import Trial
from qiskit_crid import BilevelOptimizer, FastSampler, models
from qiskit_crid.measurement.bits import pack
from qiskit_crid.questions.leader.conclusion import conclude
from qiskit_crid.questions.leader.master import Master
from qiskit_crid.questions.leader.search import allowed_controls

TOLERANCE = 1e-3


def judged(name, seed, problem, true_value, best):
    """`true_value` maps controls by name to what they earn, in the problem's own sign."""
    result = BilevelOptimizer(FastSampler(), seed=seed).run(problem)

    def error(value):
        return abs(value - best) / abs(best) / TOLERANCE

    core, value = problem.core, true_value(result.controls)
    chance = Master(core, allowed_controls(core))
    shape = result.usage.shots, problem.follower.hamiltonian.num_qubits
    chance.add(pack(np.random.default_rng(seed).integers(0, 2, shape, dtype=np.uint8)))
    conclude(chance, 0, hurried=False)
    beside = {
        "shots alone": error(result.shots_value),
        "uniform shots": error(true_value(core.box.named(chance.controls))),
    }
    return Trial(name, [result], [error(value)], beside, abs(result.value - value) <= 1e-6 * best)


def judged_case(name, seed, case, best):
    # A case's interdiction maximizes minus the profit, where the model minimizes the profit.
    sign = -1 if isinstance(case, Interdiction) else 1
    return judged(name, seed, case.problem(), lambda at: sign * earned(case, at), sign * best)


def road_map(rng, towns):
    """Towns at random places, joined as in a triangulation. Lengths are in any unit."""
    places, unit = rng.random((towns, 2)), 10.0 ** rng.integers(0, 5)
    graph = nx.Graph(
        pair for cell in Delaunay(places).simplices.tolist() for pair in combinations(cell, 2)
    )
    for a, b, road in graph.edges(data=True):
        road["weight"] = unit * np.linalg.norm(places[a] - places[b]) * rng.uniform(1, 2)
    return graph


def tolls(seed):
    rng = np.random.default_rng([1, seed])
    while True:
        graph = road_map(rng, rng.integers(8, 18)).to_directed()
        arcs = list(graph.edges)
        tolled = [arcs[k] for k in rng.choice(len(arcs), rng.integers(4, 13), replace=False)]
        for arc in tolled:
            graph.edges[arc]["weight"] *= 0.3
        ends = [
            rng.choice(len(graph), 2, replace=False).tolist() for _ in range(rng.integers(1, 7))
        ]
        trips = [(*pair, round(rng.lognormal(2, 1), 1) + 0.1) for pair in ends]
        free, case = nx.restricted_view(graph, [], tolled), Tolls(graph, tolled, trips)
        if all(nx.has_path(free, *pair) for pair in ends) and (best := case.optimum()[0]) > 1e-2:
            return judged_case(f"{len(arcs)} arcs, {len(trips)} trips", seed, case, best)


def conflicts(rng, size):
    pairs = [pair for pair in combinations(range(size), 2) if rng.random() < 5 / size]
    return np.eye(size)[np.array(pairs)].sum(axis=1), np.ones(len(pairs))


def pricing(seed):
    rng = np.random.default_rng([2, seed])
    while True:
        size, shape = rng.integers(12, 41), ("conflicts", "knapsacks", "cover")[seed % 3]
        values = np.round(rng.uniform(20, 100, size) * 10.0 ** rng.integers(0, 4), 2)
        owned = np.sort(rng.permutation(size)[: rng.integers(3, 9)])
        values[owned] *= 1.5
        if shape == "conflicts":
            case = priced_items(values, owned, *conflicts(rng, size))
        elif shape == "knapsacks":
            rows = np.round(rng.uniform(1, 50, (rng.integers(1, 4), size)), 1)
            case = priced_items(values, owned, rows, np.round(rows.sum(axis=1) * 0.4) + 0.05)
        else:
            # The customer must cover every need. The seller's items cost only their prices.
            needs = np.array([rng.permutation(size) < 4 for _ in range(size // 2)], float)
            case = priced_items(-values, owned, -needs, -np.ones(len(needs)))
            case.base[owned], case.top = 0, np.full(len(owned), values.max())
        if (best := case.optimum()[0]) > 1e-2:
            return judged_case(f"{shape}, {len(owned)} of {size}", seed, case, best)


def curved_pricing(seed):
    """The customer feels a price non-linearly, so there is no bound to prove the optimum with."""
    rng = np.random.default_rng([3, seed])
    while True:
        size = rng.integers(10, 17)
        values, owned = (
            rng.uniform(50, 150, size),
            np.sort(rng.permutation(size)[: rng.integers(2, 7)]),
        )
        values[owned] *= 1.3
        case = priced_items(values, owned, *conflicts(rng, size), kind=Warped)
        if (best := case.optimum()[0]) > 1e-2:
            return judged_case(f"{len(owned)} of {size}", seed, case, best)


def interdiction(seed):
    rng = np.random.default_rng([4, seed])
    size = rng.integers(10, 23)
    values, weights, prices = rng.integers(1, 101, (3, size))
    capacity, budget = np.floor(rng.uniform(0.15, 0.4, 2) * [weights.sum(), prices.sum()])
    case = removable_items(values * 10 ** rng.integers(0, 4), weights, capacity, prices, budget)
    return judged_case(f"{size} items", seed, case, case.optimum()[0])


def path_interdiction(seed):
    rng = np.random.default_rng([5, seed])
    graph, budget = road_map(rng, rng.integers(10, 31)), int(rng.integers(2, 6))
    delays = {(a, b): length * rng.uniform(0.5, 3) for a, b, length in graph.edges(data="weight")}
    hops = nx.shortest_path_length(graph, 0)
    end = max(hops, key=hops.get)

    def route(blocked):
        def length(a, b, road):
            return road["weight"] + sum(delays[arc] for arc in blocked & {(a, b), (b, a)})

        return nx.single_source_dijkstra(graph, 0, end, weight=length)

    def longest(blocked):
        """A block that is not on the shortest route changes nothing, so only those are tried."""
        length, nodes = route(blocked)
        roads = {arc for pair in nx.utils.pairwise(nodes) for arc in (pair, pair[::-1])}
        further = (roads & delays.keys()) - blocked if len(blocked) < budget else ()
        return max([length, *(longest(blocked | {road}) for road in further)])

    def true_value(controls):
        return route({(a, b) for a, b in delays if controls[f"block_{a}_{b}"]})[0]

    problem = models.path_interdiction(graph, 0, end, budget, delays=delays)
    name = f"{len(delays)} roads, {budget} blocks"
    return judged(name, seed, problem, true_value, longest(frozenset()))


KINDS = {
    kind.__name__.replace("_", "-"): kind
    for kind in (tolls, pricing, curved_pricing, interdiction, path_interdiction)
}
