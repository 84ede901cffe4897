"""Adjacency matrices, as tables and in the Matrix Market format. A zero is no link."""

import io
import re
from collections.abc import Sequence

import numpy as np

from accgossip.arrays import Floats, Ints
from accgossip.errors import listing
from accgossip.limits import MAX_CELLS, check_graph_size, check_limit
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.names import node_name, repeats
from accgossip.readers.source import Reporter
from accgossip.readers.tables.grid import Grid, Row
from accgossip.readers.tables.numerals import is_number
from accgossip.readers.tables.table import HEAD_ROWS, Table, report_skipped

_MARKS = {"": "0", "-": "0", "false": "0", "true": "1"}


def read_matrix(grid: Grid, *, certain: bool, labelled_only: bool = False) -> RawGraph | None:
    """The graph of a square table. Unless it is `certain` to be one, None for a table of another kind."""
    for top in range(min(HEAD_ROWS, len(grid.rows))):
        raw = _labelled(grid, top) or (None if labelled_only and not certain else _plain(grid, top, certain))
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


def _labelled(grid: Grid, top: int) -> RawGraph | None:
    """A matrix with the same names along its top and down its side."""
    head, n = grid.rows[top], len(grid.rows) - top - 1
    if n < 2 or len(head) not in (n, n + 1):
        return None
    across = [node_name(name) for name in head[-n:]]
    down = [node_name(row[0]) for row in grid.rows[top + 1 :]]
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
    return _draft(down, _entries(grid, top + 1, [column[name] for name in down], blanks=True), grid.reporter)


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
    return _draft([node_name(name) for name in names], matrix, grid.reporter)


def _could_be_ends(pairs: Floats) -> bool:
    return bool(pairs.all(axis=1).any() and (pairs % 1 == 0).all())


def _all_numbers(rows: Sequence[Row], left: int = 0) -> bool:
    return all(map(is_number, {cell for row in rows for cell in row[left:]}))


def _are_names(cells: Row) -> bool:
    """Words, or the count from 0 or 1 that pandas and R write."""
    counts = ([str(i + base) for i in range(len(cells))] for base in (0, 1))
    return not any(map(is_number, cells)) or cells in counts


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


def _draft(names: Sequence[str], matrix: Floats, reporter: Reporter) -> RawGraph:
    if twice := repeats(names):
        raise reporter.error(f"the matrix names {listing(twice)} more than once")
    rows, columns = np.nonzero(matrix)
    return _from_entries(names, rows, columns, matrix[rows, columns])


def _from_entries(names: Sequence[str], rows: Ints, columns: Ints, weights: Floats) -> RawGraph:
    """An entry and its mirror image are one link, not two parallel ones."""
    n = len(names)
    mirrored = np.isin(columns * n + rows, rows * n + columns)
    pairs = np.column_stack([rows, columns])[~mirrored | (rows <= columns)]
    return RawGraph(
        names, pairs, directed=not mirrored.all(), weighted=bool((weights[rows != columns] != 1).any())
    )


def read_matrix_market(text: str, reporter: Reporter) -> RawGraph:
    """Nodes are named from 1, as the file numbers them."""
    from scipy.io import mminfo, mmread
    from scipy.sparse import coo_array

    # Network Repository writes the banner with one percent sign.
    data = ("%%" + text.strip().lstrip("%").replace("\xa0", " ") + "\n").encode()
    if re.search(rb"(?m)^[^%\n,]*,", data):
        raise reporter.error("Matrix Market has no commas: write 0.5, and put spaces between the numbers")
    with reporter.parsing("Matrix Market"):
        n, width, entries, layout, _, _ = mminfo(io.BytesIO(data))
        if n != width:
            raise reporter.error(f"an adjacency matrix is square, not {n} by {width}")
        check_graph_size(n, entries if layout == "coordinate" else 0, reporter.name)
        if entries > 2 * len(data):
            raise reporter.error(f"the file is too short for the {entries:,} entries that it declares")
        matrix = coo_array(mmread(io.BytesIO(data)))
    if np.isnan(matrix.data).any():
        raise reporter.error("the matrix holds NaN, which is neither a link nor the lack of one")
    matrix.eliminate_zeros()
    rows, columns = (np.asarray(index, dtype=np.int64) for index in matrix.coords)
    return _from_entries([str(i + 1) for i in range(n)], rows, columns, matrix.data)
