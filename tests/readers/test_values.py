import gzip
import io
import json
import re
import zipfile

import numpy as np
import pytest

from accgossip.errors import InputError
from accgossip.readers import load_values
from tests.readers.reading import CITIES, VALUES, lines, workbook

ROWS = list(VALUES.items())[::-1]
RIGHT = list(VALUES.values())
BODY = lines("{},{}", ROWS)
CLEAN = "node,temp\n" + BODY


def npy(array, **options):
    file = io.BytesIO()
    np.save(file, array, **options)
    return file.getvalue()


def labelled(read, labels):
    nodes = [{"id": node, "label": label} for node, label in labels.items()]
    return read.graph(json.dumps({"nodes": nodes, "edges": [[1, node] for node in labels]}))


WITH_IDS = {
    "clean": CLEAN,
    "no header": BODY,
    "unknown header": "Nr,Wert\n" + BODY,
    "case and spaces": " Mote ID , TEMP \n" + BODY,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "node,temp\n" + lines('{},"{}"', ROWS).replace(".", ","),
    "thousands": "node,temp\n" + lines('{},"{:,}"', ROWS),
    "typographic minus": CLEAN.replace("-", "−"),
    "ids as floats": "node,temp\n" + lines("{}.0,{}", ROWS),
    "ids last": "temp,node\n" + lines("{1},{0}", ROWS),
    "title": "Readings, week 12\nExported: 2024-03-01\n\n" + CLEAN,
    "units": "node,temp\n,°C\n" + BODY,
    "blank rows": CLEAN.replace("\n", "\n,\n\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "total": CLEAN + "Total,3327.125\n",
    "notes": "node,temp,note\n" + lines('{},{},"fine, but\nwet"', ROWS),
    "pandas index": ",node,temp\n" + lines("{},{},{}", [(i, *row) for i, row in enumerate(ROWS)]),
    "numbered column": "node,2024\n" + BODY,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.replace("temp", "°C").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "json object": json.dumps(dict(ROWS)),
    "json result": json.dumps({"format": 1, "nodes": 6, "values": dict(ROWS)}),
    "json records": json.dumps([{"id": node, "temp": value} for node, value in ROWS]),
    "json columns": json.dumps({"node": list(VALUES), "temp": RIGHT}),
    "json split": json.dumps({"columns": ["t"], "index": list(dict(ROWS)), "data": [[v] for _, v in ROWS]}),
    "json lines": lines('{{"node": {}, "temp": {}}}', ROWS),
    "xlsx": workbook(data=[("Readings",), (), (None, "node", "temp"), *((None, *row) for row in ROWS)]),
    "xlsx with notes": workbook(about=[("Measured in March",)], data=[("node", "temp"), *ROWS]),
}
WITHOUT_IDS = {
    "column": lines("{1}", VALUES.items()),
    "header": "temp\n" + lines("{1}", VALUES.items()),
    "decimal commas": "temp\n" + lines("{1}", VALUES.items()).replace(".", ","),
    "one row": ",".join(map(str, RIGHT)),
    "json": json.dumps(RIGHT),
    "npy": npy(RIGHT),
    "big-endian npy": npy(np.array(RIGHT, ">f4")),
}


@pytest.mark.parametrize("form", WITH_IDS)
def test_rows_are_matched_by_id(read, form):
    assert read.values(WITH_IDS[form]).array.tolist() == RIGHT
    assert not read.said("natural order")


@pytest.mark.parametrize("form", WITHOUT_IDS)
def test_rows_with_no_ids_are_in_natural_order_with_a_notice(read, form):
    assert read.values(WITHOUT_IDS[form]).array.tolist() == RIGHT
    assert read.said("natural order")


def test_standard_input(read, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert load_values("-", read.graph(lines("{} {}")), notify=pytest.fail).array.tolist() == RIGHT


def test_labels_match_only_where_they_are_unique(read):
    text = "city,temp\n" + lines("{},{}", [(CITIES[node], value) for node, value in ROWS])
    assert read.values(text, labelled(read, CITIES)).array.tolist() == RIGHT
    with pytest.raises(InputError, match="Use ids, since the labels 'Oslo' repeat"):
        read.values(text, labelled(read, {**CITIES, 1: "Oslo"}))


def test_a_code_page_can_be_named(read):
    network, content = read.graph("Омск Тверь\n"), "Тверь;2\nОмск;1\n".encode("cp1251")
    with pytest.raises(InputError, match="no value for nodes"):
        read.values(content, network)
    assert read.said("--encoding")
    assert read.values(content, network, encoding="cp1251").array.tolist() == [1, 2]


def test_rows_outside_the_graph_are_named(read):
    assert read.values(CLEAN + "5,99\n15,n/a\n").array.tolist() == RIGHT
    assert read.said("not in the graph: '5', '15'")


def test_several_columns_make_a_vector_in_the_order_asked(read):
    text = "bus,P,Q\n" + lines("{0},{1},{0}", ROWS)
    values = read.values(text)
    assert (values.columns, values.array[-1].tolist()) == (("P", "Q"), [2300, 10])
    assert read.said("--column")
    assert read.values(text, columns=["q", "P"]).array[-1].tolist() == [10, 2300]


def test_text_columns_and_several_candidates_are_listed(read):
    text = "Bus ID,Bus Type,MW Load,kV\n" + lines("{},PV,{},138", ROWS)
    with pytest.raises(InputError, match=r"--column.*numbers: 'MW Load', 'kV'.*text: 'Bus Type'"):
        read.values(text)
    assert read.values(text, columns="mw load").array.tolist() == RIGHT


@pytest.mark.parametrize(
    "content",
    [
        lines("{} {} {} {} {} {}", [RIGHT, [0] * 6]),
        "time,10,7,4,3,2,1\n" + lines("t,{5},{4},{3},{2},{1},{0}", [RIGHT, [0] * 6]) + "Total,1,1,1,1,1,1\n",
        json.dumps([RIGHT, [0] * 6]),
        npy([RIGHT, [0] * 6]),
    ],
    ids=["text", "named", "json", "npy"],
)
def test_transpose_reads_a_column_per_node(read, content):
    with pytest.raises(InputError, match="--transpose"):
        read.values(content)
    assert read.values(content, transpose=True).array.tolist() == [[value, 0] for value in RIGHT]


@pytest.mark.parametrize(
    ("content", "option", "settings", "right"),
    [
        ('a,"1,234"\nb,"2,500"\n', "--decimal", {"decimal": "point"}, [1234, 2500]),
        ("a\t1,234\nb\t2,500\n", "--decimal", {"decimal": "comma"}, [1.234, 2.5]),
        ("18,5\n18,25\n", "--decimal comma", {"decimal": "comma"}, [18.5, 18.25]),
        ("18,5\n19,25\n", "--decimal comma", {"decimal": "comma"}, [18.5, 19.25]),
        ("when,temp\nMon,1\nTue,2\n", "--id-column none", {"id_column": "none"}, [1, 2]),
        (workbook(s=[("a", 1.234), ("b", "18,5")]), "decimal mark", {"decimal": "comma"}, [1.234, 18.5]),
        (workbook(s=[("a", 1), ("b", 2)], t=[("a", 3), ("b", 4)]), "--sheet", {"sheet": "t"}, [3, 4]),
    ],
    ids=range(7),
)
def test_an_ambiguous_table_names_the_option_that_settles_it(read, content, option, settings, right):
    network = read.graph("a b\n")
    with pytest.raises(InputError, match=option):
        read.values(content, network)
    assert read.values(content, network, **settings).array.tolist() == right


@pytest.mark.parametrize("mark", ".,")
def test_three_digits_between_semicolons_are_decimals_with_a_notice(read, mark):
    text = f"a;1{mark}234\nb;2{mark}500\n"
    assert read.values(text, read.graph("a b\n")).array.tolist() == [1.234, 2.5]
    assert read.said("--decimal")


def test_json_lists_that_may_begin_with_their_node_need_the_option(read):
    with pytest.raises(InputError, match="--id-column 1 or --id-column none"):
        read.values(json.dumps(ROWS))
    assert read.values(json.dumps(ROWS), id_column=1).array.tolist() == RIGHT
    assert read.values(json.dumps(ROWS), id_column="none").array[0].tolist() == [10, 2300]


def test_a_lone_column_of_node_names_is_pointed_out(read):
    read.values(lines("{},", VALUES.items()))
    assert read.said("holds the names of the nodes")


@pytest.mark.parametrize("cell", ["NaN", "inf", "warm", "", "#DIV/0!", "18 °C", "(3)", "1_0", "1e301", "5%"])
@pytest.mark.parametrize(("old", "line"), [("2300.0", 2), ("18.5", 7)])
def test_a_bad_value_is_refused_with_its_line(read, cell, old, line):
    with pytest.raises(InputError, match=f"line {line}: "):
        read.values(CLEAN.replace(old, cell))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("7,0.125\n", "").replace("3,1020.75\n", ""), "no value for nodes '3', '7'"),
        (CLEAN + "2.0,5\n", "line 8: node '2.0' is repeated; it is also in line 6"),
        (CLEAN.replace("18.5", "18,5"), "line 7: 3 cells in a table of 2 columns"),
        (CLEAN.replace(".", ","), "line 2: 3 cells in a table of 2 columns"),
        ("node,temp\n" + lines("{},", ROWS), "line 2: the cell is empty"),
        ("node\n" + lines("{}", ROWS), "there are no values"),
        ("temp\nabout 1\n2\n3\n4\n5\n6\n", "line 2: 'about 1' is not a number"),
        ("1.5\n2.5\n", "2 values with no node ids, for a graph of 6 nodes"),
        ("node,temp\n", "no rows of data"),
        ("", "the file is empty"),
        (json.dumps({**VALUES, 4: None}), "entry 4: 'null' is not a number"),
        (json.dumps({**VALUES, 4: True}), "entry 4: 'true' is not a number"),
        (json.dumps({**VALUES, 4: [1, 2]}), "entry 4: 2 values"),
        ('{"1": 2, "1": 3}', "'1' is repeated"),
        (workbook(s=[("node", "temp"), (10, "=1+1"), *ROWS[1:]]), "row 2: .* never calculated"),
        (npy([1, 2, np.nan, 4, 5, 6]), "node '3': NaN"),
        (npy(np.array([{}] * 6), allow_pickle=True), "not real numbers"),
        (npy(RIGHT)[:-8], "not valid npy"),
        (gzip.compress(CLEAN.encode())[:-12], "not valid gzip"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as xlsx or CSV"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda item: item if isinstance(item, str) and "\n" not in item else "",
)
def test_bad_values_are_refused_with_their_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read.values(content)


def test_a_missing_file_or_column_is_named(read):
    with pytest.raises(InputError, match=r"absent\.csv: cannot be read: No such file"):
        read.values(read.folder / "absent.csv")
    with pytest.raises(InputError, match="no column 'rain' for --column; the columns are 'node', 'temp'"):
        read.values(CLEAN, columns="rain")


@pytest.mark.parametrize(
    "content",
    [
        "5\n10\n20\n60\n",
        "temp\n5\n10\n20\n60\n",
        "5,10,20,60",
        "[5, 10, 20, 60]",
        npy([5, 10, 20, 60]),
        [5, 10, 20, 60],
    ],
    ids=range(6),
)
def test_values_with_no_ids_may_fit_the_graph_before_it_was_cut(read, content):
    network = read.graph("0,0,0,0\n0,0,1,0\n0,1,0,1\n0,0,1,0\n", largest_component=True)
    assert read.values(content, network).array.tolist() == [10, 20, 60]
    assert read.said("fit the whole graph")


def test_a_long_table_is_named_as_a_series(read):
    with pytest.raises(InputError, match=r"series .* --series"):
        read.values("time,node,temp\n" + lines("8,{},{}", ROWS) + lines("9,{},{}", ROWS))


def with_formulas(results, stale):
    """A workbook with a column of formulas and these saved results, perhaps marked for recalculation."""
    book, file = workbook(s=[("node", "f", "c"), ("a", 32, "=B2-32"), ("b", 50, "=B3-32")]), io.BytesIO()
    saved = iter(results)
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            xml = re.sub(r"<v ?/>|<v></v>", lambda _: f"<v>{next(saved)}</v>", old.read(name).decode())
            new.writestr(name, xml if stale else xml.replace('fullCalcOnLoad="1"', ""))
    return file.getvalue()


@pytest.mark.parametrize(("results", "stale"), [((0, 0), True), (("", ""), True), (("", ""), False)])
@pytest.mark.parametrize("columns", [(), "c"])
def test_formulas_that_were_never_calculated_are_refused(read, results, stale, columns):
    book, network = with_formulas(results, stale), read.graph("a b\n")
    with pytest.raises(InputError, match=r"row 2: .* never calculated"):
        read.values(book, network, columns=columns)
    assert read.values(book, network, columns="f").array.tolist() == [32, 50]


@pytest.mark.parametrize(("results", "stale"), [([0, 0], False), ([0, 18], True)])
def test_a_calculated_zero_is_a_value(read, results, stale):
    assert (
        read.values(with_formulas(results, stale), read.graph("a b\n"), columns="c").array.tolist() == results
    )
