"""The flags that say how to read a graph and its values, for every command that takes them."""

import functools
import re
from typing import Any

import click

from accgossip.cli.options import group
from accgossip.errors import InputError
from accgossip.jobs.run import Reading
from accgossip.readers.options import (
    DECIMAL_MARKS,
    GRAPH_FORMATS,
    NO_IDS,
    UNITS,
    GraphOptions,
    SeriesOptions,
    ValueOptions,
)


def _metres(context: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    number = re.sub(r"k?m$", "", text.strip())
    try:
        return float(number) * (1000 if text.strip().endswith("km") else 1)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a distance such as 6, 6m or 40km") from None


_ENCODING = click.option(
    "--encoding", metavar="NAME", help="The encoding of files that are not UTF-8 or UTF-16, such as cp1251."
)
_GRAPH_FLAGS = {
    "format": click.option(
        "--format",
        type=click.Choice(GRAPH_FORMATS),
        help="The graph file's format, instead of the one detected.",
    ),
    "endpoints": click.option(
        "--endpoints",
        metavar="A,B",
        help="The two columns that hold the ends of a link, by name or position.",
    ),
    "header": click.option(
        "--header/--no-header",
        default=None,
        help="Skip the first row of an edge list, or read it as an edge.",
    ),
    "coordinates": click.option(
        "--coordinates", metavar="X,Y[,Z]", help="The columns of a table of positions, by name or position."
    ),
    "radius": click.option(
        "--radius",
        metavar="R",
        callback=_metres,
        help="Link positions at most R metres apart (or write 40km).",
    ),
    "nearest": click.option(
        "--nearest",
        metavar="K",
        type=int,
        help="Link two positions if either is among the other's K nearest.",
    ),
    "units": click.option(
        "--units",
        type=click.Choice(UNITS),
        help="What the coordinates are: metres, or degrees with the longitude or the latitude first.",
    ),
    "graph_sheet": click.option(
        "--graph-sheet", metavar="NAME", help="The sheet of an xlsx workbook that holds the graph."
    ),
    "matrix": click.option(
        "--matrix",
        metavar="NAME",
        help="The adjacency matrix, in an .npz or .mat file that holds several. A struct's field is "
        "named like Problem.A.",
    ),
    "drop": click.option(
        "--drop", metavar="NODE", multiple=True, help="Leave this node and its links out; repeat it for more."
    ),
    "largest_component": click.option(
        "--largest-component", is_flag=True, help="Use the largest part of a graph that is not connected."
    ),
    "encoding": _ENCODING,
}
_VALUE_FLAGS = {
    "values": click.option(
        "--values",
        metavar="FILE",
        help="A row per node: CSV, TSV, xlsx, JSON, npy, a MATPOWER case, or - for standard input. "
        "[default: Gaussian, from the seed]",
    ),
    "column": click.option(
        "--column",
        metavar="NAME",
        multiple=True,
        help="A column to average, by name or position; repeat it for a vector.",
    ),
    "id_column": click.option(
        "--id-column", metavar="NAME", help=f"The column of node names, or '{NO_IDS}' for rows in node order."
    ),
    "ignore_ids": click.option(
        "--ignore-ids", is_flag=True, help="The table's ids are not the graph's: match by order instead."
    ),
    "transpose": click.option("--transpose", is_flag=True, help="The values have a column per node."),
    "decimal": click.option(
        "--decimal", type=click.Choice(DECIMAL_MARKS), help="The decimal mark, for values such as 1,234."
    ),
    "missing": click.option(
        "--missing",
        metavar="CODE",
        multiple=True,
        help="A number or word that marks a failed reading, such as -9999; repeat it for more.",
    ),
    "sheet": click.option("--sheet", metavar="NAME", help="The sheet of an xlsx workbook of values."),
    "encoding": _ENCODING,
}
_series_flag = functools.partial(
    click.option,
    "--series",
    metavar="FILE",
    help="Readings over time: a table with a column per node, or with the columns time, node and value.",
)
_TIME_FLAGS = {
    "time_columns": click.option(
        "--time-column",
        "time_columns",
        metavar="COLUMN",
        multiple=True,
        help="A series' column of times, by name or position. Repeat it for several, the largest unit first.",
    ),
    "keep_order": click.option("--keep-order", is_flag=True, help="Do not sort a series by its times."),
    "newest_first": click.option(
        "--newest-first", is_flag=True, help="Play a series from its last row to its first, without sorting."
    ),
}
_SERIES_FLAGS = {
    "series": _series_flag(required=True),
    "column": click.option(
        "--column", metavar="NAME", multiple=True, help="The column of values in a long table."
    ),
    "id_column": click.option(
        "--id-column",
        metavar="NAME",
        help=f"The column of node names in a long table, or '{NO_IDS}' for a column per node in node order.",
    ),
    "transpose": click.option("--transpose", is_flag=True, help="The series has a row per node."),
    **_TIME_FLAGS,
    **{name: _VALUE_FLAGS[name] for name in ("ignore_ids", "decimal", "missing", "sheet", "encoding")},
}


def _values(values: str | None, column: tuple[str, ...], **reading: Any) -> tuple[str | None, ValueOptions]:
    return values, ValueOptions(column, **reading)


def _reading(**given: Any) -> Reading:
    values, value_options = _values(**{name: given[name] for name in _VALUE_FLAGS})
    return Reading(values, GraphOptions(**{name: given[name] for name in _GRAPH_FLAGS}), value_options)


def _series(series: str, column: tuple[str, ...], **reading: Any) -> tuple[str, SeriesOptions]:
    return series, SeriesOptions(column, **reading)


def _values_or_series(
    values: str | None, series: str | None, **reading: Any
) -> tuple[str | None, ValueOptions, tuple[str, SeriesOptions] | None]:
    if series is None:
        timing = [reading.pop(name) for name in _TIME_FLAGS]
        if any(timing):
            raise InputError("--time-column, --keep-order and --newest-first need --series")
        return *_values(values, **reading), None
    if values is not None:
        raise InputError("give --values or --series, not both")
    return None, ValueOptions(), _series(series, **reading)


graph_options = group("graph_options", GraphOptions, **_GRAPH_FLAGS)
# --encoding serves both, and is listed last, with the graph's.
_ONLY_FOR_VALUES = {name: flag for name, flag in _VALUE_FLAGS.items() if name not in _GRAPH_FLAGS}
reading_flags = group("reading", _reading, **_ONLY_FOR_VALUES, **_GRAPH_FLAGS)
series_options = group(("series_file", "value_options"), _series, **_SERIES_FLAGS)
value_or_series_options = group(
    ("values_file", "value_options", "series"),
    _values_or_series,
    **_VALUE_FLAGS,
    series=_series_flag(),
    **_TIME_FLAGS,
)
"""Its `series` is None, or the file of --series and how to read it."""
