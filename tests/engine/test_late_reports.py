"""Simulated cases that are reported days after their date, under the monitors that `init` writes for them."""

from dataclasses import replace

import numpy as np
import pytest

from streamscan.base.masking import mask
from streamscan.cases.case import Case
from streamscan.cases.ledger import Ledger
from streamscan.engine.delays.completeness import Delays
from streamscan.engine.delays.nowcast import Nowcast
from streamscan.engine.monitors.recommended import recommended_monitors
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.engine.replay import replay
from streamscan.engine.settings import EngineSettings
from streamscan.evaluation.past_cases import PastCases
from tests.simulated import CALENDAR, FIRST, IDS, day_of, engine_of, late_visits, lattice, played

DAYS = 130


def evenly(low, high):
    return lambda rng, day, region: rng.integers(low, high + 1)


def skewed(median):
    return lambda rng, day, region: round(median * rng.lognormal(0, 0.6))


def on_working_days(rng, day, region):
    delay = rng.integers(0, 3)
    return delay + {5: 2, 6: 1}.get((day + delay) % 7, 0)


def on_mondays(rng, day, region):
    return 7 - day % 7


def steady(cases_a_day, days=DAYS, seed=0):
    return np.random.default_rng(seed).poisson(cases_a_day / len(IDS), (days, len(IDS)))


def after_init(cases, **more):
    """The records and the pages of a replay."""
    history = PastCases(EngineSettings(monitor=[MonitorSettings(name="all")]), lattice(), cases)
    monitors = recommended_monitors("all", "day", history.gap, len(IDS), history.delay, **more)
    history = replace(history, settings=EngineSettings.model_validate({"monitor": monitors}))
    records = list(replay(history.engine(*history.settings.monitor), cases, threads=1))
    return records, [alarm for record in records for alarm in record.alarms if alarm.page]


def learned(cases, day, is_open=False):
    """From the cases that had arrived by the end of that day."""
    ledger = Ledger(lattice(), CALENDAR)
    ledger.add([case for case in cases if case.updated < CALENDAR.start(FIRST + day + 1) * 1000])
    return Delays.of(ledger.tally(), None, FIRST, FIRST + day, is_open)


def latest(delays, days, regions=slice(None)):
    """The completeness of the last day, the one before, and so on."""
    return delays.complete[::-1, regions][:days].mean(axis=1)


def test_the_share_that_is_in_is_learned_and_an_outbreak_does_not_bend_it():
    counts = steady(60)
    counts[-6:, 14] += 200
    delays = learned(late_visits(counts, evenly(3, 10)), DAYS - 1)
    assert latest(delays, 12) == pytest.approx(np.clip((np.arange(12) - 2) / 8, 0, 1), abs=0.04)


@pytest.mark.parametrize(
    ("delay", "day", "complete"),
    [
        (on_working_days, 122, [1 / 3, 2 / 3, 1, 1]),  # a Thursday
        (on_working_days, 125, [0, 0, 1 / 3, 2 / 3]),  # a Sunday
        (on_working_days, 126, [1 / 3, 2 / 3, 1, 1]),
        (on_mondays, 122, [0, 0, 0, 0, 1]),
        (on_mondays, 126, [0, 1, 1, 1, 1]),
    ],
)
def test_a_delay_that_differs_by_weekday_is_followed(delay, day, complete):
    delays = learned(late_visits(steady(60), delay), day)
    assert latest(delays, len(complete)) == pytest.approx(complete, abs=0.07)


@pytest.mark.parametrize(("before", "after"), [(8, 2), (2, 8)])
def test_a_delay_that_changes_is_followed_within_three_weeks_and_pages_nobody(before, after):
    cases = late_visits(
        steady(100), lambda rng, day, region: rng.integers(0, (before if day < 100 else after) + 1)
    )
    assert latest(learned(cases, 121), 3) == pytest.approx(np.arange(1, 4) / (after + 1), abs=0.1)
    assert not after_init(cases)[1]


def test_reports_that_suddenly_come_at_once_are_no_wave():
    cases = late_visits(steady(100), lambda rng, day, region: rng.integers(3, 11) if day < 100 else 0)
    assert not [page for page in after_init(cases)[1] if day_of(page) >= 100]


