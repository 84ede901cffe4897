"""Which columns of a table name the nodes and hold the values, where the user has not said."""

import re
from collections.abc import Sequence

import numpy as np

from accgossip.readers.names import is_whole, node_name
from accgossip.readers.options import NO_IDS
from accgossip.readers.tables.headers import coordinate_columns, fold, is_counter, is_id_name, is_time_name
from accgossip.readers.tables.numerals import is_missing, is_number
from accgossip.readers.tables.table import Table
from accgossip.readers.values.matching import Matcher

# Past these, the columns of a wide table are the parts of a vector, not names or notes.
LEADING_COLUMNS = 64
QUANTITY = re.compile(r"[-+−($€£<>~ ]*\d[\d.,]*\D{0,8}")


def id_column(table: Table, matcher: Matcher, given: str | None, chosen: Sequence[int]) -> int | None:
    """None for a table whose rows have no names. The `chosen` columns hold values."""
    if given is not None:
        return None if given == NO_IDS and given not in table.header else table.find(given, "--id-column")
    if table.width == 1:
        if table.header and is_id_name(table.header[0]) and not chosen:
            raise table.reporter.error(f"there are no values, only the column {table.titles()}")
        return None
    if table.grid.across and table.header and 0 not in chosen and is_time_name(table.header[0] or "time"):
        return 0  # Before the table was transposed, this was a header like `time,9001,9002`.
    free = [i for i in range(min(table.width, LEADING_COLUMNS)) if i not in chosen]
    cells = {i: table.column(i) for i in free}
    hits = {i: matcher.coverage(cells[i]) for i in free}
    texts = [i for i in free if is_text(cells[i])]
    named = [i for i in free if table.header and is_id_name(table.header[i])]
    # A column of numbers with another name may hold the node numbers by chance, so it comes last.
    if likely := named + [i for i in texts if hits[i] and i not in named]:
        best = max(likely, key=hits.__getitem__)
        rivals = [i for i in free if i not in likely and hits[i] == matcher.n]
        if not hits[best] and best in texts and rivals[:1] == [0]:
            return 0
        _check_one_reading(table, matcher, [i for i in likely if hits[i] == matcher.n])
        _check_one_reading(table, matcher, [i for i in named if hits[i] == matcher.n], by_row=True)
        return best
    complete = [i for i in free if hits[i] == matcher.n]
    if complete[:1] == [0] and table.header[:1] == [""] and table.width > 2 and is_counter(cells[0]):
        # The index of pandas or R names the nodes only if no other column does.
        _check_one_reading(table, matcher, complete, by_row=True)
    if 0 in free and _names_rows(table, matcher, cells[0], hits[0]) and not (0 in texts and complete):
        return 0
    return complete[0] if complete else None


def _names_rows(table: Table, matcher: Matcher, cells: list[str], hits: int) -> bool:
    """Whether an unnamed first column is meant as ids, even if they are not this graph's."""
    distinct = set(map(node_name, cells))
    if is_text(cells):
        return len(distinct) == len(cells) > 1
    if table.header and not table.header[0]:
        return hits > 0
    if not all(is_whole(name.lstrip("-")) or not is_number(name) for name in distinct):
        return hits == matcher.n
    return 2 * hits >= min(len(cells), matcher.n) or (not table.header and len(distinct) == len(cells))


def _check_one_reading(table: Table, matcher: Matcher, columns: list[int], *, by_row: bool = False) -> None:
    """The columns must select the same rows, and with `by_row` also give each row the same node."""
    if len(columns) < 2:
        return
    nodes = [matcher.nodes_of(table.column(i), table.reporter.silenced()) for i in columns]
    if len({tuple(node if by_row else node is None for node in column) for column in nodes}) > 1:
        raise table.reporter.error(f"the columns {table.titles(columns)} all name nodes; give --id-column")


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
