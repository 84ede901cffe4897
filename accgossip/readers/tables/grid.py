"""Text cut into rows of cells, with no view yet on what the rows mean."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain, islice

from accgossip.limits import MAX_CELLS, MAX_EDGES, MAX_WIDTH, check_limit, check_running_count
from accgossip.readers.source import Reporter
from accgossip.readers.tables.numerals import has_decimal_comma, is_missing, is_number

Row = list[str]

SPACES = " "
HEAD_ROWS = 50
"""How far down a header is looked for."""
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SAMPLE = 200
_BLOCK_CHARACTERS = 2**18
_LABEL_COLUMNS = 64
_MAX_COLUMNS = MAX_WIDTH + _LABEL_COLUMNS
_COMMENT_MARKS = ("#", "%", "//")
_SEPARATOR_LINE = re.compile(r'[ \t]*"?sep=(.)"?[ \t]*(?=\n|$)', re.IGNORECASE)
_ROW_START = re.compile(r'\n[ \t]*["+-]?[^\W_]')
_RULE = re.compile(r"[-=+|:_* \t]+")
_ENCLOSED = r'"[^"]*"|\{[^{}]*\}|\([^()]*\)'
_WORD = re.compile(r'"([^"]*)"|(\{[^{}]*\}|\([^()]*\)(?!\S)|\S+)')
_TRAILING_COMMENT = re.compile(r"\s(?:#|//)(?:\s.*)?$")
_ARROW = re.compile(r"<?-{1,2}>|=>|→|↔|(?<=\s)--?(?=\s+[^\s-])|(?<=\w)--(?=\w)")
# These stand inside names too, so they separate only in lines of just this shape.
_PAIR_MARKS = {
    ":": re.compile(r"[^:]+:\s+[^:]+|[^:\s]+:[^:\s]*"),
    "=": re.compile(r"[^=]+=\s+[^=]+|[^=\s]+=[^=\s]+"),
    "-": re.compile(r"(?![\d.]+[eE]-)\w+-\w+"),
}


@dataclass
class Grid:
    """Rows of trimmed cells. No row is empty or ends in an empty cell."""

    reporter: Reporter
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    """The number of each row in the file."""
    separator: str = ""
    comments: dict[int, Row] = field(default_factory=dict)
    """The comment lines by number, cut like rows and with their mark."""
    unit: str = "line"
    across: list[int] = field(default_factory=list)
    """In a transposed grid, the line in the file of each column."""
    empty_columns: list[int] = field(default_factory=list)
    """Where columns with no cell in them stood, before they were dropped."""
    empty_lines: list[int] = field(default_factory=list)
    """The lines that hold separators and nothing else."""

    def add(self, line: int, row: Row) -> None:
        """Append a row, unless all its cells are empty."""
        if len(row) > 1 and not any(row):
            self.empty_lines.append(line)
        while row and not row[-1]:
            row.pop()
        if row:
            self.rows.append(row)
            self.lines.append(line)

    @cached_property
    def width(self) -> int:
        """The commonest length of a row, or of the last row where that is as common."""
        lengths = Counter(map(len, reversed(self.rows)))
        return max(lengths, key=lengths.__getitem__, default=0)

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def drop_empty_columns(self) -> None:
        """Margins and doubled tabs make columns that the author does not see as columns."""
        if all("" in row or len(row) == 1 for row in self.rows):
            used = {i for row in self.rows for i, cell in enumerate(row) if cell}
            self.empty_columns = [i for i in range(max(used, default=0)) if i not in used]
            self.rows = [[cell for i, cell in enumerate(row) if i in used] for row in self.rows]


def text_blocks(text: str) -> Iterator[str]:
    """The text in pieces of whole lines, so that an early refusal does not pay for the rest."""
    start = 0
    while (end := text.find("\n", start + _BLOCK_CHARACTERS)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def _lines(text: str) -> Iterator[str]:
    return chain.from_iterable(block.split("\n") for block in text_blocks(text))


def check_row_count(text: str, limit: int, things: str, reporter: Reporter) -> None:
    """Raise InputError once there are more rows than `limit`, with room for titles and a header."""
    rows = -HEAD_ROWS
    for block in text_blocks(text):
        rows += len(_ROW_START.findall(block))
        check_running_count(rows, limit, things, reporter.name)


def words_by_line(text: str, reporter: Reporter) -> Iterator[tuple[int, Row]]:
    """The number and the words of every line, for formats that have rules of their own."""
    check_limit(text.count("\n"), MAX_EDGES, "lines", reporter.name)
    return enumerate(map(str.split, _lines(text)), 1)


def split_text(text: str, reporter: Reporter, separator: str | None = None) -> Grid:
    """Split text at the given separator, or at the one that it declares or uses.

    Raises InputError for a quote that is not closed, and for a table that is empty or past a limit.
    """
    check_limit(text.count("\n"), MAX_EDGES, "lines", reporter.name)
    if declared := _SEPARATOR_LINE.match(text):
        separator, text = separator or declared[1], text[declared.end() :]
    lines = _lines(text)
    first = list(islice((line for line in _lines(text) if line.strip() and not _is_comment(line)), _SAMPLE))
    sample = [re.sub(_ENCLOSED, "_", _TRAILING_COMMENT.sub("", line[:10_000])).strip() for line in first]
    separator = separator or _delimiter(sample)
    if separator is None and _most([bool(_ARROW.search(line)) for line in sample]):
        spaced_names = any(SPACES in _ARROW.split(line)[0].strip() for line in sample if _ARROW.search(line))
        separator = "\t" if spaced_names else SPACES
        lines = map(partial(_ARROW.sub, separator), lines)
    if separator is None:
        marks = (m for m, shape in _PAIR_MARKS.items() if _most([bool(shape.fullmatch(s)) for s in sample]))
        separator = next(marks, SPACES)
    check_limit(text.count(separator), MAX_CELLS, "cells", reporter.name)
    reporter.explain(
        f"separated by {'spaces' if separator == SPACES else _DELIMITERS.get(separator, separator)}"
    )
    grid = _split_lines(lines, Grid(reporter, separator=separator))
    if not grid.rows:
        raise reporter.error("the file has no rows, only comments or separators")
    if grid.comments:
        reporter.explain(f"comment lines skipped: {len(grid.comments)}")
    if _has_row_names(grid, first):
        reporter.explain("the first column holds row names, and has no cell in the header")
        grid.rows[0].insert(0, "")
    grid.drop_empty_columns()
    return grid


def _has_row_names(grid: Grid, lines: list[str]) -> bool:
    """Whether the header leaves out the corner: R's write.table quotes the names, and print indents them."""
    header, rows = grid.rows[0], grid.rows[1:_SAMPLE]
    if not rows or not header[0] or any(len(row) != len(header) + 1 for row in rows):
        return False
    if len({row[0] for row in rows}) < len(rows):
        return False
    quoted = lines[0].count('"') == 2 * len(header) and all(line.startswith('"') for line in lines)
    aligned = grid.separator == SPACES and len({len(line.rstrip()) for line in lines}) == 1
    return quoted or (aligned and lines[0].startswith(" ") and not lines[1].startswith(" "))


