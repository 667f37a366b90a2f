"""Workers as real processes on a real broker, and the commands that a user would run beside them."""

import io
import json
import os
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from contextlib import ExitStack, closing, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamscan.base.waiting import REAL_TIME
from streamscan.cli import main
from streamscan.config import load_config, open_site
from streamscan.service.commands.lookup import accepted_records, layout_of
from streamscan.service.counting.checkpoint import Checkpoint
from streamscan.service.counting.replica import Replica
from streamscan.service.log import connect
from streamscan.service.log.topics import Topics
from streamscan.service.shards.replica import ShardedReplica

ROOT = Path(__file__).resolve().parents[2]
STREAMSCAN = [sys.executable, "-c", "from streamscan.cli import main; main()"]
RIGGED = [sys.executable, "-m", "tests.service.rigged_worker"]
PATIENCE = int(os.environ.get("TEST_PATIENCE", 500))

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def until(condition, what, timeout=PATIENCE, pause=0.1):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(pause)
    return value


class Worker:
    def __init__(self, command, environment, log_file, state_dir, source=ROOT):
        self.log_file, self.state_dir, self._port = log_file, state_dir, None
        with open(log_file, "wb") as log:
            self.process = subprocess.Popen(command, env=environment, cwd=source, stdout=log, stderr=log)

    @property
    def alive(self):
        return self.process.poll() is None

    def logs(self, message=None):
        lines = self.log_file.read_text().split("\n")[:-1]
        entries = [json.loads(line) for line in lines if line.startswith("{") and line.endswith("}")]
        return [entry for entry in entries if message is None or message in entry["message"]]

    def until(self, condition, what, **timing):
        def checked():
            assert self.alive, (
                f"the worker ended while waiting for {what}:\n{self.log_file.read_text()[-5000:]}"
            )
            return condition()

        return until(checked, what, **timing)

    @property
    def port(self):
        self._port = self._port or self.until(lambda: self.logs("listening"), "its port")[0]["port"]
        return self._port

    @property
    def mllp_port(self):
        return self.until(lambda: self.logs("by MLLP"), "its MLLP port")[0]["port"]

    def get(self, path, headers=None):
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{path}", headers=headers or {})
        try:
            with _DIRECT.open(request, timeout=120) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def ready(self):
        self.until(lambda: self.get("/readyz")[0] == 200, "readiness")
        return self

    def metric(self, name, /, **labels):
        """The sum of the series that have these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"streamscan_{name}" and labels.items() <= sample.labels.items()
        )

    def outcomes(self, messages):
        """Counted, duplicate and refused, once this many messages have one."""
        self.until(lambda: self.metric("events_total") >= messages, f"the outcome of {messages} messages")
        return [self.metric("events_total", outcome=each) for each in ("counted", "duplicate", "refused")]

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)

    def kill(self):
        self.stop(signal.SIGKILL)


class Deployment:
    """One topic prefix. `settings` are environment variables, without their STREAMSCAN_.

    With no `bootstrap`, the log is embedded.
    """

    def __init__(self, folder, bootstrap, config, **settings):
        self.folder, self.file = folder, config
        self.topics = Topics(f"test-{uuid.uuid4().hex[:8]}")
        self.settings = {
            **({"KAFKA__BOOTSTRAP": bootstrap} if bootstrap else {"LOG": folder / "streamscan.db"}),
            "KAFKA__PREFIX": self.topics.prefix,
            "KAFKA__PARTITIONS": 3,
            "KAFKA__SESSION_TIMEOUT": 3,
            "WEB__PORT": 0,
            "STATE_DIR": folder / "state",
            **settings,
        }
        self.workers, self._processes, self.on_close = [], [], ExitStack()

    def move_to_prefix(self):
        self.topics = Topics(f"{self.topics.prefix}-moved")
        self.settings["KAFKA__PREFIX"] = self.topics.prefix
        return self.topics

    def environment(self, **settings):
        ours = {f"STREAMSCAN_{name}": str(value) for name, value in (self.settings | settings).items()}
        return {**os.environ, **ours, "RIG": str(self.folder)}

    @property
    def config(self):
        return load_config(self.file, self.environment())

    def start(self, *flags, rigged=False, source=ROOT, **settings):
        """`source` is the folder from which streamscan is imported."""
        environment = self.environment(**settings)
        command = [*(RIGGED if rigged else STREAMSCAN), "run", "--config", str(self.file), *flags]
        log_file = self.folder / f"worker-{len(self.workers)}.log"
        worker = Worker(command, environment, log_file, Path(environment["STREAMSCAN_STATE_DIR"]), source)
        self.workers.append(worker)
        self._processes.append(worker.process)
        return worker

    def spawn(self, *arguments, **settings):
        command = [*STREAMSCAN, *map(str, arguments), "--config", str(self.file)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self._processes.append(subprocess.Popen(command, env=self.environment(**settings), cwd=ROOT, **pipes))
        return self._processes[-1]

    def command(self, *arguments, status=0, **settings):
        """Runs in this process. Returns standard output and standard error."""
        out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
        environment = mock.patch.dict(os.environ, self.environment(**settings))
        with environment, redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
            main([*map(str, arguments), "--config", str(self.file)])
        assert ended.value.code == status, err.getvalue()
        return out.buffer.getvalue().decode(), err.getvalue()

    def json(self, *arguments, **settings):
        return lines_of(self.command(*arguments, "--json", **settings)[0])

    def push(self, payloads, topic=None):
        with connect(self.config) as client:
            for payload in payloads:
                value = json.dumps(payload).encode() if isinstance(payload, dict) else payload
                client.send(topic or self.topics.events, value)

    def read(self, topic):
        with connect(self.config) as client:
            return [json.loads(record.value) for record in client.read(topic) if record.value]

    def scans(self):
        """The records that count."""
        with connect(self.config) as client:
            return [
                json.loads(record.to_json()) for record, _ in accepted_records(client, open_site(self.config))
            ]

    def engine_of(self, worker):
        """Stops a worker that logs at the level debug once it has read the case log, and opens its checkpoint."""
        with connect(self.config) as client:
            end = max(record.offset for record in client.read(self.topics.cases)) + 1
        worker.until(
            lambda: (
                any(entry["offset"] >= end for entry in worker.logs("wrote the checkpoint"))
                or any(entry["from_offset"] >= end for entry in worker.logs("read the case log"))
            ),
            "the last checkpoint",
        )
        assert worker.stop() == 0
        with closing(Checkpoint(worker.state_dir, self.topics.prefix)) as checkpoint:
            summary = checkpoint.summary()
            replica = Replica(open_site(self.config).engine, summary["history"]["log"], summary["scan_log"])
            replica.restore(summary, checkpoint.blobs())
        replica.engine.ledger.tally()
        return replica.engine

    def summed_engine(self):
        """With the shards' tallies, as a worker that starts now would find them."""
        site = open_site(self.config)
        with connect(site.config) as client:
            replica = ShardedReplica(site.engine, layout_of(client, site.config), "", REAL_TIME)
            replica.shared.read(list(client.read(self.topics.tallies)))
        replica.shared.tally()
        return replica.engine

    def rig(self, name, content=""):
        """See rigged_worker.py."""
        (self.folder / "next").write_text(str(content))
        return (self.folder / "next").replace(self.folder / name)

    def close(self):
        self.on_close.close()
        for process in self._processes:
            with suppress(ProcessLookupError):
                process.kill()
            process.wait()


def source_of(commit, folder):
    archive = subprocess.run(["git", "archive", commit, "streamscan"], cwd=ROOT, capture_output=True)
    assert archive.returncode == 0, f"this needs the whole git history: {archive.stderr.decode()}"
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def finish(process, status=0, timeout=PATIENCE):
    out, err = process.communicate(timeout=timeout)
    assert process.returncode == status, err
    return out, err


def lines_of(text):
    return [json.loads(line) for line in text.splitlines()]


def in_order(scans):
    return sorted(scans, key=lambda record: (record["monitor"], record["sequence"]))
