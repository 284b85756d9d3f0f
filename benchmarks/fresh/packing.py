"""Binary programs, fronts over set partitions, and unconstrained problems with controls.

The tolerance is 0.1% of the optimum, and for a front 1% of the exact hypervolume. Exact answers
come from HiGHS or from enumeration. Beside each run stand the best of 20 random feasible solutions
(the first that HiGHS finds for a random objective), and a tabu search that looks at as many
bitstrings as a run has shots at most.
"""

import itertools
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import moocore
import networkx as nx
import numpy as np
import scipy
from qiskit.circuit import Parameter

from fresh.trial import Trial
from qiskit_crid import BilevelOptimizer, FastSampler, models
from qiskit_crid.classical.local_search import tabu_search
from qiskit_crid.util import milp

TOLERANCE = 1e-3
FRONT_TOLERANCE = 1e-2
RANDOM_SOLUTIONS = 20
CANDIDATES = 512_000


@dataclass
class Program:
    """Minimize costs·x over bits, with low ≤ rows·x ≤ high."""

    name: str
    costs: np.ndarray
    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def __post_init__(self):
        self.low, self.high = (np.full(len(self.rows), end, float) for end in (self.low, self.high))

    def allows(self, ones):
        sums = self.rows @ ones
        return bool(((self.low - 1e-9 <= sums) & (sums <= self.high + 1e-9)).all())

    def solve(self, costs, **options):
        """HiGHS's best solution for any costs, or None."""
        found = milp.solve(costs, (0, 1), True, self.rows, (self.low, self.high), options=options)
        return None if found.values is None else found.values.round()

    def sides(self):
        for row, low, high in zip(self.rows, self.low, self.high, strict=True):
            terms = {f"x{k}": float(row[k]) for k in np.flatnonzero(row)}
            if terms:
                relation = "==" if low == high else "<=" if high < np.inf else ">="
                yield terms, relation, float(high if high < np.inf else low)

    def problem(self, costs):
        objective = models.qubo({f"x{k}": float(cost) for k, cost in enumerate(costs)})
        return models.constrain(objective, [models.Constraint(*side) for side in self.sides()])

    def read_from_file(self):
        """The problem, by way of an LP file."""

        def text(terms):
            return " ".join(f"{weight:+g} {name}" for name, weight in terms.items())

        objective = {f"x{k}": cost for k, cost in enumerate(self.costs)}
        rows = [
            f"r{number}: {text(terms)} {relation.replace('==', '=')} {bound:g}"
            for number, (terms, relation, bound) in enumerate(self.sides())
        ]
        lines = ["Minimize", text(objective), "Subject To", *rows, "Binary", *objective, "End"]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "program.lp"
            path.write_text("\n".join(lines), "utf-8")
            return models.read_problem(path)

    def random_solutions(self, rng):
        draws = rng.standard_normal((RANDOM_SOLUTIONS, len(self.costs)))
        return [self.solve(costs, mip_max_improving_sols=1) for costs in draws]

    def local_search(self, costs, start, candidates):
        """The best solution of a tabu search from a feasible start."""
        rows, limits = np.r_[self.rows, -self.rows], np.r_[self.high, -self.low] + 1e-9
        binding = np.isfinite(limits)
        matrix = scipy.sparse.csr_array(rows[binding], dtype=float)
        masks, steps = np.eye(len(costs), dtype=bool), candidates // len(costs)
        found = tabu_search(masks, -costs / 2, matrix, limits[binding], start, steps)
        return start if found is None else found


def knapsacks(rng):
    """One to eight capacities. In half of the draws an item's value follows its weights."""
    items = int(rng.integers(25, 151))
    rows = rng.integers(1, rng.choice([20, 200]), (rng.integers(1, 9), items))
    values = rng.integers(1, 200, items) + rng.integers(2) * 2 * rows.mean(axis=0).round()
    room = (rows.sum(axis=1) * rng.uniform(0.2, 0.6)).round()
    return Program(f"{len(rows)} knapsacks", -values, rows, -np.inf, room)


def independent_set(rng):
    nodes = int(rng.integers(25, 151))
    edges = int(nodes * rng.uniform(1.5, 4))
    graph = nx.gnm_random_graph(nodes, edges, seed=int(rng.integers(2**31)))
    rows = nx.incidence_matrix(graph).T.toarray()
    return Program("independent set", -rng.integers(1, 50, nodes), rows, -np.inf, 1)


