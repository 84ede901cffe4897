import gzip
import io
import json

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from accgossip.errors import InputError
from tests.readers.reading import CITIES, EDGES, lines, links, pairs

GRAPH = nx.Graph(EDGES)
ORDER = sorted(GRAPH)
MATRIX = nx.to_numpy_array(GRAPH, ORDER, dtype=int)


def written(write, graph=GRAPH):
    file = io.BytesIO()
    write(graph, file)
    return file.getvalue()


def graphml(body, graph='edgedefault="undirected"'):
    return f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph {graph}>{body}</graph></graphml>'


def table(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def labelled(corner="", matrix=MATRIX):
    return table([[corner, *ORDER], *([node, *row] for node, row in zip(ORDER, matrix, strict=True))])


FILES = {
    "a.graphml": written(nx.write_graphml),
    "a.gexf": written(nx.write_gexf),
    "a.gml": written(nx.write_gml),
    "a.net": written(nx.write_pajek),
    "a.adjlist": written(nx.write_adjlist),
    "edges.json": json.dumps(nx.node_link_data(GRAPH, edges="edges")).encode(),
    "links.json": json.dumps(nx.node_link_data(GRAPH, edges="links")).encode(),
    "cytoscape.json": json.dumps(nx.cytoscape_data(GRAPH)).encode(),
    "pairs.json": json.dumps(EDGES).encode(),
    "matrix.csv": labelled().encode(),
    "corner.csv": labelled("node").encode(),
    "blanks.csv": labelled(matrix=np.where(MATRIX, "1", "")).encode(),
    "booleans.csv": labelled(matrix=MATRIX > 0).encode(),
    "edges.csv": lines("{},{}").encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_plain_and_gzipped(read, name):
    assert links(read.graph(FILES[name], name)) == pairs()
    assert read.notices == []
    assert links(read.graph(gzip.compress(FILES[name]), name + ".gz")) == pairs()


@pytest.mark.parametrize("name", sorted(FILES.keys() - {"a.adjlist"}))
def test_the_content_tells_the_format_in_any_encoding(read, name):
    content = FILES[name].decode().replace("\n", "\r").encode("utf-16")
    assert links(read.graph(content, "download")) == pairs()


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek])
def test_directions_weights_loops_and_parallel_edges_get_notices(read, write):
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from([(0, 1, 2.5), (0, 1, 1.0), (1, 2, 1.0), (2, 2, 1.0)])
    assert links(read.graph(written(write, graph))) == pairs([(0, 1), (1, 2)])
    assert all(map(read.said, ["directed", "weights", "1 self-loop", "merged 1 parallel"]))


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek])
def test_a_node_with_no_link_is_not_lost(read, write):
    graph = GRAPH.copy()
    graph.add_node(99)
    with pytest.raises(InputError, match=r"not connected.*'99'"):
        read.graph(written(write, graph))


def test_gml_with_parallel_edges_repeated_labels_and_no_multigraph_flag(read):
    nodes = lines(
        'node [ id {} label "{}" Longitude 8.5 Latitude 47 ]', [(0, "Zürich"), (1, "Bern"), (2, "Bern")]
    )
    edges = lines("edge [ source {} target {} ]", [(0, 1), (0, 1), (1, 2)])
    network = read.graph(f'Creator "me"\ngraph\n[\n{nodes}{edges}]')
    assert (network.names, network.labels, network.m) == (("0", "1", "2"), ("Zürich", "Bern", "Bern"), 2)
    assert network.geographic and network.positions[0].tolist() == [8.5, 47]


def test_graphml_nodes_may_lack_coordinates(read):
    graph = nx.path_graph(2)
    graph.nodes[0].update(Latitude=47.0, Longitude=8.5)
    positions = read.graph(written(nx.write_graphml, graph)).positions
    np.testing.assert_array_equal(positions, [[8.5, 47], [np.nan, np.nan]])


def test_gexf_as_gephi_writes_it(read):
    text = """<gexf xmlns="http://gexf.net/1.3" xmlns:viz="http://gexf.net/1.3/viz" version="1.3">
    <graph defaultedgetype="undirected" mode="static"><nodes>
    <node id="a" label="Oslo"><viz:size value="4"/><viz:position x="1" y="2"/></node>
    <node id="b" label="Bern"/></nodes><edges><edge source="a" target="b"/></edges></graph></gexf>"""
    network = read.graph(text)
    assert (network.m, network.labels, network.positions[0].tolist()) == (1, ("Oslo", "Bern"), [1, 2])


