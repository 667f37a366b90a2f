"""System packages that the tests need. `python -m tools.packages` installs Prometheus and Alertmanager."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

_DEBIAN = {
    "prometheus": "prometheus",
    "promtool": "prometheus",
    "alertmanager": "prometheus-alertmanager",
    "amtool": "prometheus-alertmanager",
}
"""The package that holds each program. Its service has the same name."""

_HOW_TO_INSTALL = """The tests need {missing}. Install and try again:
  Debian, Ubuntu:  sudo apt-get install --no-install-recommends {packages}
                   sudo systemctl disable --now {packages}
  Elsewhere:       put the programs from the releases of Prometheus and Alertmanager on the PATH"""


class MissingProgram(RuntimeError):
    """Says what to install."""


def _run(*command: str, root: bool = True) -> bool:
    if root and os.geteuid() != 0:
        command = ("sudo", "-n", *command)
    print(" ".join(command), file=sys.stderr)
    if not shutil.which(command[0]):
        return False
    return subprocess.run(command, stdin=subprocess.DEVNULL, stdout=sys.stderr).returncode == 0


def install(
    apt: Sequence[str], dnf: Sequence[str] = (), brew: Sequence[str] = (), services: Sequence[str] = ()
) -> None:
    """Use the system's package manager, if that needs no password.

    Debian starts a package's daemon at once and at every boot, on all interfaces. It will not start `services`.
    """
    if shutil.which("apt-get"):
        guarded = services and Path("/run/systemd/system").is_dir()
        if guarded and not _run("systemctl", "mask", *services):
            return
        try:
            _run("apt-get", "update", "-qq")  # One unreachable source fails this, and need not matter.
            _run(
                "apt-get", "-o", "DPkg::Lock::Timeout=300", "install", "-qqy", "--no-install-recommends", *apt
            )
        finally:
            if guarded:
                _run("systemctl", "unmask", *services)
                _run("systemctl", "disable", *services)
    elif dnf and shutil.which("dnf"):
        _run("dnf", "install", "-y", *dnf)
    elif brew and shutil.which("brew"):
        _run("brew", "install", *brew, root=False)


def _find(name: str) -> str | None:
    return shutil.which(name) or shutil.which(f"prometheus-{name}")


def _packages(programs: Sequence[str]) -> list[str]:
    return sorted({_DEBIAN[name] for name in programs})


def _advice(missing: Sequence[str]) -> str:
    return _HOW_TO_INSTALL.format(missing=", ".join(missing), packages=" ".join(_packages(missing)))


def program(name: str) -> str:
    """The path of `prometheus`, `promtool`, `alertmanager` or `amtool`, under its own name or Debian's."""
    if path := _find(name):
        return path
    raise MissingProgram(_advice([name]))


def main() -> None:
    if missing := [name for name in _DEBIAN if not _find(name)]:
        install(_packages(missing), services=_packages(missing))
    if missing := [name for name in _DEBIAN if not _find(name)]:
        sys.exit(_advice(missing))


if __name__ == "__main__":
    main()
