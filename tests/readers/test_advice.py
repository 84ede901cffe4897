"""Every option that a refusal or a notice suggests leads to the reading that it promises."""

import ast
import re
from pathlib import Path
from unittest.mock import ANY

import numpy as np
import pandas as pd
import pytest

import accgossip.readers
from accgossip.errors import InputError
from tests.readers.reading import Reader, links, pairs, saved, workbook
from tests.readers.test_field_formats import matpower, pipe, point, points

ADVICE = re.compile(r"(?:[Gg]ive|with|Leave out|or)(?: a larger| one)? --[a-z]")
EDGES, ADJLIST, MATRIX = ({"format": name} for name in ("edgelist", "adjlist", "matrix"))
SKIP, KEEP, TURN = {"header": True}, {"header": False}, {"transpose": True}
FIRST_TWO, LAST_TWO = {"endpoints": "1,2"}, {"endpoints": "2,3"}
IGNORE, NO_IDS = {"ignore_ids": True}, {"id_column": "none"}
ABC = [10, 20, 60]
WIDE = [[10, 11], [20, 21], [60, 61]]
ROWS = [[10, 20, 60], [11, 21, 61]]
LINE = "id,x,y\na,0,0\nb,1,0\nc,5,0\nd,6,0\n"

# The file, the options that it was first read with, and each way on with its right reading. A graph is
# written as its links, "ab bc" or "1-20 20-3". A reading of None stands for another refusal.
GRAPHS = [
    (points(pipe("a", "b"), pipe("b", "c")), {}, ({"endpoints": "up,down"}, "ab bc")),
    (
        points(point(0, 60, name="a"), point(3, 60, name="b"), point(0, 62, name="c"), crs="EPSG:3857"),
        {"radius": 3},
        ({"units": "metres"}, "ab ac"),
    ),
    ("id,lon,lat\na,512000,6100000\nb,512300,6100000\n", {"radius": 400}, ({"units": "metres"}, "ab")),
    # At 60° north, a degree of longitude is half as long as one of latitude.
    (
        "id,x,y\na,10,60\nb,11.5,60\nc,10,61\nd,11.5,61.2\n",
        {"nearest": 1, "largest_component": True},
        ({"units": "lonlat"}, "ab"),
        ({"units": "metres"}, "ac"),
    ),
    ("1 2 3\n2 3\n3 4\n", {}, (ADJLIST, "12 13 23 34"), (EDGES, "12 23 34")),
    ('n,m\na,"b;c"\nb,a\nc,a\n', SKIP, (ADJLIST, "ab ac"), (EDGES, "a-b;c ab ac")),
    ("1 0.5 2\n2 1.5 2\n", {}, ({"radius": 1}, "12"), ({"nearest": 1}, "12"), (EDGES, None)),
    ("1 3 4\n2 4 6\n3 6 1\n4 1 2\n5 2 3\n", {}, (LAST_TWO, "34 46 61 12 23"), (FIRST_TWO, "13 24 36 41 52")),
    ("year,left,right,km\n2020,1,2,9\n2021,2,3,9\n", {}, ({"endpoints": "left,right"}, "12 23")),
    ("e 1 2\ne 2 3\n", {}, (LAST_TWO, "12 23"), (FIRST_TWO, "e1 e2")),
    ("0 1 5\n1 0 6\n0 1 7\n1 0 8\n", {}, (EDGES, "01")),
    ("1 2 0 0\n2 3 0 0\n3 4 0 0\n", {}, (EDGES, "12 23 34")),
    ("5 2 1\n2 5 3\n1 3 5\n", {}, (MATRIX, "01 02 12"), (EDGES, None)),
    ("4 3\n1 2\n1 3\n1 4\n", {}, (SKIP, "12 13 14"), (KEEP, "43 12 13 14")),
    ("3 2\n3 4\n4 5\n", {}, (SKIP, "34 45"), (KEEP, "32 34 45")),
    ("5 6\n5 7\n7 8\n8 9\n9 1\n1 5\n1 8\n", {}, (KEEP, "56 57 78 89 91 15 18")),
    ("5 9\n5 7\n7 8\n8 2\n2 1\n1 5\n1 8\n", {}, (SKIP, "57 78 82 21 15 18")),
    ("Site A\nA B\nB C\n", {}, (SKIP, "AB BC")),
    ("0,1\n1,2\n2,3\n", {}, (SKIP, "12 23"), (KEEP, "01 12 23")),
    ("von,nach\na,b\nb,c\n", {}, (SKIP, "ab bc"), ({"largest_component": True}, "ab bc")),
    ("line,left,right\nx,a,b\ny,b,c\n", {}, (LAST_TWO, None), (LAST_TWO | SKIP, "ab bc")),
    ("from to\n1 2 3\n2 3 4\n3 4 2\n", {}, (LAST_TWO, "23 34 42"), (FIRST_TWO, "12 23 34")),
    ("5 5\n2 5\n1 3\n2 4\n3 5\n1 4\n", {}, (EDGES, "25 13 24 35 14")),
    (saved(np.savez, a=1 - np.eye(3), b=np.eye(3, k=1)), {}, ({"matrix": "b"}, "01 12")),
    (workbook(s=[("from", "to"), "ab"], t=[("from", "to"), "bc"]), {}, ({"graph_sheet": "t"}, "bc")),
    (LINE, {"format": "positions"}, ({"radius": 4}, "ab bc cd"), ({"nearest": 2}, "ab ac bc bd cd")),
    (LINE, {"radius": 1}, ({"radius": 4}, "ab bc cd"), ({"largest_component": True}, "ab")),
    (LINE, {"nearest": 1}, ({"nearest": 2}, "ab ac bc bd cd"), ({"largest_component": True}, "ab")),
    ("id,p,q,r\na,9,0,0\nb,0,1,0\nc,9,2,0\n", {"radius": 1}, ({"coordinates": "q,r"}, "ab bc")),
    ("1 0 0\n1 1 0\n1 2 0\n", {"radius": 1, "units": "metres"}, ({"coordinates": "1,2,3"}, "01 12")),
    # At 60° north, a degree of longitude is 55.6 km and one of latitude 111.2 km.
    (
        "id,x,y\na,10,60\nb,11,60\nc,12,60\n",
        {"radius": 60_000},
        ({"units": "lonlat"}, "ab bc"),
        ({"units": "metres"}, "ab bc ac"),
    ),
    (
        "a,60,10\nb,60,11\nc,60,12\n",
        {"radius": 60_000},
        ({"units": "latlon"}, "ab bc"),
        ({"units": "lonlat"}, None),
        ({"units": "metres"}, "ab bc ac"),
    ),
    ("я ю\n".encode("cp1251"), {}, ({"encoding": "cp1251"}, "яю")),
    ("ежик ёлка\n".encode("utf-16-le"), {}, ({"encoding": "utf-16-le"}, "ежик-ёлка")),
]
VALUES = [
    ("9001,9002,9003\n10,20,60\n11,21,61\n", {}, (TURN, None), (TURN | IGNORE, WIDE)),
    (
        "9001,9002,9003\n10,20,60\n11,21,61\n",
        TURN,
        (IGNORE, WIDE),
        ({"columns": [1, 2]}, [[9001, 10], [9002, 20], [9003, 60]]),
    ),
    ("time,71,72,73\n8:00,10,20,60\n9:00,11,21,61\n", TURN, (IGNORE, WIDE)),
    (",71,72,73\n8:00,10,20,60\n9:00,11,21,61\n", TURN, (IGNORE, WIDE)),
    ("a,b,c\n10,20,60\n", {}, (TURN, ABC)),
    ("a,10\nb,20\nc,60\n", TURN, ({"transpose": False}, ABC)),
    (saved(np.save, ROWS), {}, (TURN, WIDE)),
    (saved(np.save, WIDE), TURN, ({"transpose": False}, WIDE)),
    ("when,temp\nMon,10\nTue,20\nWed,60\n", {}, (NO_IDS, ABC)),
    ("sensor,temp\n71,10\n72,20\n73,60\n", {}, (IGNORE, ABC)),
    ("temp,at,by\n60,c,x\n10,a,y\n20,b,z\n", {"columns": "temp"}, ({"id_column": "at"}, ABC)),
    ("at,temp,volt\nx,1,2\ny,1,2\na,1,2\nw,1,2\nv,1,2\n", {}, ({"id_column": "temp"}, None)),
    ("id,node,temp\na,c,60\nb,a,10\nc,b,20\n", {}, ({"id_column": "node"}, ABC)),
    ("node,kind,temp,volt\na,x,10,1\nb,x,20,1\nc,x,60,1\n", {}, ({"columns": "temp"}, ABC)),
    ("node,temp,volt\na,10,1\nb,20,1\nc,60,1\n", {}, ({"columns": "temp"}, ABC)),
    ("node,kind,temp\na,x,10\nb,x,20\nc,x,60\n", {}, ({"columns": "temp"}, ABC)),
    ("node,id\na,10\nb,20\nc,60\n", {}, ({"columns": "id"}, ABC)),
    (pd.DataFrame({"kind": "x", "temp": ABC}, list("abc")), {}, ({"columns": "temp"}, ABC)),
    (
        "a\t1,250\nb\t2,500\nc\t3\n",
        {},
        ({"decimal": "comma"}, [1.25, 2.5, 3]),
        ({"decimal": "point"}, [1250, 2500, 3]),
    ),
    (
        "1,5\n1,25\n2,5\n",
        {},
        ({"decimal": "comma"}, [1.5, 1.25, 2.5]),
        ({"decimal": "point"}, [[1, 5], [1, 25], [2, 5]]),
    ),
    (
        "1,5\n2,25\n3,5\n",
        {},
        ({"decimal": "comma"}, [1.5, 2.25, 3.5]),
        (IGNORE, [5, 25, 5]),
        ({"columns": [1, 2], "decimal": "point"}, [[1, 5], [2, 25], [3, 5]]),
    ),
    (workbook(s=zip("abc", ABC, strict=True), t=["a1", "b2", "c3"]), {}, ({"sheet": "s"}, ABC)),
]
NUMBERED_VALUES = [
    ("[[3, 60], [1, 10], [2, 20]]", {}, ({"id_column": 1}, ABC), (NO_IDS, [[3, 60], [1, 10], [2, 20]])),
    (",at,temp\n1,3,60\n2,1,10\n3,2,20\n", {}, ({"id_column": "at"}, ABC)),
    (matpower([[i, 1, load] for i, load in enumerate(ABC, 1)]), {}, ({"columns": "Pd"}, ABC)),
]
EITHER_ORDER = (
    ({"keep_order": True}, [*ROWS, [7, 8, 9]]),
    ({"newest_first": True}, [[7, 8, 9], *ROWS[::-1]]),
)
SERIES = [
    ("time,x,y,z\n0,10,20,60\n1,11,21,61\n", {}, (IGNORE, ROWS)),
    ("71,72,73\n10,20,60\n11,21,61\n", {}, (IGNORE, ROWS)),
    ("node,t0,t1\n1,10,11\n2,20,21\n3,60,61\n", {}, (TURN, ROWS), ({"time_columns": "t0"}, ANY)),
    (
        "10,11,12,13\n20,21,22,23\n60,61,62,63\n",
        {},
        (TURN, [*ROWS, [12, 22, 62], [13, 23, 63]]),
        ({"time_columns": 1}, [[11, 12, 13], [21, 22, 23], [61, 62, 63]]),
    ),
    (
        "8801,8802,8803\n10.5,20,60\n",
        {},
        (IGNORE, [[10.5, 20, 60]]),
        (NO_IDS, [[8801, 8802, 8803], [10.5, 20, 60]]),
    ),
    (
        "1,2,3\n10,20,60\n11,-9999,61\n",
        {},
        (NO_IDS, [[1, 2, 3], ABC, [11, -9999, 61]]),
        ({"missing": -9999}, [ABC, [11, ANY, 61]]),
    ),
    (
        "time,at,node,p\n0,0,1,10\n0,0,2,20\n0,0,3,60\n0,1,1,11\n0,1,2,21\n0,1,3,61\n",
        {"columns": "p"},
        ({"time_columns": ["time", "at"]}, ROWS),
    ),
    ("time,1,2\n0,10,20\n", {}, ({"drop": 3}, [[10, 20]])),
    (",1,2,3\n60,11,21,61\n0,10,20,60\n", {}, ({"time_columns": 1}, ROWS), (NO_IDS, ANY)),
    ("ms,1,2,3\n60,11,21,61\n0,10,20,60\n", {}, ({"time_columns": "ms"}, ROWS)),
    ("node,at,p\n1,5,10\n2,6,20\n3,7,60\n", {"columns": "p"}, ({"time_columns": "at"}, ANY), (TURN, None)),
    (
        "date,1,2,3\n1/3/2024,10,20,60\n2/2/2024,11,21,61\n1/1/2024,7,8,9\n",
        {},
        *EITHER_ORDER,
    ),
    ("1,2,4\n1.5,2,3\n", {}, (NO_IDS, [[1, 2, 4], [1.5, 2, 3]])),
    ("3,2,1\n10,20,60\n", {}, (NO_IDS, [[3, 2, 1], ABC])),
    (
        "0,3,60\n0,1,10\n0,2,20\n",
        {},
        ({"id_column": 2}, [ABC]),
        (NO_IDS, [[0, 3, 60], [0, 1, 10], [0, 2, 20]]),
    ),
    ("time,node,p,q\n0,1,10,0\n0,2,20,0\n0,3,60,0\n", {}, ({"columns": "p"}, [ABC])),
    ("time,node,p,q\n0,1,10,0\n0,2,20,0\n0,3,60,0\n", {"columns": ["p", "q"]}, ({"columns": "p"}, [ABC])),
    (
        "day,time,1,2,3\nx1,22,10,20,60\nx1,23,11,21,61\nx2,0,7,8,9\n",
        {"time_columns": "time"},
        ({"time_columns": ["day", "time"]}, [*ROWS, [7, 8, 9]]),
        *EITHER_ORDER,
    ),
    ("time,1,2,3\n10:00,10,20,60\n09:00,11,21,61\n08:00,7,8,9\n", {}, *EITHER_ORDER),
    ("time,1,2,3\nnoon,11,21,61\ndawn,10,20,60\n", {}, ({"newest_first": True}, ROWS)),
    (
        "logged,time,1,2,3\n1700000120,1,10,20,60\n1700000060,2,11,21,61\n1700000000,3,7,8,9\n",
        {},
        ({"time_columns": "logged"}, [[7, 8, 9], *ROWS[::-1]]),
        *EITHER_ORDER,
    ),
    ("time,1,2,3\n0,10,20,60\n1,11,ERR,61\n", {}, ({"missing": "ERR"}, [ABC, [11, ANY, 61]])),
    (
        "0.5 1 10 0 0\n0.5 2 20 0 0\n0.5 3 60 0 0\n1.5 1 11 0 0\n1.5 2 21 0 0\n",
        {},
        ({"time_columns": 1, "id_column": 2, "columns": 3}, [ABC, [11, ANY, ANY]]),
        ({"id_column": 2, "time_columns": 1, "columns": 3}, [ABC, [11, ANY, ANY]]),
        ({"columns": 3, "time_columns": 1, "id_column": 2}, [ABC, [11, ANY, ANY]]),
    ),
    ("time,1,2,3\n60,10,20,60\n0,11,21,61\n", {}, ({"keep_order": True}, ROWS)),
    ("node,p,at\n1,10,5\n2,20,5\n3,60,5\n1,11,6\n2,21,6\n3,61,6\n", {}, ({"columns": "p"}, ROWS)),
    ("time,at,rank\n0,3,1\n0,1,2\n0,2,3\n", {}, ({"id_column": "at"}, [[2, 3, 1]])),
]
CASES = [
    *(("graph", None, *case) for case in GRAPHS),
    *(("values", "a b\nb c\n", *case) for case in VALUES),
    *(("values", "1 2\n2 3\n", *case) for case in NUMBERED_VALUES),
    *(("series", "1 2\n2 3\n", *case) for case in SERIES),
]


