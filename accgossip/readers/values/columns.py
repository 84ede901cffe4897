"""Which columns of a table hold the values, where the user has not said."""

import re
from collections.abc import Sequence

import numpy as np

from accgossip.readers.names import is_whole
from accgossip.readers.tables.headers import coordinate_columns, fold, is_id_name
from accgossip.readers.tables.numerals import is_missing, is_number
from accgossip.readers.tables.table import (
    Table,
)
from accgossip.readers.values.matching import Matcher

# Past these, the columns of a wide table are the parts of a vector, not names or notes.
LEADING_COLUMNS = 64
QUANTITY = re.compile(r"[-+−($€£<>~ ]*\d[\d.,]*\D{0,8}")


def value_columns(table: Table, matcher: Matcher, ids: int | None, *, transposed: bool) -> list[int]:
    """The columns of numbers, less ids and coordinates. Raises InputError if the user has to choose."""
    others = [i for i in range(table.width) if i != ids]
    leading = {i: table.column(i) for i in others[:LEADING_COLUMNS]}
    aside = {i for i, cells in leading.items() if _is_index_or_id(table, i, cells)}
    axes = _coordinates(table, matcher)
    texts = [i for i, cells in leading.items() if i not in aside and is_text(cells, quantities=True)]
    numeric = [i for i in others if i not in aside and i not in texts]
    if len(numeric) > len(axes) and set(axes) <= set(numeric):
        numeric = [i for i in numeric if i not in axes]
    if not numeric and len(texts) == 1:
        return texts  # Reading it names the first cell that is no number.
    if not numeric:
        raise table.reporter.error(f"no column of values among {table.titles()}; name one with --column")
    if texts and len(numeric) > 1:
        raise table.reporter.error(
            f"choose the values with --column. Columns of numbers: {table.titles(numeric)}. "
            f"Columns of text: {table.titles(texts)}"
        )
    index = {0} & aside if table.header[:1] == [""] else set()
    if left := sorted(set(others) - set(numeric) - index):
        table.reporter.notify(
            f"averaging {table.titles(numeric)} and not {table.titles(left)}; choose with --column"
        )
    elif len(numeric) > 1 and not transposed:
        table.reporter.notify(f"the columns {table.titles(numeric)} make a vector; choose with --column")
    return numeric


def _is_index_or_id(table: Table, column: int, cells: list[str]) -> bool:
    """Whether a column is a second id, or the unnamed index that pandas and R write first."""
    if not table.header:
        return False
    name = table.header[column]
    index = (column == 0 and fold(name) in ("", "index")) or fold(name).startswith("unnamed0")
    return is_id_name(name) or (index and all(map(is_whole, cells)))


def _coordinates(table: Table, matcher: Matcher) -> list[int]:
    """The columns that say where the nodes are. An x and a y may also be readings."""
    axes, geographic = coordinate_columns(table.header[:LEADING_COLUMNS])
    known = matcher.network.positions
    if geographic or not axes:
        return axes
    if known is None or not all(is_number(cell) for i in axes for cell in table.column(i)):
        return []
    given = table.numbers(axes[:2], lenient=True)
    return axes if np.array_equal(np.sort(given, axis=0), np.sort(known, axis=0)) else []


def is_text(cells: Sequence[str], *, quantities: bool = False) -> bool:
    """Whether a column holds words. With `quantities`, one cell like `18 °C` makes it a column of values."""
    sample = cells[:500]
    if quantities:
        failed = any(sample) and all(map(is_missing, sample))
        return not failed and not any(is_number(cell) or QUANTITY.fullmatch(cell) for cell in sample)
    return 2 * sum(not is_number(cell) and not is_missing(cell) for cell in sample) > len(sample)
