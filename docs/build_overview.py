"""Draws overview.png, the README's picture, from three simulated runs.

Run it as `python docs/build_overview.py`, with the extras `chem`, `fast` and `plot`.
"""

from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from qiskit.circuit import Parameter

from qiskit_crid import BilevelOptimizer, FastSampler, models, plot

PICTURE = Path(__file__).with_name("overview.png")
TITLES = (
    "Which toll earns the most?",
    "How long is the bond in H₂?",
    "Which 4 of 20 assets to hold?",
)


def toll(optimizer):
    """Three groups of travellers share a bridge. Each leaves it when its detour is cheaper."""
    roads = nx.DiGraph([("west", "east", {"weight": 1})])
    for town, detour in (("A", 5), ("B", 8), ("C", 11)):
        roads.add_weighted_edges_from([(town, "west", 1), (town, "east", detour)])
    travellers = [("A", "east", 30), ("B", "east", 40), ("C", "east", 20)]
    problem = models.tolls(roads, {("west", "east"): (0, 10)}, travellers)
    return optimizer.run(problem)


def bond(optimizer):
    length = Parameter("bond length (Å)")
    problem = models.molecule([("H", (0, 0, 0)), ("H", (0, 0, length))], {length: (0.4, 2.4)})
    return optimizer.sweep(problem, np.linspace(0.4, 2.4, 13))


def frontier(optimizer):
    """Made-up monthly returns, in which assets that follow the market more also earn more."""
    rng = np.random.default_rng(3)
    exposure = rng.uniform(0.2, 1.8, 20)
    returns = rng.normal(0.01, 0.04, (600, 1)) * exposure + rng.normal(0, 0.03, (600, 20))
    return optimizer.front(models.portfolio(returns.mean(0), np.cov(returns.T), num_assets=4))


def main():
    optimizer = BilevelOptimizer(FastSampler(), seed=1)
    figure = Figure(figsize=(12.6, 3.7), layout="constrained")
    axes = figure.subplots(1, 3)
    plot.leader_value(toll(optimizer), ax=axes[0]).set_xlabel("toll")
    plot.energy(bond(optimizer), ax=axes[1])
    plot.front(frontier(optimizer), ax=axes[2])
    for ax, title in zip(axes, TITLES, strict=True):
        ax.set_title(title, loc="left", fontweight="bold", pad=36)
    figure.savefig(PICTURE, dpi=140)
    # A palette makes the file a third of the size.
    Image.open(PICTURE).convert("RGB").quantize(128).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
