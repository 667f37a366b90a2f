"""Imports point one way, and the engine and all below it do no I/O."""

import ast
import subprocess
import sys
from collections import Counter

import pytest

from streamscan.scan.catalog import STATISTICS
from tests.shared import ROOT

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


def imports(layer, but=()):
    package = ROOT / "streamscan"
    for path in [*package.glob(f"{layer}.py"), *package.glob(f"{layer}/**/*.py")]:
        for node in ast.walk(ast.parse("" if path.name in but else path.read_text())):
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
    used = list(imports(layer, but=["waiting.py"]))
    assert not {parts[0] for parts in used} & IO
    assert not [parts for parts in used if parts[:3] == ["streamscan", "base", "waiting"]]


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "streamscan", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "linelist" in run.stdout and {"typer", "streamscan.cli.flags"} <= loaded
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


def test_detecting_reads_the_tallies_and_no_visit():
    used = imports("engine", but=["engine.py", "warm_up.py"])
    of_counting = {parts[2] for parts in used if parts[:2] == ["streamscan", "cases"]}
    assert "tallies" in of_counting and not of_counting & {
        "ledger",
        "reading",
        "table",
        "joining",
        "episodes",
        "owners",
        "quality",
    }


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
