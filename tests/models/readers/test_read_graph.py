"""Graph files: round trips through other writers, untidy spellings, and refusals."""

import csv
import io
import json

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_crid.models.readers import looks_like_returns, read_graph
from qiskit_crid.models.readers.source import MAX_LINES


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("graphs") / "input"


@pytest.fixture(scope="module")
def read(path):
    def read(text, saved_as="utf-8", **options):
        path.write_bytes(text.encode(saved_as))
        return read_graph(path, **options)

    return read


def edges(graph):
    return sorted((*sorted((u, v)), w) for u, v, w in graph.edges(data="weight"))


def as_gset(graph):
    lines = [f"{u} {v} {w}" for u, v, w in graph.edges(data="weight")]
    return "\n".join([f"{len(graph)} {len(lines)}", *lines])


def as_dimacs(graph):
    lines = [f"e {u} {v} {w}" for u, v, w in graph.edges(data="weight")]
    return "\n".join(["c a graph", f"p edge {len(graph)} {len(lines)}", *lines])


def as_csv(graph, delimiter=",", header=("Source", "Target", "Weight")):
    text = io.StringIO()
    rows = [(node, "", "") for node in graph] + list(graph.edges(data="weight"))
    csv.writer(text, delimiter=delimiter).writerows([header, *rows])
    return text.getvalue()


WRITERS = {
    "gset": as_gset,
    "dimacs": as_dimacs,
    "csv": as_csv,
    "semicolons": lambda graph: as_csv(graph, ";").replace(".", ","),
    "tabs": lambda graph: as_csv(graph, "\t"),
    "graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "edges": lambda graph: json.dumps(nx.node_link_data(graph, edges="edges")),
    "links": lambda graph: json.dumps(nx.node_link_data(graph, edges="links"), indent=1),
}


@st.composite
def graphs(draw):
    count = draw(st.integers(2, 8))
    node, weight = st.integers(1, count), st.floats(-1e20, 1e20)
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(1, count + 1))
    graph.add_weighted_edges_from(
        draw(st.lists(st.tuples(node, node, weight), min_size=1, max_size=8))
    )
    return graph


@pytest.mark.filterwarnings("ignore:.*(every edge is listed|the diagonal is not empty)")
@settings(max_examples=80)
@given(graphs(), st.sampled_from(list(WRITERS)), st.sampled_from(["utf-8-sig", "utf-16"]))
def test_round_trip(read, path, graph, writer, encoding):
    if writer == "dimacs":
        graph.remove_edges_from(list(nx.selfloop_edges(graph, keys=True)))
    result = read(WRITERS[writer](graph), encoding)
    assert list(result) == list(graph)
    assert edges(result) == edges(graph)
    assert result.is_multigraph() == (nx.Graph(graph).size() < graph.size())
    assert not looks_like_returns(path)


@given(
    st.lists(
        st.text('aé東1 ,;"&<#', max_size=5).map("x{}y".format),
        min_size=2,
        max_size=5,
        unique=True,
    ),
    st.sampled_from(["csv", "tabs", "graphml", "links"]),
)
def test_text_labels_round_trip(read, labels, writer):
    graph = nx.path_graph(labels)
    nx.set_edge_attributes(graph, 2.5, "weight")
    result = read(WRITERS[writer](graph))
    assert (list(result), edges(result)) == (labels, edges(graph))


@pytest.mark.parametrize("writer", ["gset", "dimacs", "csv", "semicolons", "graphml", "links"])
def test_formulas_share_one_parameter(read, writer):
    graph = nx.Graph([(1, 2, {"weight": "2 + 0.5*cos(pi*t)"}), (2, 3, {"weight": "t"})])
    first, second = (w for *_, w in read(WRITERS[writer](graph)).edges(data="weight"))
    (t,) = first.parameters | second.parameters
    assert first.bind({t: 1}).numeric() == pytest.approx(1.5)


