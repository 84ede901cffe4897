"""The times of a series: which rows they put together, and in what order.

Only a date is sure to have an order. Hours wrap at midnight and `30.01` may be a day, so other times are
sorted only where each node's rows go one way. Times that cannot be sorted are played as they stand, unless
they mostly fall. Each distinct time is parsed once, however many rows share it.
"""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from functools import lru_cache, partial
from itertools import product
from typing import Any

import numpy as np

from accgossip.arrays import Ints
from accgossip.readers.names import node_name
from accgossip.readers.options import SeriesOptions
from accgossip.readers.tables.headers import fold
from accgossip.readers.tables.numerals import is_number, parse_numbers
from accgossip.readers.tables.table import Table

Keys = list[Any]
"""What to sort by, for each distinct time, under one reading of the times."""

_CLOCK = re.compile(r"(\d?\d)[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?(?:\s?([AaPp])[Mm])?")
_DATE = re.compile(
    r"(?P<day>(?:[^\W_]++[-/., ]++){2}\d++)(?:[ ,T_]++(?P<clock>\d[\d:.,]++(?:\s?[AaPp][Mm])?))?"
    r" ?(?:UTC|GMT)?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_ISO_START = re.compile(r"\d{4}([-/]|\d{4}T)")
_YEAR_FIRST = "%Y %m %d"
_DAY_FORMS = (
    *(_YEAR_FIRST, "%d %m %Y", "%m %d %Y", "%y %m %d", "%d %m %y", "%m %d %y"),
    *("%Y %b %d", "%d %b %Y", "%b %d %Y", "%y %b %d", "%d %b %y"),
)
_UNITS = ["year", "month", "day", "hour", "minute", "second"]
_SUMMARIES = {"average", "avg", "mean", "median", "min", "minimum", "max", "maximum"}
_NAMED = {
    name: number
    for names in ("jan feb mar apr may jun jul aug sep oct nov dec", "mon tue wed thu fri sat sun")
    for number, name in enumerate(names.split())
}
SAY_ORDER = "give --keep-order if the file begins with its oldest row, or --newest-first if with its newest"


@dataclass(frozen=True)
class Steps:
    """The distinct times of a table, in the order in which they are played."""

    times: list[str]
    of_rows: Ints
    """The index in `times` of each row's time."""
    order: str
    """"rising" if the file is in order of time, "sorted" if it had to be sorted, or else "file"."""


def read_steps(table: Table, clock: list[int], nodes: Ints, options: SeriesOptions) -> Steps:
    """The steps that the columns `clock` give to the rows, which belong to `nodes`.

    Raises InputError for a row with no time, such as a total, and for times that have two orders.
    """
    texts = [" ".join(parts).strip() for parts in zip(*map(table.column, clock), strict=True)]
    first_rows: dict[str, int] = {}
    spellings: dict[str, int] = {}
    same = node_name if is_number(texts[0]) else str  # 1 and 1.0 are one time.
    for row, text in enumerate(texts):
        if text not in spellings:
            spellings[text] = first_rows.setdefault(same(text), row)
    firsts = list(first_rows.values())
    distinct, times = table.only(firsts), [texts[row] for row in firsts]
    _check_times(distinct, times)
    as_filed = Steps(times, np.searchsorted(firsts, [spellings[text] for text in texts]), "file")
    if options.keep_order or options.newest_first:
        return as_filed
    readings, dated = _readings(distinct, clock, times, options.decimal)
    if readings:
        order = _one_order(distinct, readings)
        steps = np.argsort(order)[as_filed.of_rows]
        if (np.diff(steps) >= 0).all():
            return Steps(times, steps, "rising")
        numbers = len(clock) == 1 and isinstance(readings[0][0][0], int | float)
        if dated or _goes_one_way(table, nodes, steps, as_filed.of_rows, numbers=numbers):
            table.reporter.notify(
                "the rows are not in order of time, so they are sorted by it; "
                "to play the rows as they stand, give --keep-order"
            )
            return Steps([times[i] for i in order], steps, "sorted")
    span = f"from {texts[0][:60]!r} to {texts[-1][:60]!r}"
    if mostly_fall(times, as_filed.of_rows, nodes):
        raise table.reporter.error(f"the times seem to fall, {span}, and cannot be sorted; {SAY_ORDER}")
    table.reporter.notify(
        f"the rows are played in the order of the file, {span}, since such times cannot be sorted; "
        "if the first row is the newest, give --newest-first"
    )
    return as_filed


def _check_times(table: Table, times: list[str]) -> None:
    if "" in times:
        raise table.error(times.index(""), "the time is empty")
    # The first row shows what a time looks like, since totals come last.
    kinds: tuple[Callable[[str], object], ...] = (
        is_number,
        partial(_date, _YEAR_FIRST),
        re.compile(r"\d?\d:\d\d(:\d\d([.,]\d+)?)?").fullmatch,
        re.compile(r"\d").match,
        re.compile(r"\d").search,
        lambda time: time.lower() not in _SUMMARIES,
    )
    for fits in kinds:
        if fits(times[0]) and (odd := next((time for time in times if not fits(time)), None)):
            raise table.error(times.index(odd), f"{odd[:60]!r} is not a time like {times[0][:60]!r}")


def _readings(
    table: Table, clock: list[int], times: list[str], decimal: str | None
) -> tuple[list[Keys], bool]:
    """Each way to read the times, as tuples from the largest unit down, and whether they hold a date."""
    if len(clock) > 1 and not is_number(table.column(clock[0])[0]) and (whole := _dates(times)):
        return [list(zip(keys)) for keys in whole], True
    parts = {i: _column(table, i, decimal) for i in clock}
    if not all(parts.values()):
        return [], False
    dates = [i for i in clock if isinstance(parts[i][0][0], datetime)]
    dates.sort(key=lambda i: parts[i][0][0].tzinfo is None)  # Only an offset tells a repeated hour apart.
    others = [i for i in clock if i not in dates]
    units = {i: fold(table.title(i)).removesuffix("s") for i in others}
    if set(units.values()) <= set(_UNITS):
        others.sort(key=lambda i: _UNITS.index(units[i]))
    calendar = len(others) > 1 and [units[i] for i in others] == _UNITS[: len(others)]
    dated = bool(dates) or (calendar and all(len(year) == 4 for year in table.column(others[0])))
    # Several columns of dates would multiply the readings, and the first two settle any order.
    choices = (parts[i] if k < 2 else parts[i][:1] for k, i in enumerate(dates + others))
    return [list(zip(*columns, strict=True)) for columns in product(*choices)], dated


def _column(table: Table, column: int, decimal: str | None) -> list[Keys]:
    """Each way to read one column as numbers, dates or times of day. There is none for anything else."""
    cells = table.column(column)
    if all(cell.isdecimal() and len(cell) < 30 for cell in cells):
        return [list(map(int, cells))]  # Nanoseconds have more digits than a float.
    if all(map(is_number, cells)):
        return [parse_numbers(cells, table.error, decimal).tolist()]
    return _dates(cells) or _parsed(cells, _time_of_day)


def _dates(cells: list[str]) -> list[Keys]:
    """The cells as dates, in each form that fits them all."""
    zone = re.search(r" [A-Z]{3,4}$", cells[0])
    if zone and all(cell.endswith(zone[0]) for cell in cells):
        cells = [cell.removesuffix(zone[0]) for cell in cells]
    found = (dates for form in _DAY_FORMS for dates in _parsed(cells, partial(_date, form)))
    return [dates for dates in found if len({date.tzinfo is None for date in dates}) == 1]


def _parsed(cells: list[str], parse: Callable[[str], object]) -> list[Keys]:
    keys = []
    for cell in cells:
        if (key := parse(cell)) is None:
            return []
        keys.append(key)
    return [keys]


def _date(form: str, text: str) -> datetime | None:
    """A day in the given form, perhaps with a time and an offset. A month alone stands for its first day."""
    if form == _YEAR_FIRST and _ISO_START.match(text):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            iso = re.sub(r" (UTC|GMT)$", "Z", text.replace("/", "-"))
            iso = re.sub(r"(?<=[- T])\d(?=[-: T]|$)", r"0\g<0>", iso)
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(iso + "-01" * (len(iso) == 7))
    found = _DATE.fullmatch(text)
    if not found or (clock := _time_of_day(found["clock"] or "0:00")) is None:
        return None
    try:
        date = _day(form, found["day"]) + clock
        if not found["sign"]:
            return date
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        return date.replace(tzinfo=timezone(-offset if found["sign"] == "-" else offset))
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=256)
def _day(form: str, text: str) -> datetime:
    return datetime.strptime(" ".join(re.findall(r"\d+|(?<![^\W\d])[^\W\d]{3}", text)), form)


