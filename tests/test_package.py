"""The package as a whole: its public names, its layers, and its docstrings' examples."""

import ast
import doctest
import importlib
import pkgutil
import subprocess
import sys

import pytest

import accgossip
from tests.processes import ROOT, command

MODULES = [
    module.name
    for module in pkgutil.walk_packages(accgossip.__path__, "accgossip.")
    if not module.name.endswith("__main__")
]
ROLES = {"agent", "coordinator", "collector", "node"}


def test_the_examples_in_docstrings():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) and not sum(result.failed for result in results)


def test_every_public_name_loads_and_every_error_is_a_gossip_error():
    public = [getattr(accgossip, name) for name in accgossip.__all__]
    errors = [thing for thing in public if thing.__name__.endswith("Error")]
    assert errors and all(issubclass(error, accgossip.GossipError) for error in errors)


def test_help_lists_every_command():
    listed = command("--help").stdout.partition("Commands:")[2]
    expected = "run simulate inspect compare report coordinator collector agent compose keygen peer"
    assert [line.split()[0] for line in listed.strip().splitlines()] == expected.split()


@pytest.mark.parametrize("package", sorted(ROLES | {"wire", "methods", "topologies"}))
def test_imports_run_one_way(package):
    imported = {
        node.module.split(".")[1]
        for path in (ROOT / "accgossip" / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("accgossip.")
    }
    assert imported and not imported & ((ROLES | {"cli", "launch"}) - {package})


@pytest.mark.parametrize("module", ["launch.supervisor", "cli.agent", "cli.run", "node.embedded"])
def test_starting_needs_no_heavy_library(module):
    script = f"import sys, accgossip.{module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"scipy", "networkx", "matplotlib", "numba", "rich"} & set(loaded.stdout.split())
