"""Tables as pandas and R write them by default. R's are imitated from the description of write.table."""

import io
from itertools import pairwise

import networkx as nx
import pandas as pd
import pytest

from accgossip import InputError
from tests.readers.reading import links, pairs


def r_table(frame, separator, corner):
    def cell(item):
        return f'"{item}"' if isinstance(item, str) else str(item).replace(".", ".,"[separator == ";"])

    counted = isinstance(frame.index, pd.RangeIndex)
    names = [
        f"V{name + 1}" if isinstance(frame.columns, pd.RangeIndex) else str(name) for name in frame.columns
    ]
    rows = [[str(key + 1 if counted else key), *row] for key, *row in frame.itertuples()]
    return "".join(separator.join(map(cell, row)) + "\n" for row in [corner + names, *rows])


def excel(frame):
    file = io.BytesIO()
    frame.to_excel(file, engine="openpyxl")
    return file.getvalue()


PANDAS = {
    "to_csv": pd.DataFrame.to_csv,
    "tabs": lambda frame: frame.to_csv(sep="\t"),
    "to_excel": excel,
    "to_string": pd.DataFrame.to_string,
    **{
        f"json {o}": lambda frame, o=o: frame.to_json(orient=o)
        for o in ("columns", "index", "split", "table")
    },
}
R = {
    "write.csv": lambda frame: r_table(frame, ",", [""]),
    "write.csv2": lambda frame: r_table(frame, ";", [""]),
    "write.table": lambda frame: r_table(frame, " ", []),
    "write.table with tabs": lambda frame: r_table(frame, "\t", []),
}
WRITERS = pytest.mark.parametrize("write", (PANDAS | R).values(), ids=PANDAS | R)
NAMES = pytest.mark.parametrize(
    "names", [[0, 1, 2, 3, 4], [1, 2, 3, 4, 5], list("abcde")], ids=["0", "1", "a"]
)
ENDS = [(1, 2), (2, 0), (3, 0), (4, 3), (1, 4), (2, 4)]
ORDER = [3, 0, 4, 2, 1]


@WRITERS
@NAMES
@pytest.mark.parametrize(
    ("columns", "count"), [(None, 6), (None, 3), (["from", "to"], 6), (["source", "target", "weight"], 3)]
)
def test_edges(read, write, names, columns, count):
    edges = [(names[a], names[b]) for a, b in ENDS[:count]]
    frame = pd.DataFrame([(*edge, 2.5)[: len(columns or edge)] for edge in edges], columns=columns)
    assert links(read.graph(write(frame))) == pairs(edges)


@WRITERS
@pytest.mark.parametrize(
    ("names", "sides"),
    [(range(n, n + 5), ("index", "columns")) for n in (0, 1)]
    + [("abcde", sides) for sides in (("index", "columns"), ("index",), ("columns",))],
    ids=str,
)
def test_matrices(read, write, names, sides):
    matrix = nx.to_numpy_array(nx.Graph(ENDS), range(5), dtype=int)
    frame = pd.DataFrame(matrix, **{side: list(names) for side in sides})
    assert links(read.graph(write(frame))) == pairs(ENDS, lambda node: str(names[node]))


@WRITERS
@NAMES
@pytest.mark.parametrize("indexed", [False, True])
def test_values(read, write, names, indexed):
    network = read.graph(nx.Graph([(names[a], names[b]) for a, b in ENDS]))
    frame = pd.DataFrame({"node": [names[i] for i in ORDER], "temp": [i + 0.5 for i in ORDER]})
    frame = frame.set_index("node").rename_axis(None) if indexed else frame
    held = dict(zip(network.names, read.values(write(frame), network).array.tolist(), strict=True))
    assert held == {str(name): i + 0.5 for i, name in enumerate(names)}


@WRITERS
@NAMES
def test_positions(read, write, names):
    frame = pd.DataFrame({"id": [names[i] for i in ORDER], "x": [10.5 * i for i in ORDER], "y": 3.5})
    assert links(read.graph(write(frame), radius=11)) == pairs(pairwise(names))


@pytest.mark.parametrize("write", [pd.Series.to_csv, pd.Series.to_json, pd.Series.to_string, excel])
def test_a_series_of_values(read, write):
    content = write(pd.Series({"c": 6.5, "a": 1.5, "b": 2.5}))
    assert read.values(content, read.graph("a b\nb c\n")).array.tolist() == [1.5, 2.5, 6.5]


@WRITERS
def test_a_series_over_time(read, write):
    content = write(pd.DataFrame({"b": [2.5, 4.5], "a": [1.5, 3.5]}))
    assert read.series(content, read.graph("a b\n")).array.tolist() == [[1.5, 2.5], [3.5, 4.5]]


def test_a_first_row_that_may_be_the_default_header_is_pointed_out(read):
    assert read.graph("0,1\n1,2\n2,3\n").n == 4
    assert read.said("'0,1' may be the header")
    assert read.values("0,1\n1,20\n0,10\n", read.graph("0 1\n")).array.tolist() == [10, 20]


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        (",0,1\n0,1,2\n1,2,3\n", ["12", "23"]),
        ("Unnamed: 0,0,1\n0,1,2\n1,2,3\n", ["12", "23"]),
        (",0,1\n0,0,5\n1,5,0\n", ["01"]),
        (",0,1,2\n0,1,-1,0\n1,-1,2,-1\n2,0,-1,1\n", ["01", "12"]),
        (",1,2,3\n1,5,2,0\n2,1,5,3\n3,0,1,5\n", ["12", "23"]),
    ],
)
def test_the_entries_tell_a_few_edges_from_a_small_matrix(read, text, edges):
    assert links(read.graph(text)) == pairs(edges)


def test_a_missing_value_in_a_single_column_is_no_blank_line(read):
    with pytest.raises(InputError, match="line 3: the cell is empty"):
        read.values('v\n1.0\n""\n3.0\n10.0\n', read.graph("0 1\n1 2\n"))


def test_an_index_that_was_written_twice_is_no_value(read):
    assert read.values(",Unnamed: 0,v\n0,0,1.5\n1,1,2.5\n", read.graph("0 1\n")).array.tolist() == [1.5, 2.5]
