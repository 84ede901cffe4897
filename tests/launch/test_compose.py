"""The folder that `accgossip compose` writes. tests/containers runs such folders in a real engine."""

import itertools
import json
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml

import accgossip
from accgossip.cli.container_entry import new_run_folder
from accgossip.launch.deploy.services import service_names
from accgossip.wire.keys import read_key
from tests.commands import invoke
from tests.processes import ROOT, finish, free_addresses, result_of, start

SAMPLE = ROOT / "tests" / "samples" / "deployment"
ODD_NAMES = ['St. Mary\'s "A": #1', "$HOME ${X:-y} $$", "北京 Ж 🛰", "-x {{.Node.ID}} \\n", "no"]


def write_odd_network(folder):
    """A path through `ODD_NAMES`, and a vector for each node."""
    graph, values = folder / "graph.json", folder / "values.json"
    links = [{"source": a, "target": b} for a, b in itertools.pairwise(ODD_NAMES)]
    graph.write_text(json.dumps({"nodes": [{"id": name} for name in ODD_NAMES], "links": links}))
    values.write_text(json.dumps({name: [(k + 1) / 7, -1e-7 / (k + 3)] for k, name in enumerate(ODD_NAMES)}))
    return graph, values


def read_yaml(path):
    return yaml.safe_load(path.read_bytes())


def run_without_containers(folder):
    """Start each service's own command on loopback, with the files of its secrets in their place."""
    document, (address,) = read_yaml(folder / "docker-compose.yml"), free_addresses(1)
    processes = {}
    for name, service in document["services"].items():
        words = [word.replace("$$", "$") for word in service["command"]]
        for secret in service.get("secrets", ()):
            source = str(folder / document["secrets"][secret]["file"])
            words = [word.replace(f"/run/secrets/{secret}", source) for word in words]
        flag = "--listen" if name == "coordinator" else "--coordinator"
        processes[name] = start(*words, flag, address, env={"ACCGOSSIP_JSON": "1"})
    ended = {name: finish(process) for name, process in processes.items()}
    assert {done.returncode for done in ended.values()} == {0}, ended
    return result_of(ended["collector"])


@pytest.mark.filterwarnings("ignore:.*make a vector")
def test_odd_names_and_vectors_give_the_bits_of_simulate(tmp_path, no_orphans):
    graph, values = write_odd_network(tmp_path)
    invoke("compose", graph, "--values", values, "--out", tmp_path / "d", "--sampling=tuned", "--seed=3")
    result = run_without_containers(tmp_path / "d")
    assert sorted(result["values"]) == sorted(ODD_NAMES)
    assert result["values"] == accgossip.simulate(graph, values, sampling="tuned", seed=3).values


def test_a_folder_of_format_1_still_runs(no_orphans):
    result, then = run_without_containers(SAMPLE), json.loads((SAMPLE / "expected.json").read_bytes())
    assert {name: result[name] for name in then} == then


@pytest.mark.parametrize(("flags", "file"), [([], "docker-compose.yml"), (["--swarm"], "stack.yml")])
def test_a_value_is_in_one_file_that_one_service_is_given(tmp_path, flags, file):
    values, out = {"0": 101.125, "1": 202.375, "2": 303.625}, tmp_path / "d"
    invoke("compose", "path:3", "--values", "-", "--out", out, *flags, input=json.dumps(values))
    document = read_yaml(out / file)
    for node, value in values.items():
        (holder,) = [
            path for path in out.rglob("*") if path.is_file() and str(value).encode() in path.read_bytes()
        ]
        (secret,) = [name for name, source in document["secrets"].items() if out / source["file"] == holder]
        (given,) = [s["command"] for s in document["services"].values() if secret in s.get("secrets", ())]
        assert f"--node={node}" in given
        assert holder.parent.stat().st_mode & 0o077 == 0


def test_a_stack_has_its_key_as_a_secret_outside_the_image(tmp_path):
    output = invoke("compose", "path:2", "--out", tmp_path, "--swarm").output
    document, key = read_yaml(tmp_path / "stack.yml"), tmp_path / "cluster.key"
    assert tmp_path / document["secrets"]["key"]["file"] == key
    assert read_key(key).public and key.stat().st_mode & 0o077 == 0
    for service in document["services"].values():
        assert "key" in service["secrets"]
        assert service["environment"]["ACCGOSSIP_KEY"] == "/run/secrets/key"
    secret = key.read_text().strip()
    assert [
        path for path in tmp_path.rglob("*") if path.is_file() and secret.encode() in path.read_bytes()
    ] == [key]
    assert secret not in output


