"""How often tours, knapsacks and facility location reach their optimum, with a budget and without.

Run with `python benchmarks/tours.py`. Each seed makes an instance and runs it on `FastSampler`.
Every cost or value is multiplied by 1 + 0.3·sin(t + φ), with a phase of its own and t free over a
period. So a solution's worth is a + b·sin t + c·cos t, and enumeration gives the exact optimum.
"""

import argparse
import itertools
import math
import time
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import Parameter

from qiskit_crid import BilevelOptimizer, BilevelProblem, FastSampler, models

T = Parameter("t")
BOUNDS = {T: (-0.5, 2 * math.pi)}
SWING = 0.3
BUDGET = 2000
SHOTS = 256


@dataclass
class Instance:
    """`worths` has every feasible solution's best worth, negated if more is better."""

    problem: BilevelProblem
    worths: np.ndarray
    classical: float


def varying(sizes, phases):
    """The expressions, and along a new last axis the a, b and c of each."""
    expressions = np.empty(sizes.shape, dtype=object)
    for index, size in np.ndenumerate(sizes):
        expressions[index] = float(size) * (1 + SWING * (T + phases[index]).sin()) if size else 0
    parts = [np.ones_like(phases), SWING * np.cos(phases), SWING * np.sin(phases)]
    return expressions, sizes[..., None] * np.stack(parts, axis=-1)


def least(parts):
    return parts[..., 0] - np.hypot(parts[..., 1], parts[..., 2])


def local_search(worth, start, neighbours):
    """The best of descents from random starts that look at `BUDGET` solutions in all."""
    best, left = math.inf, BUDGET
    while left > 0:
        options, value = [start()], math.inf
        while options and left > 0:
            values = [worth(one) for one in options[:left]]
            left -= len(values)
            here, gained = options[int(np.argmin(values))], min(values) < value
            value = min(value, *values)
            options = neighbours(here) if gained else []
        best = min(best, value)
    return best


def tour(size, rng):
    """Cities in the unit square. The classical method is 2-opt."""
    places = rng.random((size, 2))
    phases = np.triu(rng.uniform(0, 2 * math.pi, (size, size)), 1)
    costs, parts = varying(np.linalg.norm(places[:, None] - places, axis=2), phases + phases.T)

    def worth(orders):
        return least(parts[orders, np.roll(orders, 1, axis=-1)].sum(axis=-2))

    def reversals(order):
        cuts = itertools.combinations(range(1, size), 2)
        return [np.r_[order[:i], order[j : i - 1 : -1], order[j + 1 :]] for i, j in cuts]

    every = np.array([(0, *rest) for rest in itertools.permutations(range(1, size))])
    classical = local_search(worth, lambda: rng.permutation(size), reversals)
    return Instance(models.tour(costs, BOUNDS), worth(every), classical)


def subsets(size):
    return (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(np.uint8)


def knapsack(size, rng):
    """Values that follow the weights, and room for half. The classical method adds and swaps."""
    weights = rng.integers(20, 101, size)
    values, parts = varying(weights + rng.uniform(-10, 10, size), rng.uniform(0, 7, size))
    capacity, flips = int(weights.sum() // 2), np.eye(size, dtype=np.uint8)

    def start():
        order = rng.permutation(size)
        return flips[order[weights[order].cumsum() <= capacity]].sum(axis=0).astype(np.uint8)

    def moves(packed):
        swaps = [
            flips[i] | flips[j] for i in np.flatnonzero(packed) for j in np.flatnonzero(packed == 0)
        ]
        return [packed ^ move for move in [*flips, *swaps] if (packed ^ move) @ weights <= capacity]

    every = subsets(size)
    worths = least(every[every @ weights <= capacity] @ -parts)
    classical = local_search(lambda packed: least(packed @ -parts), start, moves)
    return Instance(models.knapsack(values, weights, capacity, BOUNDS), worths, classical)


def facilities(size, rng):
    """Four sites and `size` customers. The classical method moves one customer at a time."""
    sites, customers, opening = rng.random((4, 2)), rng.random((size, 2)), rng.uniform(0.3, 0.8, 4)
    distances = np.linalg.norm(customers[:, None] - sites, axis=2)
    costs, parts = varying(distances, rng.uniform(0, 2 * math.pi, distances.shape))

    def worth(plans):
        used = (plans[..., None] == np.arange(4)).any(axis=-2)
        return least(parts[np.arange(size), plans].sum(axis=-2)) + used @ opening

    def moves(plan):
        changes = itertools.product(range(size), range(4))
        return [np.where(np.arange(size) == c, s, plan) for c, s in changes if plan[c] != s]

    every = np.array(list(itertools.product(range(4), repeat=size)))
    classical = local_search(worth, lambda: rng.integers(0, 4, size), moves)
    return Instance(models.facility_location(opening, costs, BOUNDS), worth(every), classical)


MODELS = {"tour": tour, "knapsack": knapsack, "facilities": facilities}
CASES = ["tour-5", "tour-6", "tour-7", "tour-8", "knapsack-12", "knapsack-16", "knapsack-18"]
CASES += ["facilities-7"]


def gap(value, optimum):
    """Relative, and 0 within what the search for t leaves."""
    share = (value - optimum) / abs(optimum)
    return np.where(share > 1e-7, share, 0.0)


def measure(case, seed, budgets):
    """One instance's figures for each budget."""
    name, size = case.split("-")
    instance = MODELS[name](int(size), np.random.default_rng(seed))
    problem, optimum = instance.problem, instance.worths.min()
    optima = np.count_nonzero(gap(instance.worths, optimum) == 0)
    for budget in budgets:
        started = time.process_time()
        result = BilevelOptimizer(FastSampler(), shots=SHOTS, seed=seed).run(problem, budget=budget)
        value = result.best.value * (1 if problem.sense == "min" else -1)
        missed, usage = gap(value, optimum) if result.best.feasible else math.inf, result.usage
        bits = -math.expm1(usage.shots * math.log1p(-optima / 2**problem.hamiltonian.num_qubits))
        valid = 1 - (1 - optima / len(instance.worths)) ** usage.evaluations
        classical = gap(instance.classical, optimum) == 0
        seconds = time.process_time() - started
        yield missed, usage.evaluations, usage.jobs, bits, valid, classical, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="such as tour-8")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000, help="those below 1000 tuned it")
    parser.add_argument("--budgets", type=int, nargs="+", default=[BUDGET, 0], help="0 is none")
    options = parser.parse_args()
    budgets = [budget or None for budget in options.budgets]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print("| Problem | Budget | Optimal | Worst gap | Evaluations | Jobs | Random bits ", end="")
    print("| Random solutions | Local search | Seconds |\n" + "|---" * 10 + "|")
    for case in options.cases:
        runs = np.array([list(measure(case, seed, budgets)) for seed in seeds])
        for budget, rows in zip(budgets, runs.swapaxes(0, 1), strict=True):
            gaps, (_, evaluations, jobs, bits, valid, classical, seconds) = rows[:, 0], rows.mean(0)
            print(
                f"| {case} | {budget or 'none'} | {np.sum(gaps == 0)} of {len(gaps)} | "
                f"{gaps.max():.1%} | {evaluations:.0f} | {jobs:.0f} | {bits:.0%} | {valid:.0%} | "
                f"{classical:.0%} | {seconds:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
