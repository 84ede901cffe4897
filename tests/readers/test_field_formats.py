"""The formats of power grids, roads, water networks, robotics, benchmarks and numerical software."""

import gzip
import json
import pickle
import tarfile

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from accgossip.errors import InputError
from tests.readers.reading import lines, links, pairs, saved

EDGES = [(1, 2), (1, 3), (1, 5), (2, 3), (3, 4), (4, 5)]
GRAPH = nx.Graph(EDGES)
MATRIX = nx.to_numpy_array(GRAPH, sorted(GRAPH))
BUSES = [[i, 1, 10.0 * i, -0.5] for i in (3, 1, 2, 5, 4)]
BRANCHES = [[*edge, *[0] * 8, 1] for edge in EDGES] + [[2, 5, *[0] * 8, 0]]


def metis(header="5 6", before="", after=""):
    rows = (before + " ".join(f"{other}{after}" for other in GRAPH[node]) for node in sorted(GRAPH))
    return "\n".join([header, *rows]) + "\n"


def matpower(buses=BUSES, branches=BRANCHES):
    bus, branch = ("".join("\t" + "\t".join(map(str, row)) + ";\n" for row in t) for t in (buses, branches))
    return (
        f"function mpc = five\n% mpc.bus = [ 9 9 ];\nmpc.bus = [ % kW\n{bus}];\nmpc.branch = [\n{branch}];\n"
    )


def points(*features, crs=None):
    stated = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    features = [{"type": "Feature", **feature} for feature in features]
    return json.dumps({"type": "FeatureCollection", **stated, "features": features})


def pipe(up, down):
    line = {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}
    return {"geometry": line, "properties": {"name": "main", "up": up, "down": down}}


def point(lon, lat, **properties):
    return {"geometry": {"type": "Point", "coordinates": [lon, lat]}, "properties": properties}


DIMACS = "c five nodes\nc\np edge 5 6\n" + lines("e {} {}", EDGES)
TNTP = "<NUMBER OF NODES> 5\n<NUMBER OF LINKS> 6\n<END OF METADATA>\n\n~ from to ;\n" + lines(
    "\t{}\t{}\t9\t;", EDGES
)
EPANET = (
    "[TITLE]\nA net\n[JUNCTIONS]\n;ID\n1 0\n2 0\n3 0\n[RESERVOIRS]\n4 9\n[TANKS]\n5 9\n[PIPES]\n"
    + lines("P{0}{1} {0} {1} 100 ;note", EDGES[:4])
    + "[PUMPS]\nU 3 4 HEAD 1\n[VALVES]\nV 4 5 8\n[COORDINATES]\n1 7 8\n[END]\n"
)
G2O = lines("VERTEX_SE2 {} 0.5 0 0", zip(GRAPH)) + "FIX 1\n" + lines("EDGE_SE2 {} {} 1 0 0", EDGES)
FILES = {
    "metis": "% a comment\n" + metis(),
    "metis with edge weights": metis("5 6 1", after=" 2"),
    "metis with all weights": metis("5 6 111 2", before="1 3 4 ", after=" 2"),
    "dimacs": DIMACS,
    "dimacs arcs": "p sp 5 12\n" + lines("a {0} {1} 7\na {1} {0} 7", EDGES),
    "pace": "p tw 5 6\n" + lines("{} {}", EDGES),
    "matpower": matpower(),
    "matpower of version 1": matpower().replace("mpc.", ""),
    "matpower with commas and a continued line": matpower().replace("\t0\t0\t", ", 0, ...\n 0, "),
    "matpower that scales impedances": matpower() + "mpc.branch(:, [BR_R BR_X]) = 2;\n",
    "matpower in a mat file": saved(scipy.io.savemat, {"mpc": {"bus": BUSES, "branch": BRANCHES}}),
    "tntp": TNTP,
    "epanet": EPANET,
    "epanet with a quoted id and text after its end": EPANET.replace("U 3", '"pump 1" 3')
    + "[PIPES]\nX 1 5\n",
    "g2o": G2O,
    "toro with bare tags": G2O.replace("_SE2", ""),
    "odometry": lines("ODOMETRY {} {} 1 0 0", EDGES),
    "dimacs with a count of colours": DIMACS.replace("5 6", "5 6 3"),
    "mat": saved(scipy.io.savemat, {"A": MATRIX, "xy": np.ones((5, 2)), "title": "five"}),
    "sparse in a struct": saved(
        scipy.io.savemat, {"Problem": {"A": scipy.sparse.csc_array(MATRIX), "id": 7}}, do_compression=True
    ),
    "konect": "% sym unweighted\n% 6 5 5\n" + lines("{} {}", EDGES),
}
FROM_ZERO = {
    "npy": saved(np.save, MATRIX > 0),
    "npz": saved(np.savez_compressed, adjacency=MATRIX, ids=np.arange(5)),
    **{
        layout: saved(scipy.sparse.save_npz, scipy.sparse.coo_array(MATRIX).asformat(layout))
        for layout in ("csr", "csc", "coo", "dia", "bsr")
    },
}


