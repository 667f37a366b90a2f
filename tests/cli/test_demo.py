import re
import signal
import socket
import subprocess
import sys

import orjson

from tests.oncall.web.site import request


def test_without_the_web_it_prints_its_three_outbreaks_and_exits(streamscan):
    run = streamscan("demo", "--no-web")
    assert run.code == 0 and "http" not in run.out
    rare, common, at_a_hospital = re.findall(r".* New (.*)\n.* by chance", run.out)
    assert "measles cluster in Holmes" in rare and "overdose cluster at ED 3" in at_a_hospital
    assert all(word in common for word in ("respiratory", "ages 5 to 17", "Licking", "Perry", "Fairfield"))


def test_with_no_terminal_it_prints_the_alarm_and_serves_it_until_interrupted():
    command = [sys.executable, "-m", "streamscan", "demo", "--port", "0"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as demo:
        try:

            def printed(pattern):
                return next(found[1] for line in demo.stdout if (found := re.search(pattern, line)))

            port = int(printed(r"http://127\.0\.0\.1:(\d+)/"))
            assert request(port, "/")[0] == 200
            printed(r"(New)( provisional)? respiratory")
            alarm = printed(r"monitor outbreaks, alarm (\w+)")
            printed(r"(Confirmed|Ongoing) respiratory")
            view = orjson.loads(request(port, f"/api/alarms/{alarm}")[2])
            assert view["alarm"]["active"] and {"Licking", "Perry", "Fairfield"} <= set(
                view["alarm"]["names"]
            )
            demo.send_signal(signal.SIGINT)
            assert (demo.communicate(timeout=60)[1], demo.returncode) == ("", 0)
        finally:
            demo.kill()


def test_a_port_that_is_taken_is_named(streamscan):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = streamscan("demo", "--port", taken.getsockname()[1])
    assert run.code == 2 and "choose another --port" in run.err
