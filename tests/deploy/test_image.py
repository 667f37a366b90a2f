"""What can be told of the image without building it."""

import os
import sys

import pytest

from tests.deploy.files import run, tool
from tests.shared import ROOT

_UNCOMPILED = """
import importlib, pkgutil, sys, numba, streamscan
from streamscan.cli.compile import compile
from streamscan.base.compiled import Callback

compile()
for found in pkgutil.walk_packages(streamscan.__path__, "streamscan."):
    if found.name.split(".")[1] in ("base", "cases", "scan", "engine"):
        importlib.import_module(found.name)
for name, module in list(sys.modules.items()):
    for key, value in vars(module).items() if name.startswith("streamscan.") else ():
        if isinstance(value, Callback):
            print(name, key, value._function.address is not None)
        elif numba.extending.is_jitted(value) and value.stats.cache_path:
            called_by_kernels = any(
                numba.extending.is_jitted(other) and key in other.py_func.__code__.co_names
                for other in vars(module).values()
            )
            print(name, key, bool(value.signatures or called_by_kernels))
"""


def test_hadolint_finds_nothing():
    run(tool("hadolint"), "--failure-threshold", "style", ROOT / "docker" / "Dockerfile")


def test_compile_reaches_every_kernel():
    lines = run(sys.executable, "-c", _UNCOMPILED).splitlines()
    assert "streamscan.scan.kernels.flexible search_flexible True" in lines
    assert [line for line in lines if line.endswith("False")] == []


@pytest.fixture
def launch(tmp_path):
    """Runs the image's launcher in front of a program that prints its environment."""
    (tmp_path / "kernels").mkdir()
    (tmp_path / "kernels" / "scan.nbi").write_text("compiled")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "streamscan").symlink_to("/usr/bin/env")

    def launch(flags, **environment):
        (tmp_path / "cpuinfo").write_text(f"flags : {flags}\n")
        script = (ROOT / "docker" / "streamscan").read_text()
        for real, ours in (("/opt/streamscan", ""), ("/proc/cpuinfo", "cpuinfo"), ("/dev/shm", "bin")):
            script = script.replace(real, str(tmp_path / ours))
        environment = {"PATH": os.environ["PATH"], "TMPDIR": str(tmp_path), **environment}
        return dict(line.split("=", 1) for line in run("sh", "-c", script, env=environment).splitlines())

    return launch


@pytest.mark.parametrize(
    ("flags", "target"),
    [
        ("sse2 avx2 bmi1 bmi2 f16c fma abm movbe avx512f", "x86-64-v3"),
        ("sse2 avx2 bmi1 bmi2 f16c fma4 abm movbe", "generic"),
        ("fp asimd", "generic"),
    ],
)
def test_kernels_are_keyed_by_a_class_of_cpu_that_this_one_can_run(launch, flags, target):
    environment = launch(flags)
    assert (environment["NUMBA_CPU_NAME"], environment["NUMBA_CPU_FEATURES"]) == (target, "")


def test_numba_gets_a_copy_of_the_kernels_wherever_there_is_room(launch, tmp_path):
    for scratch, folder in ((tmp_path, tmp_path), (tmp_path / "absent", tmp_path / "bin")):
        copy = folder / f"streamscan-kernels-{os.getuid()}"
        assert launch("", TMPDIR=str(scratch))["NUMBA_CACHE_DIR"] == str(copy)
        assert (copy / "scan.nbi").read_text() == "compiled"
    assert launch("", NUMBA_CACHE_DIR="/mine")["NUMBA_CACHE_DIR"] == "/mine"