def _is_comment(line: str) -> bool:
    line = line.lstrip()
    # A spreadsheet writes #N/A where a cell failed: that row must be refused, not skipped.
    return line.startswith(_COMMENT_MARKS) and not is_missing(re.split(r"[\s,;|]", line, maxsplit=1)[0])


def _most(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)


def _delimiter(sample: list[str]) -> str | None:
    # Blanks beside a visible delimiter are padding, and one that ends a line separates nothing.
    padded = [re.sub(r"\s?([,;|])\s?", r"\1", re.sub(r"(?<!\s)\s*\t\s*", "\t", line)) for line in sample]
    sample = [bare for line in padded if (bare := line.rstrip(",;|"))]
    counts = {mark: sum(mark in line for line in sample) for mark in _DELIMITERS}
    for mark, count in counts.items():
        if count and max(counts.values()) == count and all(mark in line for line in padded):
            counts[mark] = len(sample)  # The last column is there, but mostly empty.
    # Titles can outnumber the rows of a short table, so its last lines count too.
    usual = [
        mark
        for mark, count in counts.items()
        if 2 * count >= len(sample) > 0 or (count > 1 and all(mark in line for line in sample[-2:]))
    ]
    if "," in usual and _commas_are_decimal(sample):
        usual.remove(",")
    if usual == ["\t"] and any("\t" not in line and is_number(line.split()[0]) for line in sample[1:]):
        return None  # Typed by hand, with tabs in some lines and spaces in others.
    if usual == ["\t"] and all(_holds_several_numbers(line) for line in sample[-2:]):
        return None
    return max(usual, key=counts.__getitem__, default=None)


