"""xlsx workbooks. Each sheet becomes a grid, and is then read like a table of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from openpyxl import load_workbook

from accgossip.errors import InputError, listing
from accgossip.limits import MAX_CELLS, MAX_FILE_BYTES, check_limit, check_running_count
from accgossip.readers.source import Source, clean_text
from accgossip.readers.tables.grid import Grid, Row
from accgossip.readers.tables.headers import fold
from accgossip.readers.tables.numerals import UNCALCULATED

Reading = TypeVar("Reading")


def read_workbook(
    source: Source,
    read: Callable[[Grid], Reading],
    sheet: str | None = None,
    decimal: str | None = None,
    *,
    flag: str = "--sheet",
    preferred: Callable[[Grid], bool] = lambda grid: False,
) -> Reading:
    """Read the given sheet, or else the only one that `read` accepts.

    Where some sheets are `preferred`, only those are tried. Raises InputError, naming the option `flag`,
    unless exactly one fits.
    """
    reporter = source.reporter
    grids = _grids(source, sheet, decimal)
    if len(grids) > 1:
        tried = [title for title, grid in grids.items() if preferred(grid)] or list(grids)
        faults = {title: _fault(grids[title], read) for title in tried}
        fitting = [title for title, fault in faults.items() if fault is None]
        advice = f"choose a sheet with {flag}"
        if not fitting:
            raise InputError(f"{'; '.join(map(str, list(faults.values())[:4]))}; {advice}")
        if len(fitting) > 1:
            raise reporter.error(f"the sheets {listing(fitting)} could each be meant; {advice}")
        reporter.notify(f"read sheet {fitting[0]!r}, the only one of {listing(grids)} that fits")
        grids = {fitting[0]: grids[fitting[0]]}
    if not grids:
        raise reporter.error("there are no cells to read")
    (grid,) = grids.values()
    grid.reporter.explain("format xlsx")
    return read(grid)


def _fault(grid: Grid, read: Callable[[Grid], object]) -> InputError | None:
    try:
        read(replace(grid, reporter=grid.reporter.silenced(), rows=grid.rows[:]))
    except InputError as error:
        return error
    return None


def _grids(source: Source, wanted: str | None, decimal: str | None) -> dict[str, Grid]:
    reporter, grids, cells = source.reporter, {}, 0
    with reporter.parsing("xlsx"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it drops.
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            check_limit(size, MAX_FILE_BYTES, "bytes after decompression", reporter.name)
            stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
            parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
            has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts)
        sheets = load_workbook(io.BytesIO(source.data), read_only=True, data_only=True).worksheets
        formulas = load_workbook(io.BytesIO(source.data), read_only=True) if has_formulas else None
        chosen = [sheet for sheet in sheets if wanted in (None, sheet.title)]
        chosen = chosen or [sheet for sheet in sheets if fold(sheet.title) == fold(wanted or "")]
        if not chosen:
            raise reporter.error(f"no sheet {wanted!r}; there are {listing(sheet.title for sheet in sheets)}")
        for sheet in chosen:
            grid = Grid(replace(reporter, name=f"{reporter.name}, sheet {sheet.title!r}"), unit="row")
            # Some programs declare too small a range, which would cut rows off.
            sheet.reset_dimensions()
            rows = []
            for row in sheet.iter_rows(values_only=True):
                cells += max(len(row), 1)
                check_running_count(cells, MAX_CELLS, "cells", reporter.name)
                rows.append([_text(cell, decimal) for cell in row])
            if formulas is not None:
                _mark_uncalculated(rows, formulas[sheet.title], stale)
            for number, texts in enumerate(rows, 1):
                grid.add(number, texts)
            grid.drop_empty_columns()
            if grid.rows:
                grids[sheet.title] = grid
    return grids


def _mark_uncalculated(rows: list[Row], sheet: Any, stale: bool) -> None:
    """Libraries that cannot calculate save nothing or 0 for a formula, and mark the workbook as stale.

    A caller of such a library may also supply the results, so 0 counts in a column that has others.
    """
    sheet.reset_dimensions()
    columns: dict[int, list[Row]] = {}
    for row, cells in zip(rows, sheet.iter_rows(), strict=False):
        for i, cell in enumerate(cells):
            if cell.data_type == "f":
                columns.setdefault(i, []).append(row)
    for i, holders in columns.items():
        if all(row[i] in (("", "0") if stale else ("",)) for row in holders):
            for row in holders:
                row[i] = UNCALCULATED


def _text(cell: object, decimal: str | None) -> str:
    """A cell as it would stand in a CSV file with that decimal mark."""
    if isinstance(cell, float):
        # A fourth digit keeps 1.234 from passing for thousands beside a text cell such as 18,5.
        text = repr(cell) + "0" * (repr(cell)[-4:-3] == "." and "e" not in repr(cell))
        return text.replace(".", ",") if decimal == "comma" else text
    return "" if cell is None else clean_text(str(cell)).strip()
