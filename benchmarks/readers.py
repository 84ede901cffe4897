"""How the time and the peak memory of each reader grow when its input is ten times the usual size."""

import gzip
import io
import json
import math
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import openpyxl

from accgossip.readers import GraphOptions, load_network, load_schedule, load_series, load_values
from accgossip.readers.source import ignore
from accgossip.topologies.generators import generate
from benchmarks.measuring import Row

USUAL_NODES = 500
TARGET = "≤ 15"


def _lines(template: str, rows: Iterable[tuple[object, ...]]) -> str:
    return "".join(template.format(*row) + "\n" for row in rows)


def _graph_files(n: int) -> dict[str, str]:
    """A ring of n nodes. A matrix grows as the square of its nodes, so it gets fewer."""
    nodes, edges = [(i,) for i in range(1, n + 1)], [(i, i % n + 1) for i in range(1, n + 1)]
    xml_nodes, xml_edges = _lines('<node id="{}"/>', nodes), _lines('<edge source="{}" target="{}"/>', edges)
    gml = _lines("node [ id {} ]", nodes) + _lines("edge [ source {} target {} ]", edges)
    plain, side = _lines("{} {}", edges), range(math.isqrt(10 * n))
    return {
        "edge list": plain,
        "CSV of edges": "source,target,weight\n" + _lines("n{},n{},2.5", edges),
        "matrix": "\n".join(",".join(str(int(abs(i - j) == 1)) for j in side) for i in side),
        "GraphML": f"<graphml><graph>{xml_nodes}{xml_edges}</graph></graphml>",
        "GEXF": f"<gexf><graph><nodes>{xml_nodes}</nodes><edges>{xml_edges}</edges></graph></gexf>",
        "GML": f"graph [\n{gml}]",
        "Pajek": f"*Vertices {n}\n*Edges\n{plain}",
        "Matrix Market": f"%%MatrixMarket matrix coordinate pattern general\n{n} {n} {n}\n{plain}",
        "DIMACS": f"p edge {n} {n}\n" + _lines("e {} {}", edges),
        "METIS": f"{n} {n}\n" + _lines("{} {}", (((i - 2) % n + 1, i % n + 1) for (i,) in nodes)),
        "MATPOWER": f"mpc.bus = [\n{_lines('{} 1;', nodes)}];\nmpc.branch = [\n{plain}];\n",
        "JSON graph": json.dumps({"edges": [{"source": a, "target": b} for a, b in edges]}),
    }


def _value_files(n: int) -> dict[str, str | bytes]:
    rows = [(i, math.sin(i)) for i in range(n)]
    book, workbook = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(workbook)
    table = "node,temp\n" + _lines("{},{}", rows)
    return {
        "CSV of values": table,
        "gzipped values": gzip.compress(table.encode()),
        "JSON values": json.dumps(dict(rows)),
        "xlsx values": workbook.getvalue(),
    }


def _readings(n: int, folder: Path) -> dict[str, Callable[[], object]]:
    def saved(name: str, content: str | bytes) -> Path:
        path = folder / f"{name} {n}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    graph, values, line = (
        partial(load_network, notify=ignore),
        partial(load_values, notify=ignore),
        generate(f"path:{n}"),
    )
    places = "id,x,y\n" + _lines("{},{},{}", ((i, *divmod(i, 30)) for i in range(n)))
    vectors = _lines("{}" + ",1.5" * 2 * n, [(0,), (1,)])
    readings = "time,node,temp\n" + _lines("{},{},1.5", (divmod(i, 2) for i in range(n)))
    ticks = _lines("{} {}", line.edges.tolist())
    return {
        **{name: partial(graph, saved(name, text)) for name, text in _graph_files(n).items()},
        "positions": partial(graph, saved("positions", places), options=GraphOptions(radius=1.5)),
        **{name: partial(values, saved(name, text), line) for name, text in _value_files(n).items()},
        "long vectors": partial(values, saved("vectors", vectors), generate("path:2")),
        "series": partial(load_series, saved("series", readings), generate("path:2"), notify=ignore),
        "schedule": partial(load_schedule, saved("schedule", ticks), line),
    }


def _seconds(read: Callable[[], object]) -> float:
    """The least processor time of three readings; the first also pays for imports."""
    times = []
    for _ in range(3):
        began = time.process_time()
        read()
        times.append(time.process_time() - began)
    return min(times)


def _peak_bytes(read: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        usual, large = (_readings(n, Path(folder)) for n in (USUAL_NODES, 10 * USUAL_NODES))
        return [
            (f"{what}, 10× / 1×, {name}", cost(large[name]) / cost(usual[name]), TARGET)
            for name in usual
            for what, cost in (("time", _seconds), ("memory", _peak_bytes))
        ]
