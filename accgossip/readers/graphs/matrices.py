"""Adjacency matrices, as tables, as stored arrays and in the Matrix Market format. A zero is no link."""

import io
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from accgossip.arrays import Floats, Ints
from accgossip.errors import listing
from accgossip.limits import MAX_CELLS, check_graph_size, check_limit
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.names import node_name, repeats
from accgossip.readers.source import Reporter
from accgossip.readers.tables.grid import HEAD_ROWS, Grid, Row, words_by_line
from accgossip.readers.tables.headers import are_default_names, is_counter
from accgossip.readers.tables.numerals import is_number
from accgossip.readers.tables.table import Table, report_skipped

_MARKS = {"": "0", "-": "0", "false": "0", "true": "1"}


def read_matrix(grid: Grid, *, certain: bool, labelled_only: bool = False) -> RawGraph | None:
    """The graph of a square table. Unless it is `certain` to be one, None for a table of another kind."""
    for top in range(min(HEAD_ROWS, len(grid.rows))):
        raw = _labelled(grid, top, certain, labelled_only) or (
            None if labelled_only and not certain else _plain(grid, top, certain)
        )
        if raw is not None:
            report_skipped(grid, range(top), "above the matrix")
            grid.reporter.explain(f"adjacency matrix of {len(raw.names)} nodes")
            return raw
        if len(grid.rows[top]) > 1 and all(map(is_number, grid.rows[top])):
            break
    if certain:
        raise grid.reporter.error(
            f"an adjacency matrix is square, not {len(grid.rows)} rows of {grid.width} cells"
        )
    return None


def check_not_matrix(grid: Grid) -> None:
    """A damaged matrix would pass for a list of edges among the few nodes 0, 1 and its weights."""
    rows, width = grid.rows, grid.width
    zeros = sum(any(node_name(cell) == "0" for cell in row[2:]) for row in rows[: width + 3])
    if width < 4 or abs(len(rows) - width) > 3 or zeros < max(2, len(rows) / 2):
        return
    if len(rows) == width and sum(map(is_number, rows[0])) + 1 >= width and is_number(rows[1][0]):
        _entries(grid, 0, range(width), blanks=False)
    raise grid.reporter.error(
        f"this looks like an adjacency matrix, but its {len(rows)} rows of {width} cells are not a square of "
        "numbers with the same names above and beside it; if it lists edges, give --format edgelist"
    )


def _labelled(grid: Grid, top: int, certain: bool, has_ends: bool) -> RawGraph | None:
    """A matrix with the same names along its top and down its side."""
    head, n = grid.rows[top], len(grid.rows) - top - 1
    if n < 2 or len(head) not in (n, n + 1):
        return None
    across = [node_name(name) for name in head[-n:]]
    down = [node_name(row[0]) for row in grid.rows[top + 1 :]]
    if not head[0] and len(head) > n and (are_default_names(across) or is_counter(down)):
        # pandas and R label any table like this, so the entries must show that it is a matrix.
        mirrored = sorted(across) == sorted(down) and (
            n > 3 or not (are_default_names(across) and is_counter(down))
        )
        if not (certain or mirrored or _has_matrix_entries(grid, top + 1)):
            return None
        if sorted(across) != sorted(down) and (certain or not has_ends or are_default_names(across)):
            across = down = down if are_default_names(across) else across
    if sorted(across) != sorted(down) or (repeats(down) and all(map(is_number, down))):
        return None
    if max(map(len, grid.rows[top + 1 :])) > n + 1:
        return None
    if len(head) > n and is_number(head[0]):
        return None  # The first row and column of any symmetric matrix are alike.
    if len(head) == n and (grid.width != n + 1 or (n == 2 and not _all_numbers(grid.rows[top + 1 :], 1))):
        return None
    if any(cell and cell in head and not is_number(cell) for cell in grid.rows[top + 1][1:2]):
        return None  # A name stands where an entry should: these are lists of neighbours.
    column = {name: i for i, name in enumerate(across, 1)}
    return _from_dense(
        down, _entries(grid, top + 1, [column[name] for name in down], blanks=True), grid.reporter
    )


