"""No weight is lost, and no doubt about a graph file is settled in silence."""

import io
import json

import networkx as nx
import numpy as np
import pytest
import rustworkx
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_crid.models import read_graph, read_problem
from qiskit_crid.models.readers import looks_like_returns

PATH = [(0, 1, 5.0), (1, 2, 2.0)]


def edges(graph):
    return sorted((*sorted((u, v)), w) for u, v, w in graph.edges(data="weight"))


def graphml(keys, *data):
    nodes = "".join(f"<node id='{node}'/>" for node in range(3))
    links = "".join(
        f"<edge source='{i}' target='{i + 1}'>"
        + "".join(f"<data key='{key}'>{value}</data>" for key, value in values.items())
        + "</edge>"
        for i, values in enumerate(data)
    )
    return f"<graphml>{keys}<graph>{nodes}{links}</graph></graphml>"


def key(id, name, kind="edge"):
    return f"<key id='{id}' attr.name='{name}' for='{kind}'/>"


def node_link(nodes, *links, **more):
    listed = [{"source": u, "target": v, **data} for u, v, data in links]
    return json.dumps({"nodes": nodes, "links": listed, **more})


def from_rustworkx():
    graph = rustworkx.PyGraph()
    graph.extend_from_weighted_edge_list(PATH)
    return rustworkx.node_link_json(graph, edge_attrs=lambda weight: {"weight": str(weight)})


FIVE, TWO = {"weight": 5}, {"weight": 2}


@pytest.mark.parametrize(
    "text",
    [
        from_rustworkx(),
        graphml(key("w", "weight", "node"), {"w": 5}, {"w": 2}),
        graphml(key("a", "Weight") + key("b", "weight"), {"a": 5}, {"b": 2}),
        "0 1 {'cost': 5}\n1 2 {'colour': 'red', 'cost': 2}",
        ",0,1,2\n0,0,1,5.0\n1,1,2,2.0",
        "0 1 {'weight': 5.0}\n1 2 {'weight': 2.0}",
        "3 2\n0 1 5\n1 2 2",
        "Maximum,Flow\n0,1,5\n1,2,2",
    ],
)
def test_weights_are_found_wherever_they_are(write, text):
    assert edges(read_graph(write(text))) == PATH


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("0,1,2\n0,1,5.0\n1,2,2.0", PATH, "line 1: .*header that pandas writes"),
        ("0,1,2\na,b,5", [("a", "b", 5)], "header that pandas writes"),
        ("0,1,2\n1,2,5", [(0, 1, 2), (1, 2, 5)], "line 1: took this row as an edge"),
        ("Von;Nach;Gewicht\nKöln;Bonn;1,5", [("Bonn", "Köln", 1.5)], "'Gewicht' as the weights"),
        ("始点,終点,重み\na,b,3", [("a", "b", 3)], "'重み' as the weights"),
        ("De,Vers\na,b\nb,c", [("De", "Vers", 1), ("a", "b", 1), ("b", "c", 1)], "if it is a head"),
        ("Rome,b\nROME,b", [("ROME", "b", 1), ("Rome", "b", 1)], "'Rome' and 'ROME'"),
        ("source,target,label\na,b,7", [("a", "b", 1)], "'label' went unread"),
        ("0 1 {'km': 5}\n1 2 {'km': 2}", PATH, "only number, 'km'"),
        ("0 1 {'km': 5, 'lanes': 2}", [(0, 1, 1)], "'km', 'lanes' went unread"),
        ("0 1 {'weight': 5}\n1 2 {}", [(0, 1, 5), (1, 2, 1)], "line 2: took 1 for the missing"),
        ("3 1\n1 2\n2 3", [(1, 2, 1), (1, 3, 1), (2, 3, 1)], "took it as an edge"),
        ("p edge 3 4\ne 1 2\ne 2 3", [(1, 2, 1), (2, 3, 1)], "count each edge twice"),
        ("p edge 2 1\nd 2 L2\nv 1 .5\nx seed 4\ne 1 2", [(1, 2, 1)], "line 2: skipped the d, v"),
        ("2 2\n1 1 -3\n1 2 2", [(1, 1, -3), (1, 2, 2)], "line 2: the diagonal is not empty"),
        (
            graphml(key("a", "Weight") + key("b", "weight"), {"b": 5, "a": 9}, {"a": 9, "b": 2}),
            PATH,
            "'weight', 'Weight' differ",
        ),
        (
            graphml(
                "<key id='g' for='edge' yfiles.type='edgegraphics'/>",
                *({"g": f" <y:Line><y:EdgeLabel>{n}</y:EdgeLabel></y:Line>"} for n in (5, 2)),
            ),
            PATH,
            "only number",
        ),
        (
            node_link([0, 1, 2], (0, 1, FIVE), (1, 0, FIVE), (1, 2, TWO), multigraph=False),
            PATH,
            "dropped 1 repeated",
        ),
        (
            node_link([{"name": name} for name in "102"], (1, 0, FIVE), (0, 2, TWO)),
            PATH,
            "took them as positions",
        ),
        (node_link(["a", "b"], (0, 1, FIVE)), [("a", "b", 5)], "links match no ids"),
        (node_link([{"id": 0, "cost": 3}, 1], (0, 1, FIVE)), PATH[:1], "'cost' went unread"),
    ],
)
def test_an_assumption_is_stated(write, text, expected, warning):
    with pytest.warns(UserWarning, match=warning) as caught:
        assert edges(read_graph(write(text))) == expected
    assert [one.filename for one in caught] == [__file__]


