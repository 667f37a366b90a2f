"""Runs each benchmark in a process of its own, so that its peak memory is its own."""

from __future__ import annotations

import argparse
import os
import platform
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Unavailable


def names() -> list[str]:
    modules = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [module.stem for module in modules if "\ndef run(" in module.read_text()]


def report(name: str, quick: bool) -> bool:
    """Returns whether every target was met."""
    module, met = import_module(f"benchmarks.{name}"), True
    print(f"\n{name}: {(module.__doc__ or '').partition(chr(10))[0]}", flush=True)
    try:
        for figure in module.run(quick):
            print(f"  {figure}", flush=True)
            met &= figure.met
    except Unavailable as reason:
        print(f"  skipped: {reason}")
    return met


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Exits with 1 if a target is missed."
    )
    parser.add_argument("names", nargs="*", metavar="name", help=f"any of {', '.join(names())}; default: all")
    parser.add_argument(
        "--quick", action="store_true", help="smaller jobs, for a rough figure; no target fails"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(names()):
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; there are {', '.join(names())}")
    if len(arguments.names) == 1:
        return int(not report(arguments.names[0], arguments.quick) and not arguments.quick)
    print(f"{platform.machine()}, {os.cpu_count()} CPUs, Python {platform.python_version()}", flush=True)
    command = [sys.executable, "-m", "benchmarks", *["--quick"] * arguments.quick]
    failed = [name for name in arguments.names or names() if subprocess.call([*command, name])]
    if failed:
        print(f"\nMissed a target or failed: {', '.join(failed)}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
