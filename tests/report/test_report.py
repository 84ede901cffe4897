"""`report`: what it draws, that names stay text, and that stored folders open or fail clearly."""

import base64
import json
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import accgossip
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings
from accgossip.report.curves import band, draw_errors
from accgossip.report.detail import read_detail
from accgossip.report.layout import layout
from accgossip.results import folder as run_folder
from accgossip.results.comparison import folder as comparison_folder
from accgossip.results.recorder import Recorder
from accgossip.topologies.generators import generate
from tests.commands import invoke

RUN_FIGURES = ("error-ticks", "error-seconds", "network", "values", "waits")
SAMPLES = Path(__file__).parents[1] / "samples"
"""Synthetic folders of format 1. Later releases must open them, so never write them again."""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def report(folder):
    invoke("report", folder)
    return Page(folder / "report.html")


def figures(folder):
    return {path.stem for path in folder.glob("figures/*")}


def test_the_frozen_run_opens_as_one_self_contained_page(tmp_path):
    invoke("report", SAMPLES / "run", "--out", tmp_path)
    page = Page(tmp_path / "report.html")
    assert "converged after 54 ticks" in page.text and "6 nodes, 7 links" in page.text
    assert all(address.startswith("data:") for address in page.addresses) and "url(" not in page.text
    embedded = {base64.b64decode(address.partition(",")[2]) for address in page.addresses}
    for name in RUN_FIGURES:
        assert (tmp_path / "figures" / f"{name}.svg").read_bytes() in embedded
        assert (tmp_path / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_frozen_comparison_opens_and_replaces_only_its_own_figures(tmp_path):
    stored = json.loads((SAMPLES / "comparison" / "comparison.json").read_text())
    again = comparison_folder.to_record(comparison_folder.load(SAMPLES / "comparison"))
    for name, row in stored["networks"][0]["methods"].items():
        assert row.items() <= again["networks"][0]["methods"][name].items()
    (tmp_path / "figures").mkdir()
    for name in ("2-network.png", "mine.png"):
        (tmp_path / "figures" / name).touch()
    invoke("report", SAMPLES / "comparison", "--out", tmp_path)
    assert "pairwise: 1 of 2 runs did not converge" in Page(tmp_path / "report.html").text
    assert figures(tmp_path) == {"1-error-ticks", "1-error-seconds", "1-network", "1-values", "mine"}


@pytest.mark.parametrize(
    ("topology", "said", "unsaid"),
    [
        (
            "cycle:6",
            ["acc2-sweep on 6 nodes", "a period of 6 ticks", "computed from its period"],
            "proven rate",
        ),
        ("path:2", ["acc2-tuned on 2 nodes", "using tuned sampling in place of a sweep"], "acc2-sweep"),
    ],
)
def test_a_sweep_is_shown_as_what_it_used(tmp_path, topology, said, unsaid):
    accgossip.simulate(topology, sampling="sweep", out=tmp_path)
    text = report(tmp_path).text
    assert all(words in text for words in said) and unsaid not in text


def test_a_comparison_shows_the_sweep_and_the_rounds(tmp_path):
    invoke("compare", "cycle:6", "--simulate", "--seeds", 1, "--out", tmp_path)
    page = report(tmp_path)
    assert {"acc2-sweep", "chebyshev"} <= set(page.texts) and "polynomial took 3 rounds" in page.text


def test_names_stay_text(tmp_path):
    names = ["<script>x()</script>", "$x$", r"$\bad{$", "=1+1", "東京", "Київ", '"><img src=x>', "a\x1bb"]
    run = accgossip.simulate(nx.cycle_graph(names))
    waits = [[k, (k + 1) % len(names), 0.1] for k in range(len(names))]
    run_folder.save(replace(run, columns=["$y_$<b>"], _detail=run._detail | {"waits": waits}), tmp_path)
    page = report(tmp_path)
    shown = {*names[:-1], r"a\x1bb"}
    assert shown <= set(page.texts) and not {"script", "b"} & page.tags and "x" not in page.addresses
    assert shown <= set(ElementTree.parse(tmp_path / "figures" / "waits.svg").getroot().itertext())
    assert "$y_$<b>" in ElementTree.parse(tmp_path / "figures" / "values.svg").getroot().itertext()


def test_a_run_that_failed_before_its_first_sample(tmp_path):
    empty = Recorder(make_plan(generate("path:3"), Settings()), ["value"], False).result("failed", 0.0, 0.0)
    run_folder.save(replace(empty, lost=["1"], reason="node '1' was lost"), tmp_path)
    assert "failed after 0 ticks: node '1' was lost" in report(tmp_path).text
    assert figures(tmp_path) == {"network"}


def test_one_node_with_a_huge_vector(tmp_path):
    accgossip.simulate("path:1", [[1e300, 2.0]], out=tmp_path)
    assert "first of 2 columns" in report(tmp_path).text
    assert figures(tmp_path) == {"network", "values"}


def test_a_network_too_large_to_draw(tmp_path):
    accgossip.simulate("complete:202", ticks=500, out=tmp_path)
    text = report(tmp_path).text
    assert "20,301 links, it is too large to draw" in text and "64 of the 202 nodes" in text


def test_a_comparison_interrupted_before_any_run(tmp_path):
    record = json.loads((SAMPLES / "comparison" / "comparison.json").read_text())
    record["status"], record["networks"][0]["runs"] = "interrupted", []
    (tmp_path / "comparison.json").write_text(json.dumps(record))
    assert "Interrupted: 0 of 4 runs finished" in report(tmp_path).text


def edit(**changes):
    return lambda text: json.dumps(json.loads(text) | changes)


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("run/result.json", lambda text: text[:90], "line"),
        ("run/result.json", lambda text: "[]", "no JSON object"),
        ("run/result.json", edit(format=2), "format 2"),
        ("run/result.json", edit(status="fine"), "'status'"),
        ("run/result.json", edit(ticks="many"), "`$.ticks`"),
        ("run/result.json", edit(seconds={}), "field `startup` - at `$.seconds`"),
        ("run/result.json", edit(values={"0": [1, 2]}), "'values'"),
        ("run/trace.csv", None, "No such file"),
        ("run/trace.csv", lambda text: "", "no rows"),
        ("run/trace.csv", lambda text: text.replace(",1.0\n", ",nan\n"), "line 2"),
        ("run/trace.csv", lambda text: "\n".join(text.splitlines()[:3]), "ends at tick 6"),
        ("run/detail.json", edit(waits=[[0, 99, 1.0]]), "out of range"),
        ("run/detail.json", edit(network=generate("path:2").to_record()), "not that of the run"),
        ("run/detail.json", edit(history={"ticks": [0], "values": [[None]]}), "history"),
        ("run/detail.json", edit(history=[1]), "`$.history`"),
        ("comparison/comparison.json", edit(format=2), "format 2"),
        ("comparison/comparison.json", edit(seeds=None), "seeds must be"),
        ("comparison/comparison.json", lambda text: text.replace('d": "pairwise', 'd": "../x'), "'method'"),
        ("comparison/runs/1-pairwise-1/result.json", None, "No such file"),
    ],
)
def test_damage_is_named_and_nothing_is_written(tmp_path, name, damage, cause):
    shutil.copytree(SAMPLES / name.partition("/")[0], folder := tmp_path / name.partition("/")[0])
    path = tmp_path / name
    if damage:
        path.write_text(damage(path.read_text()))
    else:
        path.unlink()
    message = invoke("report", folder, code=2).stderr
    assert str(path) in message and cause in message
    assert not (folder / "report.html").exists() and not figures(folder)


