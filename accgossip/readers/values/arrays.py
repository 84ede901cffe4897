"""Values that come as Python objects or as NumPy files: arrays, mappings, and pandas objects.

pandas is never imported. Its objects are recognised by their attributes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError, listing
from accgossip.limits import MAX_WIDTH, check_limit
from accgossip.readers.names import repeats
from accgossip.readers.options import NO_IDS, ValueOptions
from accgossip.readers.source import Reporter, printable
from accgossip.readers.tables.grid import Grid
from accgossip.readers.tables.headers import is_id_name
from accgossip.readers.tables.numerals import check_finite
from accgossip.readers.tables.table import Table
from accgossip.readers.values.matching import Matcher

Columns = tuple[Floats, tuple[str, ...]]
"""An array with an entry for each node, and the names of its columns."""


@dataclass(frozen=True)
class ArrayReader:
    """Gives each node its number or vector. Every method raises InputError for values that do not fit."""

    matcher: Matcher
    options: ValueOptions
    reporter: Reporter

    def read_object(self, source: Any) -> Columns:
        """A data frame or a mapping by node, or a sequence in the network's order."""
        if hasattr(source, "columns") and hasattr(source, "index"):
            return self._read_frame(source.T if self.options.transpose else source)
        if hasattr(source, "items"):
            items = list(source.items())
            rows = self._rows([str(key) for key, _ in items], "entry")
            entries, labels = self._aligned([items[row][1] for row in rows])
            return self._finish(self._numeric(entries), labels)
        if isinstance(source, list | tuple) and any(hasattr(entry, "items") for entry in source):
            if self.options.transpose:
                by_node = replace(self, options=ValueOptions())
                parts = [by_node.read_object(part)[0] for part in source]
                return self._finish(np.column_stack(parts))
            rows = self.matcher.in_node_order(len(source), self.reporter)
            entries, labels = self._aligned([source[row] for row in rows])
            return self._finish(self._numeric(entries), labels)
        array = self._numeric(source)
        array = array.T if self.options.transpose else array
        rows = self.matcher.in_node_order(len(array), self.reporter, self._transpose_advice(array))
        return self._finish(array if len(rows) == len(array) else array[rows])

    def read_array(self, array: Any) -> Columns:
        """An array from a file, whose rows are in the natural order of the node names."""
        array = self._numeric(array.T if self.options.transpose else array)
        rows = self.matcher.by_position(len(array), self.reporter, self._transpose_advice(array))
        return self._finish(array[rows])

    def _read_frame(self, frame: Any) -> Columns:
        header = list(map(str, frame.columns))
        table = Table(Grid(self.reporter), header, ())
        chosen = [table.find(name, "--column") for name in self.options.columns]
        names, ids = list(map(str, frame.index)), None
        if self.options.id_column not in (None, NO_IDS):
            ids = table.find(str(self.options.id_column), "--id-column")
        elif self.options.id_column is None and frame.index.name is None:
            # An index with no name only counts the rows of a frame that has a column of ids.
            named = (i for i, name in enumerate(header) if is_id_name(name) and i not in chosen)
            ids = next((i for i in named if self.matcher.coverage(_texts(frame, i)) == self.matcher.n), None)
        rows = self._rows(names if ids is None else _texts(frame, ids), "row")
        chosen = chosen or [i for i in range(len(header)) if i != ids]
        for i in chosen:
            if any(isinstance(cell, str) for cell in frame.iloc[rows, i]):
                raise self.reporter.error(f"column {header[i]!r} holds text; choose the values with --column")
        array = self._numeric(frame.iloc[rows, chosen])
        array = array[:, 0] if len(self.options.columns) == 1 else array
        return self._checked(array, tuple(header[i] for i in chosen))

    def _rows(self, names: list[str], unit: str) -> list[int]:
        if self.options.ignore_ids:
            return self.matcher.in_node_order(len(names), self.reporter)
        return self.matcher.by_name(names, self.reporter, lambda row: f"{unit} {row + 1}")

    def _aligned(self, entries: Sequence[Any]) -> tuple[Sequence[Any], tuple[str, ...]]:
        """The nodes' vectors with their parts in the order of the first node's labels, and those labels."""
        if not any(hasattr(entry, "items") for entry in entries):
            return entries, ()
        nodes, aligned = self.matcher.network.names, []
        first = [label for label, _ in _labelled_parts(entries[0])]
        for node, entry in zip(nodes, entries, strict=True):
            parts = _labelled_parts(entry)
            labels = [label for label, _ in parts]
            if labels != first:
                if sorted(labels) != sorted(first):
                    raise self.reporter.error(
                        f"the labels differ: node {node!r} has {_describe(entry, labels)}, "
                        f"but node {nodes[0]!r} has {_describe(entries[0], first)}"
                    )
                if twice := repeats(labels):
                    raise self.reporter.error(f"the labels {listing(twice)} repeat", f"node {node!r}")
                by_label = dict(parts)
                parts = [(label, by_label[label]) for label in first]
            aligned.append([part for _, part in parts])
        # pandas numbers the parts from 0 where they have no names.
        return aligned, () if first == list(map(str, range(len(first)))) else tuple(first)

    def _transpose_advice(self, array: Floats) -> str:
        if array.ndim < 2 or array.shape[1] not in self.matcher.counts:
            return ""
        return (
            "Leave out --transpose" if self.options.transpose else "For a column per node, give --transpose"
        )

    def _numeric(self, source: Any) -> Floats:
        """A copy in float64 of one or two dimensions."""
        reporter = self.reporter
        if np.ma.is_masked(source):
            raise reporter.error("some entries are masked; every node needs a value")
        try:
            array = np.asarray(source)
            if array.dtype.kind not in "biufO" or (
                array.dtype.kind == "O" and any(item is None or isinstance(item, str) for item in array.flat)
            ):
                raise TypeError
            if array.ndim not in (1, 2) or 0 in array.shape[1:]:
                raise reporter.error(
                    f"expected a number or a flat vector for each node, not shape {array.shape}"
                )
            check_limit(array[:1].size, MAX_WIDTH, "values for each node", reporter.name)
            return np.array(array, dtype=np.float64, order="C")
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError):
            rows = source.to_numpy().tolist() if hasattr(source, "to_numpy") else source
            raise reporter.error(_first_non_number(rows, self.matcher.network.names)) from None

    def _finish(self, array: Floats, names: tuple[str, ...] = ()) -> Columns:
        width = array[0].size
        names = names or (("value",) if width == 1 else tuple(str(i + 1) for i in range(width)))
        if self.options.columns:
            table = Table(Grid(self.reporter), list(names), ())
            chosen = [table.find(name, "--column") for name in self.options.columns]
            array = array.reshape(self.matcher.n, -1)[:, chosen[0] if len(chosen) == 1 else chosen]
            names = tuple(names[i] for i in chosen)
        return self._checked(array, names)

    def _checked(self, array: Floats, names: tuple[str, ...]) -> Columns:
        nodes = self.matcher.network.names
        check_finite(array, lambda i, fault: self.reporter.error(fault, f"node {nodes[i // len(names)]!r}"))
        return np.ascontiguousarray(array), tuple(map(printable, names))


def _texts(frame: Any, column: int) -> list[str]:
    return list(map(str, frame.iloc[:, column]))


def _labelled_parts(entry: Any) -> list[tuple[str, Any]]:
    """A vector with no labels has the positions 0, 1, … for labels, as it would in pandas."""
    if hasattr(entry, "items"):
        return [(str(label), part) for label, part in entry.items()]
    is_vector = isinstance(entry, list | tuple) or np.ndim(entry) > 0
    return [(str(i), part) for i, part in enumerate(entry if is_vector else [entry])]


def _describe(entry: Any, labels: list[str]) -> str:
    return listing(labels) if hasattr(entry, "items") and labels else "no labels"


def _first_non_number(source: object, names: tuple[str, ...]) -> str:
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
