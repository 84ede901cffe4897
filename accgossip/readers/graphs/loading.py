"""From a TOPOLOGY of any kind to a connected network."""

import os
import re
from collections.abc import Callable, Iterable
from typing import Any

from accgossip.errors import InputError
from accgossip.limits import MAX_NODES, check_running_count
from accgossip.readers.array_files import read_arrays
from accgossip.readers.graphs.adjacency_lists import has_colons, read_adjacency_list
from accgossip.readers.graphs.edge_head import EdgeLayout, endpoint_columns, named_header
from accgossip.readers.graphs.edge_lists import read_edge_list
from accgossip.readers.graphs.matrices import (
    check_not_matrix,
    read_matrix,
    read_matrix_market,
    read_stored_matrix,
)
from accgossip.readers.graphs.metis_dimacs import is_metis, read_dimacs, read_metis
from accgossip.readers.graphs.node_link import graph_object, read_node_link
from accgossip.readers.graphs.raw_graph import RawGraph, connected
from accgossip.readers.json_text import parse_json
from accgossip.readers.matpower import table_from_arrays
from accgossip.readers.names import node_name
from accgossip.readers.options import TABLE_FORMATS, GraphOptions
from accgossip.readers.signatures import recognise
from accgossip.readers.source import Notify, Reporter, Source, open_source
from accgossip.readers.tables.grid import HEAD_ROWS, SPACES, Grid, check_row_count, split_text, text_blocks
from accgossip.readers.tables.json_tables import (
    check_crs,
    geojson_links,
    geojson_records,
    table_records,
    to_grid,
)
from accgossip.topologies.generators import EXAMPLES, generate, is_generated
from accgossip.topologies.network import Network


def load_network(
    source: object,
    *,
    seed: int = 0,
    options: GraphOptions = GraphOptions(),  # noqa: B008 (frozen)
    notify: Notify,
    explain: Notify | None = None,
) -> Network:
    """Read or generate a network.

    Args:
        source: A topology such as "cycle:32", a path, or a networkx graph. A `Network` passes as it is.
        seed: Fixes a random topology.
        options: What the file alone leaves open.
        notify: Receives a line for each thing that is assumed or left out.
        explain: Receives a line for each step of the reading.

    Returns:
        A connected, simple, undirected network. A file's nodes are in the natural order of their names.

    Raises:
        InputError: The source cannot be read, has two readings, is past a limit, or is not connected.
    """
    if isinstance(source, Network) and not options.drop:
        return source
    is_text = isinstance(source, str | os.PathLike)
    reporter = Reporter(
        os.fspath(source) if isinstance(source, str | os.PathLike) else "the graph", notify, explain
    )

    def load() -> Network:
        if isinstance(source, Network):
            return connected(source, reporter, options)
        if isinstance(source, str) and is_generated(source) and not os.path.isfile(source):
            _refuse_distances(options, reporter)
            generated = generate(source, seed)
            return connected(generated, reporter, options) if options.drop else generated
        if is_text:
            raw = _read_file(_open(reporter), options)
        else:
            from accgossip.readers.graphs.attributed import from_networkx

            _refuse_distances(options, reporter)
            raw = from_networkx(source, reporter, spelling=str)
        return connected(raw.network(reporter, sort=is_text), reporter, options, raw)

    return reporter.within_memory(load)


def _open(reporter: Reporter) -> Source:
    path = reporter.name
    if re.fullmatch(r"[\w-]{2,}(:[^/\\]*)?", path) and not os.path.exists(path):
        raise InputError(
            f"{path!r} is neither a file nor a generated topology such as {', '.join(EXAMPLES.values())}"
        )
    return open_source(path, reporter)


def _refuse_distances(options: GraphOptions, reporter: Reporter) -> None:
    if options.by_distance:
        raise reporter.error(
            "--radius and --nearest apply to a table of positions; this graph has its own links"
        )


def _read_file(source: Source, options: GraphOptions) -> RawGraph:
    reporter = source.reporter
    if source.is_workbook:
        from accgossip.readers.tables.workbooks import read_workbook

        return read_workbook(
            source,
            lambda grid: _read_table(grid, options.format, options),
            options.graph_sheet,
            flag="--graph-sheet",
            preferred=lambda grid: not options.by_distance and named_header(grid, options) is not None,
        )
    if options.graph_sheet is not None:
        raise reporter.error("--graph-sheet applies to an xlsx workbook only")
    if (arrays := read_arrays(source)) is not None:
        _refuse_distances(options, reporter)
        return _read_arrays(arrays, source, options)
    if options.matrix is not None:
        raise reporter.error("--matrix applies to an .npz or .mat file only")
    text = source.text(options.encoding)
    kind = options.format or recognise(text, source)
    if kind is None and not (options.by_distance or options.endpoints or options.header is not None):
        kind = "metis" if is_metis(text, source) else None
    if kind is None or kind in TABLE_FORMATS:
        _check_node_count(text, reporter, kind, options)
        return _read_table(split_text(text, reporter), kind, options)
    reporter.explain(f"format {kind}")
    if kind == "json":
        return _read_json(parse_json(text, reporter), reporter, options)
    _refuse_distances(options, reporter)
    return _text_reader(kind)(text, reporter)


