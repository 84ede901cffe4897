"""The settings that decide what a file alone leaves open. Each field is a flag of the same name."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real

from accgossip.errors import InputError, listing
from accgossip.methods.settings import flag

TABLE_FORMATS = ("edgelist", "adjlist", "matrix", "positions")
GRAPH_FORMATS = (
    *TABLE_FORMATS,
    *("graphml", "gexf", "gml", "pajek", "mtx", "json"),
    *("metis", "dimacs", "matpower", "tntp", "epanet", "g2o"),
)
UNITS = ("metres", "lonlat", "latlon")
DECIMAL_MARKS = ("point", "comma")
NO_IDS = "none"


@dataclass(frozen=True)
class GraphOptions:
    """How to read a graph file. Columns are given by name, or by position from 1.

    Attributes:
        format: One of `GRAPH_FORMATS`, instead of the one that the content shows.
        endpoints: The two columns that hold the ends of a link.
        header: Whether the first row of an edge list is something other than an edge.
        coordinates: The two or three columns of a table of positions.
        radius: Link positions at most this many metres apart, also for latitude and longitude.
        nearest: Link each position to this many nearest ones.
        largest_component: Use the largest part of a graph that is not connected.
        encoding: For a file that is not UTF-8 and does not mark its encoding.
        units: "metres", or degrees in the order "lonlat" or "latlon", where the header does not say.
        graph_sheet: The sheet of a workbook that holds the graph.
        matrix: The name of the adjacency matrix in an .npz or .mat file.
        drop: The nodes to leave out, with their links.

    Raises:
        InputError: A setting is not valid, or contradicts another.
    """

    format: str | None = None
    endpoints: tuple[str, ...] = ()
    header: bool | None = None
    coordinates: tuple[str, ...] = ()
    radius: float | None = None
    nearest: int | None = None
    largest_component: bool = False
    encoding: str | None = None
    units: str | None = None
    graph_sheet: str | None = None
    matrix: str | None = None
    drop: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_choice("--format", self.format, GRAPH_FORMATS)
        _check_choice("--units", self.units, UNITS)
        _check_encoding(self.encoding)
        flag("largest_component", self.largest_component)
        if self.header is not None:
            object.__setattr__(self, "header", flag("header", self.header))
        object.__setattr__(self, "drop", _texts(self.drop))
        for field, counts in (("endpoints", (2,)), ("coordinates", (2, 3))):
            given = getattr(self, field)
            columns = _texts(given.split(",") if isinstance(given, str) else given)
            if columns and len(columns) not in counts:
                wanted = " or ".join(map(str, counts))
                raise InputError(f"--{field} takes {wanted} columns joined by commas, not {listing(columns)}")
            object.__setattr__(self, field, columns)
        if self.radius is not None and not (isinstance(self.radius, Real) and 0 < self.radius < math.inf):
            raise InputError(f"--radius must be a positive number of metres, not {self.radius!r}")
        if self.nearest is not None and not (isinstance(self.nearest, Integral) and self.nearest > 0):
            raise InputError(f"--nearest must be a positive whole number, not {self.nearest!r}")
        if self.radius is not None and self.nearest is not None:
            raise InputError("give --radius or --nearest, not both")

    @property
    def by_distance(self) -> bool:
        """Whether the links come from positions."""
        return self.radius is not None or self.nearest is not None


@dataclass(frozen=True)
class ValueOptions:
    """How to read a file of values. Columns are given by name, or by position from 1.

    Attributes:
        columns: The columns to average. Several make a vector.
        id_column: The column of node names, or "none" for a table in the natural order of the names.
        transpose: The table has a column per node.
        decimal: The decimal mark, "point" or "comma".
        sheet: The sheet of a workbook.
        encoding: For a file that is not UTF-8 and does not mark its encoding.
        ignore_ids: Leave out the table's ids, and take its rows in the natural order of the node names.
        missing: The numbers or words that stand for a failed reading, such as -9999.

    Raises:
        InputError: A setting is not valid.
    """

    columns: tuple[str, ...] = ()
    id_column: str | None = None
    transpose: bool = False
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    ignore_ids: bool = False
    missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_choice("--decimal", self.decimal, DECIMAL_MARKS)
        _check_encoding(self.encoding)
        flag("transpose", self.transpose)
        flag("ignore_ids", self.ignore_ids)
        object.__setattr__(self, "columns", _texts(self.columns))
        object.__setattr__(self, "missing", _texts(self.missing))
        if self.id_column is not None:
            object.__setattr__(self, "id_column", str(self.id_column))


@dataclass(frozen=True)
class SeriesOptions(ValueOptions):
    """How to read a series: as for values, and with these settings for its times.

    Attributes:
        time_columns: The columns that make up the time, from the largest unit to the smallest.
        keep_order: Play the rows as they stand, whatever their times.
        newest_first: Play the rows from the last to the first, whatever their times.
    """

    time_columns: tuple[str, ...] = ()
    keep_order: bool = False
    newest_first: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if flag("keep_order", self.keep_order) & flag("newest_first", self.newest_first):
            raise InputError("give --keep-order or --newest-first, not both")
        object.__setattr__(self, "time_columns", _texts(self.time_columns))


def _texts(given: object) -> tuple[str, ...]:
    """Python callers pass one name or number, or a collection of them."""
    if given is None:
        return ()
    return (
        tuple(map(str, given))
        if isinstance(given, Iterable) and not isinstance(given, str)
        else (str(given),)
    )


def _check_choice(option: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{option} must be one of {listing(choices)}, not {value!r}")


def _check_encoding(encoding: str | None) -> None:
    if encoding is not None:
        try:
            b"test".decode(encoding, "ignore")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"--encoding {encoding!r} is unknown; try cp1252, cp1251 or gbk") from None
