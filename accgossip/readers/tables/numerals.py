"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.limits import MAX_MAGNITUDE

Refusal = Callable[[int, str], InputError]
"""Makes the error for the cell at an index, from what is wrong with it."""

_TYPOGRAPHY = str.maketrans("−–－＋．，’\xa0\u202f\u2009", "---+.,'   ")
_GAPS = {"", "-", "?", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"}
_MISSING = _GAPS | {"inf", "-inf", "infinity", "-infinity"}
UNCALCULATED = "#UNCALCULATED!"
"""Stands in a workbook's cell for a formula that has no saved result."""
UNCALCULATED_FAULT = (
    "the cell holds a formula that was never calculated; recalculate the workbook in a spreadsheet program "
    "and save it, or write the numbers themselves"
)
_SHEET_ERROR = re.compile(rf"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)|{UNCALCULATED}")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_STYLES = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_TO_PLAIN = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}


def is_number(cell: str) -> bool:
    """Whether a cell is a finite number under either decimal mark."""
    if cell.isdecimal():
        return True
    if cell.count(".") == 3 and "," not in cell:
        return False  # 192.168.100.101 is a host, not a number with thousands.
    cell = cell.translate(_TYPOGRAPHY)
    return bool(_STYLES["point"].fullmatch(cell) or _STYLES["comma"].fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual stand-ins for a number."""
    return cell.lower() in _MISSING or bool(_SHEET_ERROR.fullmatch(cell))


def is_gap(cell: str) -> bool:
    """Whether a cell says that there is no reading, rather than that a calculation failed."""
    return cell.lower() in _GAPS


def has_decimal_comma(cell: str) -> bool:
    """Whether a cell can be a number with a decimal comma."""
    return "," in cell and bool(_STYLES["comma"].fullmatch(cell.translate(_TYPOGRAPHY)))


def two_way_cell(cells: Sequence[str]) -> int | None:
    """The first cell like 1,234 or 1.234, where no cell shows whether that mark is the decimal one."""
    first = None
    for i, cell in enumerate(cells):
        if not cell.isdecimal() and ("," in (plain := cell.translate(_TYPOGRAPHY)) or "." in plain):
            if not all(style.fullmatch(plain) for style in _STYLES.values()):
                return None
            first = i if first is None else first
    return first


def parse_numbers(cells: Sequence[str], refuse: Refusal, decimal: str | None = None) -> Floats:
    """Read cells that share one decimal mark: `decimal`, or else the one that fits all, a point first."""
    if decimal != "comma" and "_" not in "".join(cells):
        try:
            return check_finite(np.fromiter(map(float, cells), np.float64, len(cells)), refuse)
        except InputError:
            raise
        except ValueError:
            pass
    plain = [cell.translate(_TYPOGRAPHY) for cell in cells]
    failures = {
        mark: next((i for i, cell in enumerate(plain) if not style.fullmatch(cell)), None)
        for mark, style in _STYLES.items()
        if decimal in (None, mark)
    }
    fitting = [mark for mark, failure in failures.items() if failure is None]
    if not fitting:
        worst = max(failure or 0 for failure in failures.values())
        raise refuse(worst, _fault(cells[worst], decimal))
    table = _TO_PLAIN[fitting[0]]
    return check_finite(np.array([float(cell.translate(table)) for cell in plain], dtype=np.float64), refuse)


def _fault(cell: str, decimal: str | None) -> str:
    if not cell:
        return "the cell is empty"
    if cell == UNCALCULATED:
        return UNCALCULATED_FAULT
    if not is_number(cell):
        angle = re.search(r"\d ?[°º] ?\d|\d[°º] ?[NSEW]$", cell)
        return f"{cell[:60]!r} is not a number" + "; write an angle in decimal degrees, as -2.425" * bool(
            angle
        )
    wanted = f"--decimal {decimal}" if decimal else "the decimal mark used before it"
    return f"{cell[:60]!r} does not fit {wanted}"


def check_finite(numbers: Floats, refuse: Refusal) -> Floats:
    """Refuse the first number, counted row by row, that an average cannot be taken of."""
    usable = np.abs(numbers) <= MAX_MAGNITUDE
    if not usable.all():
        first = int(usable.argmin())
        number = numbers.flat[first]
        if np.isnan(number):
            raise refuse(first, "NaN is not a number")
        raise refuse(first, f"{number:g} is beyond the limit of ±{MAX_MAGNITUDE:g}")
    return numbers
