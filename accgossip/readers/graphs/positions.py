"""Tables of coordinates, where the distance between two nodes decides whether they are linked."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree

from accgossip.arrays import Floats, Ints
from accgossip.limits import check_graph_size
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.names import is_whole, node_name
from accgossip.readers.options import GraphOptions
from accgossip.readers.tables.grid import Grid, Row
from accgossip.readers.tables.headers import are_default_names, coordinate_columns, fold, is_id_name
from accgossip.readers.tables.numerals import is_missing, is_number
from accgossip.readers.tables.table import (
    Table,
    divide,
    find_header,
    fits_columns,
    is_units,
    without_total,
)
from accgossip.topologies.network import canonical_edges

EARTH_RADIUS_M = 6_371_008.8
# Nodes exactly R apart are linked, whichever way their decimal coordinates were rounded.
_SLACK = 1 + 1e-9
# Squared distances must not overflow.
_FARTHEST_M = 1e100
# A degree is about 100 km, so a radius meant for degrees is far beyond this many times their extent.
_RADIUS_PAST_EXTENT = 100


def read_positions(grid: Grid, options: GraphOptions) -> RawGraph:
    """The graph that --radius or --nearest makes of a table. Raises InputError if it cannot."""
    reporter = grid.reporter
    if not options.by_distance:
        raise reporter.error("positions make a graph only with --radius R or --nearest K")
    table = without_total(_divide(grid, options))
    check_graph_size(len(table.rows), 0, reporter.name)
    table.check_aligned()
    axes, geographic = _axes(table, options)
    if options.units == "metres":
        geographic = False
    elif options.units and not geographic:
        axes, geographic = axes[:2] if options.units == "lonlat" else axes[1::-1], True
    coordinates = table.numbers(axes, lenient=True)
    if not geographic and options.units is None:
        _check_not_degrees(table, axes, coordinates, options)
    _check_range(table, coordinates, geographic)
    reporter.explain(
        f"positions in {'degrees' if geographic else 'metres'}, from columns {table.titles(axes)}"
    )
    names, labels = _names(table, axes)
    points = _on_sphere(coordinates) if geographic else coordinates
    raw = RawGraph(names, np.empty((0, 2), np.int64), positions=coordinates[:, :2], geographic=geographic)
    raw.labels = labels
    if options.radius is not None:
        raw.pairs = _within(points, _chord(options.radius) if geographic else options.radius, table)
        raw.advice = f"Or give a larger --radius than {options.radius:g} metres (40km means 40000)"
    elif options.nearest is not None:
        raw.pairs = _nearest(points, options.nearest, table)
        raw.advice = "Or give a larger --nearest"
    return raw


def _divide(grid: Grid, options: GraphOptions) -> Table:
    def is_record(row: Row) -> bool:
        numbers = sum(is_number(cell) or (cell != "" and is_missing(cell)) for cell in row)
        if fits_columns(grid, row, grid.width):
            return numbers > 0
        return len(row) > 1 and (numbers > 1 or is_number(row[0])) and not row[0].endswith(":")

    def is_header(row: Row) -> bool:
        return bool(coordinate_columns(row)[0]) or (not row[0] and are_default_names(row[1:]))

    header = find_header(grid, options.coordinates, is_header)
    start = 0 if header is None else header + 1
    if header is None:
        while start < len(grid.rows) and not is_record(grid.rows[start]):
            start += 1
    elif start < len(grid.rows) and (is_units(grid.rows[start]) or _holds_only_words(grid.rows[start])):
        start += 1
    return divide(grid, start, header)


def _holds_only_words(row: Row) -> bool:
    """Below a header, any other row is a node, even one whose coordinates are missing."""
    return sum(cell != "" and not is_missing(cell) for cell in row) > 1 and not any(map(is_number, row))


def _axes(table: Table, options: GraphOptions) -> tuple[list[int], bool]:
    if options.coordinates:
        given = [table.find(name, "--coordinates") for name in options.coordinates]
        axes, geographic = coordinate_columns([table.title(i) for i in given])
        return ([given[i] for i in axes], True) if geographic else (given, False)
    axes, geographic = coordinate_columns(table.header)
    if axes:
        return axes, geographic
    if table.width == 2 and (not table.header or not is_id_name(table.header[0])):
        axes = [0, 1]
    elif table.width in (3, 4) and table.header and not table.header[0]:
        axes = (
            list(range(table.width))[-2:]
            if _may_be_ids(map(node_name, table.column(1)))
            else list(range(1, table.width))
        )
    elif table.width == 3:
        axes = [1, 2] if _may_be_ids(map(node_name, table.column(0))) else [0, 1, 2]
    else:
        raise table.reporter.error(
            f"cannot tell which of the columns {table.titles()} are coordinates; give --coordinates X,Y"
        )
    if options.units is None:
        table.reporter.notify(f"columns {table.titles(axes)} are read as coordinates in metres; see --units")
    return axes, False


def _check_not_degrees(table: Table, axes: list[int], coordinates: Floats, options: GraphOptions) -> None:
    """Degrees taken for metres put all nodes within a few steps, and any radius then links them all.

    They also stretch the map from east to west, which changes who is nearest.
    """
    plane = np.abs(coordinates[:, :2]).max(axis=0)
    named = bool(coordinate_columns([table.title(i) for i in axes])[0])
    choices = [
        (order, f"--units {words}")
        for order, words in (
            ((0, 1), "lonlat for longitude and latitude"),
            ((1, 0), "latlon for latitude and longitude"),
        )
        if (plane[list(order)] <= (360, 90)).all()
    ]
    orders = dict(choices[: 1 if named else 2])
    extent = float(np.hypot(*np.ptp(coordinates[:, :2], axis=0))) if orders else 0.0
    advice = f"Give {', '.join(orders.values())}, or --units metres"
    doubt = f"the columns {table.titles(axes)} look like degrees"
    if extent and options.radius is not None and options.radius > _RADIUS_PAST_EXTENT * extent:
        raise table.reporter.error(f"{doubt}: as metres, all nodes would lie within {extent:.3g} m. {advice}")
    # A plan in metres has its origin in or near the site, which the equator and Greenwich seldom are.
    from_origin = np.hypot(*np.clip(0, coordinates.min(axis=0), coordinates.max(axis=0))[:2])
    if options.nearest and 0 < extent < 2 * from_origin and (coordinates % 1).any():
        flat = _nearest(coordinates[:, :2], options.nearest, table)
        spheres = (_on_sphere(coordinates[:, order]) for order in orders)
        if not all(np.array_equal(flat, _nearest(points, options.nearest, table)) for points in spheres):
            raise table.reporter.error(f"{doubt}, and as metres they give other links. {advice}")
    unproven = options.radius is None or options.radius > extent
    if extent and named and unproven and (coordinates % 1).any():
        table.reporter.notify(f"the columns {table.titles(axes)} are read as metres; give {choices[0][1]}")


def _may_be_ids(names: Iterable[str]) -> bool:
    return all(is_whole(name) or not is_number(name) for name in names)


def _check_range(table: Table, coordinates: Floats, geographic: bool) -> None:
    beyond = (np.abs(coordinates) > ((360, 90) if geographic else _FARTHEST_M)).any(axis=1)
    if beyond.any():
        row = int(beyond.argmax())
        kind = "a longitude and a latitude in degrees" if geographic else "a position in metres"
        advice = "; for projected coordinates, give --units metres" * geographic
        raise table.error(row, f"{coordinates[row].tolist()} is not {kind}{advice}")


def _names(table: Table, axes: list[int]) -> tuple[list[str], list[str] | None]:
    others = [i for i in range(table.width) if i not in axes]
    columns = {i: [node_name(cell) for cell in table.column(i)] for i in others[:64]}
    named = [i for i in columns if is_id_name(table.title(i))]
    named.sort(key=lambda i: fold(table.title(i)).endswith(("name", "label")))
    if not named and 1 in columns and table.header and not table.header[0] and table.width == 4:
        named = [1]  # The first column is the index of pandas or R.
    if not named and 0 in columns and _may_be_ids(columns[0]):
        named = [0]
    if not named:
        table.reporter.notify(
            "no column of node ids, so the nodes are numbered from 0 in the order of the rows"
        )
        return [str(i) for i in range(len(table.rows))], None
    table.reporter.explain(f"node names in column {table.title(named[0])!r}")
    rows: dict[str, int] = {}
    for row, name in enumerate(columns[named[0]]):
        if not name:
            raise table.error(row, f"the node has no name in column {table.title(named[0])!r}")
        if rows.setdefault(name, row) != row:
            advice = "" if table.header else "; if the first column is a coordinate, give --coordinates 1,2,3"
            raise table.error(
                row, f"node {name!r} is repeated; it is also in {table.place(rows[name])}{advice}"
            )
    return list(rows), columns[named[1]] if len(named) > 1 else None


def _on_sphere(degrees: Floats) -> Floats:
    """Points in space, whose straight distances have the same order as those along the ground."""
    longitude, latitude = np.radians(degrees).T
    ring = np.cos(latitude)
    unit: Floats = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return EARTH_RADIUS_M * unit


def _chord(arc_m: float) -> float:
    return 2 * EARTH_RADIUS_M * math.sin(min(arc_m / EARTH_RADIUS_M, math.pi) / 2)


def _within(points: Floats, radius: float, table: Table) -> Ints:
    tree, reach = KDTree(points), min(radius, 10 * _FARTHEST_M) * _SLACK
    # Counting takes no memory, and counts each node with itself and each pair twice.
    pairs = (int(tree.count_neighbors(tree, reach)) - len(points)) // 2
    check_graph_size(len(points), pairs, f"{table.reporter.name} at this --radius")
    return canonical_edges(tree.query_pairs(reach, output_type="ndarray"))


def _nearest(points: Floats, k: int, table: Table) -> Ints:
    """Two nodes are linked if either is among the other's k nearest."""
    n = len(points)
    k = min(k, n - 1)
    check_graph_size(n, n * k, f"{table.reporter.name} at this --nearest")
    found = np.reshape(KDTree(points).query(points, k + 1)[1], (n, k + 1))
    node = np.arange(n)[:, None]
    # Where nodes share a position, a node need not be the first of its own results.
    others = np.take_along_axis(found, np.argsort(found == node, axis=1, kind="stable"), axis=1)[:, :k]
    return canonical_edges(np.column_stack([node.repeat(k), others.ravel()]))
