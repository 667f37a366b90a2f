"""The listeners of a real worker, on both logs."""

import json
import resource
import subprocess
import sys
from pathlib import Path

import hl7
import pytest

from tests.service import kills
from tests.service.listeners.senders import Line, message, post
from tests.service.live import fault
from tests.shared import require, shared
from tools.packages import program

each_log = pytest.mark.parametrize("log", ["kafka", "embedded"])


@each_log
def test_every_acknowledged_message_counts_once_although_the_worker_is_killed(deploy, log):
    assert kills.run_kills(deploy(kills.CONFIG, log=log), kills=2, seed=0) > 1400


def test_a_full_disk_loses_nothing_that_was_acknowledged(deploy):
    require(sys.platform == "linux", "limiting another process's file size needs Linux")
    deployment = deploy(kills.CONFIG, log="embedded")
    hospitals = kills.Hospitals(deployment)
    worker = deployment.start("--log-level", "debug", rigged=True).ready()
    hospitals.start()
    hospitals.heard_from_all(worker)

    usual = resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    worker.until(lambda: fault(worker, "feed", "told to try again")["severity"] == "blind", "it to be grave")
    with Line(hospitals.mllp) as line, pytest.raises(ConnectionResetError):
        line.send(message(region="r20"))
    assert post(hospitals.web, {"date": kills.DAY, "region": "r20"})[0] == 503
    assert worker.get("/readyz")[0] == 503

    resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, usual)
    hospitals.heard_from_all(worker.ready())
    assert hospitals.finish(worker) > 1400


@each_log
def test_mllp_send_and_curl_deliver_nists_messages(deploy, log, tmp_path):
    files = sorted(shared("hl7").glob("*.hl7"))
    deployment = deploy(kills.CONFIG, log=log)
    (tmp_path / "regions.csv").write_text("region,x,y\n60601,0,0\n43058,0,1\n02130,1,0\n74852,1,1\n")
    worker = deployment.start().ready()

    def run(*command):
        return subprocess.run(list(map(str, command)), check=True, capture_output=True, timeout=60).stdout

    (tmp_path / "all.hl7").write_bytes(b"".join(file.read_bytes() for file in files))
    mllp_send = [Path(sys.executable).with_name("mllp_send"), "--loose", "--port", worker.mllp_port]
    answers = run(*mllp_send, "--file", tmp_path / "all.hl7", "127.0.0.1").decode().split("\x0b")[1:]
    for file, answer in zip(files, answers, strict=True):
        control_id = file.read_text().split("|")[9]
        assert str(hl7.parse(answer.strip("\x1c\r\n")).segment("MSA")) == f"MSA|AA|{control_id}"
    _, duplicates, refused = worker.outcomes(len(files))
    assert not refused

    curl = [program("curl"), "--fail", "--noproxy", "*", f"http://127.0.0.1:{worker.port}/api/feeds/ed"]
    for file in files:
        assert json.loads(run(*curl, "--data-binary", f"@{file}"))["accepted"] == 1
    assert worker.outcomes(2 * len(files))[1:] == [duplicates + len(files), 0]
