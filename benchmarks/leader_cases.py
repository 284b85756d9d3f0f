"""Leader–follower instances, with exact answers that owe nothing to the library.

In a `Case` the follower minimizes (base + Σⱼ slope[j]·effect(λⱼ) on item `owned[j]`)·x, under
low ≤ A·x ≤ high.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
from qiskit.circuit import Parameter
from scipy.optimize import Bounds, LinearConstraint, milp, minimize
from scipy.sparse import block_array, block_diag, coo_array, hstack

from qiskit_crid import LeaderFollowerProblem, models

# Costs this close are a tie, which the follower breaks against the leader.
TIE = 1e-6


def least(costs, rows, low, high, integer, upper):
    """The minimizer of a MILP whose columns start at 0."""
    constraints, exact = LinearConstraint(rows, low, high), {"mip_rel_gap": 0}
    limits = Bounds(0, upper)
    return milp(costs, constraints=constraints, integrality=integer, bounds=limits, options=exact).x


@dataclass
class Case:
    """The leader earns its prices on the items that it owns."""

    base: np.ndarray
    owned: np.ndarray
    top: np.ndarray
    rows: np.ndarray
    high: np.ndarray
    low: np.ndarray | float = -np.inf

    def effect(self, controls):
        return controls

    def costs(self, controls):
        return self.base + np.bincount(self.owned, self.effect(controls), len(self.base))

    def pay(self, controls):
        return np.bincount(self.owned, controls, len(self.base))

    def score(self, value, best):
        return value / best

    @cached_property
    def feasible(self):
        every = np.arange(2 ** len(self.base))[:, None] >> np.arange(len(self.base)) & 1
        sums = every @ self.rows.T
        return every[((self.low <= sums) & (sums <= self.high)).all(axis=1)].astype(float)

    def respond(self, controls):
        return least(self.costs(controls), self.rows, self.low, self.high, 1, 1).round()

    def true_value(self, controls):
        """What the leader gets from an exact follower who breaks ties against it."""
        costs, pay = self.costs(controls), self.pay(controls)
        if len(self.base) <= 16:
            spent = self.feasible @ costs
            return (self.feasible[spent <= spent.min() + TIE] @ pay).min()
        best = self.respond(controls)
        # Magnified, so that the solver's own tolerance is well inside a tie.
        rows = np.vstack([self.rows, 1e3 * costs])
        high = np.append(self.high, 1e3 * (costs @ best + TIE))
        worst = least(pay, rows, -np.inf, high, 1, 1).round()
        return pay @ (worst if costs @ worst <= costs @ best + 2 * TIE else best)

    def relax(self, seen):
        """Prices, revenue and the follower's cost, if it only had to do as well as `seen`."""
        n, m = len(self.base), len(self.top)
        # The columns are x, λ, and each price that is actually paid.
        bought, one, none = self.top[:, None] * np.eye(n)[self.owned], np.eye(m), np.zeros((m, m))
        blocks = [
            ([self.rows, np.zeros((len(self.rows), 2 * m))], self.low, self.high),
            ([-bought, none, one], -np.inf, 0),
            ([0 * bought, -one, one], -np.inf, 0),
            ([bought, one, -one], -np.inf, self.top),
            (
                [np.tile(self.base, (len(seen), 1)), -seen[:, self.owned], np.ones((len(seen), m))],
                -np.inf,
                seen @ self.base,
            ),
        ]
        rows = np.vstack([np.hstack(parts) for parts, _, _ in blocks])
        low, high = (
            np.concatenate([np.broadcast_to(block[side], len(block[0][0])) for block in blocks])
            for side in (1, 2)
        )
        kinds = np.repeat([0, 1, 2], [n, m, m])
        upper = np.concatenate([np.ones(n), self.top, self.top])
        found = least(-1.0 * (kinds == 2), rows, low, high, kinds == 0, upper)
        revenue = found[kinds == 2].sum()
        return found[kinds == 1], revenue, self.base @ found[:n] + revenue

    def optimum(self):
        """By classical cutting planes: the value, and the exact follower solves that it took."""
        seen = [self.respond(0 * self.top), self.respond(self.top)]
        while True:
            controls, value, cost = self.relax(np.array(seen))
            seen.append(self.respond(controls))
            if self.costs(controls) @ seen[-1] >= cost - 1e-4:
                return value, len(seen)

    def constraints(self):
        return [
            models.Constraint({i: c for i, c in enumerate(row) if c}, "<=", most, slack=False)
            for row, most in zip(self.rows, self.high, strict=True)
        ]

    def problem(self):
        priced = {item: (0, top) for item, top in zip(self.owned.tolist(), self.top, strict=True)}
        return models.pricing(dict(enumerate(-self.base)), priced, self.constraints())

    def names(self):
        """The controls' names in `problem`."""
        return [f"price_{item}" for item in self.owned]