def _time_of_day(text: str) -> timedelta | None:
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hours, minutes, seconds, half = found.groups("0")
    hour = int(hours) if half == "0" else int(hours) % 12 + 12 * (half in "Pp")
    return timedelta(hours=hour, minutes=int(minutes), seconds=float(seconds.replace(",", ".")))


def _one_order(table: Table, readings: list[Keys]) -> list[int]:
    """The indices that sort the times. Where readings differ, the file's own order must be one of them."""
    first, *others = (sorted(range(len(keys)), key=keys.__getitem__) for keys in readings)
    if all(order == first for order in others):
        return first
    doubt = "the order of the dates depends on which of their numbers is the day"
    if (filed := sorted(first)) not in (first, *others):
        raise table.reporter.error(f"{doubt}; write them as 2024-03-01, or {SAY_ORDER}")
    table.reporter.notify(f"{doubt}; they are read so that the file begins with the oldest")
    return filed


def _goes_one_way(table: Table, nodes: Ints, steps: Ints, as_filed: Ints, *, numbers: bool) -> bool:
    """Whether times with no date may be sorted. Plain `numbers` that rise and fall are refused."""
    rows, changes = _changes(nodes, steps)
    rising, falling = rows[changes > 0], rows[changes < 0]
    if not numbers:
        return not len(falling) and bool((_changes(nodes, as_filed)[1] < 0).any())
    if len(both := np.intersect1d(nodes[rising], nodes[falling])):
        row = max(turns[nodes[turns] == both[0]][0] for turns in (rising, falling))
        raise table.error(
            row, f"the times both rise and fall; name all their columns with --time-column, or {SAY_ORDER}"
        )
    return True