@pytest.mark.parametrize(
    "text",
    [
        "1 2 0.5\n2 3 2",
        "1 2 0,5\n2 3 2",
        "  1\t2   0.5 \n\n2 3\t2\t\n",
        "1 2 0.5 # first\n% note\n// note\n2 3 2",
        "1,2,0.5 # first\n2, 3, 2,,\n,,,\n",
        '1,2,"0,5"\n"2" ,"3" ,"2"',
        "1|2|50%\n2|3|2",
        "1 2 {'colour': 'red', 'weight': 0.5}\n2 3 {'weight': np.float64(2.0)}",
        "Roads of the north\n1 2 0.5\n2 3 2",
        "Roads, north;;\n\n SOURCE ;Target;Weight (km)\n1;2;0,5\n2;3;2",
        "sep=;\nVon;Nach;Weight\n1;2;0,5\n2;3;2",
        "u v w\n1 2 0.5\n2 3 2",
        ",source,target,weight\n0,1,2,0.5\n1,2,3,2",
        ",,,\n,from,to,cost\n,1,2,0.5\n,2,3,2",
        "Weight,Note,To Node,From Node\n0.5,new,2,1\n2,,3,2",
        "source,target,weight\n1,2,0.5\nsource,target,weight\n2,3,2",
        "```csv\n1,2,0.5\n2,3,2\n```\n",
        "A graph\n3 2\n1 2 0.5\n2 3 2",
        "3;2;\n1;2;0,5\n2;3;2",
        "My graph\nP EDGE 3 2\nE 1 2 0.5\ncomment\nE 2 3 2",
        '// note\n{"Links": [{"source": 1, "target": 2, "value": 0.5},'
        '{"source": "2", "target": 3.0, "value": "2"}]}',
    ],
)
def test_untidy_files_read_as_clean_ones(read, text):
    graph = read(text)
    assert (type(graph), list(graph)) == (nx.Graph, [1, 2, 3])
    assert edges(graph) == [(1, 2, 0.5), (2, 3, 2.0)]


@pytest.mark.parametrize(
    ("text", "nodes", "size"),
    [
        ("3 1\n0 -2\n9", [3, 1, 0, -2, 9], 2),
        ("007 7\n7 8", ["007", "7", "8"], 2),
        ("1 2\n2 3\n3 1", [1, 2, 3], 3),
        ("hub 1\nhub 2\n1 2", ["hub", "1", "2"], 3),
        ("u v\nv w", ["u", "v", "w"], 2),
        ("s t\nu v\nx y", [*"stuvxy"], 3),
        ("start,end\nstart,a\na,end", ["start", "end", "a"], 3),
        ("a,b,t\nc,d,1", [*"abcd"], 2),
        ("NA,EU\nEU,None", ["NA", "EU", "None"], 2),
        ("New York,Boston\nBoston,Store #1", ["New York", "Boston", "Store #1"], 2),
        ('"New York" Boston 1\nBoston Salem 2', ["New York", "Boston", "Salem"], 2),
        ("City A,City B\nRome,Pisa", ["Rome", "Pisa"], 1),
        ("Our routes\nRome,Pisa,1\nPisa,Bari,2", ["Rome", "Pisa", "Bari"], 2),
        ("source,target,label\na,b,road", ["a", "b"], 1),
        ("source,target\nZu\u0308rich,a\nZürich,b", ["Zürich", "a", "b"], 2),
        ("source,target\n1.1,1.2\n1.2,1.3", ["1.1", "1.2", "1.3"], 2),
        ("source,target\nx;y,a\nx;y,b", ["x;y", "a", "b"], 2),
        ("a,b,2*t\n1,2,1", ["a", "b", "1", "2"], 2),
        ("a,b\nb,c\nsource,target", [*"abc", "source", "target"], 3),
        ("1 200\t3\n2 300\t4", [1, 200, 2, 300], 2),
        ("p edge 3 0", [1, 2, 3], 0),
        (
            '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}',
            ["a", "b"],
            1,
        ),
        (
            json.dumps(nx.node_link_data(nx.grid_2d_graph(1, 2), edges="edges")),
            ["(0, 0)", "(0, 1)"],
            1,
        ),
    ],
)
def test_labels_and_order(read, text, nodes, size):
    graph = read(text)
    assert (list(graph), graph.number_of_edges()) == (nodes, size)


