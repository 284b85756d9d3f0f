"""Problems to compare methods on."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np

from qiskit_crid.models.responses import FAMILIES, Family, response_maxcut
from qiskit_crid.problem.bilevel import BilevelProblem
from qiskit_crid.util.checks import check_choice, check_count, check_real

_SIZES = (10, 12, 14)
_DENSITIES = (0.25, 0.35, 0.45, 0.55, 0.65)


@dataclass(frozen=True)
class Instance:
    """A named problem, built where it is needed.

    Attributes:
        name: Unique within a study.
        build: Makes the problem, and the same one every time.
        tags: Facts to group or colour results by.
    """

    name: str
    build: Callable[[], BilevelProblem]
    tags: Mapping[str, str | float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_name("an instance's name", self.name)
        if not callable(self.build):
            raise TypeError(
                f"build must be a function that makes the problem, got {type(self.build).__name__}"
            )
        if not isinstance(self.tags, Mapping):
            raise TypeError(f"tags must map names to text or numbers, got {self.tags!r}")
        object.__setattr__(self, "tags", {name: _tag(name, v) for name, v in self.tags.items()})


def check_name(what: str, name: object) -> None:
    """Refuse a name that cannot label a row or a curve."""
    if not isinstance(name, str):
        raise TypeError(f"{what} must be text, got {name!r}")
    if not name.strip() or not name.isprintable():
        raise ValueError(f"{what} must be one line of printable text, got {name!r}")


def _tag(name: str, value: object) -> str | float:
    check_name("a tag's name", name)
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    return check_real(f"tag {name!r}, unless it is text,", value)


def paper_instances(
    family: Family = "periodic", *, edgewise: bool = False, count: int = 300, seed: int = 0
) -> list[Instance]:
    """The paper's ensemble: G(n, p) for n in 10, 12, 14 and p from 0.25 to 0.65.

    The 15 settings take turns, so 300 instances hold 20 of each and a shorter list is the start of
    a longer one. The graphs are drawn anew: the paper does not publish its own.

    Args:
        family: How the weights respond to the control: see `models.response_maxcut`.
        edgewise: Give each edge a control of its own.
        count: How many instances to make.
        seed: Fixes the graphs and their weights.

    Example:
        >>> from qiskit_crid import study
        >>> first = study.paper_instances(count=2)[0]
        >>> first.name, first.tags
        ('periodic-0-0', {'qubits': 10, 'density': 0.25})
    """
    check_choice("family", family, FAMILIES)
    check_count("seed", seed, 0)
    settings = list(product(_DENSITIES, _SIZES))
    kind = family + ("-edgewise" if edgewise else "")
    instances = []
    for index in range(check_count("count", count)):
        density, size = settings[index % len(settings)]
        build = partial(_random_graph_problem, size, density, family, edgewise, (seed, index))
        tags = {"qubits": size, "density": density}
        instances.append(Instance(f"{kind}-{seed}-{index}", build, tags))
    return instances


def regular_instances(num_qubits: int, *, count: int = 3, seed: int = 0) -> list[Instance]:
    """Max-Cut on random 3-regular graphs, whose sparse edges suit tests at any width.

    The weights are periodic in one control, as in `models.response_maxcut`.

    Args:
        num_qubits: The nodes of each graph: an even number, at least 4.
        count: How many instances to make.
        seed: Fixes the graphs and their weights.
    """
    if check_count("num_qubits", num_qubits, 4) % 2:
        raise ValueError(f"num_qubits must be even for a 3-regular graph, got {num_qubits}")
    check_count("seed", seed, 0)
    return [
        Instance(
            f"regular{num_qubits}-{seed}-{index}",
            partial(_regular_problem, num_qubits, (seed, index)),
            {"qubits": num_qubits},
        )
        for index in range(check_count("count", count))
    ]


def _random_graph_problem(
    size: int, density: float, family: Family, edgewise: bool, seed: tuple[int, int]
) -> BilevelProblem:
    import networkx as nx

    rng = np.random.default_rng(seed)
    graph = nx.empty_graph(size)
    while not graph.number_of_edges():
        graph.add_edges_from(np.argwhere(np.triu(rng.random((size, size)) < density, 1)).tolist())
    return response_maxcut(graph, family, edgewise=edgewise, seed=rng)


def _regular_problem(size: int, seed: tuple[int, int]) -> BilevelProblem:
    import networkx as nx

    rng = np.random.default_rng([size, *seed])
    graph = nx.empty_graph(size)
    graph.add_edges_from(sorted(nx.random_regular_graph(3, size, int(rng.integers(2**31))).edges))
    return response_maxcut(graph, seed=rng)
