"""How large an input may be. Each limit is checked before the memory for it is taken."""

from accgossip.errors import InputError

MAX_FILE_BYTES = 512 * 2**20
"""The size of a file, on disk and after decompression."""
MAX_NESTING = 100
"""Levels of brackets or elements in JSON, GML and XML."""
MAX_NODES = 1_000_000
MAX_EDGES = 25_000_000
"""Also the lines of a text file and the ticks of a schedule."""
MAX_WIDTH = 1_000_000
"""The length of one node's vector."""
MAX_CELLS = 100_000_000
"""The cells of a table or a workbook."""
MAX_MAGNITUDE = 1e300
"""The size of a value. It leaves float64 room for sums over all nodes and for overshoot."""


def check_limit(count: int, limit: int, things: str, where: str) -> None:
    """Refuse an input that has more of something than its limit allows."""
    if count > limit:
        shown = f"{count:,}" if count < 10**18 else "too many"
        raise InputError(f"{where} has {shown} {things}; the limit is {limit:,}")


def check_running_count(count: int, limit: int, things: str, where: str) -> None:
    """Like `check_limit`, for a count of only the part that has been read so far."""
    if count > limit:
        raise InputError(f"{where} has too many {things}; the limit is {limit:,}")


def check_graph_size(nodes: int, edges: int, where: str) -> None:
    """Refuse a graph with too many nodes or edges."""
    check_limit(nodes, MAX_NODES, "nodes", where)
    check_limit(edges, MAX_EDGES, "edges", where)
