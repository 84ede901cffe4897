import json

import pytest
from click.testing import CliRunner

import accgossip
from accgossip.cli import cli
from accgossip.methods.settings import PAIR_METHODS


def inspect(*arguments, **options):
    return CliRunner().invoke(cli, ["inspect", *map(str, arguments)], catch_exceptions=False, **options)


@pytest.fixture
def files(read):
    graph = read.file("km;From;To\n2,5;a;b\n1;b;c\n3;c;a\n1;a;a\n", "links.csv")
    return graph, "--values", read.file("node,temp,rain\nc,6,0\na,1,3\nb,2,0\n", "values.csv")


def test_it_shows_how_both_files_were_understood(files):
    shown = inspect(*files, "--column", "temp")
    assert shown.exit_code == 0
    for words in (
        "links.csv: separated by semicolons",
        "links.csv: edge list with its ends in columns 'From', 'To'",
        "values.csv: node names in column 'node'",
        "values.csv: values in column 'temp'",
        "3 nodes, 3 links",
        "'a' = 1, 'b' = 2, 'c' = 6",
        "1 to 6",
        "λ₂ = 3, ν = 2",
        "average   3  ('temp')",
    ):
        assert words in shown.stdout
    assert "dropped 1 self-loop" in shown.stderr


def test_json_is_alone_on_standard_output(files):
    facts = json.loads(inspect(*files, "--json").stdout)
    assert [facts[key] for key in ("nodes", "edges", "lambda2", "nu")] == pytest.approx([3, 3, 3, 2])
    assert (facts["columns"], facts["true_average"]) == (["temp", "rain"], [3, 1])
    assert any("rows matched to nodes by id" in line for line in facts["reading"])
    assert set(PAIR_METHODS) <= facts["predicted_ticks"].keys()


def test_acceleration_is_predicted_on_a_cycle():
    ticks = json.loads(inspect("cycle:64", "--json").stdout)["predicted_ticks"]
    assert 6 * ticks["acc2"] < ticks["pairwise"]


def test_it_shows_the_checked_rate_of_the_sweep_that_a_run_uses():
    flags = "cycle:16", "--sampling", "sweep", "--link-delay", 5
    facts, run = (
        json.loads(inspect(*flags, "--json").stdout),
        accgossip.simulate("cycle:16", sampling="sweep"),
    )
    assert facts["sweep"].items() <= run.parameters.items() and facts["fallback"] is None
    assert facts["rates"]["acc2-sweep"] == facts["sweep"]["rate"] > facts["rates"]["acc2-tuned"]
    # Two matchings of eight edges, so the chain grows by one every eight ticks.
    forecast = {"method": "acc2-sweep", "link_delay_ms": 5, "ticks": run.ticks, "chain": run.ticks / 8}
    assert facts["forecast"] == forecast
    assert f"a checked rate of {run.parameters['rate']:.4g} a tick" in inspect(*flags).stdout


def test_it_says_why_there_is_no_sweep():
    flags = "path:2", "--sampling", "sweep", "--link-delay", 5
    facts = json.loads(inspect(*flags, "--json").stdout)
    assert (facts["sweep"], facts["forecast"]["method"]) == (None, "acc2-tuned")
    assert f"using tuned sampling in place of a sweep: {facts['fallback']}" in inspect(*flags).stdout


@pytest.mark.parametrize("n", [1, 2])
def test_the_smallest_networks(n):
    assert json.loads(inspect(f"path:{n}", "--json", "--link-delay", 5).stdout)["nodes"] == n
    assert f"{n} node" in inspect(f"path:{n}").stdout


def test_flags_reach_the_readers(read):
    stations = read.file("id,lat,lon\na,0,0\nb,0,0.3\nc,0,0.6\nd,0,9\n")
    flags = "--radius", "40km", "--largest-component", "--values", "-", "--transpose", "--decimal", "comma"
    facts = json.loads(inspect(stations, *flags, "--json", input="c;b;a\n1,000;2;6\n").stdout)
    assert (facts["nodes"], facts["edges"], facts["true_average"]) == (3, 2, 3)


@pytest.mark.parametrize("name", ["inspect", "simulate", "run"])
@pytest.mark.parametrize(
    ("graph", "values", "cause"),
    [
        ("a b\nc d\n", "a,1\n", "2 components"),
        ("a b\n", "a,1\n", "no value for node 'b'"),
        ("a b\n", "a,1\nb,2\na,3\n", "line 3: node 'a' is repeated"),
        ("a b\n", "a,1\nb,NaN\n", "line 2: NaN"),
    ],
)
def test_bad_input_exits_2_with_its_cause(read, name, graph, values, cause):
    arguments = [name, str(read.file(graph)), "--values", "-", "--json"]
    refused = CliRunner().invoke(cli, arguments, input=values, catch_exceptions=False)
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert cause in refused.stderr
