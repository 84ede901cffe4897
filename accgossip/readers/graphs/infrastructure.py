"""Power grids (MATPOWER), roads (TNTP), water networks (EPANET) and robots' pose graphs (g2o).

Each reader takes a file's text and returns its graph, or raises InputError with the line at fault.
"""

import re

from accgossip.errors import listing
from accgossip.limits import check_graph_size
from accgossip.readers.graphs.attributed import check_distinct
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.matpower import CaseTable, table_from_text
from accgossip.readers.names import is_whole, node_name
from accgossip.readers.source import Reporter
from accgossip.readers.tables.grid import Row, words_by_line

_BUS_TYPE, _ISOLATED, _STATUS = 1, 4, 10
_EPANET_NODES = ("[JUNCTIONS]", "[RESERVOIRS]", "[TANKS]")
_EPANET_LINKS = ("[PIPES]", "[PUMPS]", "[VALVES]")
_G2O_LINK = re.compile(
    r"ODOMETRY|EDGE([23]?|_SE2(_XY|_TRACKXY|_POINTXY)?|_SE3(:QUAT|:EXPMAP|_TRACKXYZ)?|_BEARING_SE2_XY)"
)
_G2O_NO_LINK = re.compile(r"FIX|EQUIV|PARAMS_\S+|EDGE\S*PRIOR\S*")


def read_matpower(text: str, reporter: Reporter) -> RawGraph:
    """The buses of a case, linked by its branches in service."""
    if re.search(r"(?m)^[ \t]*\w+\.dcline\s*=\s*\[\s*\d", text):
        reporter.notify("DC lines are not branches, and are left out")
    return from_case(*(table_from_text(text, name, reporter) for name in ("bus", "branch")))


def from_case(buses: CaseTable, branches: CaseTable) -> RawGraph:
    """As in MATPOWER, a branch is out of service if its status is 0 or it touches an isolated bus."""
    buses.require_known([0, _BUS_TYPE])
    branches.require_known([0, 1, _STATUS])
    table, reporter = branches.table, branches.table.reporter
    names = [node_name(name) for name in buses.table.column(0)]
    types = buses.table.numbers([_BUS_TYPE], "point")[:, 0]
    isolated = {name for name, kind in zip(names, types, strict=True) if kind == _ISOLATED}
    status = table.numbers([_STATUS], "point")[:, 0] if table.width > _STATUS else [1] * len(table.rows)
    links = [
        row
        for row, in_service in zip(table.rows, status, strict=True)
        if in_service and isolated.isdisjoint(map(node_name, row[:2]))
    ]
    if len(links) < len(table.rows):
        reporter.notify(f"left out the branches that are out of service: {len(table.rows) - len(links)}")
    return _declared(names, links, reporter)


def read_tntp(text: str, reporter: Reporter) -> RawGraph:
    """A TNTP network file. Many count more nodes than their links use, since their numbering has gaps."""
    counts = dict(re.findall(r"(?i)<NUMBER OF (NODES|LINKS)>\s*([0-9]{1,18})", text[: 2**15].upper()))
    if len(counts) < 2:
        raise reporter.error("this TNTP file has no counts of nodes and links; give the one named *_net.tntp")
    n, m = int(counts["NODES"]), int(counts["LINKS"])
    check_graph_size(n, m, reporter.name)
    links = []
    for number, row in words_by_line(text.replace(";", " "), reporter):
        if row and not row[0].startswith(("<", "~")):
            if len(row) < 2 or not all(map(is_whole, row[:2])):
                raise reporter.error(
                    f"expected the numbers of two nodes, not {listing(row)}", f"line {number}"
                )
            links.append(row[:2])
    if len(links) != m:
        raise reporter.error(f"the TNTP file counts {m} links, but lists {len(links)}")
    numbered = all(1 <= int(end) <= n for link in links for end in link)
    raw = _from_rows(links, [str(i + 1) for i in range(n)] if numbered else [])
    raw.directed = True
    raw.unused = raw.names[int(raw.pairs.max()) + 1 :] if links else ()  # The links' ends come first.
    if raw.unused:
        reporter.notify(f"left out the node numbers that no link uses: {listing(raw.unused)}")
    return raw


def read_epanet(text: str, reporter: Reporter) -> RawGraph:
    """Junctions, reservoirs and tanks, linked by pipes, pumps and valves, whether open or closed."""
    names, links, section = [], [], ""
    for number, row in words_by_line(re.sub(";.*", "", text), reporter):
        if any(word.startswith('"') for word in row):
            row = [quoted or word for quoted, word in re.findall(r'"([^"]*)"?|(\S+)', " ".join(row))]
        if row and row[0].startswith("["):
            section = row[0].upper()
            if section == "[END]":
                break
            if section == "[CONDUITS]":
                raise reporter.error("this is a SWMM file; save the ends of its conduits as an edge list")
        elif row and section in _EPANET_NODES:
            names.append(node_name(row[0]))
        elif row and section in _EPANET_LINKS:
            if len(row) < 3:
                raise reporter.error(f"expected an id and two nodes, not {listing(row)}", f"line {number}")
            links.append(row[1:3])
    return _declared(names, links, reporter)


def read_g2o(text: str, reporter: Reporter) -> RawGraph:
    """Poses and landmarks, linked by the measurements between two of them. TORO files read alike."""
    names, links = [], []
    if joined := len(re.findall(r"(?m)^[ \t]*EQUIV\b", text)):
        reporter.notify(f"poses that EQUIV declares equal stay separate nodes; such lines ignored: {joined}")
    for number, row in words_by_line(re.sub("#.*", "", text), reporter):
        if not row or _G2O_NO_LINK.fullmatch(row[0]):
            continue
        if row[0].startswith("VERTEX") and len(row) > 1:
            names.append(node_name(row[1]))
        elif _G2O_LINK.fullmatch(row[0]) and len(row) > 2 and all(map(str.isdecimal, row[1:3])):
            links.append(row[1:3])
        else:
            raise reporter.error(
                f"cannot read {listing(row[:3])} as a g2o vertex, or an edge between two; "
                "save the pairs of ids as an edge list",
                f"line {number}",
            )
    return _declared(names, links, reporter) if names else _from_rows(links, [])


def _from_rows(links: list[Row], names: list[str]) -> RawGraph:
    return RawGraph.from_ends([link[0] for link in links], [link[1] for link in links], names)


def _declared(names: list[str], links: list[Row], reporter: Reporter) -> RawGraph:
    check_distinct(names, reporter)
    raw = _from_rows(links, names)
    if unknown := set(raw.names).difference(names):
        raise reporter.error(f"links use nodes that are not declared: {listing(sorted(unknown))}")
    return raw