def _has_matrix_entries(grid: Grid, first: int) -> bool:
    """Whether the cells beside the first column are all 0 or 1, symmetric, or 0 on the diagonal."""
    n = len(grid.rows) - first
    rows = [
        [node_name(_MARKS.get(c.lower(), c)) for c in (row[1:] + [""] * n)[:n]] for row in grid.rows[first:]
    ]
    if not _all_numbers(rows):
        return False
    symmetric = rows == [list(column) for column in zip(*rows, strict=True)]
    binary, hollow = all(set(row) <= {"0", "1"} for row in rows), all(rows[i][i] == "0" for i in range(n))
    return binary or (hollow and symmetric) or (n > 2 and (hollow or symmetric))


def _plain(grid: Grid, top: int, certain: bool) -> RawGraph | None:
    """A matrix with no names, or with names on one side only."""
    rows, width = grid.rows[top:], len(grid.rows[-1])
    if len(rows) == width and _all_numbers(rows[:1]) and len(rows[0]) == width:
        names, first, left = [str(i) for i in range(width)], top, 0
    elif len(rows) == width + 1 and len(rows[0]) == width and _are_names(rows[0]):
        names, first, left = rows[0], top + 1, 0
    elif len(rows) == width - 1 and len(rows[0]) == width and _are_names([row[0] for row in rows]):
        names, first, left = [row[0] for row in rows], top, 1
    else:
        return None
    n, bare = len(names), (first, left) == (top, 0)
    if not certain and not (_all_numbers(grid.rows[first:], left) and all(len(row) == width for row in rows)):
        return None
    matrix = _entries(grid, first, range(left, left + n), blanks=False)
    binary, hollow = np.isin(matrix, (0, 1)).all(), not matrix.diagonal().any()
    symmetric = np.array_equal(matrix, matrix.T)
    if not certain:
        # Two or three short rows are far more often edges, with or without a weight.
        if n < 2 or (n == 2 and not (bare and binary and symmetric)):
            return None
        if not (binary or (hollow and (bare or symmetric)) or (symmetric and n > 3)):
            if not bare or (n == 3 and not symmetric and _could_be_ends(matrix[:, :2])):
                return None
            raise grid.reporter.error(
                f"{n} rows of {n} numbers may be an adjacency matrix or a list of edges; "
                "give --format matrix or --format edgelist"
            )
    return _from_dense([node_name(name) for name in names], matrix, grid.reporter)


def _could_be_ends(pairs: Floats) -> bool:
    return bool(pairs.all(axis=1).any() and (pairs % 1 == 0).all())


def _all_numbers(rows: Sequence[Row], left: int = 0) -> bool:
    return all(map(is_number, {cell for row in rows for cell in row[left:]}))


def _are_names(cells: Row) -> bool:
    """Words, or the count from 0 or 1 that pandas and R write."""
    return not any(map(is_number, cells)) or is_counter(cells)


def _entries(grid: Grid, first: int, columns: Sequence[int], *, blanks: bool) -> Floats:
    if blanks:
        # With names on both sides no cell can slide, and people leave the absent links blank.
        width = len(columns) + 1
        check_limit(width * len(grid.rows), MAX_CELLS, "cells", grid.reporter.name)
        filled = [[_MARKS.get(cell.lower(), cell) for cell in row] for row in grid.rows]
        rows = [row + ["0"] * (width - len(row)) for row in filled]
        grid = Grid(grid.reporter, rows, grid.lines, grid.separator, unit=grid.unit)
    table = Table(grid, [], range(first, len(grid.rows)))
    table.check_aligned()
    return table.numbers(columns, lenient=True)


def _from_dense(names: Sequence[str], matrix: Floats, reporter: Reporter) -> RawGraph:
    if twice := repeats(names):
        raise reporter.error(f"the matrix names {listing(twice)} more than once")
    rows, columns = np.nonzero(matrix)
    return from_entries(names, rows, columns, matrix[rows, columns])