def mostly_fall(times: list[str], of_rows: Ints, nodes: Ints) -> bool:
    """Whether times of any form seem to run backwards, judged by the first number that changes between rows.

    That number also falls where it wraps, as at midnight, so one fall for each node, or two for each rise,
    prove nothing. Times that differ in other words than months and weekdays, such as AM and PM, are not
    compared.
    """
    keys = []
    for time in times:
        parts = re.findall(r"(\d{1,30})|([^\W\d]+)", time.lower())
        fields = [int(digits) if digits else _NAMED.get(word[:3], word) for digits, word in parts]
        words = tuple(field if isinstance(field, str) else "" for field in fields)
        keys.append((words, tuple(fields)))
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    forms = {words: rank for (words, _), rank in ranks.items()}
    rows, changes = _changes(nodes, np.array([ranks[key] for key in keys])[of_rows])
    changes[_changes(nodes, np.array([forms[words] for words, _ in keys])[of_rows])[1] != 0] = 0
    falling = nodes[rows[changes < 0]]
    return len(falling) > max(len(np.unique(falling)), 2 * int((changes > 0).sum()))


def _changes(nodes: Ints, steps: Ints) -> tuple[Ints, Ints]:
    """Each row but a node's first, and how many steps it lies after that node's previous row."""
    rows = np.argsort(nodes, kind="stable")
    same = np.diff(nodes[rows]) == 0
    return rows[1:][same], np.diff(steps[rows])[same]


def check_steps(table: Table, ids: int, nodes: Ints, steps: Steps) -> None:
    """Raise InputError if a node has two readings at one step, or goes back where nothing was sorted."""
    cells = nodes * len(steps.times) + steps.of_rows
    if len(again := _changes(cells, cells)[0]):
        row = int(again.min())
        raise table.error(
            row,
            f"node {table.rows[row][ids]!r} has a second reading for one time; the first is in "
            f"{table.place(int((cells == cells[row]).argmax()))}. Remove one, or if another column tells "
            "them apart, as an offset does when clocks go back, name each column of the time with "
            "--time-column",
        )
    rows, changes = _changes(nodes, steps.of_rows)
    if steps.order == "file" and (changes < 0).any():
        row = int(rows[changes < 0].min())
        raise table.error(
            row,
            f"node {table.rows[row][ids]!r} goes back in time; sort the rows by time, or write times as "
            "2024-03-01T08:00",
        )
