"""MATPOWER cases, as text or in a .mat file: the tables of buses and branches. No MATLAB code is run."""

import re
from dataclasses import dataclass
from typing import Any

from accgossip.limits import MAX_EDGES, check_limit
from accgossip.readers.source import Reporter
from accgossip.readers.tables.grid import SPACES, Grid
from accgossip.readers.tables.table import Table

# Each column's name in the comments of a case, and the constant by which MATPOWER's code refers to it.
_COLUMNS = {
    "bus": "bus_i:BUS_I type:BUS_TYPE Pd:PD Qd:QD Gs:GS Bs:BS area:BUS_AREA Vm:VM Va:VA baseKV:BASE_KV "
    "zone:ZONE Vmax:VMAX Vmin:VMIN lam_P:LAM_P lam_Q:LAM_Q mu_Vmax:MU_VMAX mu_Vmin:MU_VMIN",
    "branch": "fbus:F_BUS tbus:T_BUS r:BR_R x:BR_X b:BR_B rateA:RATE_A rateB:RATE_B rateC:RATE_C ratio:TAP "
    "angle:SHIFT status:BR_STATUS angmin:ANGMIN angmax:ANGMAX",
}
_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n(?s:.*?)^[ \t]*%\}|%.*", re.MULTILINE)
_CONTINUED = "..."
_INDEX = r"((?:\.\.\.[^\n]*+\n|[^;\n]){0,500}?)"
_ASSIGNED = r"[ \t]*\.?[-+*/^]?=(?!=)"


@dataclass(frozen=True)
class CaseTable:
    """The buses or the branches of a case."""

    table: Table
    computed: dict[int, int]
    """The columns that a later statement changes, each with the line of that statement."""

    def require_literal(self, columns: list[int]) -> None:
        """Raise InputError if the numbers written in one of these columns are not the case's final ones."""
        for column in columns:
            if column in self.computed:
                raise self.table.reporter.error(
                    f"MATLAB code changes the column {self.table.title(column)!r}, and no code is run here; "
                    "write the case out with MATPOWER's savecase(name, loadcase(file))",
                    f"line {self.computed[column]}",
                )


def table_from_text(text: str, name: str, reporter: Reporter) -> CaseTable:
    """The table "bus" or "branch" of a case file. Raises InputError unless it is written out just once."""
    check_limit(text.count("\n"), MAX_EDGES, "lines", reporter.name)
    code = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    target = rf"(?m)(?:^|;)[ \t]*(?:\w+\.)?{name}[ \t]*"
    literal = re.search(target + r"=\s*\[([^\[\]]*)\][ \t]*(;|$)", code)
    if literal is None or len(re.findall(target + "=", code)) > 1:
        raise reporter.error(f"a MATPOWER case needs one table of numbers 'mpc.{name} = [ … ];'")
    grid, pending = Grid(reporter, separator=SPACES), ""
    for number, line in enumerate(literal[1].split("\n"), code.count("\n", 0, literal.start(1)) + 1):
        line, continued, _ = line.partition(_CONTINUED)
        line, pending = ("", f"{pending} {line}") if continued else (f"{pending} {line}", "")
        if re.search(r"[-+*/^]\s|\s[*/^]", line):
            raise reporter.error("a sum or product with spaces hides where a cell ends", f"line {number}")
        for row in line.split(";"):
            grid.add(number, row.replace(",", " ").split())
    constants = [column.partition(":")[2] for column in _COLUMNS[name].split()]
    computed: dict[int, int] = {}
    case = literal[0].partition("=")[0].strip("; \t").rpartition(".")[0]
    edits = re.compile(
        rf"\b{name}[ \t]*\({_INDEX}\){_ASSIGNED}"
        + rf"|(?<![\w.]){case}(?:[^\[\]=;\n]*\])?{_ASSIGNED}" * bool(case)
    )
    for edit in edits.finditer(code, literal.end()):
        words = re.findall(r"[^\s,\[\].]+", (edit[1] or "").partition(",")[2])
        known = bool(words) and set(words) <= set(constants)
        for column in map(constants.index, words) if known else range(grid.width):
            computed.setdefault(column, code.count("\n", 0, edit.end()) + 1)
    return CaseTable(_with_header(grid, name), computed)


def table_from_arrays(arrays: dict[str, Any], name: str, reporter: Reporter) -> CaseTable | None:
    """The table "bus" or "branch" among a .mat file's variables, or None unless they hold one case."""
    tables = {kind: [arrays[key] for key in arrays if key.rpartition(".")[2] == kind] for kind in _COLUMNS}
    if not all(len(found) == 1 and _is_table(found[0]) for found in tables.values()):
        return None
    grid = Grid(reporter, separator=SPACES, unit=f"{name} row")
    for number, row in enumerate(tables[name][0].tolist(), 1):
        grid.add(number, list(map(repr, row)))
    return CaseTable(_with_header(grid, name), {})


def _is_table(array: Any) -> bool:
    return array.ndim == 2 and array.dtype.kind in "iuf" and hasattr(array, "tolist")


def _with_header(grid: Grid, name: str) -> Table:
    if grid.width < 2:
        raise grid.reporter.error(f"the {name} table of the MATPOWER case is empty")
    names = [column.partition(":")[0] for column in _COLUMNS[name].split()]
    table = Table(grid, (names + [""] * grid.width)[: grid.width], range(len(grid.rows)))
    table.check_aligned()
    return table
