"""However a graph or its values are written down, they come back exactly, or not at all."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from accgossip.errors import InputError
from accgossip.readers.names import natural_order
from accgossip.topologies.network import Network, canonical_edges
from tests.readers.reading import Reader, lines, links, pairs

NUMBERS = st.integers(0, 40).map(str)
WORDS = st.builds("{}{}".format, st.sampled_from(["r", "Köln", "pump-", "雪", "10.0.0."]), st.integers(0, 40))
FLOATS = st.floats(-1e300, 1e300) | st.integers(-50, 50).map(float)
SEPARATORS = st.sampled_from([" ", "\t", ",", ", ", ";", "|"])
PIECES = st.sampled_from(
    [
        *'0123 ,;\t\n\n\n"#:-.|[]{}ab',
        *[
            "source",
            "target",
            "id",
            "x",
            "y",
            "NaN",
            "1e999",
            "²",
            "Total",
            "->",
            "sep=",
            '"edges":',
            '"nodes":',
        ],
        *["*Vertices 2\n", "*Edges\n", "*Matrix\n", "1 2\n", "0,1\n", "node,value\n"],
    ]
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers(0, 2) | st.sampled_from(["", "a", "1"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["0", "1", "id", "nodes", "edges", "source", "target", "data"]), inner
        )
    ),
    max_leaves=10,
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    return Reader(tmp_path_factory.mktemp("properties"))


def node_names(least=2):
    return st.one_of(st.lists(kind, min_size=least, max_size=12, unique=True) for kind in (NUMBERS, WORDS))


@st.composite
def graphs(draw, least=2):
    """A tree, and then any further links, loops and repeats."""
    names = draw(node_names(least))
    tree = [(draw(st.sampled_from(names[:i])), names[i]) for i in range(1, len(names))]
    more = draw(st.lists(st.tuples(*[st.sampled_from(names)] * 2), max_size=6))
    return names, draw(st.permutations(tree + more))


@st.composite
def saved(draw, rows, separator):
    end = draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"]))
    cell = draw(st.sampled_from(["{}", '"{}"']))
    text = end.join(separator.join(map(cell.format, row)) for row in rows) + draw(st.sampled_from(["", end]))
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"])))


def simple(edges):
    return pairs(edge for edge in edges if edge[0] != edge[1])


@given(graphs(), SEPARATORS, st.booleans(), st.booleans(), st.data())
def test_an_edge_list_with_a_header_comes_back(read, graph, separator, title, weights, data):
    rows = [["Source", "Target"] + ["Weight"] * weights, *([*edge] + ["2.5"] * weights for edge in graph[1])]
    network = read.graph(data.draw(saved([["Links"]] * title + rows, separator)))
    assert links(network) == simple(graph[1])


@given(graphs(), SEPARATORS, st.sampled_from([[], ["1"], ["0.5"]]), st.data())
def test_a_bare_edge_list_comes_back_or_names_an_option(read, graph, separator, weight, data):
    content = data.draw(saved([[*edge, *weight] for edge in graph[1]], separator))
    try:
        network = read.graph(content)
    except InputError as error:
        assert "give --" in str(error)
        network = read.graph(content, format="edgelist", header=False)
    assert links(network) == simple(graph[1]) or read.said("read as")


@given(graphs(least=4), SEPARATORS, st.booleans(), st.data())
def test_a_matrix_comes_back(read, graph, separator, named, data):
    names, edges = graph[0], simple(graph[1])
    rows = [[int(frozenset((a, b)) in edges) for b in names] for a in names]
    if named:
        rows = [["node", *names], *([name, *row] for name, row in zip(names, rows, strict=True))]
    network = read.graph(data.draw(saved(rows, separator)))
    assert links(network) == pairs(edges, str if named else lambda name: str(names.index(name)))


@given(graphs())
def test_pajek_and_json_come_back(read, graph):
    names, edges = graph
    numbered = [[names.index(name) + 1 for name in edge] for edge in edges]
    vertices = lines('{} "{}"', enumerate(names, 1))
    pajek = f"*Vertices {len(names)}\n{vertices}*Edges\n{lines('{} {}', numbered)}"
    document = {
        "nodes": [{"id": name} for name in names],
        "links": [{"source": a, "target": b} for a, b in edges],
    }
    assert links(read.graph(pajek)) == links(read.graph(json.dumps(document))) == simple(edges)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=12), st.integers(1, 13))
def test_a_radius_links_what_arithmetic_says(read, points, radius):
    text = "id,x,y\n" + lines("{},{},{}", ((i, *point) for i, point in enumerate(points)))
    network = read.graph(text, radius=radius, largest_component=True)
    offsets = {(a, b): np.subtract(points[a], points[b]) for a in range(len(points)) for b in range(a)}
    near = pairs(pair for pair, offset in offsets.items() if offset @ offset <= radius**2)
    assert links(network) == {pair for pair in near if pair & set(network.names)}


@given(node_names(), st.integers(1, 3), SEPARATORS, st.booleans(), st.data())
def test_values_come_back_bit_for_bit(read, names, width, separator, header, data):
    right = [data.draw(st.lists(FLOATS, min_size=width, max_size=width)) for _ in names]
    mark = data.draw(st.sampled_from(".,")) if separator == ";" else "."
    rows = [
        [name, *(repr(x).replace(".", mark) for x in row)] for name, row in zip(names, right, strict=True)
    ]
    rows = [["node", *"PQR"[:width]]] * header + data.draw(st.permutations(rows))
    values = read.values(data.draw(saved(rows, separator)), Network(tuple(names), canonical_edges([])))
    assert values.array.reshape(-1, width).tolist() == right


@given(graphs(), SEPARATORS, st.data())
def test_a_schedule_comes_back(read, graph, separator, data):
    ticks = [edge for edge in graph[1] if edge[0] != edge[1]]
    network = read.graph(json.dumps({"edges": ticks}))
    rows = read.schedule(data.draw(saved(ticks, separator)), network)
    assert [{network.names[end] for end in edge} for edge in network.edges[rows]] == list(map(set, ticks))


@given(st.lists(st.integers(0, 10**30), unique=True), st.sampled_from(["", "n", "rack 1-"]))
def test_natural_order_is_that_of_the_numbers(numbers, prefix):
    assert [numbers[i] for i in natural_order([f"{prefix}{n}" for n in numbers])] == sorted(numbers)


@given(st.lists(PIECES, max_size=25).map("".join) | JSON.map(json.dumps))
def test_any_text_is_read_soundly_or_refused_as_bad_input(read, text):
    pair = Network(("0", "1"), canonical_edges([(0, 1)]))
    for options in ({}, {"radius": 3}, {"format": "matrix"}, {"endpoints": "2,3"}, {"header": True}):
        with contextlib.suppress(InputError):
            network = read.graph(text, **options)
            assert len(set(network.names)) == network.n == len(network.components()[0])
    for options in ({}, {"transpose": True}, {"decimal": "comma"}, {"columns": "2"}):
        with contextlib.suppress(InputError):
            array = read.values(text, pair, **options).array
            assert len(array) == 2 and np.isfinite(array).all()
    with contextlib.suppress(InputError):
        assert not read.schedule(text, pair).any()
