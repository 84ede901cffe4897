"""GraphML, GEXF and GML. networkx reads them, once they are known to be safe and to lose no node."""

import io
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, tostring

import networkx as nx
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from accgossip.errors import listing
from accgossip.limits import MAX_NESTING, check_graph_size, check_limit
from accgossip.readers.graphs.attributed import check_distinct, from_networkx
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.json_text import check_nesting
from accgossip.readers.names import is_whole, node_name
from accgossip.readers.source import Reporter

_GRAPHML = "http://graphml.graphdrawing.org/xmlns"
_GEXF = "http://www.gexf.net/1.2draft"
_GML_NOT_FINITE = re.compile(r"\b[A-Za-z]\w*[ \t]+([+-]?(?:nan|na|inf|infinity))(?=\s*\]|\s+[A-Za-z])", re.I)
_GML_STRING_OR_COMMENT = re.compile(r'"[^"]*"|#.*')


def read_graphml(text: str, reporter: Reporter) -> RawGraph:
    """The one graph of a GraphML file. Raises InputError for a damaged or nested one."""
    with reporter.parsing("GraphML"):
        root, directed = _checked_xml(text, reporter)
        for key in root.iter("key"):
            # A bad number in an attribute that we never use must not stop the reading.
            key.set("attr.type", "string")
            key.attrib.setdefault("attr.name", key.get("id", ""))
        _discard(root, "default")
        root.set("xmlns", _GRAPHML)
        raw = from_networkx(nx.parse_graphml(tostring(root, "unicode"), force_multigraph=True), reporter)
    raw.directed = directed
    return raw


def read_gexf(text: str, reporter: Reporter) -> RawGraph:
    """The one graph of a GEXF file, over all its times. Raises InputError for a damaged or nested one."""
    with reporter.parsing("GEXF"):
        root, directed = _checked_xml(text, reporter)
        for attribute in root.iter("attribute"):
            attribute.set("type", "string")
        if any(element.get("mode") == "dynamic" for element in root.iter()):
            reporter.notify("the graph is dynamic; every node and edge is kept, whatever its times")
        _discard(root, "spells", "slices", "meta", "color", "size", "shape", "thickness", "default")
        for element in root.iter():
            for time in ("start", "end", "timeformat", "mode"):
                element.attrib.pop(time, None)
            if element.tag == "position":
                element.tag = "viz:position"
        root.attrib = {"xmlns": _GEXF, "xmlns:viz": f"{_GEXF}/viz"}
        raw = from_networkx(nx.read_gexf(io.BytesIO(tostring(root))), reporter)
    raw.directed = directed
    return raw


def read_gml(text: str, reporter: Reporter) -> RawGraph:
    """The graph of a GML file. Raises InputError for a damaged one."""
    # Blanking strings and comments keeps every offset, and leaves only the structure to search.
    structure = _GML_STRING_OR_COMMENT.sub(
        lambda match: ('"' if match[0][0] == '"' else " ") * len(match[0]), text
    )
    check_nesting(structure.replace('"', " "), reporter)
    nodes, edges = (len(re.findall(rf"\b{key}\s*\[", structure)) for key in ("node", "edge"))
    check_graph_size(nodes, edges, reporter.name)
    opening = re.search(r"\bgraph\s*\[", structure)
    if opening is None:
        raise reporter.error("not valid GML: there is no 'graph ['")
    # igraph and R write NaN and Inf in spellings that networkx refuses.
    pieces, end = [], len(text)
    for word in reversed(list(_GML_NOT_FINITE.finditer(structure, opening.end()))):
        pieces += [text[word.end(1) : end], f'"{word[1]}"']
        end = word.start(1)
    text = text[:end] + "".join(reversed(pieces))
    # Many files have parallel edges and no multigraph flag, and networkx refuses those.
    text = f"{text[: opening.end()]} multigraph 1 {text[opening.end() :]}"
    with reporter.parsing("GML"):
        raw = from_networkx(nx.parse_gml(text, label="id"), reporter)
    # networkx counts the ids from 0 and keeps each node's own number as its label.
    if all(map(is_whole, raw.labels or ())):
        raw.name_by_labels()
    return raw


def _checked_xml(text: str, reporter: Reporter) -> tuple[Element, bool]:
    """One flat, undirected graph with no namespaces, and whether the file had directed edges.

    networkx would pass over a second or a nested graph, merge repeated nodes and invent missing ones.
    """
    root = _parse_xml(text, reporter)
    graphs, nodes, edges = (list(root.iter(tag)) for tag in ("graph", "node", "edge"))
    check_graph_size(len(nodes), len(edges), reporter.name)
    if len(graphs) != 1 or any(node.find(".//node") is not None for node in nodes):
        raise reporter.error("the file must hold one graph, with no graphs or groups inside its nodes")
    if root.find(".//hyperedge") is not None:
        raise reporter.error("hyperedges are not links between two nodes")
    names = [_rename(node, "id", reporter) for node in nodes]
    check_distinct(names, reporter)
    ends = {_rename(edge, end, reporter) for edge in edges for end in ("source", "target")}
    if unknown := ends.difference(names):
        raise reporter.error(f"edges use nodes that are not declared: {listing(sorted(unknown))}")
    marks = {graphs[0].attrib.pop(key, "") for key in ("edgedefault", "defaultedgetype")}
    marks |= {edge.attrib.pop(key, "") for edge in edges for key in ("directed", "type")}
    return root, not marks.isdisjoint(("directed", "true"))


def _rename(element: Element, attribute: str, reporter: Reporter) -> str:
    name = node_name(element.get(attribute, ""))
    if not name:
        raise reporter.error(f"a <{element.tag}> has no {attribute}: {element.attrib}")
    element.set(attribute, name)
    return name


def _parse_xml(text: str, reporter: Reporter) -> Element:
    root, depth = Element(""), 0
    try:
        for event, element in _events(text):
            depth += 1 if event == "start" else -1
            check_limit(depth, MAX_NESTING, "levels of nesting", reporter.name)
            # yEd keeps labels and positions in its own namespace, where networkx looks for them.
            if event == "end" and "yworks.com" not in element.tag:
                element.tag = element.tag.rpartition("}")[2]
            root = element
    except DefusedXmlException:
        raise reporter.error("XML entities are refused, since they can expand without limit") from None
    return root


def _events(text: str) -> Iterator[tuple[str, Element]]:
    # Defaults for attributes are copied to every element, so they can expand as entities do.
    if "<!ATTLIST" in text:
        raise DefusedXmlException
    stripped = text.lstrip()
    # The declaration must come first; the blank lines go after it so that errors keep their line numbers.
    blank_lines = "\n" * text[: len(text) - len(stripped)].count("\n")
    events: Iterator[tuple[str, Element]] = iterparse(
        io.StringIO(stripped.replace(">", ">" + blank_lines, 1)), ("start", "end")
    )
    return events


def _discard(root: Element, *tags: str) -> None:
    for parent in root.iter():
        parent[:] = [child for child in parent if child.tag not in tags]