@pytest.mark.parametrize("form", FILES)
def test_the_content_alone_gives_the_graph(read, form):
    assert links(read.graph(FILES[form], "download")) == pairs(EDGES)


@pytest.mark.parametrize("form", FROM_ZERO)
def test_numpy_numbers_nodes_from_zero(read, form):
    assert links(read.graph(FROM_ZERO[form], "download")) == pairs(EDGES, lambda node: str(node - 1))


@pytest.mark.parametrize(
    "text",
    [
        metis("6 6") + "\n",
        DIMACS.replace("5 6", "6 6"),
        matpower([*BUSES, [6, 4, 0, 0]], [*BRANCHES, [5, 6, *[0] * 8, 1]]),
        EPANET.replace("[TANKS]", "[TANKS]\n6 9"),
        G2O + "VERTEX_XY 6 0 0\n",
    ],
    ids=range(5),
)
def test_a_node_with_no_link_is_not_lost(read, text):
    with pytest.raises(InputError, match=r"not connected.*'6'"):
        read.graph(text)


@pytest.mark.parametrize("form", ["matpower", "matpower in a mat file"])
def test_the_buses_of_a_case_are_values(read, form):
    network = read.graph(FILES[form])
    assert read.said("out of service: 1")
    assert read.values(FILES[form], network, columns="PD").array.tolist() == [10, 20, 30, 40, 50]


@pytest.mark.parametrize(
    ("statement", "factor"),
    [
        ("mpc.bus(:, [PD, GS]) = mpc.bus(:, [PD GS]) / 1e3;  % to MW", 1e-3),
        ("x = 1; mpc.bus(:,PD)=mpc.bus(:,PD).*0.5", 0.5),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) / 4;\nmpc.bus(:, PD) = mpc.bus(:, PD) * 2;", 0.5),
    ],
)
def test_a_column_is_scaled_by_a_constant_as_the_case_says(read, statement, factor):
    text = matpower() + statement
    network = read.graph(text)
    assert read.values(text, network, columns="Qd").array.tolist() == [-0.5] * 5 and not read.notices
    np.testing.assert_allclose(read.values(text, network, columns="Pd").array, factor * np.arange(10, 60, 10))
    assert read.said("in line 19")


def test_tntp_numbers_that_no_link_uses_are_no_nodes(read):
    network = read.graph(TNTP.replace("> 5", "> 7").replace("\t5\t", "\t6\t"))
    assert network.names == ("1", "2", "3", "4", "6") and read.said("no link uses: '5', '7'")
    assert read.values("10\n20\n30\n40\n50\n60\n70\n", network).array.tolist() == [10, 20, 30, 40, 60]


def test_equivalent_poses_are_reported(read):
    assert links(read.graph(G2O + "EQUIV 1 5\n")) == pairs(EDGES) and read.said("EQUIV")


@pytest.mark.parametrize("crs", ["urn:ogc:def:crs:OGC:1.3:CRS84", "urn:ogc:def:crs:EPSG::4258"])
def test_a_geographic_crs_is_in_degrees(read, crs):
    assert read.graph(points(point(10, 60), point(11, 60), crs=crs), radius=56_000).geographic


def test_geojson_lines_are_links_between_the_ends_that_they_name(read):
    text = points(point(0, 0, name="a"), pipe("a", "b"), pipe("c", "b"))
    assert links(read.graph(text, endpoints="up,down")) == pairs(["ab", "bc"])
    assert read.said("points left out: 1")