def _holds_several_numbers(line: str) -> bool:
    cells = line.split("\t")
    return all(map(is_number, line.split())) and not all(is_number(cell.strip()) for cell in cells)


def _commas_are_decimal(sample: list[str]) -> bool:
    """Whether the lines are like `7;18,5`, or like `7 18,5` and not like `Room 7,18`."""
    rows = [re.split(r"[\s;|]+", line) for line in sample[len(sample) // 2 :] if "," in line]
    if not rows or not all(len(row) > 1 for row in rows):
        return False
    if not all(has_decimal_comma(cell) for row in rows for cell in row if "," in cell):
        return False
    header_has_commas = "," in sample[0] and not any(character.isdigit() for character in sample[0])
    firsts = [line.split()[0] for line in sample]
    return is_number(rows[-1][0]) or (not header_has_commas and len(set(firsts)) == len(firsts))


def _split_lines(lines: Iterator[str], grid: Grid) -> Grid:
    separator = grid.separator
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if len(line) > _MAX_COLUMNS:
            columns = len(line.split(None if separator == SPACES else separator, _MAX_COLUMNS))
            check_running_count(columns - _LABEL_COLUMNS, MAX_WIDTH, "columns", grid.reporter.name)
        bare = line.strip()
        if not bare and (separator == SPACES or separator not in line):
            continue
        if not bare[:1].isalnum():
            if bare == '""' and grid.rows and len(grid.rows[-1]) == 1:  # From pandas, for NaN.
                raise grid.reporter.error("the cell is empty", f"line {number}")
            if _is_comment(bare):
                grid.comments[number] = split_line(bare, separator) if separator in bare else bare.split()
                continue
            if len(bare) > 2 and _RULE.fullmatch(bare):
                continue
        if separator != SPACES and '"' in line:
            grid.add(number, _quoted_cells(number, line, numbered, grid))
        else:
            grid.add(number, split_line(_without_comment(line, separator), separator))
    return grid


def _without_comment(line: str, separator: str) -> str:
    if ("#" in line or "//" in line) and '"' not in line and (comment := _TRAILING_COMMENT.search(line)):
        # In a header such as `Mote #,Value` or a name such as `Pump # 3`, more cells follow the mark.
        before, after = line[: comment.start()], comment[0].strip()
        if separator == SPACES or (separator in before and separator not in after and is_number(before[-1])):
            return before
    return line


def split_line(line: str, separator: str) -> Row:
    """The trimmed cells of one line. Between spaces, quotes and brackets hold a cell together."""
    if separator != SPACES:
        return [cell.strip() for cell in line.split(separator)]
    line = line.rstrip().rstrip(";,")
    if '"' in line or "{" in line or "(" in line:
        return [quoted.strip() or word for quoted, word in _WORD.findall(line)]
    return line.split()


def _quoted_cells(number: int, line: str, rest: Iterator[tuple[int, str]], grid: Grid) -> Row:
    """Read one record, which goes on into the next lines while a quote is open."""

    def record() -> Iterator[str]:
        yield line + "\n"
        for _, following in rest:
            # A stray quote would swallow whole rows, up to the next one.
            if following.count(grid.separator) >= max(1, len(grid.rows[-1]) - 1 if grid.rows else 1) and (
                '"' not in following or grid.separator in following.partition('"')[0]
            ):
                break
            yield following + "\n"
        raise grid.reporter.error("a quote is opened and not closed", f"line {number}")

    try:
        cells = next(csv.reader(record(), delimiter=grid.separator, skipinitialspace=True))
    except csv.Error as error:
        raise grid.reporter.error(str(error), f"line {number}") from None
    return [cell.strip() for cell in cells]
