"""A solution drawn on its model's graph."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_crid.plot.axes import COLORS, FAINT, INK, PLAIN, Entry, legend, prepare, shorten
from qiskit_crid.plot.runs import checked_result
from qiskit_crid.problem.description import Edge, Network, Part
from qiskit_crid.problem.solution import Solution
from qiskit_crid.result.results import BilevelResult
from qiskit_crid.result.wording import control_text
from qiskit_crid.util.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most nodes that get names. More names would cover one another.
_MOST_NAMED = 50
# The most nodes for the Kamada–Kawai layout, which would take seconds on more.
_MOST_LAID_OUT_BY_DISTANCE = 100
# The most edges that are drawn as arrows. More are drawn as plain lines.
_MOST_ARROWS = 200
# Arrows between the same two nodes bend apart by this part of their length.
_BEND = 0.25
_MARGIN = 0.08
_WHITE_BOX = {"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
_NAME: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "fontsize": "small",
    "bbox": _WHITE_BOX,
    **PLAIN,
}
_ARROW: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 11, "shrinkA": 5, "shrinkB": 5}


def solution(result: BilevelResult, *, ax: Axes | None = None) -> Axes:
    """The best solution on its graph: a cut, a set of nodes, a tour, or the arcs in use.

    Args:
        result: A result of a ready-made model that has a graph.
        ax: Where to draw.
    """
    description = checked_result(result).description
    best = result.best
    if (network := description.network) is None or best is None:
        raise ValueError(
            "result must come from a model with a graph, such as maxcut or a tour, got "
            f"{description.model or 'one with none'}; print the result to see its answer"
        )
    ax = prepare(ax, "", "")
    ax.set_axis_off()
    first = description.parts[0] if description.parts else Part("", items=())
    chosen = first.names(best)
    edges = [(edge, _is_bold(network, edge, best, set(chosen))) for edge in network.edges]
    if first.tour and best.feasible:
        edges += [(Edge(*leg), True) for leg in pairwise(chosen + chosen[:1])]
    places = _places(network, chosen if first.tour else None)
    _draw_edges(ax, result, edges, places, arrows=network.directed or first.tour)

    # A tour visits every node, so only its start stands out.
    filled = set(chosen[:1] if first.tour else chosen) & set(places)
    named = len(places) <= _MOST_NAMED
    entries: list[Entry] = []
    for inside, color in ((True, COLORS[0]), (False, "white")):
        points = np.array([at for node, at in places.items() if (node in filled) == inside])
        if len(points):
            size = 70 if named else 14
            marks = ax.scatter(
                points[:, 0], points[:, 1], s=size, color=color, edgecolors=INK, lw=0.8, zorder=3
            )
            if inside:
                entries.append((marks, "start" if first.tour else first.heading))
    corners = np.array(list(places.values()))
    for node, at in places.items() if named else ():
        # Edges mostly lead inward, so a name goes on the outer side.
        offset = 0, 12 if at[1] >= corners[:, 1].mean() else -12
        ax.annotate(shorten(node, 18), tuple(at), offset, textcoords="offset points", **_NAME)
    if not first.tour and any(bold for _, bold in edges):
        (line,) = ax.plot([], [], color=COLORS[1], linewidth=2)
        entries.append((line, "cut edge" if network.cut else "in use"))
    if any(edge.control for edge in network.edges):
        entries.append((ax.plot([], [], " ")[0], "numbers are the controls"))
    margin = _MARGIN * (np.ptp(corners, axis=0).max() or 1.0)
    left, bottom = corners.min(axis=0) - margin
    right, top = corners.max(axis=0) + margin
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal" if network.positions else "auto")
    legend(ax, entries, columns=3)
    return ax


def _is_bold(network: Network, edge: Edge, best: Solution, chosen: set[str]) -> bool:
    if network.cut:
        return (edge.tail in chosen) != (edge.head in chosen)
    values = list(best.assignment.values()) if edge.variables else []
    return any(values[variable] for variable in edge.variables)


def _places(network: Network, tour: list[str] | None) -> dict[str, Floats]:
    """Where each node goes. A tour with no positions is a circle."""
    import networkx as nx

    if network.positions:
        return dict(zip(network.nodes, np.array(network.positions), strict=True))
    graph: nx.Graph[str] = nx.empty_graph([*(tour or ()), *network.nodes])
    graph.add_edges_from((edge.tail, edge.head) for edge in network.edges)
    if tour is not None:
        return dict(nx.circular_layout(graph))
    if len(graph) <= _MOST_LAID_OUT_BY_DISTANCE and nx.is_connected(graph):
        return dict(nx.kamada_kawai_layout(graph))
    return dict(nx.spring_layout(graph, seed=0))


def _draw_edges(
    ax: Axes,
    result: BilevelResult,
    edges: list[tuple[Edge, bool]],
    places: Mapping[str, Floats],
    arrows: bool,
) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.patches import FancyArrowPatch

    edges = sorted((one for one in edges if one[0].tail != one[0].head), key=lambda one: one[1])
    colors = [COLORS[1] if bold else FAINT for _, bold in edges]
    thin = 1.0 if len(places) <= _MOST_NAMED else 0.4
    widths = [thin * (2 if bold else 0.9) for _, bold in edges]
    ends = [(places[edge.tail], places[edge.head]) for edge, _ in edges]
    bends = [0.0] * len(edges)
    if arrows and len(edges) <= _MOST_ARROWS:
        pairs = [(edge.tail, edge.head) for edge, _ in edges]
        for index, (pair, (tail, head)) in enumerate(zip(pairs, ends, strict=True)):
            bends[index] = _BEND * (pairs[:index].count(pair) + (pair[::-1] in pairs) / 2)
            style: dict[str, Any] = _ARROW | {"color": colors[index], "linewidth": widths[index]}
            bent = f"arc3,rad={bends[index]}"
            ax.add_patch(FancyArrowPatch(tuple(tail), tuple(head), connectionstyle=bent, **style))
    else:
        ax.add_collection(LineCollection(ends, colors=colors, linewidths=widths))
    for (edge, _), (tail, head), bend in zip(edges, ends, bends, strict=True):
        if edge.control is not None and edge.control in result.controls:
            x, y = (tail + head + bend * np.array([1, -1]) * (head - tail)[::-1]) / 2
            # Four digits fit on an edge, and show a toll of just under 8 as 8.
            text = control_text(result, edge.control, float(f"{result.controls[edge.control]:.4g}"))
            ax.text(x, y, text, color=COLORS[0], fontweight="bold", **_NAME)
