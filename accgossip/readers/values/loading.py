"""The values that the nodes start from, whatever form they come in."""

import os
import re
from dataclasses import dataclass, replace

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.limits import MAX_WIDTH
from accgossip.readers.array_files import parse_npy, read_arrays
from accgossip.readers.matpower import CaseTable, table_from_arrays, table_from_text
from accgossip.readers.options import ValueOptions
from accgossip.readers.signatures import recognise
from accgossip.readers.source import Notify, Reporter, Source, open_source
from accgossip.readers.tables.grid import check_row_count, split_text
from accgossip.readers.tables.numerals import is_number
from accgossip.readers.values.arrays import ArrayReader
from accgossip.readers.values.json_values import read_json_values
from accgossip.readers.values.matching import Matcher
from accgossip.readers.values.missing import without_codes
from accgossip.readers.values.tabular import ValueReader
from accgossip.topologies.network import Network


@dataclass(frozen=True)
class Values:
    """What the nodes start from."""

    array: Floats
    """C-contiguous, in node order: shape (n,) for a scalar at each node, (n, k) for a vector."""
    columns: tuple[str, ...]
    """One name for each of the k parts."""


def load_values(
    source: object,
    network: Network,
    *,
    seed: int = 0,
    options: ValueOptions = ValueOptions(),  # noqa: B008 (frozen)
    notify: Notify,
    explain: Notify | None = None,
) -> Values:
    """Read one finite value or vector for each node.

    Args:
        source: A path, "-" for standard input, a mapping or a pandas object by node, an array in node
            order, or None for Gaussian values. Labelled vectors are aligned by label.
        network: The nodes that need values.
        seed: Fixes the Gaussian values.
        options: What the file alone leaves open.
        notify: Receives a line for each thing that is assumed or left out.
        explain: Receives a line for each step of the reading.

    Returns:
        The values in the network's node order.

    Raises:
        InputError: The source cannot be read or has two readings, or some node has no finite value.
    """
    if source is None:
        if replace(options, encoding=None) != ValueOptions():
            raise InputError(
                "--column, --id-column, --ignore-ids, --transpose, --decimal, --missing and --sheet "
                "need --values"
                + "; the graph's sheet is chosen with --graph-sheet"
                * (options.sheet is not None)
            )
        return Values(np.random.default_rng(seed).standard_normal(network.n), ("value",))
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    reporter = Reporter({None: "the values", "-": "standard input"}.get(path) or str(path), notify, explain)

    def load() -> Values:
        matcher = Matcher(network)
        if path is None:
            array, columns = ArrayReader(matcher, options, reporter).read_object(source)
        else:
            array, columns = _from_file(open_source(path, reporter), matcher, options)
            array = array[:, 0] if len(columns) == 1 else array
        array = without_codes(array, options.missing, reporter, by_column=True)
        if options.missing and np.isnan(array).any():
            failed = np.flatnonzero(np.isnan(array.reshape(network.n, -1)).any(axis=1)).tolist()
            fault = matcher.lacking("value, only a code for a failed reading,", failed)
            raise reporter.error(fault + matcher.drop_advice(failed))
        return Values(np.ascontiguousarray(array), columns)

    return reporter.within_memory(load)


def _from_file(source: Source, matcher: Matcher, options: ValueOptions) -> tuple[Floats, tuple[str, ...]]:
    reporter, reader = source.reporter, ValueReader(matcher, options)
    if source.is_workbook:
        from accgossip.readers.tables.workbooks import read_workbook

        return read_workbook(source, reader.read_grid, options.sheet, options.decimal)
    if options.sheet is not None:
        raise reporter.error("--sheet applies to an xlsx workbook only")
    if source.is_npy:
        stored = parse_npy(source.data, reporter)
        reporter.explain(f"a NumPy array of shape {stored.shape}")
        array, columns = ArrayReader(matcher, options, reporter).read_array(stored)
        return array.reshape(matcher.n, -1), columns
    if source.is_mat and (buses := table_from_arrays(read_arrays(source) or {}, "bus", reporter)):
        return _from_case(buses, reader)
    text = source.text(options.encoding)
    kind = recognise(text, source)
    if kind == "json":
        return read_json_values(text, reporter, reader)
    if kind == "matpower":
        return _from_case(table_from_text(text, "bus", reporter), reader)
    if kind is not None:
        raise reporter.error(
            f"the format {kind} is read as a graph only; save the values as CSV, a row per node"
        )
    reporter.explain("a table of text")
    separator = ";" if _is_one_comma_column(text, matcher, options) else None
    if options.transpose:
        check_row_count(text, MAX_WIDTH, "values for each node", reporter)
    return reader.read_grid(split_text(text, reporter, separator))


def _from_case(buses: CaseTable, reader: ValueReader) -> tuple[Floats, tuple[str, ...]]:
    table = buses.table
    table.reporter.explain("the buses of a MATPOWER case")
    if not reader.options.columns:
        raise table.reporter.error(
            f"choose the values with --column, among {table.titles(range(2, table.width))}"
        )
    buses.require_known([0, *(table.find(name, "--column") for name in reader.options.columns)])
    return replace(reader, options=replace(reader.options, id_column="bus_i", decimal="point")).read_table(
        table
    )


def _is_one_comma_column(text: str, matcher: Matcher, options: ValueOptions) -> bool:
    """Whether lines like `18,5` are one number each, rather than an id and a value."""
    if options.decimal == "point" or not (options.decimal or re.match(r"\s*+[^\d,;#][^,;\t\n]*\n", text)):
        return False
    if not re.match(r"\s*+[^\n]*+\n\s*+[-−]?\d+(,\d+)?[^\S\n]*(\n|$)", text):
        return False
    first, *lines = [line.strip() for line in text.split("\n") if line.strip()]
    if not lines or not all(re.fullmatch(r"[-−]?\d+(,\d+)?", line) for line in lines):
        return False
    if options.decimal == "comma":
        return "," not in first or is_number(first)
    # Below one name there should be one column, unless that line is a title and ids follow.
    wholes = [line.partition(",")[0] for line in lines]
    return (
        not is_number(first) and len(lines) in matcher.counts and 2 * matcher.coverage(wholes) < matcher.n + 1
    )