def test_a_folder_without_results_is_refused(tmp_path):
    assert "neither result.json nor comparison.json" in invoke("report", tmp_path, code=2).stderr
    assert "No such file" in invoke("report", tmp_path / "absent", code=2).stderr


def test_the_band_spans_the_seeds_and_its_line_ends_with_the_median_run():
    x, middle, (span, low, high) = band([(np.array([0, end]), np.array([0, -12])) for end in (10, 20, 60)])
    assert x[-1] == 20 and middle == pytest.approx(-12 * x / 20)
    assert low == pytest.approx(np.maximum(-12 * span / 10, -12)) and high == pytest.approx(-12 * span / 60)


def test_the_dashed_line_falls_at_the_proven_rate_and_a_failed_run_is_drawn_apart():
    good = accgossip.simulate("cycle:8")
    axes = Figure().subplots()
    draw_errors(axes, {"acc2": [good, replace(good, status="failed", trace=good.trace[:3])]}, "ticks")
    line, failed, dashed = (each.get_xydata() for each in axes.lines)
    assert 10 ** line[:, 1] == pytest.approx([point.relative_error for point in good.trace], rel=1e-9, abs=0)
    assert len(failed) == 3
    assert 10 ** dashed[-1, 1] == pytest.approx(
        np.exp(-good.parameters["rate"] * good.ticks), rel=1e-9, abs=0
    )


def test_waits_add_up_by_node_and_by_link():
    run = accgossip.simulate("path:3")
    run._detail["waits"] = [[0, 1, 1.0], [1, 0, 2.0], [1, 2, 4.0], [2, 1, 8.0]]
    detail = read_detail(run, Path())
    assert detail.node_waits == {0: 1, 1: 6, 2: 8} and detail.waits_caused == {0: 2, 1: 9, 2: 4}
    assert detail.link_waits == {(0, 1): 3, (1, 2): 12}


def test_nodes_keep_their_coordinates_and_those_without_get_a_place():
    grid = generate("grid:3x3")
    positions = grid.positions.copy()
    positions[4] = np.nan
    points, real = layout(replace(grid, positions=positions))
    assert np.flatnonzero(~real).tolist() == [4] and np.array_equal(points[real], positions[real])
    assert points[4] == pytest.approx([1, 1], abs=0.1)


@pytest.mark.parametrize("n", [12, 400])
def test_a_cycle_without_coordinates_is_drawn_as_a_ring(n):
    points, real = layout(generate(f"cycle:{n}"))
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    assert not real.any() and radii.min() > 0.6 * radii.max()