def test_node_weights(read):
    graph = nx.Graph([(1, 2)])
    graph.add_node(3, weight="2*t")
    graph.nodes[1]["weight"] = 2.5
    dimacs = "p edge 3 1\nn 3 2 * t\nn 1 2.5\ne 1 2"
    for text in (dimacs, WRITERS["graphml"](graph), WRITERS["links"](graph)):
        result = read(text)
        first, second, third = (weight for _, weight in result.nodes(data="weight"))
        assert (first, second, edges(result)) == (2.5, None, [(1, 2, 1.0)])
        assert third.bind(dict.fromkeys(third.parameters, 4)).numeric() == 8


def graphml(body, head=""):
    return f"<graphml>{head}<graph><node id='a'/><node id='b'/>\n{body}</graph></graphml>"


def test_graphml_default_weight(read):
    key = "<key id='d' for='edge' attr.name='Weight'><default>3</default></key>"
    text = "\n<?xml version='1.0'?>" + graphml("<edge source='a' target='b'/>", key)
    assert edges(read(text)) == [("a", "b", 3.0)]


@pytest.mark.parametrize("count", [2, 4])
def test_dimacs_edges_listed_both_ways_are_one(read, count):
    graph = read(f"p edge 3 {count}\ne 1 2\ne 2 1\ne 2 3\ne 3 2")
    assert (type(graph), edges(graph)) == (nx.Graph, [(1, 2, 1.0), (2, 3, 1.0)])


def test_edge_lists_listed_both_ways_keep_both_and_warn(read):
    with pytest.warns(UserWarning, match="both directions") as caught:
        assert read("a b\nb a\nb c\nc b").number_of_edges() == 4
    assert caught[0].filename == __file__


def test_directed_files_stay_directed(read):
    graph = nx.DiGraph([(1, 2, {"weight": 3.0}), (2, 1, {"weight": 4.0})])
    for text in (
        WRITERS["graphml"](graph),
        WRITERS["edges"](graph),
        "p sp 2 2\na 1 2 3\na 2 1 4",
        "Source,Target,Type,Weight\n1,2,Directed,3\n2,1,Directed,4",
    ):
        result = read(text)
        assert type(result) is nx.DiGraph
        assert nx.utils.graphs_equal(result, graph)


def test_format_settles_counts_against_an_edge(read):
    text = "3 2\n1 2\n1 3"
    with pytest.raises(ValueError, match=r"line 1: .*format='edgelist' or format='gset'"):
        read(text)
    assert read(text, format="gset").number_of_edges() == 2
    assert read(text, format="edgelist").number_of_edges() == 3
    with pytest.raises(ValueError, match="format must be"):
        read(text, format="gml")


def test_encoding_option(read):
    assert list(read("Москва,Тула", "cp1251", encoding="cp1251")) == ["Москва", "Тула"]


def test_edge_limit_is_exact(read, monkeypatch):
    monkeypatch.setattr("qiskit_crid.models.readers.draft.MAX_EDGES", 2)
    assert read("a b\nb c").size() == 2
    with pytest.raises(ValueError, match="at most 2 edges"):
        read("a b\nb c\nc d")


