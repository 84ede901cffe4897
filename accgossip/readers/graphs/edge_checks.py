"""Signs that a table is damaged, or is no edge list at all."""

from itertools import pairwise

from accgossip.errors import InputError, listing
from accgossip.readers.graphs.adjacency_lists import is_adjacency_list, lists_nodes
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.names import is_whole, node_name, repeats
from accgossip.readers.tables.grid import SPACES
from accgossip.readers.tables.headers import fold
from accgossip.readers.tables.numerals import UNCALCULATED, UNCALCULATED_FAULT, is_missing, is_number
from accgossip.readers.tables.table import Table
from accgossip.topologies.network import Network, canonical_edges

_NEIGHBOURS_OR_WEIGHTS = (
    "each row may be a node and its neighbours, or an edge and its weights; "
    "give --format adjlist or --format edgelist"
)


def positions_error(table: Table) -> InputError:
    """The error for a table of coordinates that was given as a list of edges."""
    return table.reporter.error(
        "this looks like positions or values, not links. For positions give --radius R or --nearest K; "
        "if the first two columns do name nodes, give --format edgelist"
    )


def check_names(table: Table, raw: RawGraph, first: list[str], second: list[str]) -> None:
    """Refuse a name that is the trace of a damaged row, and point out those that may be slips."""
    words = [name for name in raw.names if not is_number(name)]
    strays = words if 10 * len(words) <= len(raw.names) or len(words) == 1 < len(raw.names) - 1 else []

    def row_of(name: str) -> int:
        return next(
            i for i, ends in enumerate(zip(first, second, strict=True)) if name in map(node_name, ends)
        )

    for name in words:
        broken = "\n" in name or any(name.count(left) != name.count(right) for left, right in ("()", "[]"))
        broken |= name in strays and name.endswith(":")  # A footer such as `Edges: 7`.
        if name == UNCALCULATED:
            raise table.error(row_of(name), UNCALCULATED_FAULT)
        # Among words, Nan and NA are names. Only programs write NaN and #N/A.
        if not name or broken or (is_missing(name) and (name in strays or name == "NaN" or name[0] == "#")):
            row = row_of(name)
            raise table.error(row, f"an edge needs the names of two nodes, not {listing(table.rows[row])}")
        if is_missing(name) and not name.istitle():
            table.reporter.notify(
                f"{name!r} is read as a node, not as a missing one ({table.place(row_of(name))})"
            )
    if strays:
        place = table.place(row_of(strays[0]))
        table.reporter.notify(f"most nodes are numbers, but these are nodes too: {listing(strays)} ({place})")
    if alike := repeats(name.casefold().lstrip("0") for name in raw.names):
        twins = [name for name in raw.names if name.casefold().lstrip("0") == alike[0]]
        table.reporter.notify(f"{listing(twins)} are different nodes, though they look alike")
    hashed = {name for name in words if name.startswith(("#", "%"))}
    for line, cells in table.grid.comments.items():
        if cells[0] in hashed or (hashed and len(cells) == table.width and cells[0][1:2].isalnum()):
            raise table.reporter.error(
                f"{cells[0]!r} starts a comment, but looks like a node; put such names in quotes",
                f"line {line}",
            )


def check_single_ends(table: Table, first: list[str], second: list[str]) -> None:
    """A cell such as `b;c` would become a node of that name."""
    owners = set(first)
    for cell in dict.fromkeys(second):
        if not cell.isalnum() and cell not in owners and lists_nodes(cell, owners):
            raise table.error(
                second.index(cell),
                f"{cell[:60]!r} may be one node or several; give --format adjlist or --format edgelist",
            )