def test_geojson_points_are_positions_and_values(read):
    # At 60° north, a degree of longitude is 55.6 km and one of latitude 111.2 km.
    text = points(point(10, 60, name="a", t=1), point(11, 60, name="b", t=2), point(10, 61, name="c", t=6))
    assert links(read.graph(text, radius=56_000, largest_component=True)) == pairs(["ab"])
    assert read.values(text, read.graph(text, nearest=1)).array.tolist() == [1, 2, 6]


def test_a_dynamic_gexf_gives_all_its_edges(read):
    graph = nx.Graph(mode="dynamic")
    graph.add_edges_from(EDGES, start=0, end=1)
    nx.set_node_attributes(graph, {node: [(1.0, 0, 1), (2.0, 1, 2)] for node in graph}, "temp")
    assert links(read.graph("\n".join(nx.generate_gexf(graph)))) == pairs(EDGES)
    assert read.said("dynamic")


def test_gml_attributes_may_be_nan(read):
    nodes = 'node [ id 0 label "Nan x" lat NaN lon -Inf ] node [ id 1 w nan ]'
    text = f"graph [ {nodes} edge [ source 0 target 1 ] ]"
    network = read.graph(text)
    assert (network.m, network.labels, network.positions) == (1, ("Nan x", ""), None)


def test_a_pickle_is_never_loaded(read, tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    objects = np.array([[Touch()] * 2] * 2)
    contents = [pickle.dumps(Touch(), protocol) for protocol in range(6)]
    for content in (*contents, gzip.compress(contents[-1]), saved(np.save, objects)):
        for reading in (read.graph, read.values):
            with pytest.raises(InputError, match="pickle"):
                reading(content)
    with pytest.raises(InputError, match="of object"):
        read.graph(saved(np.savez, objects))
    assert not (tmp_path / "loaded").exists()


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("out.links"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("% bip unweighted\n1 1\n1 2\n2 1\n", "two-mode KONECT"),
        ("0, 100.00, 33, 0, 0, 60.00 / made today\n\n\n1,'A',138\n0 / END OF BUS DATA\n", "PSS/E.*psse2mpc"),
        ("title\nBUS DATA FOLLOWS 2 ITEMS\n1 a\n", "IEEE Common Data Format"),
        ("NAME: x\nNODE_COORD_SECTION\n1 2 3\n", "TSPLIB"),
        ("DL n=3\nformat=edgelist1\ndata:\n1 2\n", "UCINET"),
        ("nodedef>name\na\nb\nedgedef>node1,node2\na,b\n", "GDF"),
        ("t # 0\nv 0 1\nv 1 1\nv 2 1\ne 0 1 4\ne 1 2 4\n", "several kinds"),
        ("p cnf 2 1\n1 -2 0\n", "DIMACS formula"),
        ("<NUMBER OF ZONES> 2\n<END OF METADATA>\nOrigin 1\n", r"_net\.tntp"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), "-v7"),
        (gzip.compress(b"X\n\0\0\0\3" + bytes(40)), "R data"),
        (saved(tar), "tar archive"),
        (metis("5 7"), "METIS graph counts 7 edges"),
        ('{"temp": {"a": 1, "b": 2}, "damp": {"a": 2, "b": 3}}', "no table of links"),
        (DIMACS.replace("e 4 5\n", ""), "line 3: .*counts 6 edges, but lists 5.*'p edge 5 5'"),
        ("p ocr 2 2 2\n1 3\n2 4\n", "line 1: .*counts its nodes and edges alone"),
        ("p hs 3 2\n1 2 3\n3 2 1\n", "line 1: this is a hypergraph"),
        ("p sets 4 2\n1 2\n2 3 4\n", "line 3: this is a hypergraph"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "Git LFS"),
        (DIMACS.replace("e 4 5", "e 4 6"), "line 9: expected a node number from 1 to 5"),
        (TNTP.replace("> 6", "> 7"), "counts 7 links, but lists 6"),
        (matpower(BUSES[1:]), "not declared: '3'"),
        (matpower() + "mpc.branch(2, 11) = 0;\n", "line 19: MATLAB code changes"),
        (matpower() + "mpc.branch = mpc.branch(1:2, :);\n", "one table of numbers"),
        (matpower().replace("\t-0.5", "\t1 - 1.5"), "line 4: a sum or product"),
        (G2O + "EDGE_PLANE 1 2 3\n", "line 13: cannot read 'EDGE_PLANE'"),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n% c\n2 1\n3 2\n", "line 3: .* size line"),
        (saved(np.save, np.array(EDGES)), r"no array is a square matrix.*\(6, 2\)"),
        (saved(np.save, np.where(MATRIX, 1, np.inf)), "infinity"),
        (FILES["mat"][:200], "not valid MATLAB data"),
        (FILES["mat"][:176] + b"\x00" + FILES["mat"][177:], "not valid MATLAB data"),
        (saved(np.savez, data=[1], indices=[9], indptr=[0, 1, 1], shape=[2, 2]), "not valid npz"),
        (r'{"edges": [["a", "b\ud800"]]}', "lone surrogate"),
        ('graph [ node [ id "&#55296;" ] ]', "lone surrogate"),
    ],
    ids=lambda item: item if isinstance(item, str) and len(item) < 45 and "\n" not in item else "",
)
def test_other_formats_and_damaged_files_are_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read.graph(content)
    assert str(caught.value).encode()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (metis("5 7"), "counts 7 edges, but lists 12"),
        (metis("4 6"), "line 2: expected a node number from 1 to 4"),
        (metis().replace("\n3 5\n", "\n3 2\n"), "once at each of its ends"),
    ],
)
def test_a_damaged_metis_file_is_not_an_edge_list(read, text, message):
    with pytest.raises(InputError, match=message):
        read.graph(text, "mesh.graph")