def random_sets(rng, elements, columns, planted):
    """Elements × sets of 2 to 6 of them. The first sets make up `planted` partitions."""
    sets = []
    for _ in range(planted):
        cuts = rng.integers(2, 7, elements).cumsum()
        sets += np.split(rng.permutation(elements), cuts[cuts < elements])
    while len(sets) < columns:
        sets.append(rng.choice(elements, rng.integers(2, 7), replace=False))
    return np.array([np.isin(np.arange(elements), one) for one in sets], dtype=float).T


def set_costs(rng, rows):
    """Costs that follow the sets' sizes, or not."""
    return (rng.uniform(20, 100, rows.shape[1]) * rows.sum(axis=0) ** rng.integers(2)).round()


def set_packing(rng):
    rows = random_sets(rng, int(rng.integers(15, 60)), int(rng.integers(40, 151)), 0)
    return Program("set packing", -set_costs(rng, rows), rows, -np.inf, 1)


def partition(rng, most_elements=36):
    """A few partitions are planted, or else each element can be covered alone, at a high cost."""
    elements, planted = int(rng.integers(15, most_elements)), int(rng.choice([0, 3]))
    rows = random_sets(rng, elements, int(rng.integers(170, 211)), planted)
    costs = set_costs(rng, rows)
    if not planted:
        rows, costs = np.c_[rows, np.eye(elements)], np.r_[costs, np.full(elements, 160)]
    return Program(f"partition of {elements}", costs, rows, 1, 1)


def cover(rng):
    elements = int(rng.integers(30, 91))
    rows = random_sets(rng, elements, int(rng.integers(180, 221)), 1)
    return Program(f"cover of {elements}", set_costs(rng, rows), rows, 1, np.inf)


def assignment(rng):
    """Each task goes to one agent, and each agent has a capacity."""
    agents, tasks = int(rng.integers(3, 7)), int(rng.integers(12, 26))
    loads = rng.integers(5, 26, (agents, tasks))
    rows = np.r_[np.tile(np.eye(tasks), agents), scipy.linalg.block_diag(*loads)]
    low = np.r_[np.ones(tasks), np.full(agents, -np.inf)]
    high = np.r_[np.ones(tasks), (0.9 * loads.sum(axis=1) / agents).round()]
    return Program("assignment", rng.integers(10, 60, loads.size), rows, low, high)


def mixed_rows(rng):
    """Sparse equalities, and inequalities of both kinds, that a random bitstring meets."""
    width = int(rng.integers(40, 121))
    equal, unequal = int(rng.integers(3, 10)), int(rng.integers(4, 14))
    rows = np.r_[
        rng.integers(1, rng.choice([2, 6]), (equal, width)) * (rng.random((equal, width)) < 0.15),
        rng.integers(-6, 20, (unequal, width)) * (rng.random((unequal, width)) < 0.3),
    ]
    sums = rows @ (rng.random(width) < 0.4)
    kinds = np.r_[np.zeros(equal), rng.choice([-1, 1], unequal)]
    ends = sums + kinds * rng.integers(0, 10, len(rows))
    low, high = np.where(kinds > 0, -np.inf, ends), np.where(kinds < 0, np.inf, ends)
    return Program(
        "mixed rows", rng.integers(10, 100, width) * rng.choice([-1, 1]), rows, low, high
    )


def route(rng):
    """The cheapest way across a grid of one-way and two-way roads."""
    grid = nx.grid_2d_graph(int(rng.integers(5, 9)), int(rng.integers(7, 11)))
    roads = nx.DiGraph(list(grid.edges))
    roads.add_edges_from((head, tail) for tail, head in grid.edges if rng.random() < 0.8)
    rows = nx.incidence_matrix(roads, nodelist=list(grid), oriented=True).toarray()
    inflow = np.r_[-1, np.zeros(len(grid) - 2), 1]
    return Program("route", rng.integers(1, 30, rows.shape[1]), rows, inflow, inflow)


def optimizer(seed):
    return BilevelOptimizer(FastSampler(), seed=seed)


def bits_of(solution):
    return np.array([solution.assignment[f"x{k}"] for k in range(len(solution.assignment))])


def program_trial(shapes, seed, from_file=False):
    rng = np.random.default_rng([22, seed])
    exact = None
    while exact is None:
        program = shapes[seed % len(shapes)](rng)
        exact = program.solve(program.costs)
    costs = program.costs
    problem = program.read_from_file() if from_file else program.problem(costs)
    result = optimizer(seed).run(problem)

    def error(ones):
        excess = (costs @ ones - costs @ exact) / abs(costs @ exact)
        return excess / TOLERANCE if program.allows(ones) else np.inf

    random = program.random_solutions(rng)
    beside = {
        "random feasible": min(map(error, random)),
        "local search": error(program.local_search(costs, random[0], CANDIDATES)),
    }
    name = f"{program.name}, {len(costs)} variables"
    return Trial(name, [result], [error(bits_of(result.best))], beside)


