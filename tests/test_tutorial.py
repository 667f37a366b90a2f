"""Runs the tutorial's commands as they are written, but on free ports, and looks for the output that it shows."""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.service.deployment import until
from tests.shared import ROOT
from tools.broker import free_ports

OWN_TERMINAL = "# In a terminal of its own"


def as_pattern(line):
    """`...` stands for anything. Dates and totals change from day to day, but counts under 100 must hold."""
    pieces = re.split(r"(\.\.\.|\d{4}-\d\d-\d\d|\d+,\d{3}(?= ))", line)
    free = [".*" if piece == "..." else "[-,0-9]+" for piece in pieces[1::2]]
    return "^" + "".join(re.escape(a) + b for a, b in zip(pieces[::2], [*free, "$"], strict=True))


@pytest.fixture(autouse=True)
def interruptible():
    """A shell's background job ignores Ctrl-C, and so would all that it starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def interrupt(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGINT)
    try:
        process.wait(60)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise


@pytest.mark.installed
def test_the_tutorial_leads_to_a_live_alarm(tmp_path):
    ports = dict(zip(("9092", "8080", "9000"), map(str, free_ports(3)), strict=True))
    text = re.sub(
        rf"\b({'|'.join(ports)})\b", lambda port: ports[port[0]], (ROOT / "docs/tutorial.md").read_text()
    )
    for name in ("Makefile", "tools"):
        (tmp_path / name).symlink_to(ROOT / name)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "TZ": f"Etc/GMT{datetime.now(UTC).hour - 12:+d}",  # where midnight is far off
        "PORT": ports["9092"],
        "MAKEFLAGS": "",
        "STREAMSCAN_KAFKA__BOOTSTRAP": f"127.0.0.1:{ports['9092']}",
        "STREAMSCAN_WEB__PORT": ports["8080"],
    }
    screen, folder, servers = tmp_path / "screen", tmp_path / "folder", []
    folder.write_text(str(tmp_path))

    def shows(line):
        assert all(server.poll() is None for server in servers), screen.read_text()
        return re.search(as_pattern(line), screen.read_text(), re.MULTILINE)

    with ExitStack() as stack:
        output = stack.enter_context(open(screen, "ab"))
        stack.callback(lambda: print(screen.read_text()))
        terminal = {"env": environment, "stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        for prose, language, block in re.findall(
            r"(.*?)^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL
        ):
            if "Stop the worker with Ctrl-C" in prose:
                (worker,) = (server for server in servers if "streamscan run" in server.args[-1])
                interrupt(worker)
                servers.remove(worker)
            if language == "text":
                for line in block.splitlines():
                    until(lambda line=line: shows(line), line, timeout=200)
            elif block.startswith(OWN_TERMINAL):
                command = ["bash", "-c", f"exec {block.removeprefix(OWN_TERMINAL).strip()}"]
                servers.append(subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **terminal))
                stack.callback(interrupt, servers[-1])
            else:
                script = f"{block}pwd > '{folder}'"
                subprocess.run(
                    ["bash", "-ec", script], cwd=folder.read_text().strip(), check=True, **terminal
                )
    told = re.findall(r"^(test|page|update|end): ", screen.read_text(), re.MULTILINE)
    assert told == ["test", "page", "update"]
