"""Random leader–follower instances, with exact answers that owe nothing to the library.

The follower minimizes (base + Σⱼ slope[j]·effect(λⱼ) on item `owned[j]`)·x, under low ≤ A·x ≤ high.
"""

import json
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
from qiskit.circuit import Parameter
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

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
    arcs: list = field(default_factory=list)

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
        if not self.arcs:
            return models.pricing(
                dict(enumerate(-self.base)), self.owned.tolist(), self.constraints()
            )
        graph = nx.DiGraph(
            (*arc, {"weight": c}) for arc, c in zip(self.arcs, self.base, strict=True)
        )
        tolled = {self.arcs[arc]: (0, top) for arc, top in zip(self.owned, self.top, strict=True)}
        return models.tolls(graph, tolled, [(0, max(graph))])

    def names(self):
        """The controls' names in `problem`."""
        if self.arcs:
            return ["toll_{}_{}".format(*self.arcs[arc]) for arc in self.owned]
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


def independent_sets(rng, items=16, priced=6, density=0.25, kind=Case):
    """After Bui, Carvalho and Neto: values of 50 to 150, and 1.3 times that if priced."""
    values, owned = rng.integers(50, 151, items), np.sort(rng.permutation(items)[:priced])
    values[owned] = np.rint(1.3 * values[owned])
    pairs = [pair for pair in combinations(range(items), 2) if rng.random() < density]
    rows = np.eye(items)[np.array(pairs)].sum(axis=1)
    return kind(-1.0 * values, owned, 1.0 * values[owned], rows, np.ones(len(rows)))


def knapsack(rng):
    """Twelve items worth about 10 a unit of weight, five of them priced and worth double."""
    weights, owned = 1.0 * rng.integers(1, 10, 12), np.sort(rng.permutation(12)[:5])
    values = np.rint(10 * weights * rng.uniform(0.75, 1.25, 12))
    values[owned] *= 2
    return Case(-values, owned, values[owned], weights[None], np.array([weights.sum() // 2]))


def roads(rng):
    """A line of 8 nodes with 9 short cuts. Five arcs have a toll, and cost half without it."""
    while True:
        jumps = [(a, b) for a, b in combinations(range(8), 2) if b - a in (2, 3)]
        arcs = [(a, a + 1) for a in range(7)] + [jumps[k] for k in rng.permutation(len(jumps))[:9]]
        tails, heads = np.array(arcs).T
        costs, owned = (
            1.0 * (heads - tails) * rng.integers(5, 36, 16),
            np.sort(rng.permutation(16)[:5]),
        )
        costs[owned] = np.ceil(costs[owned] / 2)
        flows, ends = (np.eye(8)[tails] - np.eye(8)[heads]).T, np.eye(8)[0] - np.eye(8)[7]
        case = Case(costs, owned, np.ones(5), flows, ends, ends, arcs)
        lengths, free = case.feasible @ costs, ~case.feasible[:, owned].any(axis=1)
        if free.any() and (saving := lengths[free].min() - lengths.min()) >= 10:
            case.top *= saving + 1
            return case


def interdiction(rng):
    """Twelve items. The follower can carry 40% of their weight; the leader can pay for 30%."""
    profits, weights, prices = (1.0 * rng.integers(1, most + 1, 12) for most in (100, 9, 100))
    capacity, budget = np.floor([0.4 * weights.sum()]), np.floor(0.3 * prices.sum())
    items = np.arange(12)
    return Interdiction(
        -profits, items, np.ones(12), weights[None], capacity, prices=prices, budget=budget
    )


def read_knapsack_pricing(path):
    """An instance of Bui, Carvalho and Neto, whose priced items count from 1."""
    data = json.loads(Path(path).read_text("utf-8"))["problem"]
    values, owned = np.array(data["base_values"]), np.array(data["tolled"]) - 1
    return Case(
        -values,
        owned,
        values[owned],
        np.array([data["weights"]], float),
        np.array([data["capacity"]]),
    )


FAMILIES = {
    "independent sets": independent_sets,
    "knapsack": knapsack,
    "tolls": roads,
    "interdiction": interdiction,
    "non-linear": lambda rng: independent_sets(rng, kind=Warped),
    "40 items": lambda rng: independent_sets(rng, 40, 10, 0.15),
}


def make(family, seed):
    """An instance, drawn again until the leader can make a difference to the follower."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    while True:
        case = FAMILIES[family](rng)
        least_cost, most_cost = (
            case.costs(at) @ case.respond(at) for at in (0 * case.top, case.top)
        )
        if most_cost > least_cost + TIE:
            return case
