"""System packages that the tests need.

`python -m tools.packages` installs Prometheus, Alertmanager, MIT Kerberos, curl and what it takes to build gssapi.
"""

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
    "krb5kdc": "krb5-kdc",
    "kdb5_util": "krb5-kdc",
    "kadmin.local": "krb5-admin-server",
    "kinit": "krb5-user",
    "krb5-config": "libkrb5-dev",
    "curl": "curl",
    "gcc": "gcc",
    "python3-config": "python3-dev",
}
"""The package that holds each program."""

_SERVICES = {"prometheus", "prometheus-alertmanager", "krb5-kdc", "krb5-admin-server"}
"""The packages that come with a service, which has the same name."""

_HOW_TO_INSTALL = """The tests need {missing}. Install and try again:
  Debian, Ubuntu:  sudo apt-get install --no-install-recommends {packages}{disable}
  Elsewhere:       put them on the PATH. They come with Prometheus, Alertmanager, MIT Kerberos, curl, GCC and Python"""

_HOW_TO_DISABLE = """
                   sudo systemctl disable --now {services}"""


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
    return shutil.which(name) or shutil.which(f"prometheus-{name}") or shutil.which(name, path="/usr/sbin")


def _packages(programs: Sequence[str]) -> list[str]:
    return sorted({_DEBIAN[name] for name in programs})


def _services(programs: Sequence[str]) -> list[str]:
    return [package for package in _packages(programs) if package in _SERVICES]


def _advice(missing: Sequence[str]) -> str:
    services = " ".join(_services(missing))
    return _HOW_TO_INSTALL.format(
        missing=", ".join(missing),
        packages=" ".join(_packages(missing)),
        disable=_HOW_TO_DISABLE.format(services=services) if services else "",
    )


def program(name: str) -> str:
    """The path of a program that the tests need, under its own name or Debian's."""
    if path := _find(name):
        return path
    raise MissingProgram(_advice([name]))


def main() -> None:
    if missing := [name for name in _DEBIAN if not _find(name)]:
        install(_packages(missing), services=_services(missing))
    if missing := [name for name in _DEBIAN if not _find(name)]:
        sys.exit(_advice(missing))


if __name__ == "__main__":
    main()
