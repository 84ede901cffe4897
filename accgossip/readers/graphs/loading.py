"""From a TOPOLOGY of any kind to a connected network."""

import os
import re

from accgossip.errors import InputError
from accgossip.readers.graphs.adjacency_lists import has_colons, read_adjacency_list
from accgossip.readers.graphs.edge_head import named_header
from accgossip.readers.graphs.edge_lists import read_edge_list
from accgossip.readers.graphs.matrices import check_not_matrix, read_matrix, read_matrix_market
from accgossip.readers.graphs.raw_graph import RawGraph, connected
from accgossip.readers.json_text import looks_like_json
from accgossip.readers.options import TABLE_FORMATS, GraphOptions
from accgossip.readers.source import Notify, Reporter, Source, open_source
from accgossip.readers.tables.grid import Grid, split_text
from accgossip.topologies.generators import EXAMPLES, generate, is_generated
from accgossip.topologies.network import Network

# What a file of each format shows in its first lines. Content decides, since names often mislead.
_SIGNS = {
    "graphml": r"\A\s*<.*<?graphml[\s>]",
    "gexf": r"\A\s*<.*<?gexf[\s>]",
    "mtx": r"\A\s*%%?MatrixMarket",
    "pajek": r"^[ \t]*\*vertices\s",
    "gml": r"^[ \t]*graph\s*\[",
}
_SUFFIXES = {".graphml": "graphml", ".gexf": "gexf", ".gml": "gml", ".adjlist": "adjlist"}
_UNREAD = {
    "XML that is neither GraphML nor GEXF": r"\A\s*<[?!a-z]+[\s>]",
    "a Graphviz file": r"^\s*(strict\s+)?(di)?graph\b[^\n]*\{",
}


def load_network(
    source: object,
    *,
    seed: int = 0,
    options: GraphOptions = GraphOptions(),  # noqa: B008 (frozen)
    notify: Notify,
    explain: Notify | None = None,
) -> Network:
    """A connected network from a TOPOLOGY string, a path or a networkx graph. A `Network` passes as it is."""
    if isinstance(source, Network):
        return source
    is_text = isinstance(source, str | os.PathLike)
    reporter = Reporter(
        os.fspath(source) if isinstance(source, str | os.PathLike) else "the graph", notify, explain
    )
    with reporter.guarding_memory():
        if isinstance(source, str) and is_generated(source) and not os.path.isfile(source):
            _refuse_distances(options, reporter)
            return generate(source, seed)
        if is_text:
            raw = _read_file(_open(reporter), options)
        else:
            from accgossip.readers.graphs.attributed import from_python

            _refuse_distances(options, reporter)
            raw = from_python(source, reporter)
        network = raw.network(reporter, sort=is_text)
        return connected(network, reporter, largest=options.largest_component, advice=raw.advice)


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

        return read_workbook(source, lambda grid: _read_table(grid, options.format, options), choosable=False)
    text = source.text(options.encoding)
    kind = options.format or _guess_format(text, source)
    if kind is None or kind in TABLE_FORMATS:
        return _read_table(split_text(text, reporter), kind, options)
    _refuse_distances(options, reporter)
    reporter.explain(f"format {kind}")
    if kind == "mtx":
        return read_matrix_market(text, reporter)
    from accgossip.readers.graphs import markup, node_link, pajek

    readers = {
        "graphml": markup.read_graphml,
        "gexf": markup.read_gexf,
        "gml": markup.read_gml,
        "pajek": pajek.read_pajek,
        "json": node_link.read_node_link,
    }
    return readers[kind](text, reporter)


def _guess_format(text: str, source: Source) -> str | None:
    """The format, or None for a table of some kind."""

    def shows(sign: str) -> bool:
        return bool(re.search(sign, text[:8192], re.IGNORECASE | re.MULTILINE | re.DOTALL))

    if looks_like_json(text, source.suffix):
        return "json"
    kind = next((kind for kind, sign in _SIGNS.items() if shows(sign)), _SUFFIXES.get(source.suffix))
    for what, sign in _UNREAD.items():
        if kind is None and shows(sign):
            raise source.reporter.error(f"this is {what}; export the graph as GraphML, GML or an edge list")
    return kind


def _read_table(grid: Grid, kind: str | None, options: GraphOptions) -> RawGraph:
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
