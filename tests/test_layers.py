"""Imports run one way. docs/architecture.md explains the table."""

import ast
import graphlib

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


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports(source):
    """The dotted names that this code imports, also inside functions and under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would escape this test"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def circle(imported):
    """Some modules that import each other in a circle, or none, given the names that each imports."""
    graph = {
        module: {name if name in imported else name.rpartition(".")[0] for name in names}
        for module, names in imported.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return set()


IMPORTED = {module_name(path): set(imports(path.read_text("utf-8"))) for path in PACKAGE.rglob("*.py")}


def imported_by(part):
    paths = (PACKAGE / part).rglob("*.py") if (PACKAGE / part).is_dir() else [PACKAGE / f"{part}.py"]
    return {name for path in paths for name in IMPORTED[module_name(path)]}


def parts_imported_by(part):
    return {name.split(".")[1] for name in imported_by(part) if name.startswith("accgossip.")} - {part}


def test_the_table_covers_the_package():
    assert sorted(LEVEL) == PARTS


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_lower_layers(part):
    assert {other for other in parts_imported_by(part) if LEVEL[other] >= LEVEL[part]} == set()


def test_no_modules_import_each_other_in_a_circle():
    assert circle(IMPORTED) == set()


@pytest.mark.parametrize(
    "source",
    [
        "if TYPE_CHECKING:\n    from accgossip.results.result import Result",
        "def late():\n    import accgossip.results.result",
        "from accgossip.results import result",
    ],
)
def test_a_circle_is_found_however_its_import_is_written(source):
    closed = IMPORTED | {"accgossip.errors": set(imports(source))}
    assert {"accgossip.errors", "accgossip.results.result"} <= circle(closed)


def test_only_the_torch_module_imports_torch():
    assert [part for part in PARTS if any(name.split(".")[0] == "torch" for name in imported_by(part))] == [
        "torch"
    ]
