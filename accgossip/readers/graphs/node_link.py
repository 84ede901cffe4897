"""Graphs in JSON: nodes and links, as networkx, D3 and Cytoscape write them, or links alone."""

from typing import Any

import numpy as np

from accgossip.errors import listing
from accgossip.limits import check_graph_size
from accgossip.readers.graphs.attributed import described, has_weights
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.names import is_whole, node_name
from accgossip.readers.source import Reporter
from accgossip.readers.tables.headers import endpoint_pairs


def read_node_link(parsed: Any, reporter: Reporter) -> RawGraph:
    """The graph in parsed JSON. Raises InputError if there is none, or if a link names no listed node."""
    document = _members(parsed, reporter)
    lists = [document[key] for key in ("edges", "links") if document.get(key)]
    if len(lists) > 1 and lists[0] != lists[1]:
        raise reporter.error("there are both 'edges' and 'links'; keep one of them")
    links, nodes = lists[0] if lists else [], document.get("nodes")
    if isinstance(nodes, dict):
        nodes = [{**(node if isinstance(node, dict) else {}), "id": key} for key, node in nodes.items()]
    if not isinstance(links, list) or not isinstance(nodes, list | None):
        raise reporter.error("the nodes and the links must each be a list")
    check_graph_size(len(nodes or ()), len(links), reporter.name)
    links = [_unwrapped(link) for link in links]
    first, second = _ends(links, reporter)
    raw = RawGraph.from_ends(first, second)
    if nodes:
        raw = _with_nodes(raw, [_unwrapped(node) for node in nodes], reporter)
    raw.directed = document.get("directed") in (True, "true")
    raw.weighted = has_weights(link if isinstance(link, dict) else _weight(link) for link in links)
    return raw


def _members(document: Any, reporter: Reporter) -> dict[str, Any]:
    if isinstance(document, list):
        if len(document) > 2 and all(isinstance(row, list) and len(row) == len(document) for row in document):
            raise reporter.error('a square list may be a matrix: save it as CSV, or write {"edges": [...]}')
        return {"edges": document}
    if (members := graph_object(document)) is None:
        raise reporter.error(
            "not node-link JSON: there is no list of 'edges' or 'links', and no table of links"
        )
    return members


def graph_object(document: Any) -> dict[str, Any] | None:
    """The object with a list of edges or links, at the top of parsed JSON or one level down; else None."""
    for inner in (document, *document.values()) if isinstance(document, dict) else ():
        members = {key.strip().lower(): inner[key] for key in inner} if isinstance(inner, dict) else {}
        if any(isinstance(members.get(key), list) for key in ("edges", "links")):
            return members
    return None


def _unwrapped(item: Any) -> Any:
    """Cytoscape keeps the fields of an element under "data"."""
    return {**item["data"], **item} if isinstance(item, dict) and isinstance(item.get("data"), dict) else item


def _weight(link: list[Any]) -> dict[str, Any]:
    return {"weight": link[2]} if len(link) > 2 else {}


def _name(item: Any) -> str | None:
    """networkx writes a tuple as a list, and D3 puts the whole node in place of its id."""
    if isinstance(item, dict):
        return _name(next((item[key] for key in ("id", "ID", "Id", "key") if key in item), None))
    if isinstance(item, list):
        return f"({', '.join(_name(part) or '' for part in item)})"
    return node_name(item) or None if isinstance(item, str) else None


def _ends(links: list[Any], reporter: Reporter) -> tuple[list[str], list[str]]:
    keys = list(links[0]) if links and isinstance(links[0], dict) else []
    pair = [keys[i] for found in endpoint_pairs(keys)[:1] for i in found] or ["source", "target"]
    first, second = [], []
    for number, link in enumerate(links, 1):
        ends = [link.get(key) for key in pair] if isinstance(link, dict) else link
        a, b = map(_name, ends[:2]) if isinstance(ends, list) and 2 <= len(ends) <= 3 else (None, None)
        if a is None or b is None:
            raise reporter.error(f"expected a {pair[0]!r} and a {pair[1]!r}", f"link {number}")
        first.append(a)
        second.append(b)
    return first, second


def _with_nodes(linked: RawGraph, nodes: list[Any], reporter: Reporter) -> RawGraph:
    """Join the links to the list of nodes: by id, by name, or by place in that list."""
    details = [node if isinstance(node, dict) else {} for node in nodes]
    ids = [_name(node) for node in nodes]
    if any(ids) and not all(ids):
        raise reporter.error("this node has no 'id', though others do", f"node {ids.index(None) + 1}")
    places = [str(i) for i in range(len(nodes))]
    own = [name for name in ids if name]
    labels = [_name(node.get("name", node.get("label"))) or "" for node in details]
    used = set(linked.names)
    if not own and len(set(labels) - {""}) == len(nodes) and not used <= set(places):
        own = labels
    raw = described(own or places, details, reporter)
    # Where some ids are numbers, a link to a missing one is a mistake and not a place in the list.
    by_place = own and used <= set(places) and not any(map(is_whole, own))
    index = {name: i for i, name in enumerate(places if by_place else raw.names)}
    if unknown := [name for name in linked.names if name not in index]:
        raise reporter.error(f"links use nodes that are not in the list of nodes: {listing(unknown)}")
    raw.pairs = np.array([index[name] for name in linked.names], dtype=np.int64)[linked.pairs]
    return raw
