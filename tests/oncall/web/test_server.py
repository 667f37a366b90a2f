"""The routes, and who is let in."""

import pytest
from pydantic import ValidationError

from streamscan.config.web import WebSettings
from tests.oncall.web.site import MONITOR, Town, outbreak, served
from tests.simulated import engine_of

TOKEN = "correct-horse-battery"
PAGES = ["/", "/alarms/any", "/morning", "/explore"]
API = ["/api/alarms", "/api/alarms/any", "/api/scans", "/api/monitors", "/api/overview", "/api/map"]
API += ["/api/morning", "/api/series", "/api/choices"]
FORM = {"Content_Type": "application/x-www-form-urlencoded"}


@pytest.fixture
def town():
    return Town(engine_of(MONITOR, MONITOR), outbreak())


def test_the_api_gives_what_was_published(town):
    alarm = town.advance()[0]
    with served(town) as server:
        (listed,) = server.json("/api/alarms")["alarms"]
        assert alarm.to_dict().items() <= listed.items()
        assert server.json(f"/api/alarms/{alarm.id}")["messages"] == [alarm.to_dict()]
        assert len(server.json("/api/scans")["scans"]) == 4
        (scan,) = server.json("/api/scans?monitor=m0&limit=1")["scans"]
        assert scan["alarms"] == [alarm.to_dict()]
        assert [each["state"] for each in server.json("/api/monitors")["monitors"]] == ["ok", "ok"]
        assert server.json("/api/overview?monitor=m1")["monitor"] == "m1"

        for path, status in [("alarms/x", 404), ("scans?monitor=x", 404), ("scans?limit=-1", 400)]:
            assert server.request(f"/api/{path}")[0] == status
        assert {server.request(path, "POST")[0] for path in PAGES + API} == {405}
        policy = server.request("/")[1]["Content-Security-Policy"]
        assert (
            "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        )

        town.board, town.trouble = None, "reading the case log"
        status, _, text = server.request("/api/alarms")
        assert status == 503 and "reading the case log" in text


@pytest.mark.parametrize("host", ["127.0.0.1", "0.0.0.0"])
def test_requests_without_the_token_are_refused(town, host):
    wrong = [
        {},
        {"Authorization": f"Bearer {TOKEN}x"},
        {"Authorization": "Bearer é"},
        {"Cookie": "streamscan=0"},
    ]
    with served(town, host=host, token=TOKEN) as server:
        for path in PAGES + API:
            assert {server.request(path, **headers)[0] for headers in wrong} == {401}
            assert server.request(path, Authorization=f"Bearer {TOKEN}")[0] in (200, 404)
        for body in ("token=wrong", "", b"token=\xff"):
            status, headers, _ = server.request("/", "POST", body, **FORM)
            assert (status, headers["Set-Cookie"]) == (401, None)
        cookie = server.request("/", "POST", f"token={TOKEN}", **FORM)[1]["Set-Cookie"]
        assert "HttpOnly" in cookie and TOKEN not in cookie
        assert server.request("/api/scans", Cookie=cookie.partition(";")[0])[0] == 200
        of_0_2_0 = "streamscan=" + cookie.partition(";")[0].partition("=")[2]
        assert server.request("/api/scans", Cookie=of_0_2_0)[0] == 200


def test_off_loopback_takes_a_token_or_a_proxy(town):
    with served(town, host="0.0.0.0") as server:
        for path in PAGES + API:
            status, _, text = server.request(path)
            assert status == 403 and "web.token" in text and "web.behind_proxy" in text
    with served(town, host="0.0.0.0", behind_proxy=True) as server:
        assert server.request("/api/alarms", Host="scan.example")[0] == 200


@pytest.mark.parametrize("behind_proxy", [False, True])
def test_loopback_answers_only_to_names_that_it_knows(town, behind_proxy):
    expected = dict.fromkeys(["localhost:8080", "127.0.0.1", "[::1]:80"], 200)
    expected |= dict.fromkeys(["other.example", "localhost.example", "127.0.0.1.example", "[", ""], 403)
    expected["scan.example"] = 200 if behind_proxy else 403
    with served(town, url="https://scan.example", behind_proxy=behind_proxy) as server:
        assert {name: server.request("/api/alarms", Host=name)[0] for name in expected} == expected


def test_the_settings():
    assert WebSettings(host="::1", port=81).url == "http://[::1]:81"
    assert WebSettings(host="0.0.0.0").url == "http://localhost:8080"
    assert WebSettings(url="https://example.org/scan/").url == "https://example.org/scan"
    assert WebSettings(token="").token is None
    for wrong in ({"url": "example.org"}, {"token": "short"}):
        with pytest.raises(ValidationError):
            WebSettings(**wrong)
