"""Which column of a table names the nodes."""

from collections.abc import Sequence

from accgossip.readers.names import is_whole, node_name
from accgossip.readers.options import NO_IDS
from accgossip.readers.tables.headers import is_counter, is_id_name, is_time_name
from accgossip.readers.tables.numerals import is_number
from accgossip.readers.tables.table import (
    Table,
)
from accgossip.readers.values.columns import LEADING_COLUMNS, is_text
from accgossip.readers.values.matching import Matcher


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
