"""`POST /api/alarms/<id>/verdict`."""

import asyncio
import json

import pytest

from streamscan.cases.case import Case
from streamscan.cli.alarms import standing_verdicts, verdict_lines
from streamscan.engine.engine import Engine
from streamscan.oncall.verdicts import Answer
from tests.oncall.web.site import DAYS, HISTORY, MONITOR, Town, outbreak, served
from tests.simulated import CALENDAR, FIRST, IDS, engine_of, quiet

ANSWER = {"state": "acknowledged", "by": "the night shift"}


def post(server, alarm_id, body=ANSWER, **headers):
    body = body if isinstance(body, str) else json.dumps(body)
    headers = {"Content_Type": "application/json"} | headers
    status, _, text = server.request(f"/api/alarms/{alarm_id}/verdict", "POST", body, **headers)
    return status, json.loads(text)


@pytest.fixture
def paged():
    town = Town(engine_of(MONITOR, MONITOR | {"statistic": "persistent"}), outbreak())
    return town, town.advance()


def test_a_verdict_holds_for_the_outbreak_shows_at_once_and_changes_no_scan(paged):
    town, (first, second) = paged
    twin = Town(Engine(town.engine.settings, town.engine.regions), outbreak())
    twin.advance()
    with served(town) as server:
        assert server.json("/api/alarms")["alarms"][0]["verdict"] is None
        assert server.json(f"/api/alarms/{first.id}")["verdicts"] == []
        town.now += 240
        assert post(server, second.id, Origin=server.url)[0] == 200
        town.now += 60
        status, answer = post(
            server, first.cluster_id, ANSWER | {"state": "dismissed", "note": "<b>a drill</b>"}
        )
        assert (status, answer["verdict"]["note"], answer["verdict"]["at"][11:16]) == (
            200,
            "<b>a drill</b>",
            "00:20",
        )
        assert server.json("/api/alarms")["alarms"][0]["verdict"] == answer["verdict"]
        view = server.json(f"/api/alarms/{first.id}")
        assert [each["state"] for each in view["verdicts"]] == ["acknowledged", "dismissed"]
        pager, other = (each["verdicts"] for each in server.json("/api/monitors")["monitors"])
    assert (pager["dismissed"], pager["confirmed_share"], pager["seconds_to_acknowledge"]) == (1, 0, 240)
    assert (other["confirmed_share"], other["seconds_to_acknowledge"]) == (None, None)
    assert town.advance(3) == twin.advance(3)


def test_what_is_refused_is_not_recorded(paged):
    town, (alarm, _) = paged
    with served(town) as server:
        for status, body, headers in [
            (403, ANSWER, {"Origin": "https://elsewhere.test"}),
            (403, ANSWER, {"Origin": "null"}),
            (403, ANSWER, {"Origin": "http://127.0.0.1:1", "Sec_Fetch_Site": "same-site"}),
            (403, ANSWER, {"Host": "elsewhere.test", "Origin": "http://elsewhere.test"}),
            (415, ANSWER, {"Content_Type": "text/plain"}),
            (413, ANSWER | {"note": "x" * 50_000}, {}),
            (400, ANSWER | {"note": "x" * 2001}, {}),
            (400, ANSWER | {"by": " \u200b"}, {}),
            (400, ANSWER | {"state": "maybe"}, {}),
            (400, ANSWER | {"notes": "a slip"}, {}),
            (400, [ANSWER], {}),
            (400, "{", {}),
        ]:
            assert post(server, alarm.id, body, **headers)[0] == status, (body, headers)
        assert post(server, "unknown")[0] == 404
        town.trouble = "the log is down"
        assert post(server, alarm.id)[0] == 503
        assert town.board.verdicts.outbreak_ids() == []
        town.trouble = None
        assert [post(server, alarm.id)[0] for _ in range(101)] == [200] * 100 + [409]