def test_regions_that_report_sooner_are_expected_to():
    cases = late_visits(steady(100), lambda rng, day, region: rng.integers(0, 2 if region < 6 else 10))
    delays = learned(cases, DAYS - 1)
    assert latest(delays, 2, slice(6)) == pytest.approx([0.5, 1], abs=0.12)
    assert latest(delays, 2, slice(6, None)) == pytest.approx([0.1, 0.2], abs=0.05)
    assert not [page for page in after_init(cases)[1] if page.regions[0] in IDS[:6]]


def test_a_missed_delivery_is_not_expected_to_have_come_and_teaches_nothing():
    def delay(rng, day, region):
        usual = rng.integers(0, 2)
        return 103 - day if 100 <= day + usual < 103 else usual

    cases = late_visits(steady(60), delay)
    assert latest(learned(cases, 102), 5) == pytest.approx([0, 0, 0, 0.5, 1], abs=0.05)
    assert latest(learned(cases, 104), 3) == pytest.approx([0.5, 1, 1], abs=0.05)


@pytest.mark.parametrize(
    ("cases_a_day", "delay", "extra", "by"),
    [(8, evenly(3, 10), 10, 7), (4, skewed(7), 10, 8), (200, skewed(2), 25, 4), (30, on_mondays, 10, 5)],
)
def test_an_outbreak_pages_while_most_of_its_cases_are_still_to_come(cases_a_day, delay, extra, by):
    counts = steady(cases_a_day, days=115)
    counts[100:103, 14] += extra
    records, pages = after_init(late_visits(counts, delay))
    (page,) = [page for page in pages if day_of(page) >= 100]
    assert IDS[14] in page.regions and day_of(page) <= 100 + by
    assert page.observed <= page.final.low <= page.final.likely <= page.final.high
    assert f"likely to reach {page.final.likely} ({page.final.low} to {page.final.high})" in page.summary
    assert not any(
        record.notices for record in records if day_of(record) > 14
    )  # A first batch looks like a history.


@pytest.mark.parametrize(("cases_a_day", "median", "by"), [(10, 7, 20), (100, 4, 9)])
def test_a_wave_pages_while_it_lasts(cases_a_day, median, by):
    counts = steady(cases_a_day, days=125)
    counts[100:121] += steady(cases_a_day, days=21, seed=1)
    (page,) = after_init(late_visits(counts, skewed(median)))[1]
    assert page.monitor == "all-wave" and 100 <= day_of(page) <= 100 + by


@pytest.mark.parametrize("delay", [evenly(3, 10), on_working_days])
def test_the_range_holds_the_final_count_nine_times_in_ten(delay):
    counts, held = steady(150, days=260), []
    cases = late_visits(counts, delay)
    for day in range(100, 240, 2):
        nowcast = Nowcast.of([learned(cases, day)], range(len(IDS)))
        finals = {at: nowcast.total(FIRST + at, FIRST + at) for at in range(day - 5, day + 1)}
        held += [final.low <= counts[at].sum() <= final.high for at, final in finals.items() if final]
    assert 0.85 <= np.mean(held) <= 0.96


def test_a_scan_that_runs_late_expects_the_cases_that_have_come_since():
    engine = engine_of({"delays": True, "max_duration": 7, "history": 56})
    engine.add(late_visits(steady(300), evenly(0, 9)))
    record = engine.scan("m0", FIRST + DAYS - 5, 0)
    assert record.latest[-1].complete == pytest.approx(0.5, abs=0.03)
    assert not record.alarms


def test_an_open_period_expects_what_is_due_by_its_close():
    cases = late_visits(steady(300), evenly(0, 1))
    delays = learned(
        [case for case in cases if case.updated < CALENDAR.start(FIRST + 100) * 1000], 100, is_open=True
    )
    assert delays.complete[-2:].mean(axis=1) == pytest.approx([0.5, 0], abs=0.03)
    assert delays.due[-2:].mean(axis=1) == pytest.approx([1, 0.5], abs=0.03)


@pytest.mark.parametrize(
    "monitor",
    [
        {"statistic": "kulldorff", "baseline": "population"},
        {"statistic": "persistent", "direction": "both"},
        {"statistic": "permutation"},
        {"baseline": "population", "lag": 2},
    ],
)
def test_other_statistics_find_the_outbreak_and_nothing_else(monitor):
    counts = steady(150, days=85)
    counts[75:78, 14] += 30
    engine = engine_of({"delays": True, "max_duration": 8, "recurrence": 3650} | monitor)
    records, alarms = played(engine, late_visits(counts, evenly(1, 5)))
    assert [(IDS[14] in alarm.regions, day_of(alarm) > 75) for alarm in alarms if alarm.page] == [
        (True, True)
    ]
    assert "failed" not in {record.status for record in records}


