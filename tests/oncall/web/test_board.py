"""What the page is told of an alarm agrees with the alarm and with the cases."""

import asyncio

import numpy as np
import pytest

from streamscan.cases.case import Case
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.web.board import Board
from streamscan.oncall.web.evidence import ZoneSeries
from tests.oncall.web.site import DAYS, HISTORY, MONITOR, OUTBREAK, Town, outbreak
from tests.simulated import CALENDAR, FIRST, IDS, cases_of, day_of, engine_of, hospital, played, quiet


@pytest.mark.parametrize(
    "method", [{}, {"statistic": "kulldorff", "baseline": "population"}, {"statistic": "permutation"}]
)
def test_the_map_the_table_and_the_series_add_up_to_the_alarm(method):
    town = Town(engine_of(MONITOR | method), outbreak())
    alarm = town.advance(2)[-1]
    view = town.view(alarm.cluster_id)
    counts, zone = view["counts"], town.engine.regions.positions(alarm.regions)

    assert set(OUTBREAK) <= set(zone)
    assert counts["map"]["observed"] == town.counts[town.day - alarm.duration : town.day].sum(axis=0).tolist()
    assert [row["region"] for row in counts["regions"]] == list(alarm.regions)
    window = [row for row in counts["series"] if alarm.start <= row["period"] <= alarm.end]
    for rows in (counts["regions"], window):
        assert sum(row["observed"] for row in rows) == alarm.observed == counts["observed"]
        assert sum(row["expected"] for row in rows) == pytest.approx(alarm.expected, abs=1e-2)
    for row in counts["series"]:
        day = CALENDAR.period_of(row["period"]) - FIRST
        assert row["observed"] == (0 if row["open"] else town.counts[day, zone].sum())
    assert counts["trend"]["direction"] == "rising"
    *before, first, second = (row["passed"] for row in view["scores"])
    assert first and second and before and not any(before)
    assert view["scores"][-1]["score"] == alarm.score
    assert town.view(alarm.id) == view and town.view("unknown") is None


def test_an_outbreak_that_two_monitors_find_is_listed_once_until_it_ends():
    town = Town(engine_of(MONITOR, MONITOR | {"max_regions": 3}), outbreak())
    first, second = town.advance()
    (entry,) = town.board.alarms(limit=0)["alarms"]
    assert (entry["cluster_id"], entry["monitors"], entry["active"]) == (first.cluster_id, ["m0", "m1"], True)
    assert [each["cluster_id"] for each in town.view(first.id)["related"]] == [second.cluster_id]

    later = [alarm for alarm in town.advance(DAYS - town.day) if alarm.cluster_id == first.cluster_id]
    (entry,) = town.board.alarms()["alarms"]
    assert (entry["active"], entry["ended"]) == (False, later[-1].period)
    assert entry["score"] == max(alarm.score for alarm in later)
    assert town.board.alarms(limit=0)["alarms"] == []


def test_with_a_lag_the_views_show_the_days_that_were_scanned():
    counts = outbreak()
    town = Town(engine_of(MONITOR | {"lag": 3, "history": 10}), counts)
    (alarm,) = town.advance(4)
    assert (alarm.period, alarm.end) == (CALENDAR.label(FIRST + HISTORY + 3), CALENDAR.label(FIRST + HISTORY))
    view, overview = town.view(alarm.id), asyncio.run(town.board.overview("m0"))
    for shown in (view["counts"], overview["counts"]):
        assert shown["end"] == shown["series"][-1]["period"] == alarm.end
    assert overview["counts"]["map"]["observed"] == counts[HISTORY - 2 : HISTORY + 1].sum(axis=0).tolist()
    assert view["counts"]["observed"] == alarm.observed
    assert sum(row["expected"] for row in view["counts"]["regions"]) == pytest.approx(
        alarm.expected, abs=1e-2
    )
    assert view["scores"][-1]["score"] == overview["scores"][-1]["score"] == alarm.score


def test_the_order_of_the_monitors_moves_nothing_about_feeds():
    counts = quiet(DAYS)
    counts[HISTORY : HISTORY + 2, 6:12] = 0

    def told(*monitors):
        town, shown = Town(engine_of(*monitors), counts), []
        for _ in range(3):
            town.advance()
            shown.append(asyncio.run(town.board.monitors())["feeds"])
        return [notice for record in town.engine.records.accepted for notice in record.notices], shown

    late, prompt = MONITOR | {"lag": 5, "history": 7}, MONITOR | {"history": 40}
    notices, shown = told(late, prompt)
    assert (notices, shown) == told(prompt, late)
    assert [(each.facility, each.state, day_of(each)) for each in notices] == [
        ("h1", "silent", HISTORY),
        ("h1", "ok", HISTORY + 2),
    ]
    assert [shown[0][0][field] for field in ("facility", "state", "received")] == ["h1", "silent", 0]


def test_a_feed_that_is_always_late_is_not_silent_to_monitors_that_wait_for_it():
    engine = engine_of(MONITOR | {"lag": 3})
    cases = [
        case._replace(updated=(case.time + 2 * 86_400 + 3600) * 1000)
        for case in cases_of(quiet(DAYS), hospital)
    ]
    records, _ = played(engine, cases)
    assert not any(record.feeds or record.notices for record in records)
    feeds = asyncio.run(Board(Outbreaks(engine)).monitors())["feeds"]
    assert len(feeds) == 6 and all(feed["state"] == "ok" and feed["received"] for feed in feeds)