def test_it_needs_the_same_token_as_reading(paged):
    town, (alarm, _) = paged
    with served(town, token="correct-horse-battery") as server:
        assert post(server, alarm.id)[0] == 401
        assert post(server, alarm.id, Authorization="Bearer correct-horse-battery")[0] == 200


def test_the_watch_list_takes_none():
    town = Town(engine_of(MONITOR | {"recurrence": 1e30, "watch": 100}), outbreak(extra=(15,)))
    (entry,) = town.advance()
    with served(town) as server:
        status, answer = post(server, entry.id)
    assert (entry.tier, status) == ("watch", 409) and "watch list" in answer["error"]


def test_growth_is_measured_from_the_busiest_day_at_the_dismissal():
    town = Town(engine_of(MONITOR), outbreak(extra=(30, 100)))
    (alarm,) = town.advance()
    town.engine.add([Case("h2", "since the page", CALENDAR.start(FIRST + HISTORY), IDS[14], count=20)])
    dismissal = asyncio.run(town.board.verdict_on(alarm.id, Answer(state="dismissed", by="x")))
    assert dismissal.busiest == {"m0": alarm.observed + 20}
    assert not dismissal.is_outgrown_by("m0", town.board.outbreaks.busiest_period(alarm))
    (later,) = town.advance()
    assert (
        town.board.outbreaks.busiest_period(later)
        == town.counts[HISTORY + 1, town.engine.regions.positions(later.regions)].sum()
    )
    assert dismissal.is_outgrown_by("m0", town.board.outbreaks.busiest_period(later))


def test_a_merged_outbreak_is_dismissed_only_as_a_whole():
    counts = quiet(DAYS)
    counts[HISTORY, 14] += 80
    counts[HISTORY + 1, 16] += 80
    counts[HISTORY + 2, 14:17] += 200
    town = Town(engine_of(MONITOR | {"max_duration": 1}), counts)
    first, second = (alarm for alarm in town.advance(2) if alarm.page)
    for alarm, state in ((first, "dismissed"), (second, "confirmed")):
        town.now += 1
        town.board.verdicts.add(asyncio.run(town.board.verdict_on(alarm.id, Answer(state=state, by="x"))))
    assert [alarm.merged_into for alarm in town.advance() if alarm.status == "ended"] == [first.cluster_id]
    (active,) = (entry for entry in town.board.alarms()["alarms"] if entry["active"])
    assert active["verdict"]["state"] == "confirmed"
    alarms = [alarm.to_dict() for record in town.engine.records.accepted for alarm in record.alarms]
    assert f"Confirmed by x: {active['summary']}" in verdict_lines(
        alarms, standing_verdicts(alarms, town.board.verdicts)
    )

    def answered(alarm, state):
        town.now += 1
        town.board.verdicts.add(asyncio.run(town.board.verdict_on(alarm.id, Answer(state=state, by="x"))))
        return next(entry["verdict"]["state"] for entry in town.board.alarms()["alarms"] if entry["active"])

    assert answered(first, "dismissed") == "dismissed"
    assert answered(first, "confirmed") == "confirmed"
    assert answered(second, "dismissed") == "confirmed"  # By the old link of the one that has merged.


def test_a_review_stands_until_its_entry_has_doubled_and_is_no_verdict():
    town = Town(engine_of(MONITOR | {"recurrence": 1e300, "watch": 100}), outbreak(extra=(15, 2, 40)))
    (entry,) = town.advance()
    with served(town) as server:
        body, path = json.dumps({"by": "the day shift"}), f"/api/alarms/{entry.id}/review"
        assert server.request(path, "POST", body, Content_Type="text/plain")[0] == 415
        assert server.request(path, "POST", body, Content_Type="application/json", Origin="null")[0] == 403
        assert server.request(path, "POST", body, Content_Type="application/json")[0] == 200
        reviews = []
        for _ in range(2):
            server.call(town.advance)
            reviews.append(server.json("/api/alarms")["alarms"][0]["review"])
    assert reviews[0]["by"] == "the day shift" and reviews[1] is None
    assert town.board.verdicts.outbreak_ids() == []
