"""Programs written against a release keep working: its names, arguments, flags and JSON fields all stay."""

import csv
import json

import pytest

from accgossip.results.track import folder as track_folder
from tests.commands import invoke
from tests.processes import ROOT
from tests.surface import surface, torch_surface

SAMPLES = ROOT / "tests" / "samples"
RELEASES = sorted(SAMPLES.glob("surface/*.json"))
DEFAULTS = "Node(sampling) default", "Node(on_failure) default", "peer --on-failure default"
CHANGED = {(release, fact) for release in "123" for fact in DEFAULTS}
"""Defaults that have changed with no change to what a call promises. Without `join`, None means abort."""


def breaks(released, present, name):
    lost = {fact for fact, value in released.items() if present.get(fact) != value}
    # A required argument may become optional, but an old function or command may not gain one.
    optional = {fact for fact in lost if fact.endswith(" required") and fact not in present}
    known = {fact.rpartition(" ")[0] for fact in present}
    lost -= {fact for fact in optional if fact.removesuffix(" required") in known}
    owners = {_owner(fact) for fact in released}
    demanded = {fact for fact in present.keys() - released.keys() if fact.endswith(" required")}
    return sorted(
        {fact for fact in lost if (name, fact) not in CHANGED} | {f for f in demanded if _owner(f) in owners}
    )


def _owner(fact):
    return fact.partition("(")[0].partition(" ")[0]


@pytest.fixture(scope="module")
def present():
    return json.loads(json.dumps(surface()))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_is_lost_or_changed(present, release):
    assert breaks(json.loads(release.read_text("utf-8")), present, release.stem) == []


@pytest.mark.torch
@pytest.mark.parametrize("release", sorted(SAMPLES.glob("surface/torch/*.json")), ids=lambda path: path.stem)
def test_nothing_released_for_torch_is_lost_or_changed(release):
    assert breaks(json.loads(release.read_text("utf-8")), torch_surface(), release.stem) == []


def test_the_frozen_tracking_folder_opens_whole(tmp_path):
    folder = SAMPLES / "track"
    result = track_folder.load(folder)
    assert json.loads((folder / "result.json").read_text()).items() <= result.to_dict().items()
    assert result.estimates == json.loads((folder / "detail.json").read_text())["estimates"]
    _, *rows = csv.reader((folder / "trace.csv").read_text().splitlines())
    assert result.trace == [tuple(float(cell) if cell else None for cell in row) for row in rows]
    invoke("report", folder, "--out", tmp_path)
    assert "The average leaves out" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("fact", "value"),
    [
        ("Node.average(atol) position", 9),
        ("run --tol default", 1e-6),
        ("simulate --json .true_average", None),
        ("Node.average(step) required", True),
        ("Node.average(array) required", None),
    ],
)
def test_a_break_is_noticed(present, fact, value):
    changed = {
        name: kept for name, kept in present.items() if not name.startswith(fact.removesuffix("required"))
    }
    changed |= {} if value is None else {fact: value}
    assert fact in breaks(json.loads(RELEASES[0].read_text("utf-8")), changed, "1")
