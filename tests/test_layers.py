"""Imports run one way. docs/architecture.md explains the table."""

import ast

import pytest

from tests.processes import ROOT

PACKAGE = ROOT / "accgossip"
LAYERS = [
    {"errors", "arrays", "threads"},
    {"limits"},
    {"topologies", "wire"},
    {"methods"},
    {"roles", "readers", "linear"},
    {"results"},
    {"agent", "coordinator", "collector", "node", "simulator", "report"},
    {"watch", "torch"},
    {"launch"},
    {"jobs"},
    {"cli"},
    {"__main__", "__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
PARTS = sorted({path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")})


def imports(node):
    """The modules that this code imports when it runs."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "a relative import would escape this test"
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def imported_by(part):
    paths = (PACKAGE / part).rglob("*.py") if (PACKAGE / part).is_dir() else [PACKAGE / f"{part}.py"]
    return {name for path in paths for name in imports(ast.parse(path.read_text("utf-8")))}


def parts_imported_by(part):
    return {name.split(".")[1] for name in imported_by(part) if name.startswith("accgossip.")} - {part}


def test_the_table_covers_the_package():
    assert sorted(LEVEL) == PARTS


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_lower_layers(part):
    assert {other for other in parts_imported_by(part) if LEVEL[other] >= LEVEL[part]} == set()


def test_only_the_torch_module_imports_torch():
    assert [part for part in PARTS if any(name.split(".")[0] == "torch" for name in imported_by(part))] == [
        "torch"
    ]
