"""MATPOWER cases, as text or in a .mat file: the tables of buses and branches.

No MATLAB code is run. The one statement that is applied scales whole columns by a constant, as many
feeders do to turn kW into MW.
"""

import contextlib
import re
from dataclasses import dataclass, field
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
# Whole columns times or over a constant, once the blanks are taken out: x(:,[PD,QD])=x(:,[PD,QD])/1e3
_SCALING = re.compile(r"([\w.]+)(\(:,[\w,\[\]]+\))=\1\2\.?([*/])((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_CONTROL = re.compile(r"\b(if|for|parfor|while|switch|try|return|function)\b")


@dataclass(frozen=True)
class CaseTable:
    """The buses or the branches of a case."""

    table: Table
    computed: dict[int, int]
    """The columns that a later statement changes, each with the line of that statement."""
    scaled: dict[int, str] = field(default_factory=dict)
    """The columns whose cells have been scaled, each with the notice that says so."""

    def require_known(self, columns: list[int]) -> None:
        """Raise InputError if the numbers in one of these columns may not be the case's final ones."""
        for column in columns:
            if column in self.computed:
                raise self.table.reporter.error(
                    f"MATLAB code changes the column {self.table.title(column)!r}, and no code is run here; "
                    "write the case out with MATPOWER's savecase(name, loadcase(file))",
                    f"line {self.computed[column]}",
                )
            if column in self.scaled:
                self.table.reporter.notify(self.scaled[column])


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
    scaled: dict[int, str] = {}
    table = _with_header(grid, name)
    control = _CONTROL.search(code, literal.end())  # From there on, a statement may run never or often.
    for edit in edits.finditer(code, literal.end()):
        words = re.findall(r"[^\s,\[\].]+", (edit[1] or "").partition(",")[2])
        known = bool(words) and set(words) <= set(constants)
        columns = set(map(constants.index, words) if known else range(grid.width))
        number = code.count("\n", 0, edit.end()) + 1
        start = max(code.rfind(mark, literal.end() - 1, edit.start()) for mark in ";\n") + 1
        statement = re.split(r"[;\n]", code[start : edit.end() + 1000], maxsplit=1)[0]
        scaling = _SCALING.fullmatch("".join(re.sub(r"(?<=\w)\s+(?=\w)", ",", statement).split()))
        plain = known and (control is None or edit.start() < control.start())
        if plain and scaling and scaling[1] == f"{case}.{name}".lstrip(".") and float(scaling[4]):
            verb = "multiplied" if scaling[3] == "*" else "divided"
            for column in columns & set(range(grid.width)):
                _scale(grid, column, scaling[3], float(scaling[4]))
                scaled.setdefault(column, f"the column {table.title(column)!r} is scaled as the case says")
                scaled[column] += f"; {verb} by {scaling[4]} in line {number}"
        else:
            computed = dict.fromkeys(columns, number) | computed
    return CaseTable(table, computed, scaled)


def _scale(grid: Grid, column: int, sign: str, constant: float) -> None:
    for row in grid.rows:
        with contextlib.suppress(ValueError):  # A cell that is no number is refused where it is needed.
            row[column] = repr(
                float(row[column]) * constant if sign == "*" else float(row[column]) / constant
            )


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