def attempt(read, kind, graph, content, options):
    """The reading, or None for a refusal; and all that the user was told."""
    try:
        if kind == "graph":
            reading = links(read.graph(content, **options))
        else:
            network = read.graph(graph, drop=options.get("drop"))
            options = {name: value for name, value in options.items() if name != "drop"}
            reading = getattr(read, kind)(content, network, **options).array.tolist()
    except InputError as error:
        return None, " ".join([*read.notices, str(error)])
    return reading, " ".join(read.notices)


def flag(name, value):
    special = {
        "columns": "column",
        "time_columns": "time-column",
        "header": "header" if value else "no-header",
    }
    return "--" + special.get(name, name.replace("_", "-"))


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_each_suggested_option_leads_to_the_right_reading(read, case):
    kind, graph, content, given, *ways = case
    _, said = attempt(read, kind, graph, content, given)
    suggested = set(re.findall(r"--[a-z-]+", said))
    assert suggested and suggested <= {flag(*item) for options, _ in ways for item in options.items()}, said
    for options, right in ways:
        assert flag(*next(iter(options.items()))) in suggested, said
        if isinstance(right, str):
            right = pairs(link.split("-") if "-" in link else link for link in right.split())
        assert attempt(read, kind, graph, content, given | options)[0] == right, (said, options)


def test_every_piece_of_advice_in_the_readers_has_a_case(tmp_path):
    read = Reader(tmp_path)
    said = " ".join(attempt(read, *case[:4])[1] for case in CASES)
    with pytest.raises(InputError) as caught:
        read.values(None, sheet="links")
    said += str(caught.value)
    untested = []
    for path in Path(accgossip.readers.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = [node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)]
        texts = (n.value for n in ast.walk(tree) if isinstance(n, ast.Constant) and n not in docstrings)
        if path.name != "options.py":  # It refuses settings, whatever the file.
            untested += [text for text in texts if ADVICE.search(str(text)) and text not in said]
    assert untested == []