def _text_reader(kind: str) -> Callable[[str, Reporter], RawGraph]:
    if kind in ("graphml", "gexf", "gml"):
        from accgossip.readers.graphs import markup  # It loads networkx.

        return {"graphml": markup.read_graphml, "gexf": markup.read_gexf, "gml": markup.read_gml}[kind]
    from accgossip.readers.graphs import infrastructure, pajek

    return {
        "pajek": pajek.read_pajek,
        "mtx": read_matrix_market,
        "metis": read_metis,
        "dimacs": read_dimacs,
        "matpower": infrastructure.read_matpower,
        "tntp": infrastructure.read_tntp,
        "epanet": infrastructure.read_epanet,
        "g2o": infrastructure.read_g2o,
    }[kind]


def _read_arrays(arrays: dict[str, Any], source: Source, options: GraphOptions) -> RawGraph:
    reporter = source.reporter
    buses, branches = (table_from_arrays(arrays, name, reporter) for name in ("bus", "branch"))
    if buses and branches and options.matrix is None:
        from accgossip.readers.graphs.infrastructure import from_case

        reporter.explain("format matpower")
        return from_case(buses, branches)
    return read_stored_matrix(arrays, options.matrix, int(source.is_mat), reporter)


def _read_json(document: Any, reporter: Reporter, options: GraphOptions) -> RawGraph:
    if options.endpoints and not options.by_distance and (lines := geojson_links(document, reporter)):
        return read_edge_list(to_grid(lines, reporter), options)
    if (points := geojson_records(document, reporter)) is not None:
        if options.units is None:
            check_crs(document, reporter)
        return _read_table(to_grid(points, reporter), "positions", options)
    # A list of records is a list of links, unless an option says how to read it as a table.
    listed = isinstance(document, list) and not (options.by_distance or options.endpoints)
    records = None if listed or graph_object(document) else table_records(document, reporter)
    if records is not None:
        grid = to_grid(records, reporter)
        if options.by_distance or options.endpoints or named_header(grid, options) is not None:
            return _read_table(grid, None, options)
        if (matrix := read_matrix(grid, certain=False)) is not None:
            return matrix
    raw = read_node_link(document, reporter)
    _refuse_distances(options, reporter)
    return raw


def _read_table(grid: Grid, kind: str | None, options: GraphOptions) -> RawGraph:
    if grid.rows[0][0] == "Unnamed: 0":
        grid.rows[0] = ["", *grid.rows[0][1:]]  # An index that pandas has read back and written again.
    has_ends = bool(options.endpoints) or named_header(grid, options) is not None
    if kind == "positions" or (
        kind is None and (options.coordinates or (options.by_distance and not has_ends))
    ):
        from accgossip.readers.graphs.positions import read_positions

        return read_positions(grid, options)
    _refuse_distances(options, grid.reporter)
    if kind == "adjlist" or (kind is None and has_colons(grid)):
        return read_adjacency_list(grid, options.header)
    if kind == "matrix" or (kind is None and not options.endpoints):
        matrix = read_matrix(grid, certain=kind == "matrix", labelled_only=has_ends)
        if matrix is not None:
            return matrix
        if not has_ends:
            check_not_matrix(grid)
    return read_edge_list(grid, options)


def _check_node_count(text: str, reporter: Reporter, kind: str | None, options: GraphOptions) -> None:
    """Refuse a table with too many nodes before it is split into rows, which takes ten times as long.

    It raises InputError once the blocks read so far name too many. The exact count is checked later.
    """
    if 2 * text.count("\n") < MAX_NODES:
        return
    blocks = text_blocks(text)
    try:
        head = split_text(next(blocks), reporter.silenced())
        ends = _node_columns(head, kind, options)
    except InputError:
        return
    if not ends:
        check_row_count(text, MAX_NODES, "nodes", reporter)
        return
    names = {node_name(row[i]) for row in head.rows[HEAD_ROWS:] for i in ends if i < len(row)}
    for block in blocks:
        names.update(map(node_name, set(_cells(block, head, ends))))
        # A repeated header or a row of totals adds names that are no nodes.
        check_running_count(len(names) - 4, MAX_NODES, "nodes", reporter.name)


def _node_columns(head: Grid, kind: str | None, options: GraphOptions) -> tuple[int, ...]:
    """The columns that name nodes, or none in a table of positions, where each row is a node."""
    if options.by_distance and named_header(head, options) is None:
        return ()
    if kind not in (None, "edgelist"):
        return (0,)
    return endpoint_columns(EdgeLayout(head, options).table(), options)


def _cells(block: str, head: Grid, columns: tuple[int, ...]) -> Iterable[str]:
    separator, width = head.separator, head.width
    if not head.empty_columns and not re.search(r'["#%/({]', block):
        cells = block.split() if separator == SPACES else block.replace("\n", separator).split(separator)
        if len(cells) == width * (block.count("\n") + 1):
            return (cell for i in columns for cell in cells[i::width])
    try:
        grid = split_text(block, head.reporter, None if separator == SPACES else separator)
    except InputError:
        return ()
    rows = grid.rows if grid.empty_columns == head.empty_columns else []
    return (row[i] for row in rows for i in columns if i < len(row))
