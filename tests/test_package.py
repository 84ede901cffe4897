"""The package as a whole: its public names, and its docstrings."""

import doctest
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys

import pytest

import accgossip
from tests.processes import command

MODULES = [
    module.name
    for module in pkgutil.walk_packages(accgossip.__path__, "accgossip.")
    if not module.name.endswith("__main__") and not module.name.startswith("accgossip.torch")
]


def test_the_examples_in_docstrings():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) and not sum(result.failed for result in results)


def test_every_public_name_loads_and_every_error_is_a_gossip_error():
    public = [getattr(accgossip, name) for name in accgossip.__all__]
    errors = [thing for thing in public if thing.__name__.endswith("Error")]
    assert errors and all(issubclass(error, accgossip.GossipError) for error in errors)


def documented_callables():
    for name in accgossip.__all__:
        thing = getattr(accgossip, name)
        yield name, thing
        for member in vars(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_") and inspect.isroutine(getattr(thing, member)):
                yield f"{name}.{member}", getattr(thing, member)


@pytest.mark.parametrize(
    ("name", "thing"), list(documented_callables()), ids=lambda each: each if type(each) is str else ""
)
def test_a_public_docstring_names_every_argument(name, thing):
    is_made_by_users = name == "Node" or not inspect.isclass(thing)
    arguments = set(inspect.signature(thing).parameters) - {"self"} if is_made_by_users else set()
    # `run` takes the arguments of `simulate`, and refers to it for them.
    text = inspect.getdoc(thing) + (inspect.getdoc(accgossip.simulate) if name == "run" else "")
    assert text and not arguments - set(re.findall(r"\w+", text))


def test_help_lists_every_command():
    listed = command("--help").stdout.partition("Commands:")[2]
    expected = (
        "run simulate track spawn inspect compare report coordinator collector agent compose keygen peer"
        " status"
    )
    assert [line.split()[0] for line in listed.strip().splitlines()] == expected.split()


@pytest.mark.parametrize(
    "module", ["launch.supervisor", "cli.agent", "cli.run", "node.embedded", "jobs.spawn.function"]
)
def test_starting_needs_no_heavy_library(module):
    script = f"import sys, accgossip.{module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"scipy", "networkx", "matplotlib", "numba", "rich"} & set(loaded.stdout.split())