def exact_front(program, costs):
    """By the ε-constraint method. The costs are whole numbers."""
    points, cap = [], np.inf
    while True:
        rows = np.r_[program.rows, costs[1:]]
        capped = Program("", costs[0], rows, np.r_[program.low, -np.inf], np.r_[program.high, cap])
        if (ones := capped.solve(costs[0])) is None:
            return np.array(points)
        points.append(costs @ ones)
        cap = points[-1][1] - 0.5


def partition_front(seed):
    """The hypervolume is taken from a tenth of the exact front's range beyond its worst values."""
    rng = np.random.default_rng([23, seed])
    program = partition(rng, most_elements=22)
    costs = np.array([program.costs, rng.integers(20, 200, len(program.costs))])
    front = optimizer(seed).front([program.problem(row) for row in costs])
    exact = moocore.filter_dominated(exact_front(program, costs))
    corner = exact.max(axis=0) + 0.1 * np.ptp(exact, axis=0) + 1

    def error(solutions):
        values = np.array([costs @ ones for ones in solutions if program.allows(ones)] or [corner])
        share = moocore.hypervolume(values, ref=corner) / moocore.hypervolume(exact, ref=corner)
        return (1 - share) / FRONT_TOLERANCE

    random = program.random_solutions(rng)
    sums = [np.array([weight, 1 - weight]) @ costs for weight in np.linspace(0, 1, 8)]
    searched = [program.local_search(one, random[0], CANDIDATES // len(sums)) for one in sums]
    beside = {"random feasible": error(random), "local search": error(searched)}
    name = f"{program.name}, {len(exact)} points"
    return Trial(name, [front], [error(map(bits_of, front.solutions))], beside)


def parametric(seed):
    """Couplings a + b·sin t + c·cos t on a random graph, with one control t or two.

    A bitstring's best value over each control is then a formula, so enumeration is exact.
    """
    rng = np.random.default_rng([24, seed])
    width, count = int(rng.integers(10, 23)), int(rng.integers(1, 3))
    pairs = [pair for pair in itertools.combinations(range(width), 2) if rng.random() < 5 / width]
    keys = [(k,) for k in range(width)] + pairs
    parts = rng.standard_normal((len(keys), 3)) * 10.0 ** rng.integers(-3, 4)
    owners = rng.integers(count, size=len(keys))
    controls = [Parameter(f"t{k}") for k in range(count)]
    terms = {
        key: a + b * controls[owner].sin() + c * controls[owner].cos()
        for key, (a, b, c), owner in zip(keys, parts.tolist(), owners, strict=True)
    }
    bounds = dict.fromkeys(controls, (-0.3, 2 * np.pi))
    result = optimizer(seed).run(models.qubo(terms, bounds, variables=range(width)))
    first, last = (np.array([key[end] for key in keys]) for end in (0, -1))

    def values(numbers):
        ones = (numbers[:, None] >> np.arange(width) & 1).astype(bool)
        held = (ones[:, first] & ones[:, last]).astype(float)
        swings = [held @ (parts[:, 1:] * (owners == k)[:, None]) for k in range(count)]
        return held @ parts[:, 0] - sum(np.hypot(*swing.T) for swing in swings)

    def descend(number):
        while True:
            options = np.r_[number, number ^ 1 << np.arange(width)]
            if (best := options[values(options).argmin()]) == number:
                return number
            number = best

    blocks = np.array_split(np.arange(2**width), max(2**width >> 14, 1))
    exact = min(values(block).min() for block in blocks)
    ones = np.array([result.best.assignment[k] for k in range(width)])
    at = np.array([result.best.controls[control.name] for control in controls])[owners]
    weights = parts[:, 0] + parts[:, 1] * np.sin(at) + parts[:, 2] * np.cos(at)
    random = rng.integers(2**width, size=result.usage.shots)
    found = {
        "run": weights @ (ones[first] * ones[last]),
        "random feasible": values(random).min(),
        "local search": values(np.array([descend(one) for one in random[:20]])).min(),
    }
    errors = {method: (value - exact) / abs(exact) / TOLERANCE for method, value in found.items()}
    return Trial(f"{width} qubits, {count} controls", [result], [errors.pop("run")], errors)


KINDS = {
    "packing": partial(program_trial, [knapsacks, independent_set, set_packing]),
    "partitions": partial(program_trial, [partition]),
    "covers": partial(program_trial, [cover]),
    "programs": partial(program_trial, [mixed_rows, assignment], from_file=True),
    "routes": partial(program_trial, [route]),
    "fronts": partition_front,
    "parametric": parametric,
}