def check_is_edge_list(table: Table, raw: RawGraph) -> None:
    """With no names for its columns, a table of another kind can pass for an edge list."""
    rows, reporter = table.rows, table.reporter
    if any(is_number(name) and ("." in name or "," in name) for name in raw.names):
        raise positions_error(table)
    if table.width < 3:
        return
    if len(rows) > 2 and len(raw.names) <= 2:
        raise reporter.error(
            f"this looks like an adjacency matrix, but has {len(rows)} rows and {table.width} columns; "
            "if it lists edges, give --format edgelist"
        )
    owners, lengths = table.column(0), set(map(len, rows))
    tags = set(owners)
    tagged = 1 < len(tags) < len(owners) and not table.header and not any(map(is_number, tags))
    if tagged and len(lengths) > 1 and all(is_number(row[1]) for row in rows):
        raise reporter.error(
            f"the lines are of several kinds, marked {listing(sorted(tags), 5)}; "
            "keep only the ends of the links, a pair in each line"
        )
    if len(lengths) > 2 and not table.header and all(is_whole(cell) for row in rows for cell in row):
        raise reporter.error(_NEIGHBOURS_OR_WEIGHTS)
    if not table.header and (ends := _likelier_ends(table)):
        raise reporter.error(
            f"columns 1 and 2 share no node, so the ends of a link may be in columns {ends}; "
            f"give --endpoints {ends} or --endpoints 1,2"
        )
    if len(tags) < len(owners) or table.header:
        return
    if is_adjacency_list(rows):
        raise reporter.error(_NEIGHBOURS_OR_WEIGHTS)
    if _first_column_counts_rows(table):
        raise reporter.error("the first column may number the edges; give --endpoints 2,3 or --endpoints 1,2")


def _likelier_ends(table: Table) -> str | None:
    """Rows like `e 1 2`, `time a b` or `a knows b` have one end in the third column."""
    first, second, third = (set(table.column(i)) - {""} for i in range(3))
    if len(table.rows) < 2 or first & second:
        return None
    for ends, side, other in (("2,3", second, first), ("1,3", first, second)):
        # A star with weights has its centre alone in one column, and no more in common than chance.
        tagged = all(map(is_number, side)) != all(map(is_number, other)) or not any(map(is_number, third))
        shared = len(side & third)
        if len(third) > 1 and shared and (tagged or (len(other) > 1 and 2 * shared >= len(side) > 2)):
            return ends
    return None


def _first_column_counts_rows(table: Table) -> bool:
    index, a, b = map(table.column, range(3))
    if len(index) < 5 or not all(map(is_whole, index)) or index[1:] == a[:-1] or not set(a) & set(b):
        return False
    if any(int(later) != int(earlier) + 1 for earlier, later in pairwise(index)):
        return False
    other = RawGraph.from_ends(a, b)
    network = Network(tuple(other.names), canonical_edges(other.pairs))
    return len(set(b)) > 1 and network.m == len(index) and len(network.components()) == 1


def check_cells(table: Table, raw: RawGraph, last_end: int) -> None:
    """A name with the separator in it splits in two, and pushes the ends out of their columns."""
    if len(lengths := set(map(len, table.rows))) == 1 and (not table.header or max(lengths) <= table.width):
        return
    usual = len(table.header) or min(lengths)
    if all(map(is_number, raw.names)) and last_end == 1:
        return
    for i, row in enumerate(table.rows):
        pushed = row[last_end + 1 : last_end + 2]
        spilled = len(row) > usual and pushed and not pushed[0].startswith(("#", "{"))
        if spilled and (table.grid.separator == SPACES or table.header) and not is_number(pushed[0]):
            raise table.error(i, f"too many cells in {listing(row)}; a name with the separator needs quotes")


def report_extras(table: Table, raw: RawGraph, ends: tuple[int, int]) -> None:
    """Give a notice for the columns and the comment lines that are not read."""
    extra = [i for i in range(max(map(len, table.rows))) if i not in ends]
    if table.header[:1] == [""] and extra[:1] == [0]:
        del extra[0]  # The row names of pandas or R.
    kinds = [i for i in extra if fold(table.title(i)) == "type"]
    raw.directed = any(cell.lower() == "directed" for i in kinds for cell in table.column(i))
    if extra and not all(row[2:] == ["{}"] for row in table.rows):
        table.reporter.notify(
            f"columns {table.titles(ends)} are read as plain links; weights and other columns are ignored: "
            + table.titles(extra)
        )
    start, names = table.grid.lines[table.records[0]], set(raw.names)
    for line, cells in table.grid.comments.items():
        if line > start and len(cells) > 1 and cells[0][1:2].isalnum() and cells[1] in names:
            table.reporter.notify(f"line {line} is skipped as a comment, though it looks like an edge")
            break