class Warped(Case):
    """The customer feels a price as λ·(1 + λ/top)/2."""

    def effect(self, controls):
        return controls * (1 + controls / self.top) / 2

    def problem(self):
        prices = np.array([Parameter(name) for name in self.names()])
        felt = dict(zip(self.owned.tolist(), self.effect(prices), strict=True))
        bounds = {price: (0, top) for price, top in zip(prices, self.top, strict=True)}
        follower = models.qubo({i: c + felt.get(i, 0) for i, c in enumerate(self.base)}, bounds)
        revenue = dict(zip(felt, prices, strict=True))
        return LeaderFollowerProblem(models.constrain(follower, self.constraints()), revenue)

    def optimum(self):
        """For each set of items sold, revenue is concave in the felt prices, over a polytope."""
        sold, kind = np.unique(self.feasible[:, self.owned], axis=0, return_inverse=True)
        cheapest = np.array(
            [(self.feasible @ self.base)[kind == k].min() for k in range(len(sold))]
        )
        best = 0.0
        for items, cost in zip(sold, cheapest, strict=True):
            rows, room = (items - sold) * self.top / 100, (cheapest - cost) / 100
            start = least(-items * self.top, rows, -np.inf, room, 0, 1)
            if start is not None:
                found = minimize(
                    lambda felt, w=items * self.top: -w @ (np.sqrt(1 + 8 * felt) - 1) / 200,
                    start,
                    method="SLSQP",
                    bounds=Bounds(0, 1),
                    constraints=LinearConstraint(rows, -np.inf, room),
                    options={"ftol": 1e-12},
                )
                best = (
                    max(best, -100 * found.fun) if (rows @ found.x <= room + 1e-8).all() else best
                )
        return best, None


@dataclass
class Interdiction(Case):
    """The leader removes items within a budget, and its value is minus the follower's profit."""

    prices: np.ndarray = None
    budget: float = 0.0

    def effect(self, controls):
        return -self.base * controls

    def pay(self, controls):
        return self.costs(controls)

    def score(self, value, best):
        return abs(best / value)

    def relax(self, seen):
        # The last column is the profit, which must be at least that of each response seen.
        size, profits = len(self.base), -seen * self.base
        rows = np.vstack([np.column_stack([profits, np.ones(len(seen))]), [*self.prices, 0]])
        low, high = [*profits.sum(axis=1), 0], [*np.full(len(seen), np.inf), self.budget]
        last = np.arange(size + 1) == size
        found = least(1.0 * last, rows, low, high, ~last, np.where(last, np.inf, 1))
        return found[:size].round(), -found[size], -found[size]

    def problem(self):
        worth, prices = dict(enumerate(-self.base)), dict(enumerate(self.prices))
        return models.interdiction(worth, self.constraints(), self.budget, costs=prices)

    def names(self):
        return [f"remove_{item}" for item in self.owned]


