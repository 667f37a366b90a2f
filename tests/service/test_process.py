"""A worker under what the system does to a process: few open files, a full pipe, and signals."""

import gc
import json
import resource
import signal
import socket
import ssl
import subprocess
import sys
import threading
import weakref
from contextlib import ExitStack

import pytest

from streamscan.config import load_config
from streamscan.config.changes import taken_over
from tests.oncall.notify.receivers import Hook, table
from tests.service import deployment, town
from tests.service.deployment import ROOT
from tests.service.listeners.senders import Line, message, post
from tests.service.live import Live, fault, faults, kinds, monitor
from tests.service.log.issuers import dated_certificate


def after(code):
    return [sys.executable, "-c", f"{code}\nfrom streamscan.cli import main; main()"]


def mllp_feed(name):
    return f'[[feed]]\nname = "{name}"\nmllp = "127.0.0.1:0"\n'


@pytest.mark.parametrize(("hard", "warnings"), [(1024, 1), (4096, 0)])
def test_idle_connections_leave_files_for_pages_and_probes(deploy, monkeypatch, hard, warnings):
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (1024, {hard}))"
    monkeypatch.setattr(deployment, "STREAMSCAN", after(limit))
    own = resource.getrlimit(resource.RLIMIT_NOFILE)
    with Hook() as hook, ExitStack() as held:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(own[0], 4096), own[1]))
        held.callback(resource.setrlimit, resource.RLIMIT_NOFILE, own)
        live = Live(deploy, monitor() + "".join(map(mllp_feed, "abcd")) + table(url=hook.url), log="embedded")
        worker = live.deployment.start().ready()
        for port in [worker.port, *(each["port"] for each in worker.logs("by MLLP"))]:
            for _ in range(256):
                held.enter_context(socket.create_connection(("127.0.0.1", port), 60))
        live.outbreak("r12")
        worker.until(lambda: kinds(hook) == ["page"], "the page")
        assert worker.get("/readyz")[0] == 200
        assert len(worker.logs("may open only 1,024 files")) == warnings
        assert (worker.metric("mllp_connections") == 4 * 256) == (not warnings)
        assert "Too many open files" not in worker.log_file.read_text()


