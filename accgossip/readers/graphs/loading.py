"""From a TOPOLOGY of any kind to a connected network."""

import os
import re

from accgossip.errors import InputError
from accgossip.readers.graphs.adjacency_lists import has_colons, read_adjacency_list
from accgossip.readers.graphs.draft import Draft, connected
from accgossip.readers.graphs.edge_head import named_header
from accgossip.readers.graphs.edge_lists import read_edge_list
from accgossip.readers.graphs.matrices import check_not_matrix, read_matrix, read_matrix_market
from accgossip.readers.json_text import looks_like_json
from accgossip.readers.options import TABLE_FORMATS, GraphOptions
from accgossip.readers.source import Notify, Source, Voice, open_source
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
    voice = Voice(
        os.fspath(source) if isinstance(source, str | os.PathLike) else "the graph", notify, explain
    )
    with voice.guarding_memory():
        if isinstance(source, str) and is_generated(source) and not os.path.isfile(source):
            _refuse_distances(options, voice)
            return generate(source, seed)
        if is_text:
            draft = _read_file(_open(voice), options)
        else:
            from accgossip.readers.graphs.attributed import from_python

            _refuse_distances(options, voice)
            draft = from_python(source, voice)
        network = draft.network(voice, sort=is_text)
        return connected(network, voice, largest=options.largest_component, advice=draft.advice)


def _open(voice: Voice) -> Source:
    path = voice.name
    if re.fullmatch(r"[\w-]{2,}(:[^/\\]*)?", path) and not os.path.exists(path):
        raise InputError(
            f"{path!r} is neither a file nor a generated topology such as {', '.join(EXAMPLES.values())}"
        )
    return open_source(path, voice)


def _refuse_distances(options: GraphOptions, voice: Voice) -> None:
    if options.by_distance:
        raise voice.error(
            "--radius and --nearest apply to a table of positions; this graph has its own links"
        )


def _read_file(source: Source, options: GraphOptions) -> Draft:
    voice = source.voice
    if source.is_workbook:
        from accgossip.readers.tables.workbooks import read_workbook

        return read_workbook(source, lambda grid: _read_table(grid, options.format, options), choosable=False)
    text = source.text(options.encoding)
    kind = options.format or _guess_format(text, source)
    if kind is None or kind in TABLE_FORMATS:
        return _read_table(split_text(text, voice), kind, options)
    _refuse_distances(options, voice)
    voice.explain(f"format {kind}")
    if kind == "mtx":
        return read_matrix_market(text, voice)
    from accgossip.readers.graphs import markup, node_link, pajek

    readers = {
        "graphml": markup.read_graphml,
        "gexf": markup.read_gexf,
        "gml": markup.read_gml,
        "pajek": pajek.read_pajek,
        "json": node_link.read_node_link,
    }
    return readers[kind](text, voice)


def _guess_format(text: str, source: Source) -> str | None:
    """The format, or None for a table of some kind."""

    def shows(sign: str) -> bool:
        return bool(re.search(sign, text[:8192], re.IGNORECASE | re.MULTILINE | re.DOTALL))

    if looks_like_json(text, source.suffix):
        return "json"
    kind = next((kind for kind, sign in _SIGNS.items() if shows(sign)), _SUFFIXES.get(source.suffix))
    for what, sign in _UNREAD.items():
        if kind is None and shows(sign):
            raise source.voice.error(f"this is {what}; export the graph as GraphML, GML or an edge list")
    return kind


def _read_table(grid: Grid, kind: str | None, options: GraphOptions) -> Draft:
    has_ends = bool(options.endpoints) or named_header(grid, options) is not None
    if kind == "positions" or (
        kind is None and (options.coordinates or (options.by_distance and not has_ends))
    ):
        from accgossip.readers.graphs.positions import read_positions

        return read_positions(grid, options)
    _refuse_distances(options, grid.voice)
    if kind == "adjlist" or (kind is None and has_colons(grid)):
        return read_adjacency_list(grid, options.header)
    if kind == "matrix" or (kind is None and not options.endpoints):
        matrix = read_matrix(grid, certain=kind == "matrix", labelled_only=has_ends)
        if matrix is not None:
            return matrix
        if not has_ends:
            check_not_matrix(grid)
    return read_edge_list(grid, options)
