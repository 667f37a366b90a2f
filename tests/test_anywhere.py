"""The embedded service, without the modules and signals that Windows lacks. It needs no other test file."""

import json
import os
import socket
import struct
import subprocess
import sys
import time
from contextlib import contextmanager

MAIN = """
import asyncio, os, signal, sys
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios"]))
for module, name in ((signal, "SIGHUP"), (os, "sched_getaffinity"), (os, "getuid"), (os, "fork")):
    vars(module).pop(name, None)
asyncio.SelectorEventLoop.add_signal_handler = asyncio.AbstractEventLoop.add_signal_handler
from streamscan.cli import main
main()
"""
STREAMSCAN = [sys.executable, "-c", MAIN]
CONFIG = ["--config", "streamscan.toml"]
ENVIRONMENT = os.environ | {"STREAMSCAN_WEB__PORT": "0", "STREAMSCAN_RESCAN": "1s", "PYTHONUTF8": "0"}


def answer_after_resets(port):
    """Windows' default event loop closes a port whose client resets its connection before it is accepted."""
    by_reset = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
    for _ in range(200):
        with socket.create_connection(("127.0.0.1", port), 60) as client:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, by_reset)
    with socket.create_connection(("127.0.0.1", port), 60) as client:
        client.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        return client.recv(100)


def test_from_init_to_a_page(tmp_path):
    folder = tmp_path / "with a spacé"

    def command(*arguments, status=0):
        done = subprocess.run([*STREAMSCAN, *arguments], cwd=folder, env=ENVIRONMENT, capture_output=True)
        said = (done.stdout + done.stderr).decode(errors="replace")
        assert done.returncode == status, said
        return said

    def wait_for(condition, worker):
        deadline = time.monotonic() + 500
        while not condition():
            assert worker.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.5)

    @contextmanager
    def running():
        with open(log, "wb") as file:
            worker = subprocess.Popen([*STREAMSCAN, "run", *CONFIG], cwd=folder, env=ENVIRONMENT, stderr=file)
        try:
            wait_for(lambda: '"ready"' in log.read_text(), worker)
            yield worker
        finally:
            worker.kill()
            worker.wait()

    def pages():
        lines = command("alarms", "--json", *CONFIG).splitlines()
        return [
            alarm["id"] for alarm in (json.loads(line) for line in lines if line[:1] == "{") if alarm["page"]
        ]

    log = tmp_path / "worker.log"
    subprocess.run([sys.executable, "-m", "streamscan.demo.sample", folder], check=True)
    command("init", "visits.csv", "--regions", "counties.geojson", "--embedded")
    command("send", "visits.csv", *CONFIG)
    with running() as worker:
        assert "a worker is running" in command("check", *CONFIG)
        assert "another worker is running" in command("run", *CONFIG, status=2)
        before = pages()
        command("send", "today.csv", *CONFIG)
        wait_for(lambda: len(pages()) > len(before), worker)
        command("backup", "backup.db", *CONFIG)
        port = next(json.loads(line)["port"] for line in log.read_text().splitlines() if "listening" in line)
        assert b"200 OK" in answer_after_resets(port)
    assert "no worker is running" in command("check", *CONFIG)
    with running():
        assert len(set(pages())) == len(before) + 1
