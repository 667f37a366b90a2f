import json
import os
import pty
import re
import subprocess
import sys

import pytest

from streamscan.analysis import cores
from streamscan.cli.meter import Meter

READ = "note: cases.csv: counted 70 cases, from the column 'count'\n"
DAYS = 28
OUTBREAK = "2025-01-21"


@pytest.fixture
def command(tmp_path):
    (tmp_path / "regions.csv").write_text("region,x,y\n" + "".join(f"r{i},{i},0\n" for i in range(9)))
    rows = [f"r{day % 9},2025-01-{day:02},1" for day in range(1, DAYS + 1)]
    rows += [f"r0,{OUTBREAK},17", "r8,2025-01-27,25"]
    (tmp_path / "cases.csv").write_text("\n".join(["region,date,count", *rows]))
    (tmp_path / "s.toml").write_text('regions.file = "regions.csv"\n[[monitor]]\nname = "m"\n')
    return ["replay", str(tmp_path / "cases.csv"), "--config", str(tmp_path / "s.toml")]


def start(command, **streams):
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    return subprocess.Popen([sys.executable, "-m", "streamscan", *command], env=environment, **streams)


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_an_interrupted_replay_has_given_its_results_so_far(
    streamscan, command, tmp_path, monkeypatch, flags
):
    whole, reach, written = streamscan(*command, *flags), cores.reach, []

    def reach_until_interrupted(engine, moment):
        if engine.calendar.label(moment.period) > OUTBREAK:
            written.extend((tmp_path / "scans").read_text().splitlines())
            raise KeyboardInterrupt
        return reach(engine, moment)

    monkeypatch.setattr(cores, "reach", reach_until_interrupted)
    run = streamscan(*command, *flags, "--scans", tmp_path / "scans", "--csv", tmp_path / "csv")
    assert (run.code, run.err) == (130, READ + "Interrupted: the results are not complete.\n")
    assert "New cluster" in run.out and whole.out.startswith(run.out) and whole.out != run.out
    assert json.loads(written[-1])["period"] == OUTBREAK
    assert "New cluster" in (tmp_path / "csv").read_text()


def test_a_short_replay_prints_no_progress(streamscan, command):
    assert re.fullmatch(READ + r"m: \d+ periods scanned, 2 new alarms.*\n", streamscan(*command).err)


def test_a_long_run_without_a_terminal_prints_a_line_now_and_then(capsys):
    now = 0
    with Meter("Scanning", 10, clock=lambda: now) as meter:
        for step in range(1, 11):
            now += 8
            meter.advance(f"day {step}")
    assert capsys.readouterr() == ("", "Scanning: 40%, at day 4\nScanning: 80%, at day 8\n")


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_on_a_terminal_the_bar_leaves_the_alarms_whole(streamscan, command, flags):
    ours, theirs = pty.openpty()
    shown = b""
    with start([*command, *flags], stdout=theirs, stderr=theirs) as process, open(ours, "rb", 0) as terminal:
        os.close(theirs)
        while chunk := read_or_nothing(terminal):
            shown += chunk
    plain = streamscan(*command, *flags)
    assert process.returncode == 0 and b"Scanning" in shown
    assert screen(shown.decode()) == (READ + plain.out + plain.err.removeprefix(READ)).splitlines()


def read_or_nothing(terminal):
    try:
        return terminal.read(65536)
    except OSError:  # Linux's way to say that the other end is closed
        return b""


def screen(output):
    """The lines that a wide terminal is left with."""
    lines, row = [""], 0
    for piece in re.split(r"(\n|\r|\x1b\[[\d;?]*[A-Za-z])", output):
        if piece == "\n":
            row += 1
            lines.append("")
        elif piece == "\x1b[1A":
            row -= 1
        elif piece == "\x1b[2K":
            lines[row] = ""
        elif not piece.startswith(("\r", "\x1b")):
            lines[row] += piece
    return "\n".join(lines).rstrip("\n").split("\n")


def into_closed_pipe(command):
    reader, writer = os.pipe()
    os.close(reader)
    with start(command, stdout=writer, stderr=subprocess.PIPE, text=True) as process:
        os.close(writer)
        _, err = process.communicate()
    return process.returncode, err


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_closed_pipe_ends_a_replay_quietly_unless_it_has_files_to_finish(command, tmp_path, flags):
    assert into_closed_pipe([*command, *flags]) == (1, READ)
    code, err = into_closed_pipe([*command, *flags, "--scans", str(tmp_path / "scans")])
    assert code == 0 and re.fullmatch(READ + r"m: \d+ periods scanned.*\n", err)
    assert len((tmp_path / "scans").read_text().splitlines()) == DAYS