ENTITIES = '<!DOCTYPE graphml [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "empty"),
        ("# nothing", "no data"),
        ("source,target", "at least one node"),
        ("a b 1\n\nb c", "line 3: .*missing"),
        ("Our routes\na b 1\nb c 2", "line 1: .*missing"),
        ("Graph 1\n1 2\n2 3", "line 1: .*may be a title"),
        ("a b 1\nb c nan", "line 2: .*finite"),
        ("a,b,1\n,c,2", "line 2: .*two nodes"),
        ("from,to,weight\na,b,1\nTotal,,1", "line 3: .*two nodes"),
        ("from,to,weight\na,b,0,5", "line 2: .*at most 3 cells"),
        ('a,b,1\n"b,c,2\nc,d,3', "line 2: .*quotation"),
        ("a,b\nb,c\nc;d", "line 3: .*same delimiter"),
        ("a,#b\n#b,c", "line 2: .*comment or an edge"),
        ("1 2\n2 3\nend", "line 3: .*neither an edge"),
        ("3\n0 1\n1 2", "line 1: .*number of nodes"),
        ("source,target\n1,2\n2.0,3", "line 3: .*two nodes"),
        ("from,to,cost,distance\na,b,1,2", "line 1: .*'cost' or 'distance'"),
        ("from,to,via\na,b,sea", "line 1: .*whether 'via'"),
        (",a,b\na,0,1\nc,1,0", "line 2: .*same labels on its rows and columns"),
        ("0 1 1 0\n1 0 1 0\n1 1 0 1", "line 1: .*must be square.*3 rows of 4"),
        ("date,A,B\n2024-01-31,0.1,0.2\n2024-02-29,0.1,0.3", "asset returns"),
        ("%%MatrixMarket matrix\n3 3 1\n1 2 1", "line 1: the banner must give"),
        ("graph [\n node [\n id 0\n ]\n]", "GML"),
        ("3 3\n1 2 1\n2 3 1", "line 1: .*announces 3 edges.*has 2.*cut short"),
        ("3 2\n1 2 1\n2 3", "line 3: .*missing"),
        ("3 2\n0 2 1\n1 3 1", "line 2: .*from 1 to 3"),
        ("999999999999 1\n1 2 1", "line 1: .*at most 100,000 nodes"),
        ("p edge 3 3\ne 1 2\ne 2 3", "line 1: .*cut short"),
        ("p edge 3 2\ne 1 2\ne 2", "line 3: .*from 1 to 3"),
        ("p edge 3 999999999", "at most 250,000 edges"),
        ("p cnf 3 1\n1 2 0", "edge, col or sp"),
        ("e 1 2\ne 2 3\ne 3 4\n", "must begin with 'p edge"),
        ("p edge 2 0\nn 1 2\nn 1 3", "line 3: .*one weight"),
        (ENTITIES + graphml("<node id='&b;'/>"), "line 1: .*entities"),
        (graphml("")[:-5], "line 2: .*cut short"),
        (graphml("<edge source='a' target='c'/>"), "line 2: .*declared nodes, got 'c'"),
        (graphml("<node id='a'/>"), "line 2: .*declared once"),
        (graphml("<node id='c'><graph/></node>"), "line 2: .*nested"),
        (graphml("<node id='c'><data key='w'>1</data></node>"), "line 2: .*<key>"),
        ("<html></html>", "must be GraphML"),
        ('{"nodes": [],\n"links": [', "line 2: .*cut short"),
        ('{"nodes": [1]}', "'edges' or 'links'"),
        ('{"edges": [], "edges": []}', "one 'edges'"),
        ('{"edges": [[1, 2]]}', "edge 1: .*'source' and 'target'"),
        ('{"edges": [{"source": 1, "target": 2, "weight": NaN}]}', "edge 1: .*finite"),
        ('{"edges": [{"source": 1, "target": 2, "weight": true}]}', "edge 1: .*got true"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep-json"),
        pytest.param(graphml("<a>" * 200), "levels of XML", id="deep-xml"),
        pytest.param("1 2\n" * (MAX_LINES + 1), "at most 600,000 lines", id="lines"),
        pytest.param("a " * 60_000, "line 1: .*100,000 characters", id="long-line"),
    ],
)
def test_refusals_name_file_line_and_cause(read, path, text, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(text)
    assert str(caught.value).startswith(str(path))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=100)
@given(st.sampled_from(list(WRITERS)), st.data())
def test_damaged_files_give_a_graph_or_a_located_error(read, path, writer, data):
    text = WRITERS[writer](nx.Graph([(1, 2, {"weight": 0.5}), (2, 3, {"weight": "2*t"})]))
    start = data.draw(st.integers(0, len(text)))
    damage = data.draw(st.text('\n\t ,;"#<>{}[]-.09ep²', max_size=3))
    try:
        graph = read(text[:start] + damage + text[start + data.draw(st.integers(0, 20)) :])
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(weight is not None for *_, weight in graph.edges(data="weight"))