def test_geojson_lines_are_refused(read):
    with pytest.raises(InputError, match=r"feature 1: .*'LineString'"):
        read.graph(points({"geometry": {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}}), nearest=1)


def test_a_lone_surrogate_in_a_label_or_a_column_is_escaped(read):
    network = read.graph(r'{"nodes": [{"id": "a", "label": "\ud800"}], "edges": []}')
    assert network.labels == (r"\ud800",)
    assert read.values(r'{"a": {"t\udc00": 1}}', network).columns == (r"t\udc00",)


SMALL_CASE = """function mpc = small
mpc.bus = [
1 3 10 0;
2 1 20 0;
];
mpc.branch = [
1 2 0 1 0 0 0 0 0 0 1;
];
"""


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "[mpc, ok] = runpf(mpc);",
        "for i=1:2, mpc.bus(i,PD) = 0; end",
        "mpc.bus(:, ...\n PD) = 0;",
        "mpc.bus(:,PD) *= 2;",
        "mpc.bus(:,PD) = mpc.bus(:,PD) * pf;",
        "mpc.bus(:,PD) = mpc.bus(:,QD) * 2;",
        "mpc.bus(:,PD) = mpc.bus(:,PD) / 2 + 1;",
        "mpc.bus(:,PD) = mpc.bus(:,PD) / 2 ...\n + 1;",
        "mpc.bus(:,PD) = mpc.bus(:,PD) / 0;",
        "mpc.bus(1,PD) = mpc.bus(1,PD) / 2;",
        "old.bus(:,PD) = old.bus(:,PD) / 2;",
        "if kw\nmpc.bus(:,PD) = mpc.bus(:,PD) / 1e3;\nend",
        "mpc.bus(:,PD) = mpc.bus(:,PD) / 1e3;\nmpc.bus(:,PD) = mpc.bus(:,PD) * pf;",
        "mpc.bus(mpc.bus(:,BUS_TYPE)==1, PD) = 0;",
    ],
)
def test_any_later_change_to_a_matpower_column_is_refused(read, statement):
    network = read.graph(SMALL_CASE)
    assert read.values(SMALL_CASE + "if mpc.bus(1,PD) == 3, end", network, columns="Pd").array.mean() == 15
    with pytest.raises(InputError, match="MATLAB code changes"):
        read.values(SMALL_CASE + statement, network, columns="Pd")


def test_a_metis_ring_that_lacks_a_line_is_not_read_as_edges_in_silence(read):
    read.graph("5 5\n2 5\n1 3\n2 4\n3 5\n", "ring.graph")
    assert read.said("not a whole METIS graph")