def test_an_outbreak_has_the_cases_of_all_its_days_and_monitors_once():
    counts = quiet(DAYS)
    counts[HISTORY : HISTORY + 5, 14] += 60
    town = Town(engine_of(*[MONITOR | {"max_regions": 1, "max_duration": days} for days in (1, 2)]), counts)
    alarm = town.advance(5)[-1]
    assert alarm.observed < 200
    whole = {
        "began": CALENDAR.label(FIRST + HISTORY),
        "regions": ["r14"],
        "observed": counts[HISTORY : HISTORY + 5, 14].sum(),
    }
    assert town.view(alarm.id)["outbreak"].items() >= whole.items()

    town.engine.ledger.forget_before(FIRST + HISTORY + 1)
    town.advance()
    assert town.view(alarm.id)["outbreak"].items() >= (whole | {"counts": None}).items()


def test_an_outbreak_loses_the_cases_that_are_withdrawn():
    counts = quiet(DAYS)
    counts[HISTORY : HISTORY + 3, 14] += 60
    town = Town(engine_of(MONITOR | {"max_regions": 1}), counts)
    town.advance(2)
    town.engine.add(
        [
            case._replace(deleted=True, updated=1)
            for case in cases_of(counts, hospital)
            if case.id.endswith(f"/{HISTORY + 1}/14")
        ]
    )
    alarm = town.advance()[-1]
    assert alarm.duration == 3 and town.view(alarm.id)["outbreak"]["observed"] == alarm.observed


def test_late_cases_change_the_counts_and_expired_ones_end_them():
    town = Town(engine_of(MONITOR), outbreak())
    (alarm,) = town.advance()
    town.engine.add([Case("h2", "late", CALENDAR.start(FIRST + HISTORY), IDS[14], count=7)])
    view = town.view(alarm.id)
    assert (view["alarm"]["observed"], view["counts"]["observed"]) == (alarm.observed, alarm.observed + 7)

    town.advance()
    town.engine.ledger.forget_before(FIRST + 10)
    view = town.view(alarm.id)
    assert view["counts"] is None and view["outline"] and view["scores"]


def test_a_silent_feed_and_a_missed_scan_are_told():
    counts = quiet(DAYS)
    counts[HISTORY, 6:12] = 0
    town = Town(engine_of(MONITOR), counts)
    town.advance()
    state = asyncio.run(town.board.monitors())
    assert [(feed["facility"], feed["state"], feed["received"]) for feed in state["feeds"][:2]] == [
        ("h1", "silent", 0),
        ("h0", "ok", counts[HISTORY, :6].sum()),
    ]
    town.now += 86400
    assert asyncio.run(town.board.monitors())["monitors"][0]["state"] == "ok"
    town.now += 1000
    assert asyncio.run(town.board.monitors())["monitors"][0]["state"] == "overdue"


@pytest.mark.parametrize(
    ("observed", "expected", "still_open", "direction"),
    [
        ([10, 20, 60], [10, 10, 10], False, "rising"),
        ([10, 60, 20], [10, 10, 10], False, "falling"),
        ([10, 40, 44], [10, 10, 10], False, "unclear"),
        ([10, 40, 80], [10, 10, 20], False, "unclear"),
        ([10, 40, 50], [10, 10, 30], False, "unclear"),
        ([10, 60, 2], [10, 10, 10], True, "rising"),
        ([30, 30, 90], [10, 10, 10], True, "rising"),
        ([0, 0, 0], [10, 10, 10], False, "unclear"),
    ],
)
def test_the_trend_allows_for_the_rhythm_and_for_an_open_period(observed, expected, still_open, direction):
    course = ZoneSeries(list("abc"), np.array(observed), np.array(expected, float), slice(0, 3), still_open)
    assert course.trend(0)["direction"] == direction


def counts_in(document, name=None):
    """Every count of cases in a document."""
    if isinstance(document, dict):
        for key, value in document.items():
            yield from counts_in(value, "observed" if name == "streams" and isinstance(value, int) else key)
    elif isinstance(document, list):
        for value in document:
            yield from counts_in(value, name)
    elif name in ("observed", "received"):
        yield document


@pytest.mark.parametrize("extra", [(2,), (9, 1)])
def test_no_document_holds_a_small_count(extra):
    def documents(floor):
        fever, rash = outbreak(extra, mean=0.02), quiet(DAYS, 0.02, seed=1)
        rash[HISTORY, 20] = 1
        cases = cases_of(fever, stream="fever") + cases_of(rash, stream="rash")
        town = Town(
            engine_of(MONITOR | {"recurrence": 30}, mask_below=floor, feed_health=False), fever, cases
        )
        board, alarm = town.board, town.advance(len(extra))[-1]
        overview = asyncio.run(board.overview("m0"))
        return [
            town.view(alarm.id),
            overview,
            board.alarms(),
            board.scans(None, 9),
            asyncio.run(board.monitors()),
        ]

    plain, masked = documents(0), documents(10)
    assert any(0 < count < 10 for count in counts_in(plain)) and None not in counts_in(plain)
    assert not [count for count in counts_in(masked) if count and count < 10]
    if extra == (2,):
        assert (
            masked[0]["scores"][-1]["score"] is None and masked[0]["counts"]["series"][-2]["expected"] is None
        )
    else:
        assert masked[0]["alarm"]["observed"] == plain[0]["alarm"]["observed"]
        assert [row["observed"] for row in masked[0]["counts"]["series"][-3:-1]] == [None, None]