def test_a_feed_that_begins_without_a_history_is_no_wave():
    """Its first reports are of earlier days, whose other cases came before it began."""
    cases = late_visits(steady(100, days=90), evenly(0, 14))
    assert not after_init([case for case in cases if case.updated >= CALENDAR.start(FIRST + 30) * 1000])[1]


def test_an_outage_of_a_late_laboratory_is_told_by_its_arrivals_and_raises_no_alarm():
    def laboratory(region):
        return "slow" if region < 18 else "quick"

    cases = late_visits(
        steady(300, days=110), lambda rng, day, region: rng.integers(3, 8) if region < 18 else 0, laboratory
    )
    lost = range(CALENDAR.start(FIRST + 90) * 1000, CALENDAR.start(FIRST + 94) * 1000)
    records, pages = after_init(
        [case for case in cases if case.facility == "quick" or case.updated not in lost]
    )
    told = [
        (notice.facility, notice.state, day_of(notice))
        for record in records[60:]
        for notice in record.notices
    ]
    assert told == [("slow", "silent", 90), ("slow", "ok", 94)]
    assert not pages


def test_without_a_delay_the_setting_changes_no_score():
    cases = [case._replace(updated=0) for case in late_visits(steady(100, days=45), evenly(0, 0))]
    plain, allowing = (played(engine_of({"delays": each}), cases)[0] for each in (False, True))
    assert [record.score for record in allowing] == [record.score for record in plain]
    assert not any(record.latest for record in allowing)


def test_a_hidden_count_has_no_estimate_that_could_give_it_away():
    engine = engine_of({"delays": True, "max_duration": 9})
    last = Case("", "last", CALENDAR.start(FIRST + 80), IDS[0])
    engine.add([*late_visits(steady(2, days=81), evenly(3, 10)), last, last._replace(id="other")])
    shown = mask(engine.scan("m0", FIRST + 80, 0).to_dict(), 1000)
    assert shown["latest"][-1] | {"complete": 0} == dict.fromkeys(("observed", "likely", "low", "high")) | {
        "period": CALENDAR.label(FIRST + 80),
        "complete": 0,
        "masked": True,
    }
    assert {period["observed"] for period in shown["latest"]} == {None}
    assert [cluster["final"] for cluster in shown["clusters"]] == [None] * len(shown["clusters"]) != []


@pytest.mark.parametrize("seed", range(3))
def test_a_region_that_suddenly_reports_at_once_is_no_outbreak(seed):
    def delay(rng, day, region):
        return 0 if region == 5 and day >= 85 else rng.integers(2, 9)

    pages = after_init(late_visits(steady(200, days=100, seed=seed), delay))[1]
    assert not [page for page in pages if IDS[5] in page.regions]


def test_a_feed_that_delivers_every_other_week_is_silent_only_when_it_misses_one():
    cases = late_visits(steady(30, days=113), lambda rng, day, region: 14 - day % 14 + 14 * (day >= 98))
    last = Case("", "so that the replay goes on", CALENDAR.start(FIRST + 113), IDS[0])
    records, _ = played(engine_of({"delays": True, "max_duration": 21, "replicates": 0}), [*cases, last])
    told = [(notice.state, day_of(notice)) for record in records[43:-1] for notice in record.notices]
    assert told == [("silent", 112)]


def test_the_last_day_of_a_file_whose_reports_have_bare_dates_is_not_low():
    cases = [
        case._replace(updated=case.updated - 43_200_000)
        for case in late_visits(steady(200, days=40), evenly(0, 9))
    ]
    records, _ = played(engine_of({"delays": True, "replicates": 0}), cases)
    assert day_of(records[-1]) == 39
    assert not any(record.notices for record in records)


@pytest.mark.parametrize("earlier", ["outbreak", "season"])
def test_an_earlier_outbreak_or_season_hides_no_outbreak_now(earlier):
    counts = steady(11, days=108)
    if earlier == "outbreak":
        counts[50:60, 14] += 40
    else:
        counts += np.random.default_rng(1).poisson(
            4 * 0.92 ** np.arange(-50, 58).clip(min=0)[:, None], counts.shape
        )
    counts[95:98, 14] += 10
    pages = after_init(late_visits(counts, evenly(3, 10)), history=70, max_duration=16)[1]
    assert [page.regions[0] for page in pages if day_of(page) > 95] == [IDS[14]]