def from_entries(names: Sequence[str], rows: Ints, columns: Ints, weights: Floats | None = None) -> RawGraph:
    """An entry and its mirror image are one link, not two parallel ones."""
    n = len(names)
    mirrored = np.isin(columns * n + rows, rows * n + columns)
    pairs = np.column_stack([rows, columns])[~mirrored | (rows <= columns)]
    weighted = weights is not None and bool((weights[rows != columns] != 1).any())
    return RawGraph(names, pairs, directed=not mirrored.all(), weighted=weighted)


def read_stored_matrix(arrays: dict[str, Any], wanted: str | None, base: int, reporter: Reporter) -> RawGraph:
    """The graph of the `wanted` array, or of the only square one. Nodes are named from `base`."""
    square = [
        name
        for name, array in arrays.items()
        if array.ndim == 2 and array.shape[0] == array.shape[1] > 1 and array.dtype.kind in "biufc"
    ]
    if not square:
        held = ", ".join(f"{name} {array.shape} of {array.dtype}".strip() for name, array in arrays.items())
        raise reporter.error(
            f"no array is a square matrix of numbers: {held[:300] or 'there are none'}. "
            "Save edges or positions as CSV, a row for each"
        )
    if wanted not in square and (wanted is not None or len(square) > 1):
        raise reporter.error(f"choose the adjacency matrix with --matrix, among {listing(square)}")
    name = square[0] if wanted is None else wanted
    say = reporter.notify if wanted is None and len(arrays) > 1 else reporter.explain
    say(f"the array {name!r} is read as the adjacency matrix" if name else "a stored adjacency matrix")
    return _from_array(arrays[name], base, reporter)


def _from_array(array: Any, base: int, reporter: Reporter) -> RawGraph:
    n = array.shape[0]
    if isinstance(array, np.ndarray):
        check_graph_size(n, (int(np.count_nonzero(array)) - n) // 2, reporter.name)
        rows, columns = np.nonzero(array)
        weights = array[rows, columns]
    else:
        check_graph_size(n, 0, reporter.name)
        matrix = array.tocoo()
        rows, columns, weights = (part[matrix.data != 0] for part in (matrix.row, matrix.col, matrix.data))
    if not np.isfinite(weights).all():
        raise reporter.error("the matrix holds NaN or infinity; write 0 where there is no link")
    names = [str(i + base) for i in range(n)]
    return from_entries(names, rows.astype(np.int64), columns.astype(np.int64), weights)


def read_matrix_market(text: str, reporter: Reporter) -> RawGraph:
    """Nodes are named from 1, as the file numbers them."""
    from scipy.io import mminfo, mmread

    # Network Repository writes the banner with one percent sign.
    data = ("%%" + text.strip().lstrip("%").replace("\xa0", " ") + "\n").encode()
    if re.search(rb"(?m)^[^%\n,]*,", data):
        raise reporter.error("Matrix Market has no commas: write 0.5, and put spaces between the numbers")
    _check_size_line(text, reporter)
    with reporter.parsing("Matrix Market"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy warns of a change in the class that it returns.
        n, _, entries, layout, _, _ = mminfo(io.BytesIO(data))
        check_graph_size(n, entries if layout == "coordinate" else 0, reporter.name)
        if entries > 2 * len(data):
            raise reporter.error(f"the file is too short for the {entries:,} entries that it declares")
        matrix = mmread(io.BytesIO(data))
    return _from_array(matrix, 1, reporter)


def _check_size_line(text: str, reporter: Reporter) -> None:
    rows = words_by_line(text, reporter)
    number, row = next(((number, row) for number, row in rows if row and row[0][0] != "%"), (1, []))
    dense = "array" in text.lstrip().partition("\n")[0].lower().split()
    if len(row) != 3 - dense or not all(map(str.isdecimal, row)):
        sizes = "rows and columns" if dense else "rows, columns and entries"
        raise reporter.error(
            f"Matrix Market needs a size line here, with the numbers of {sizes}, not {' '.join(row)[:60]!r}; "
            "add it, or remove the first line to read the rest as an edge list",
            f"line {number}",
        )
    if row[0] != row[1]:
        raise reporter.error(f"an adjacency matrix is square, not {row[0]} by {row[1]}", f"line {number}")
