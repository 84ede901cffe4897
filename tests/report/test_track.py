"""The folder of `track`, and its report."""

import json

import pytest

from accgossip.results.track import folder
from tests.commands import invoke
from tests.jobs.track.scripted import Scripted

NAMES = ["=cmd()", "$\\x$", "<script>alert(1)</script>"]


@pytest.fixture
def saved(tmp_path):
    run = Scripted([[1, 2, 6]] * 5, NAMES)
    run.play([0.0, 1.0, None], 3)
    assert run.play([3.0] * 3, 5) == "converged"
    folder.save(run.result(), tmp_path)
    return run.result()


def test_a_folder_reads_back_whole(saved, tmp_path):
    assert folder.load(tmp_path) == saved
    assert "'=cmd()" in (tmp_path / "values.csv").read_text()


def test_the_report_marks_lost_and_returning_nodes_and_keeps_names_as_text(saved, tmp_path):
    invoke("report", tmp_path)
    page, figure = (tmp_path / "report.html").read_text(), (tmp_path / "figures/estimates.svg").read_text()
    assert "<script" not in page + figure
    assert "&lt;script&gt;alert(1)&lt;/script&gt;' has returned" in page
    assert all(words in figure for words in ("true mean", "node lost", "node returned", "&lt;script&gt;"))


def test_a_run_that_measured_nothing_has_a_report(tmp_path):
    folder.save(Scripted([[1, 2, 3]]).result(), tmp_path)
    invoke("report", tmp_path)
    assert "interrupted after 0 of 1 row" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "format 2"),
        ({"status": "fine"}, "'status' must be one of"),
        ({"values": {"a": "3"}}, "`$.values[...]`"),
        ({"events": [{"seconds": 1}]}, "`kind` - at `$.events[0]`"),
        ({"parts": [3]}, "`$.parts[0]`"),
        ({"seconds": {}}, "`startup` - at `$.seconds`"),
    ],
)
def test_a_damaged_result_is_named(saved, tmp_path, change, cause):
    (tmp_path / "result.json").write_text(json.dumps(saved.to_dict() | change))
    said = invoke("report", tmp_path, code=2).output
    assert "result.json is not as accgossip saved it" in said and cause in said


def test_a_trace_that_was_cut_short_is_named(saved, tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("".join(trace.read_text().splitlines(True)[:-1]))
    said = invoke("report", tmp_path, code=2).output
    assert "trace.csv is not as accgossip saved it: it does not end with the run" in said