def test_dimacs_node_weights_on_v_lines(write):
    with pytest.warns(UserWarning, match="as node weights"):
        graph = read_graph(write("p edge 2 1\nv 1 7\nv 2 9\ne 1 2"))
    assert dict(graph.nodes(data="weight")) == {1: 7, 2: 9}


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("0,5,1\n5,0,2\n1,2,0", {"matrix": (3, 3), "edgelist": (4, 3)}),
        ("5 4\n1 2\n2 3\n3 4", {"edgelist": (5, 4)}),
        ("4,2\n0,1\n1,2", {"edgelist": (4, 3), "gset": (4, 2)}),
        ("4 4 2\n2 1 1\n3 2 1", {"mtx": (4, 2)}),
        ("X 1\nY 2", {"edgelist": (4, 2)}),
    ],
)
def test_a_file_that_fits_two_formats_needs_one_named(write, text, sizes):
    for format, size in sizes.items():
        with pytest.raises(ValueError, match=f"line 1: .*may be.*format='{format}'"):
            read_graph(write(text))
        graph = read_graph(write(text), format=format)
        assert (len(graph), graph.number_of_edges()) == size


def test_a_stated_format_silences_the_doubt(write):
    assert edges(read_graph(write("0,1\n1,2"), format="edgelist")) == [(0, 1, 1), (1, 2, 1)]


def as_table(matrix, style):
    names = list("abcde"[: len(matrix)])
    rows = [[str(value) for value in row] for row in matrix.tolist()]
    labelled = [[name, *row] for name, row in zip(names, rows, strict=True)]
    table = {
        "bare": rows,
        "header": [names, *rows],
        "pandas": [list(map(str, range(len(rows)))), *rows],
        "labelled": [["", *names], *labelled],
        "shuffled": [["node", *names], *labelled[::-1]],
        "r": [names, *labelled],
    }[style]
    return "\n".join(map(",".join, table))


def as_market(matrix, dense):
    file = io.BytesIO()
    scipy.io.mmwrite(file, matrix if dense else scipy.sparse.coo_array(matrix))
    return file.getvalue()


@settings(max_examples=60)
@given(
    st.integers(4, 5).flatmap(
        lambda n: st.lists(st.integers(-9, 9), min_size=n * n, max_size=n * n)
    ),
    st.sampled_from(["bare", "header", "pandas", "labelled", "shuffled", "r", True, False]),
    st.sampled_from(["symmetric", "upper", "lower", "directed"]),
)
def test_matrices_round_trip(write, numbers, style, shape):
    matrix = np.reshape(numbers, (round(len(numbers) ** 0.5), -1)) / 4
    np.fill_diagonal(matrix, 0)
    upper = np.triu(matrix)
    matrix = {"symmetric": upper + upper.T, "upper": upper, "lower": upper.T}.get(shape, matrix)
    path = write(as_table(matrix, style) if isinstance(style, str) else as_market(matrix, style))
    graph = read_graph(path)
    found = nx.to_numpy_array(graph)
    if shape in ("upper", "lower") or not (graph.is_directed() or (matrix == matrix.T).all()):
        matrix = matrix + matrix.T
    np.testing.assert_array_equal(found, matrix)
    assert not looks_like_returns(path)


def test_a_banner_with_one_percent_sign(write, values):
    path = write("%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n")
    assert max(values(read_problem(path, model="independent-set")).values()) == 2


MARKET = "%%MatrixMarket matrix coordinate real symmetric\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2,0\n1,0,3,0\n2,3,0\n0,0,1,0", "line 3: .*3 cells here and 4 on line 1"),
        ("0,1,2,0\n1,0,x,0\n2,3,0,1\n0,0,1,0", "line 2: .*must hold numbers, got 'x'"),
        (MARKET + "3 3 2\n2 1 1", "line 2: .*announces 2 entries.*has 1"),
        (MARKET + "3 3 1\n2 1 1,5", "line 3: .*must be real.*'2 1 1,5'"),
        (MARKET + "3 3 1\n4 1 1", "line 3: .*from 1 to 3"),
        (MARKET + "3 4 1\n2 1 1", "must be square"),
        (MARKET + "3 3 2\n2 1 1\n1 2 1", "by one triangle"),
        (MARKET + "999999999 999999999 1\n2 1 1", "at most 100,000 rows"),
        (MARKET.replace("real", "complex") + "3 3 1\n2 1 1 1", "line 1: the banner"),
        (
            node_link([0, 1], (0, 1, FIVE), (1, 0, TWO), multigraph=False),
            "edge 2: .*another weight",
        ),
        (node_link(["1", "0", "2"], (0, 2, FIVE)), "labels or their positions"),
        (node_link([0, 1], (0, 1, {"data": {"weight": None}})), "edge 1: .*got null"),
        ("IZZ, 1.0\nZZI, -1.0", "Pauli terms, not a graph"),
        ("Maximize\n obj: x\nEnd", "an LP file, not a graph"),
    ],
)
def test_a_refusal_names_the_true_cause(write, text, message):
    with pytest.raises(ValueError, match=message):
        read_graph(write(text))
