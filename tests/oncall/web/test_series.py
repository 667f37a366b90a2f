"""The explorer's and the morning view's figures, against counts made from the cases."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest

from streamscan.base.errors import InputError
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.usual import usual_so_far
from streamscan.oncall.web.board import Board
from streamscan.oncall.web.series import Choice, choice_from
from tests.engine.families import ward
from tests.oncall.web.site import DAYS, HISTORY, MONITOR, Town, served
from tests.simulated import CALENDAR, FIRST, WEEK, cases_of, engine_of, hospital, late_visits, played, quiet


def test_any_choice_gives_the_counts_of_its_cases():
    cases = ward.usual("flu", 3, HISTORY) + ward.usual(("flu", "rash"), 1, HISTORY, seed=1)
    cases.append(ward.visit("rash", 3, None, hospital="h1", count=50))
    town = Town(ward.engine_with(ward.AGES, ward.HOSPITALS), None, cases)
    bands, rng = {"0-4": "0", "18 to 44": "18", "65 AND OVER": "65", "": None}, np.random.default_rng(0)
    with served(town) as server:
        for _ in range(40):
            stream, zone, facility, band = (
                rng.choice(each)
                for each in (["", "flu", "rash", "flu,rash"], ["", "r01", "r01,r35"], ["", "h1"], list(bands))
            )
            truth = np.zeros(HISTORY + 1, int)
            for case in cases:
                truth[CALENDAR.period_at(case.time) - FIRST] += case.count * (
                    (not stream or not set(stream.split(",")).isdisjoint(case.labels["streams"]))
                    and (case.region in zone.split(",") if zone else bool(case.region or facility))
                    and facility in ("", case.facility)
                    and (not band or (bands[band],) in case.labels.values())
                )
            query = f"stream={stream}&region={zone}&facility={facility}&age_group={band}&first=&last="
            series = server.json(f"/api/series?{query.replace(' ', '+')}")["series"]
            assert [row["observed"] for row in series] == truth.tolist(), query
        part = server.json(f"/api/series?{query.replace(' ', '+')}&first=2025-01-08&last=2025-01-10")
        assert part["series"] == series[2:5]
        assert server.json("/api/series?last=1999-01-01")["series"] == []


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("region=r99", "there is no region 'r99'"),
        ("facility=h1&facility=h2", "one facility"),
        ("age_group=0-4", "describe_by"),
        ("first=yesterday", "first must be a date"),
        ("first=0001-01-01T00:00:00%2B14:00", "first must be a date"),
        ("first=2025-02-01&last=2025-01-01", "first is after last"),
        ("regoin=r01", "choose by stream, region"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused_with_its_cause(query, cause):
    with served(Town(engine_of(MONITOR), quiet(DAYS))) as server:
        status, _, text = server.request(f"/api/series?{query}")
    assert status == 400 and cause in text


def test_what_is_expected_follows_the_weekday_and_not_a_long_outbreak():
    counts = quiet(70, mean=20)
    counts[40:, 14] += 60
    engine = engine_of(MONITOR | {"history": 28})
    played(engine, cases_of(counts))
    board = Board(Outbreaks(engine))
    for region in (14, 0):
        series = asyncio.run(board.series(Choice(zone=(region,))))["series"]
        assert [row["expected"] for row in series] == pytest.approx(20 * np.resize(WEEK, 70), rel=0.15)


def test_the_rolling_mean_is_that_of_a_plain_loop():
    rng = np.random.default_rng(0)
    counts, exposure = rng.poisson(5, (40, 6)), rng.uniform(0.5, 1.5, 40)
    in_alarms = np.zeros(counts.shape, bool)
    in_alarms[15:35, 1], in_alarms[20:22, 2], in_alarms[:, 3] = True, True, True
    wanted = np.zeros(40)
    for period, place in np.ndindex(counts.shape):
        stop = min(max(period - 2, 10), 36)
        recent, clean = np.arange(stop - 10, stop), np.flatnonzero(~in_alarms[:stop, place])
        choices = [(np.intersect1d(recent, clean), 2), (clean, 4), (recent, 1)]
        seen = next(each for each, part in choices if part * exposure[each].sum() >= exposure[recent].sum())
        wanted[period] += counts[seen, place].sum() / exposure[seen].sum() * exposure[period]
    assert usual_so_far(counts, in_alarms, exposure, history=10, closed=36) == pytest.approx(wanted)


def test_late_reports_are_expected_only_when_due_and_show_as_incomplete():
    engine = engine_of(MONITOR)
    played(engine, late_visits(quiet(50), lambda rng, day, region: rng.integers(4)))
    (row,) = asyncio.run(Board(Outbreaks(engine)).morning())["streams"]
    assert [each["complete"] for each in row["series"][-4:]] == pytest.approx([1, 0.75, 0.5, 0.25], abs=0.05)
    assert row["recent"]["expected"] == pytest.approx(row["recent"]["observed"], rel=0.1)


def test_a_series_is_answered_while_the_ledger_is_locked():
    town = Town(engine_of(MONITOR), quiet(DAYS))

    async def ask():
        async with town.board._lock, asyncio.timeout(60):
            return await town.board.series(Choice()), await town.board.morning()

    series, morning = asyncio.run(ask())
    assert series["series"][0]["observed"] == town.counts[0].sum() and morning["streams"]


def test_a_last_date_is_all_the_hours_of_that_day():
    engine = engine_of(MONITOR, period="hour")
    choice = choice_from(engine, [("first", "2025-01-08"), ("last", "2025-01-08")])
    assert choice.last + 1 - choice.first == 24


def test_a_name_that_two_regions_have_is_refused():
    engine = engine_of(MONITOR)
    engine.regions = replace(engine.regions, names=("Neustadt",) * 2 + tuple(engine.regions.names[2:]))
    assert choice_from(engine, [("region", "r01")]).zone == (1,)
    with pytest.raises(InputError, match="2 regions are called 'Neustadt'"):
        choice_from(engine, [("region", "neustadt")])


@pytest.mark.parametrize(("rescan", "faults"), [(0, ["unscanned"]), (5, [])])
def test_cases_that_no_scan_will_read_before_the_next_close_are_a_fault(rescan, faults):
    cases = cases_of(quiet(DAYS), hospital)
    held_up = [
        case for case in cases if case.facility == "h1" and case.time == CALENDAR.start(FIRST + HISTORY)
    ]
    place = Town(engine_of(MONITOR, rescan=rescan), None, [case for case in cases if case not in held_up])
    place.advance()
    place.engine.add(held_up)
    assert [fault.name for fault in place.health().faults] == faults
    place.advance()
    assert place.health().faults == []