@dataclass
class Tolls:
    """Travellers `(origin, destination, how many)` on a directed graph."""

    graph: nx.DiGraph
    tolled: list
    trips: list

    def problem(self):
        return models.tolls(self.graph, self.tolled, self.trips)

    def names(self):
        return [f"toll_{tail}_{head}" for tail, head in self.tolled]

    def score(self, value, best):
        return value / best

    def true_value(self, controls):
        toll = dict(zip(self.tolled, controls, strict=True))

        def length(tail, head, road):
            # Of equally cheap routes, a traveller takes the one that pays the least.
            return road["weight"] + toll.get((tail, head), 0) * (1 + 1e-10)

        routes = ((nx.dijkstra_path(self.graph, a, b, length), n) for a, b, n in self.trips)
        return sum(n * toll.get(arc, 0) for route, n in routes for arc in pairwise(route))

    def optimum(self):
        """One MILP, in which node potentials show each traveller's route to be a cheapest one."""
        graph, count = self.graph, len(self.tolled)
        arcs, free = list(graph.edges), nx.restricted_view(graph, [], self.tolled)
        lengths = np.array([graph.edges[arc]["weight"] for arc in arcs])
        unit = max(nx.dijkstra_path_length(free, a, b) for a, b, _ in self.trips)
        lengths, flows = lengths / unit, -nx.incidence_matrix(graph, oriented=True).toarray()
        tolls, one = np.eye(len(arcs))[[arcs.index(arc) for arc in self.tolled]], np.eye(count)
        own, shared, low, high, gains, whole = [], [], [], [], [], []
        for origin, destination, travellers in self.trips:
            supply = np.array([(node == origin) - (node == destination) for node in graph], float)
            # A traveller's columns are its arcs, the tolls that it pays, and the potentials.
            blocks = [
                ([flows, None, None], None, supply, supply),
                ([None, None, flows.T], -tolls.T, -np.inf, lengths),
                ([lengths[None], np.ones((1, count)), -supply[None]], None, -np.inf, 0),
                ([-tolls, one, None], None, -np.inf, 0),
                ([None, one, None], -one, -np.inf, 0),
                ([tolls, -one, None], one, -np.inf, 1),
            ]
            own.append(block_array([[_sparse(part) for part in block[0]] for block in blocks]))
            for parts, of_tolls, least_sum, most_sum in blocks:
                rows = len(next(part for part in parts if part is not None))
                shared.append(np.zeros((rows, count)) if of_tolls is None else of_tolls)
                low.append(np.broadcast_to(least_sum, rows))
                high.append(np.broadcast_to(most_sum, rows))
            sizes = [len(arcs), count, len(graph)]
            gains.append(np.repeat([0, travellers, 0], sizes))
            whole.append(np.repeat([1, 0, 0], sizes))
        gain, integer = (np.concatenate([*some, np.zeros(count)]) for some in (gains, whole))
        rows = hstack([block_diag(own), coo_array(np.vstack(shared))])
        found = least(-gain, rows, np.concatenate(low), np.concatenate(high), integer, 1)
        return unit * gain @ found, None


def _sparse(part):
    return None if part is None else coo_array(part)


def priced_items(values, owned, rows, capacities, kind=Case):
    """A customer who buys items within rows·x ≤ capacities. The `owned` ones have prices."""
    values = np.array(values, dtype=float)
    return kind(-values, owned, values[owned], np.array(rows, float), np.array(capacities, float))


def removable_items(values, weights, capacity, prices, budget):
    """Knapsack interdiction."""
    size, rows = len(values), np.array([weights], float)
    return Interdiction(
        -np.array(values, float),
        np.arange(size),
        np.ones(size),
        rows,
        np.array([capacity], float),
        prices=np.array(prices, float),
        budget=budget,
    )


def read_public(path, travellers=None):
    """An instance of pricing, of tolls or of knapsack interdiction, as its authors publish it."""
    text = Path(path).read_text("utf-8")
    if Path(path).suffix == ".ki":
        lines = [[float(word) for word in line.split()] for line in text.splitlines()[:6]]
        _, (capacity,), (budget,), weights, prices, values = lines
        return removable_items(values, weights, capacity, prices, budget)
    data = json.loads(text)
    data = data.get("problem", data)
    if "K" in data:
        graph = nx.DiGraph((arc["src"], arc["dst"], {"weight": arc["cost"]}) for arc in data["A"])
        trips = [(trip["orig"], trip["dest"], trip["demand"]) for trip in data["K"][:travellers]]
        return Tolls(graph, [(arc["src"], arc["dst"]) for arc in data["A"] if arc["toll"]], trips)
    # These files count their items from 1.
    values, owned = data["base_values"], np.array(data["tolled"]) - 1
    if "weights" in data:
        return priced_items(values, owned, [data["weights"]], [data["capacity"]])
    rows = np.eye(len(values))[np.array(data["edges"]) - 1].sum(axis=1)
    return priced_items(values, owned, rows, np.ones(len(rows)))


def earned(case, controls):
    """The leader's true value at controls that are given by name."""
    return case.true_value(np.array([controls[name] for name in case.names()]))
