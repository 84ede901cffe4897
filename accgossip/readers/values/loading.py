"""The values that the nodes start from, whatever form they come in."""

import io
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.limits import MAX_WIDTH, check_limit
from accgossip.readers.json_text import looks_like_json
from accgossip.readers.options import ValueOptions
from accgossip.readers.source import Notify, Source, Voice, open_source
from accgossip.readers.tables.grid import Grid, split_text
from accgossip.readers.tables.numerals import check_finite, is_number
from accgossip.readers.tables.table import Table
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
    voice = Voice({None: "the values", "-": "standard input"}.get(path) or str(path), notify, explain)
    with voice.guarding_memory():
        matcher = Matcher(network)
        if path is None:
            return _from_object(source, matcher, options, voice)
        array, columns = _from_file(open_source(path, voice), matcher, options)
        return Values(np.ascontiguousarray(array[:, 0] if len(columns) == 1 else array), columns)


def _from_file(source: Source, matcher: Matcher, options: ValueOptions) -> tuple[Floats, tuple[str, ...]]:
    voice, reader = source.voice, ValueReader(matcher, options)
    if source.is_workbook:
        from accgossip.readers.tables.workbooks import read_workbook

        return read_workbook(source, reader.read_grid, options.sheet, options.decimal)
    if options.sheet is not None:
        raise voice.error("--sheet applies to an xlsx workbook only")
    if source.data.startswith(b"\x93NUMPY"):
        values = _from_npy(source, matcher, options)
        return values.array.reshape(matcher.n, -1), values.columns
    text = source.text(options.encoding)
    if looks_like_json(text, source.suffix):
        return read_json_values(text, voice, reader)
    voice.explain("a table of text")
    separator = ";" if _is_one_comma_column(text, matcher, options) else None
    return reader.read_grid(split_text(text, voice, separator))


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


def _from_npy(source: Source, matcher: Matcher, options: ValueOptions) -> Values:
    voice = source.voice
    with voice.parsing("npy"):
        stream = io.BytesIO(source.data)
        old = np.lib.format.read_magic(stream) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
        if dtype.kind not in "biuf":
            raise voice.error(f"the array holds {dtype}, not real numbers")
        # Unlike np.load, a view takes no memory on the word of the header alone.
        flat = np.frombuffer(source.data, dtype, offset=stream.tell())
        array = flat.reshape(shape, order="F" if fortran else "C")
    voice.explain(f"a NumPy array of shape {shape}")
    array = _numeric(array.T if options.transpose else array, voice)
    rows = matcher.by_position(len(array), voice, _transpose_advice(array, matcher))
    return _finish(array[rows], matcher, options, voice)


def _from_object(source: Any, matcher: Matcher, options: ValueOptions, voice: Voice) -> Values:
    if hasattr(source, "columns") and hasattr(source, "index"):
        # A data frame's rows have names, which np.asarray would drop.
        rows = matcher.by_name(list(map(str, source.index)), voice, lambda row: f"row {row + 1}")
        names = tuple(map(str, source.columns))
        return _finish(_numeric(source, voice)[rows], matcher, options, voice, names)
    if isinstance(source, Mapping) or hasattr(source, "items"):
        items = list(source.items())
        rows = matcher.by_name([str(key) for key, _ in items], voice, lambda row: f"entry {row + 1}")
        entries = [items[row][1] for row in rows]
        return _finish(_numeric(entries, voice, matcher.network.names), matcher, options, voice)
    array = _numeric(source, voice, matcher.network.names)
    array = array.T if options.transpose else array
    matcher.check_count(len(array), voice, _transpose_advice(array, matcher))
    return _finish(array, matcher, options, voice)


def _transpose_advice(array: Floats, matcher: Matcher) -> str:
    return "For a column per node, give --transpose" if array.shape[1:] == (matcher.n,) else ""


def _numeric(source: Any, voice: Voice, names: tuple[str, ...] = ()) -> Floats:
    """A copy in float64 of one or two dimensions."""
    if np.ma.is_masked(source):
        raise voice.error("some entries are masked; every node needs a value")
    try:
        array = np.asarray(source)
        if array.dtype.kind not in "biufO" or (
            array.dtype.kind == "O" and any(item is None or isinstance(item, str) for item in array.flat)
        ):
            raise TypeError
        if array.ndim not in (1, 2) or 0 in array.shape[1:]:
            raise voice.error(f"expected a number or a flat vector for each node, not shape {array.shape}")
        check_limit(array[:1].size, MAX_WIDTH, "values for each node", voice.name)
        return np.array(array, dtype=np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise voice.error(_first_misfit(source, names)) from None


def _first_misfit(source: object, names: tuple[str, ...]) -> str:
    if isinstance(source, list | tuple):
        for name, entry in zip(names, source, strict=False):
            try:
                fits = np.asarray(entry).dtype.kind in "biuf"
            except ValueError:
                fits = False
            if not fits:
                return f"node {name!r} has {repr(entry)[:60]}, which is not a real number or a vector of them"
            if np.shape(entry) != np.shape(source[0]):
                return (
                    f"node {name!r} has shape {np.shape(entry)}, but {names[0]!r} has {np.shape(source[0])}"
                )
    return "expected a path, a mapping by node, or an array of real numbers in node order"


def _finish(
    array: Floats, matcher: Matcher, options: ValueOptions, voice: Voice, names: tuple[str, ...] = ()
) -> Values:
    width = array[0].size
    names = names or (("value",) if width == 1 else tuple(str(i + 1) for i in range(width)))
    if options.columns:
        table = Table(Grid(voice), list(names), ())
        chosen = [table.find(name, "--column") for name in options.columns]
        array = array.reshape(matcher.n, -1)[:, chosen[0] if len(chosen) == 1 else chosen]
        names = tuple(names[i] for i in chosen)
    nodes = matcher.network.names
    check_finite(array, lambda i, fault: voice.error(fault, f"node {nodes[i // len(names)]!r}"))
    return Values(np.ascontiguousarray(array), names)
