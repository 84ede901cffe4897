"""The values that the nodes start from, whatever form they come in."""

import os
import re
from dataclasses import dataclass, replace

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.readers.json_text import looks_like_json
from accgossip.readers.numpy_files import NPY_SIGNATURE, parse_npy
from accgossip.readers.options import ValueOptions
from accgossip.readers.source import Notify, Reporter, Source, open_source
from accgossip.readers.tables.grid import split_text
from accgossip.readers.tables.numerals import is_number
from accgossip.readers.values.arrays import ArrayReader
from accgossip.readers.values.json_values import read_json_values
from accgossip.readers.values.matching import Matcher
from accgossip.readers.values.tabular import ValueReader
from accgossip.topologies.network import Network


@dataclass(frozen=True)
class Values:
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
    """One finite value or vector for each node.

    `source` is a path, "-" for standard input, a mapping by node, an array in node order, or None for
    Gaussian values from the seed.
    """
    if source is None:
        if replace(options, encoding=None) != ValueOptions():
            raise InputError("--column, --id-column, --transpose, --decimal and --sheet need --values")
        return Values(np.random.default_rng(seed).standard_normal(network.n), ("value",))
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    reporter = Reporter({None: "the values", "-": "standard input"}.get(path) or str(path), notify, explain)
    with reporter.guarding_memory():
        matcher = Matcher(network)
        if path is None:
            return Values(*ArrayReader(matcher, options, reporter).read_object(source))
        array, columns = _from_file(open_source(path, reporter), matcher, options)
        return Values(np.ascontiguousarray(array[:, 0] if len(columns) == 1 else array), columns)


def _from_file(source: Source, matcher: Matcher, options: ValueOptions) -> tuple[Floats, tuple[str, ...]]:
    reporter, reader = source.reporter, ValueReader(matcher, options)
    if source.is_workbook:
        from accgossip.readers.tables.workbooks import read_workbook

        return read_workbook(source, reader.read_grid, options.sheet, options.decimal)
    if options.sheet is not None:
        raise reporter.error("--sheet applies to an xlsx workbook only")
    if source.data.startswith(NPY_SIGNATURE):
        stored = parse_npy(source.data, reporter)
        reporter.explain(f"a NumPy array of shape {stored.shape}")
        array, columns = ArrayReader(matcher, options, reporter).read_array(stored)
        return array.reshape(matcher.n, -1), columns
    text = source.text(options.encoding)
    if looks_like_json(text, source.suffix):
        return read_json_values(text, reporter, reader)
    reporter.explain("a table of text")
    separator = ";" if _is_one_comma_column(text, matcher, options) else None
    return reader.read_grid(split_text(text, reporter, separator))


def _is_one_comma_column(text: str, matcher: Matcher, options: ValueOptions) -> bool:
    """Whether lines like `18,5` are one number each, rather than an id and a value."""
    if options.decimal == "point" or not (options.decimal or re.match(r"\s*+[^\d,;#][^,;\t\n]*\n", text)):
        return False
    first, *lines = [line.strip() for line in text.split("\n") if line.strip()]
    if not lines or not all(re.fullmatch(r"[-−]?\d+(,\d+)?", line) for line in lines):
        return False
    if options.decimal == "comma":
        return "," not in first or is_number(first)
    # Below one name there should be one column, unless that line is a title and ids follow.
    wholes = [line.partition(",")[0] for line in lines]
    return not is_number(first) and len(lines) == matcher.n and 2 * matcher.coverage(wholes) < matcher.n + 1
