"""The disk cache of kernels, in a copy of the decorators with two small kernels beside it."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.shared import ROOT

HELPER = "from streamscan.base.compiled import inlined\n\n@inlined\ndef part():\n    return {}\n"
KERNEL = """from streamscan.base.compiled import compiled
from streamscan.helper import part

@compiled
def whole():
    return part()

print(whole(), "cached" if whole.stats.cache_hits else "compiled")
"""


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "streamscan"
    (package / "base").mkdir(parents=True)
    shutil.copy(ROOT / "streamscan" / "base" / "compiled.py", package / "base")
    for name, source in {"__init__": "", "helper": HELPER.format(1), "kernel": KERNEL}.items():
        (package / f"{name}.py").write_text(source)
    return package


def run(package, **environment):
    inherited = {
        name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "PYTHONPATH")
    }
    command = [sys.executable, "-B", "-m", "streamscan.kernel"]
    return subprocess.check_output(
        command, cwd=package.parent, env=inherited | environment, text=True
    ).strip()


def test_a_change_to_a_helper_in_another_file_empties_the_cache(package):
    assert run(package) == "1 compiled"
    os.utime(package / "kernel.py", (0, 0))
    assert run(package) == "1 cached"
    (package / "helper.py").write_text(HELPER.format(2))
    assert run(package) == "2 compiled"


def test_kernels_run_where_no_cache_can_be_written(package):
    blocked = package / "__pycache__"
    blocked.touch()  # a file where the folder would go stops even root
    assert run(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "1 compiled"


def test_compiling_is_announced_and_a_cached_kernel_loads_without_the_compiler(package):
    report = "import sys; print('numba.np.arraymath' in sys.modules)\n"
    (package / "kernel.py").write_text(KERNEL + report)
    inherited = {
        name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "PYTHONPATH")
    }
    command = [sys.executable, "-B", "-m", "streamscan.kernel"]
    first, second = (
        subprocess.run(command, cwd=package.parent, env=inherited, text=True, capture_output=True)
        for _ in range(2)
    )
    assert (first.stdout.split(), first.stderr[:9]) == (["1", "compiled", "True"], "compiling")
    assert (second.stdout.split(), second.stderr) == (["1", "cached", "False"], "")