def test_service_names_are_distinct_host_names():
    nodes = ["a", "A", "a-1", "a 1", "x", "é", "è", "", "x-5", "n" * 90, "n" * 91, "coordinator", "K", "k"]
    names = service_names(nodes)
    assert len(set(names)) == len(nodes)
    assert all(name.isascii() and name.replace("-", "").isalnum() and len(name) < 40 for name in names)


def test_force_replaces_the_deployment_and_keeps_the_rest(tmp_path):
    invoke("compose", "path:3", "--out", tmp_path, "--swarm")
    key = (tmp_path / "cluster.key").read_text()
    kept = [tmp_path / "results" / "run-1", tmp_path / "image" / "wheels", tmp_path / "values" / "mine"]
    for folder in kept:
        folder.mkdir(parents=True)
    assert "--force" in invoke("compose", "path:2", "--out", tmp_path, code=2).output
    assert (tmp_path / "values" / "node-2.json").exists()
    invoke("compose", "path:2", "--out", tmp_path, "--force")
    assert not (tmp_path / "values" / "node-2.json").exists() and not (tmp_path / "stack.yml").exists()
    assert all(folder.is_dir() for folder in kept) and (tmp_path / "cluster.key").read_text() == key


def test_a_value_too_long_for_a_swarm_secret_is_refused_before_anything_is_written(tmp_path):
    wide = json.dumps({"0": [1 / 3] * 30_000, "1": [0.0] * 30_000})
    said = invoke(
        "compose", "path:2", "--values", "-", "--out", tmp_path / "d", "--swarm", input=wide, code=2
    ).output
    assert "Swarm secret" in said and not (tmp_path / "d").exists()


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda record: {**record, "format": 2}, "it has format 2, and this release reads 1"),
        (lambda record: {**record, "plan": {}}, "not a valid plan"),
        (lambda record: {**record, "columns": []}, "length >= 1 - at `$.columns`"),
        (lambda record: [record], "no JSON object"),
    ],
)
def test_a_damaged_record_is_refused_by_name(tmp_path, damage, complaint):
    record = tmp_path / "deployment.json"
    record.write_text(json.dumps(damage(json.loads((SAMPLE / record.name).read_bytes()))))
    said = invoke("coordinator", "--deployment", tmp_path, code=2).output
    assert complaint in said and str(record) in said


@pytest.mark.parametrize(
    ("extra", "named"), [("--seed=1", "--seed"), ("cycle:3", "topology"), ("--values=v.csv", "--values")]
)
def test_the_coordinator_refuses_to_ignore_what_a_deployment_fixes(extra, named):
    assert f"leave out {named}," in invoke("coordinator", "--deployment", SAMPLE, extra, code=2).output


def test_the_image_folder_is_a_project_with_the_real_dockerfile_and_needs_no_checkout(tmp_path):
    invoke("compose", "path:2", "--out", tmp_path / "first")
    image = tmp_path / "first" / "image"
    assert (image / "Dockerfile").read_bytes() == (ROOT / "Dockerfile").read_bytes()
    ours, theirs = (tomllib.loads((at / "pyproject.toml").read_text()) for at in (ROOT, image))
    assert sorted(theirs["project"]["dependencies"]) == sorted(ours["project"]["dependencies"])
    assert theirs["build-system"] == ours["build-system"]
    carried = set(theirs["tool"]["setuptools"]["package-data"]["*"])
    assert carried >= set(ours["tool"]["setuptools"]["package-data"]["*"])

    shutil.copytree(image / "accgossip", tmp_path / "accgossip")  # The package alone, as a wheel installs it.
    again = [sys.executable, "-m", "accgossip", "compose", "path:2", "--out", "second"]
    subprocess.run(again, cwd=tmp_path, check=True, capture_output=True, timeout=60)
    assert (tmp_path / "second" / "image" / "Dockerfile").read_bytes() == (ROOT / "Dockerfile").read_bytes()


def test_each_run_gets_a_folder_after_the_last(tmp_path):
    assert new_run_folder(tmp_path).name == "run-1"
    (tmp_path / "run-9").mkdir()
    (tmp_path / "run-best").mkdir()
    assert [new_run_folder(tmp_path).name for _ in range(2)] == ["run-10", "run-11"]