@pytest.mark.parametrize(
    "text",
    [
        "*Vertices 3\n*Edges\n1 2\n2 3\n",
        '*Network n\n*Vertices 3\n1 "a"\n2 "a"\n3 "b c"\n*Arcs\n1 2\n*Edges\n3 2\n',
        "*vertices 3\n*edgeslist\n2 1 3\n",
        "*Vertices 3\n*Matrix\n0 1 0\n1 0 1\n0 1 0\n",
        "%%MatrixMarket matrix coordinate pattern symmetric\n% note\n3 3 3\n1 1\n2 1\n3 2",
        "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 2 0.5\n1 3 0\n3 2 -2\n",
        "%MatrixMarket matrix coordinate pattern symmetric\n3\xa03\xa02\n2 1\n3 2\n",
        '{"nodes": ["1", "2", "3"], "links": [{"source": 1, "target": 2.0}, {"source": "2", "target": 3}]}',
        '{"edges": [{"from": 1, "to": 2}, {"from": 2, "to": 3}]}',
    ],
)
def test_dialects_of_a_path(read, text):
    assert links(read.graph(text)) == pairs([(1, 2), (2, 3)])


@pytest.mark.parametrize("store", [np.array, scipy.sparse.coo_array])
def test_matrix_market_numbers_nodes_from_one(read, store):
    network = read.graph(written(lambda matrix, file: scipy.io.mmwrite(file, matrix), store(MATRIX)))
    assert links(network) == pairs(name=lambda node: str(ORDER.index(node) + 1))


def test_json_links_may_count_nodes_that_have_no_ids(read):
    nodes = [{"name": CITIES[node]} for node in ORDER]
    edges = [{"source": ORDER.index(a), "target": ORDER.index(b)} for a, b in EDGES]
    network = read.graph(json.dumps({"nodes": nodes, "links": edges}))
    assert links(network) == pairs(name=lambda node: str(ORDER.index(node)))
    assert network.labels == tuple(CITIES[node] for node in ORDER)


@pytest.mark.parametrize(
    "text",
    [
        table(MATRIX),
        table(MATRIX * 0.5, " "),
        table(MATRIX * 0.5, ";").replace(".", ","),
        table(np.triu(MATRIX), "\t"),
        table(MATRIX + np.eye(6, dtype=int)),
        table([range(6), *MATRIX]),
        "Adjacency of the site\n\n" + table(MATRIX),
    ],
)
def test_a_zero_in_a_bare_matrix_is_no_link(read, text):
    assert links(read.graph(text)) == pairs(name=lambda node: str(ORDER.index(node)))


def test_format_overrides_the_guess(read):
    text = "0 1 1\n1 0 1\n1 2 0\n"
    assert read.graph(text, format="matrix").m == 3
    assert read.graph(text, format="edgelist").m == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(MATRIX[:, 1:]), "looks like an adjacency matrix"),
        (table([range(7), *MATRIX]), "looks like an adjacency matrix"),
        (labelled("node") + "Total,2,3,2,3,1,3\n", "looks like an adjacency matrix"),
        ("n/a" + table(MATRIX)[1:], "line 1: 'n/a' is not a number"),
        (labelled().replace("7,0,0", "7,0,x"), "line 6: 'x' is not a number"),
        (graphml('<node id="a"/><edge source="a" target="b"/>'), "not declared: 'b'"),
        (graphml('<node id="1"/><node id="1.0"/>'), "repeated: '1'"),
        (graphml('<node id="a"><graph><node id="b"/></graph></node>'), "one graph"),
        (graphml('<node id="a"/><hyperedge/>'), "hyperedges"),
        (graphml(""), "no nodes"),
        (graphml('\n<node id="a">'), "not valid GraphML.*line 2"),
        ("graph [ node [ id 0 ] edge [ source 0 target 1 ] ]", "not valid GML.*undefined target 1"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3: expected a vertex number from 1 to 2"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 2\n", "square, not 2 by 3"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 3\n1 2\n2 3\n", "not valid Matrix Market"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 0,5\n", "no commas"),
        ('{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 0, "target": 1}]}', "list of nodes: '0'"),
        ('{"edges": [{"source": 1}]}', "link 1: expected a 'source' and a 'target'"),
        ('{"edges": [[1, 2]], "edges": [[2, 3]]}', "'edges' is repeated"),
        ('{"edges": [[1, 2]\n[2, 3]]}', "line 2, column 1: not valid JSON"),
        ('{"a": 1}', "no list of 'edges' or 'links'"),
        ("<html><body>Not found</body></html>", "neither GraphML nor GEXF"),
    ],
)
def test_a_damaged_graph_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read.graph(text)