def test_logs_that_nobody_reads_hold_up_nothing_and_their_loss_is_told():
    code = """
import logging, sys
from streamscan.service.monitoring.json_logging import log_as_json
log_as_json()
for number in range(10_000):
    logging.getLogger("streamscan").info("x" * 1000)
print("went on", flush=True)
sys.stdin.read()
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, text=True, **pipes) as process:
        assert process.stdout.readline() == "went on\n"
        written = 0
        while (said := json.loads(process.stderr.readline())["message"]).startswith("x"):
            written += 1
        assert said == f"dropped {10_000 - written:,} lines, since standard error was not being read"


@pytest.mark.parametrize("log", ["embedded", "kafka"])
def test_a_hangup_brings_new_receivers_tokens_and_certificates_and_drops_no_sender(deploy, tmp_path, log):
    def configuration(hook, name, more=""):
        feed = f'{mllp_feed("ed")}cert_file = "{name}.pem"\nhttp = true\ntoken = "{name}-token-of-the-feed"\n'
        web = f'web.token = "{name}-token-of-the-page"\n'
        return web + more + monitor() + feed + table(name=name, url=hook.url, timeout=1)

    def status(name):
        headers = {"Authorization": f"Bearer {name}-token-of-the-page"}
        return worker.get("/api/alarms", headers)[0], post(
            worker.port,
            {"date": live.day(0), "region": "r00"},
            Authorization=f"Bearer {name}-token-of-the-feed",
        )[0]

    def line_to(name):
        return Line(worker.mllp_port, ssl.create_default_context(cafile=tmp_path / f"{name}.pem"))

    for name in ("old", "new"):
        (tmp_path / f"{name}.pem").write_text(dated_certificate(name, -1, 365))
    with Hook() as old, Hook() as new:
        live = Live(deploy, configuration(old, "old"), log=log)
        worker = live.start().ready()
        with line_to("old") as line:
            assert line.send(message("V1")) == "AA"
            live.configure(configuration(new, "new", "mask_below = 5\n"))
            worker.process.send_signal(signal.SIGHUP)
            (told,) = worker.until(lambda: worker.logs("read the configuration again"), "the reload")
            assert (told["changed"], told["needs_restart"]) == (
                ["feed", "web.token", "notify"],
                ["mask_below"],
            )
            assert line.send(message("V2")) == "AA"
        with line_to("new") as line:
            assert line.send(message("V3")) == "AA"
        assert (status("old"), status("new")) == ((401, 401), (200, 200))
        live.outbreak("r12")
        worker.until(lambda: kinds(new) == ["page"], "the page")
        assert not old.requests
        assert worker.metric("faults", part="worker", name="configuration") == 1
        assert 'notification_backlog{receiver="old"}' not in worker.get("/metrics")[1]
        assert worker.stop() == 0


def test_a_hangup_with_a_bad_file_changes_nothing(deploy, tmp_path):
    def hang_up(text, expected):
        before = len(worker.logs("configuration"))
        if text:
            live.configure(text)
        worker.process.send_signal(signal.SIGHUP)
        return expected in str(worker.until(lambda: worker.logs("configuration")[before:], "the reload"))

    with Hook() as hook, Hook() as other:
        sound, unused = monitor() + mllp_feed("ed") + table(url=hook.url), table(name="other", url=other.url)
        live = Live(deploy, sound, log="embedded")
        worker = live.start()
        worker.until(lambda: worker.logs("listening"), "its start")
        assert hang_up(sound, "read the configuration again")
        live.outbreak("r12")
        worker.until(lambda: kinds(hook) == ["page"], "the page")
        assert hang_up(sound + "[[notify", "not valid TOML")
        assert hang_up(sound + unused + 'ca_file = "missing.pem"', "ca_file of the receiver")
        assert hang_up(
            unused + monitor() + mllp_feed("ed") + 'cert_file = "missing.pem"', "cannot load cert_file"
        )
        assert hang_up(
            sound + monitor("added") + unused + 'monitors = ["added"]', "monitors that are running"
        )
        assert fault(worker, "worker", "was refused")["severity"] == "open"
        live.outbreak("r00")
        worker.until(lambda: kinds(hook).count("page") == 2, "the next page")

        assert hang_up(sound, "read the configuration again") and not faults(worker, "worker")
        with live.deployment.config.regions.file.open("a") as map_file:
            map_file.write("\n")
        assert hang_up(None, "regions.file") and fault(worker, "worker", "wait for a restart: regions.file")
        assert all(step["error"] is None for step in live.deployment.json("drill"))
        assert kinds(hook).count("page") == 2 and not other.requests


@pytest.mark.parametrize("then", ["goes on", "stops"])
def test_a_hangup_lets_a_delivery_end_and_holds_up_no_other_receiver(deploy, then):
    with Hook() as slow, Hook() as quick:
        answer = threading.Event()
        slow.refuses = lambda body: not answer.wait(100)
        receiver = table(name="slow", url=slow.url, timeout=110)
        live = Live(deploy, monitor() + receiver, log="embedded")
        worker = live.start().ready()
        live.outbreak("r12")
        worker.until(lambda: slow.requests, "the page")
        live.configure(monitor() + receiver + table(url=quick.url))
        worker.process.send_signal(signal.SIGHUP)
        worker.until(lambda: worker.logs("read the configuration again"), "the reload", timeout=90)
        live.outbreak("r00")
        worker.until(lambda: kinds(quick) == ["page"], "the other receiver's page", timeout=90)
        assert len(slow.requests) == 1
        threading.Timer(2, answer.set).start()
        if then == "stops":
            assert worker.stop() == 0
            live.configure(monitor() + table(name="slow", url=slow.url, timeout=5))
            worker = live.start().ready()
        worker.until(lambda: len(slow.requests) > 1, "the second page")
        assert [body["alarm"]["regions"] for body in slow.bodies[:2]] == [["r12"], ["r00"]]


def test_a_receiver_that_is_removed_and_put_back_during_a_delivery_is_paged_once(deploy):
    def reload(text):
        before = len(worker.logs("read the configuration again"))
        live.configure(text)
        worker.process.send_signal(signal.SIGHUP)
        worker.until(lambda: worker.logs("read the configuration again")[before:], "the reload")

    with Hook() as hook:
        answer = threading.Event()
        hook.refuses = lambda body: not answer.wait(100)
        live = Live(deploy, monitor() + table(url=hook.url, timeout=110), log="embedded")
        worker = live.start().ready()
        live.outbreak("r12")
        worker.until(lambda: hook.requests, "the page")
        reload(monitor())
        reload(monitor() + table(url=hook.url, timeout=1))
        live.outbreak("r00")
        live.paged(worker, "r00")
        threading.Timer(3, answer.set).start()
        worker.until(lambda: hook.bodies[-1]["alarm"]["regions"] == ["r00"], "the second page")
        assert [body["alarm"]["regions"] for body in hook.bodies] == [["r12"], ["r00"]]


def test_a_hangup_lets_go_of_the_old_receivers(deploy):
    live = Live(deploy, monitor() + table(url=Hook().url), log="embedded")
    worker = live.start_here().ready()
    old = weakref.ref(worker._worker._receivers)
    worker._loop.run_until_complete(worker._worker.take_over(live.deployment.config))
    worker.run_for(10)
    gc.collect()
    assert old() is None


def test_a_token_does_not_go_before_the_proxy_does(tmp_path):
    running, wanted = (
        load_config(town.write_config(tmp_path, f"web = {{{keys}}}\n{monitor()}"), {})
        for keys in ('token = "the-token-of-the-page", behind_proxy = true', "")
    )
    assert taken_over(running, wanted).web == wanted.web
