"""The paper's benchmark: Max-Cut whose weights respond to the controls in one of three ways."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from qiskit.circuit import Parameter

from qiskit_crid.models.graphs import maxcut
from qiskit_crid.models.networks import as_networkx
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.checks import Sense, check_choice, check_count

if TYPE_CHECKING:
    import networkx as nx

Family: TypeAlias = Literal["linear", "quadratic", "periodic"]
FAMILIES: tuple[Family, ...] = ("linear", "quadratic", "periodic")
# Each control runs from minus this to this, as in the paper.
_REACH = 5.0


def response_maxcut(
    graph: nx.Graph[Any],
    family: Family = "periodic",
    *,
    edgewise: bool = False,
    max_frequency: int = 6,
    outer_sense: Sense | None = None,
    seed: int | np.random.Generator | None = None,
) -> BilevelProblem:
    """Max-Cut with random weights w̄ + A·f(λ/5) on λ in [−5, 5], as in the paper.

    w̄ is uniform on [2, 3] and A on [0.3, 0.8]. The shape f has mean 0 and mean square 1.

    Args:
        graph: Its own weights are ignored, and it is not changed.
        family: f is ±√3·x, ±√(45/4)·(x² − 1/3), or √2·cos(πkx + φ).
        edgewise: Give each edge a control (`t0`, `t1`, ...) in place of the shared `t`.
        max_frequency: The periodic family draws k from 1 to this.
        outer_sense: As for `maxcut`.
        seed: Fixes the weights.

    Example:
        >>> import networkx as nx
        >>> from qiskit_crid import models
        >>> problem = models.response_maxcut(nx.petersen_graph(), seed=1)
        >>> problem.hamiltonian.bounds
        {'t': (-5.0, 5.0)}
    """
    import networkx as nx

    check_choice("family", family, FAMILIES)
    check_count("max_frequency", max_frequency)
    graph = as_networkx(graph)
    rng = np.random.default_rng(seed)
    weighted: nx.MultiGraph[Any] = nx.MultiGraph()
    weighted.add_nodes_from(graph)
    shared = Parameter("t")
    bounds = {}
    for index, (u, v) in enumerate(graph.edges()):
        control = Parameter(f"t{index}") if edgewise else shared
        bounds[control] = (-_REACH, _REACH)
        baseline = rng.uniform(2, 3)
        amplitude = rng.uniform(0.3, 0.8)
        sign = 2.0 * int(rng.integers(2)) - 1
        phase = rng.uniform(0, 2 * math.pi)
        frequency = int(rng.integers(1, max_frequency + 1))
        x = control / _REACH
        if family == "linear":
            shape = sign * math.sqrt(3) * x
        elif family == "quadratic":
            shape = sign * math.sqrt(45 / 4) * (x**2 - 1 / 3)
        else:
            shape = math.sqrt(2) * (math.pi * frequency * x + phase).cos()
        weighted.add_edge(u, v, weight=baseline + amplitude * shape)
    return maxcut(weighted, bounds, outer_sense=outer_sense)
