"""Each rule on a stored folder refuses by file and place, and what is merely unknown is let through."""

import functools
import json
import math
import operator
import shutil
from dataclasses import fields

import pytest

from accgossip.errors import InputError
from accgossip.launch.deploy.record import read_deployment
from accgossip.report.detail import read_detail
from accgossip.results import folder as run_folder
from accgossip.results.comparison import folder as comparison_folder
from accgossip.results.result import Result
from accgossip.results.track import folder as track_folder
from tests.processes import ROOT

SAMPLES = ROOT / "tests" / "samples"
SWEEP = "4/comparison/runs/1-acc2-sweep-0"
ABSENT = object()


def load_run(folder):
    run = run_folder.load(folder)
    read_detail(run, folder)
    return run


LOADERS = {
    "run": load_run,
    SWEEP: load_run,
    "track": track_folder.load,
    "comparison": comparison_folder.load,
    "deployment": read_deployment,
}


@pytest.fixture
def load_changed(tmp_path):
    """Loads a copy of a sample in which `file` holds `value` at the dotted `place`."""

    def load(file, place, value):
        sample, _, name = file.rpartition("/")
        shutil.copytree(SAMPLES / sample, tmp_path, dirs_exist_ok=True)
        record = json.loads((tmp_path / name).read_bytes())
        *way, last = (int(step) if step.isdigit() else step for step in place.split("."))
        holder = functools.reduce(operator.getitem, way, record)
        if value is ABSENT:
            del holder[last]
        else:
            holder[last] = value
        (tmp_path / name).write_text(json.dumps(record))
        return LOADERS[sample](tmp_path)

    return load


@pytest.mark.parametrize(
    ("file", "place", "value", "cause"),
    [
        ("run/result.json", "format", ABSENT, "lacks 'format'"),
        (f"{SWEEP}/result.json", "method", "acc1", "'method' cannot have the 'sampling' sweep"),
        (f"{SWEEP}/result.json", "fallback", "why", "'fallback': no method falls back to acc2-sweep"),
        ("run/result.json", "seed", True, "got `bool` - at `$.seed`"),
        ("run/result.json", "nodes", -1, ">= 0 - at `$.nodes`"),
        ("run/result.json", "bytes", 2**62 + 1, "`$.bytes`"),
        ("run/result.json", "tol", 0, "> 0.0 - at `$.tol`"),
        ("run/result.json", "relative_error", math.inf, "`$.relative_error`"),
        ("run/result.json", "true_average", math.nan, "`$.true_average`"),
        ("run/result.json", "true_average", [1.0], "another shape at '0'"),
        ("run/result.json", "values", {}, "'values' is empty"),
        ("run/result.json", "columns", [], "`$.columns`"),
        ("run/result.json", "method", "auto", "'method' must be one of"),
        ("run/result.json", "sampling", "even", "'sampling' must be one of"),
        ("run/result.json", "parameters.bound", -1, "`$.parameters.bound`"),
        (f"{SWEEP}/result.json", "parameters.period", ABSENT, "'parameters' lacks the 'period'"),
        (f"{SWEEP}/result.json", "parameters.radius", -1, "`$.parameters.radius`"),
        ("run/detail.json", "waits", [[0, 1, -1.0]], "`$.waits[0][2]`"),
        ("run/detail.json", "waits", [[0, 1, True]], "got `bool` - at `$.waits[0][2]`"),
        ("run/detail.json", "waits", "", "got `str` - at `$.waits`"),
        ("run/detail.json", "history", {}, "field `ticks` - at `$.history`"),
        ("comparison/comparison.json", "networks.0.runs", {}, "`$.networks[0].runs`"),
        ("run/detail.json", "network.edges", ABSENT, "'network': Object missing required field `edges`"),
        ("run/detail.json", "history.values", [1], "'history': cannot reshape"),
        ("track/result.json", "status", "stalled", "'status' must be one of"),
        ("track/result.json", "rows", ABSENT, "it lacks 'rows'"),
        ("track/result.json", "step", math.nan, "`$.step`"),
        ("track/result.json", "atol", None, "no 'atol'"),
        ("track/result.json", "events.0.kind", "fled", "'kind' of events[0]"),
        ("track/result.json", "events.0.node", 4, "`$.events[0].node`"),
        ("track/detail.json", "estimates.a", [1.0], "has 1 of 'a'"),
        ("track/detail.json", "estimates.a.0", "1", "`$.estimates[...][0]`"),
        ("comparison/comparison.json", "status", "fine", "'status' must be one of"),
        ("comparison/comparison.json", "networks", [], "`$.networks`"),
        ("comparison/comparison.json", "networks.0.runs.0.seed", "..", "`$.networks[0].runs[0].seed`"),
        ("comparison/comparison.json", "networks.0.runs.0.ticks", 1, "is not the run that"),
        ("comparison/comparison.json", "networks.0.chebyshev", {"rounds": [-1]}, "chebyshev.rounds[0]`"),
        ("deployment/deployment.json", "plan", ABSENT, "field `plan`"),
    ],
)
def test_damage_is_refused_by_file_and_place(load_changed, tmp_path, file, place, value, cause):
    with pytest.raises(InputError) as refusal:
        load_changed(file, place, value)
    assert str(tmp_path / file.rpartition("/")[2]) in str(refusal.value)
    assert cause in str(refusal.value)


@pytest.mark.parametrize("name", ["later", "not UTF-8 \udcff"], ids=ascii)
def test_a_parameter_that_is_not_declared_is_kept(load_changed, name):
    assert load_changed("run/result.json", f"parameters.{name}", "x").parameters[name] == "x"


def test_a_field_whose_name_is_not_utf_8_hides_no_damage(load_changed):
    with pytest.raises(InputError, match="field `startup`"):
        load_changed("run/result.json", "seconds", {"\udcff": 1})


def test_a_whole_number_stays_whole(load_changed):
    rounds = load_changed("run/result.json", "parameters.planned_rounds", 2).parameters["planned_rounds"]
    assert repr(rounds) == "2"


def test_every_field_that_is_read_into_a_result_is_declared():
    assert set(run_folder._Run.__annotations__) == {f.name for f in fields(Result)} - {"trace", "_detail"}


@pytest.mark.parametrize(
    ("sample", "column", "cell"),
    [
        ("run", "tick", "0.5"),
        ("run", "seconds", ""),
        ("run", "relative_error", "-1"),
        ("track", "error", "inf"),
    ],
)
def test_a_damaged_cell_of_a_trace_is_refused_by_line_and_column(tmp_path, sample, column, cell):
    shutil.copytree(SAMPLES / sample, tmp_path, dirs_exist_ok=True)
    rows = [line.split(",") for line in (tmp_path / "trace.csv").read_text().splitlines()]
    rows[1][rows[0].index(column)] = cell
    (tmp_path / "trace.csv").write_text("\n".join(map(",".join, rows)))
    with pytest.raises(InputError, match=rf"trace.csv .* line 2: .*`\$.{column}`"):
        LOADERS[sample](tmp_path)
