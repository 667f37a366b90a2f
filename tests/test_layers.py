"""Imports point one way, and the engine and all below it do no I/O."""

import ast
import subprocess
import sys
from collections import Counter

import pytest

from streamscan.scan.catalog import STATISTICS
from tests.shared import ROOT
from tests.simulated import engine_of

LAYERS = ["base", "scan", "cases", "readers", "engine", "config", "oncall", "service"]
LAYERS += ["analysis", "evaluation", "demo", "api", "cli"]
IO = {
    "aiohttp",
    "aiokafka",
    "asyncio",
    "faust",
    "kafka",
    "prometheus_client",
    "rich",
    "socket",
    "sqlite3",
    "typer",
}


def imports(layer):
    package = ROOT / "streamscan"
    for path in [*package.glob(f"{layer}.py"), *package.glob(f"{layer}/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


def test_every_package_has_its_place():
    names = {
        path.stem
        for path in (ROOT / "streamscan").iterdir()
        if path.name[0] != "_" and path.suffix != ".typed"
    }
    assert names <= set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up_the_list(layer):
    used = {parts[1] for parts in imports(layer) if parts[0] == "streamscan" and len(parts) > 1}
    assert not used & set(LAYERS[LAYERS.index(layer) + 1 :])


@pytest.mark.parametrize("layer", LAYERS[: LAYERS.index("engine") + 1])
def test_the_engine_imports_no_io(layer):
    assert not {parts[0] for parts in imports(layer)} & IO


def test_help_loads_no_heavy_library():
    code = "import sys, streamscan.cli; print(*sys.modules)"
    loaded = set(
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout.split()
    )
    assert not loaded & {"numba", "scipy", "faust", "kafka", "shapely", "matplotlib", "aiohttp"}


def sources():
    for path in (ROOT / "streamscan").rglob("*.py"):
        yield path.relative_to(ROOT / "streamscan"), list(ast.walk(ast.parse(path.read_text())))


def test_every_class_says_what_it_is_for():
    classes = [(path, node) for path, nodes in sources() for node in nodes if isinstance(node, ast.ClassDef)]
    assert [f"{path}: {node.name}" for path, node in classes if not ast.get_docstring(node)] == []


def test_one_name_means_one_class():
    names = [node.name for _, nodes in sources() for node in nodes if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(names).items() if count > 1 and name[0] != "_"] == []


def test_other_packages_see_nothing_of_an_engine_that_changes():
    assert [name for name in vars(engine_of()) if name[0] != "_"] == ["settings", "regions", "calendar"]
    reaching_in = [
        f"{path}:{node.lineno}"
        for path, nodes in sources()
        for node in nodes
        if isinstance(node, ast.Attribute)
        and node.attr[0] == "_"
        and ast.unparse(node.value).endswith("engine")
    ]
    assert reaching_in == []


def test_only_the_scan_package_compares_the_name_of_a_statistic():
    asking = [
        f"{path}:{node.lineno}"
        for path, nodes in sources()
        for node in nodes
        if isinstance(node, ast.Compare) and path.parts[0] != "scan"
        for part in ast.walk(node)
        if isinstance(part, ast.Constant) and part.value in STATISTICS
    ]
    assert asking == []
