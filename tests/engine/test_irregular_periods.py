"""Holidays, backlogs, and the night on which the clocks go back."""

from datetime import date, datetime

import numpy as np
import pytest

from streamscan.base.periods import Calendar
from streamscan.cases.case import Case
from streamscan.engine.monitors.recommended import recommended_monitors
from streamscan.scan.baselines import LEARNED
from tests.simulated import (
    CALENDAR,
    FIRST,
    IDS,
    WEEK,
    cases_of,
    day_of,
    engine_of,
    hospital,
    late_visits,
    played,
)

MONDAY = 42
HOLIDAYS = [CALENDAR.label(FIRST + MONDAY)]
INIT = [
    each | {"replicates": 199} | ({"max_regions": None} if "zones" in each else {})
    for each in recommended_monitors("all", "day", 1, len(IDS))
]


def with_factors(factors, days=55, mean=6.0):
    heights = np.resize(WEEK, days)
    heights[MONDAY : MONDAY + len(factors)] *= factors
    return np.random.default_rng(0).poisson(mean * heights[:, None], (days, len(IDS)))


def told(counts, monitors=INIT, **shared):
    records, alarms = played(engine_of(*monitors, **shared), cases_of(counts))
    return [alarm for alarm in alarms if alarm.page], [
        notice for record in records for notice in record.notices
    ]


def test_without_the_setting_a_rebound_pages():
    assert told(with_factors([0.5, 1.9]))[0]


@pytest.mark.parametrize("factors", [[0.5, 1.9], [0.2, 1.7], [0, 2.2], [1.8, 1]])
def test_the_first_holiday_raises_no_page_and_no_notice(factors):
    assert told(with_factors(factors), holidays=HOLIDAYS) == ([], [])


def test_all_that_several_closed_days_held_back_may_come_on_the_day_after():
    holidays = [CALENDAR.label(FIRST + MONDAY + day) for day in range(3)]
    assert told(with_factors([0, 0, 0, 4.4]), holidays=holidays) == ([], [])


@pytest.mark.parametrize("baseline", LEARNED)
def test_every_learned_baseline_knows_it(baseline):
    monitor = {"baseline": baseline, "calibration": "model", "replicates": 99, "max_regions": 18}
    pages, _ = told(with_factors([0.3, 1.9], days=46), [monitor], holidays=HOLIDAYS)
    assert not [
        page for page in pages if day_of(page) >= MONDAY
    ]  # Some know no weekdays, and page on any Monday.


def test_a_dip_is_no_shortfall():
    monitor = {"statistic": "persistent", "direction": "low", "calibration": "model", "max_regions": 18}
    counts = with_factors([0.5, 1.5])
    assert told(counts, [monitor])[0]
    assert not told(counts, [monitor], holidays=HOLIDAYS)[0]


@pytest.mark.parametrize("day", [MONDAY, MONDAY + 1])
def test_a_local_outbreak_on_such_a_day_pages(day):
    counts = with_factors([0.25, 1.7])
    counts[day, 14] += 40
    (page,), _ = told(counts, holidays=HOLIDAYS)
    assert (page.regions, day_of(page)) == ((IDS[14],), day)


def test_a_wave_that_goes_through_a_holiday_pages_once():
    counts = with_factors([0.25, 1.7], days=60)
    counts[MONDAY - 3 :] *= 2
    assert [(page.monitor, day_of(page)) for page in told(counts, holidays=HOLIDAYS)[0]] == [
        ("all-wave", MONDAY - 3)
    ]


@pytest.mark.parametrize("monitors", [INIT, [{}], [{"statistic": "kulldorff", "baseline": "population"}]])
@pytest.mark.parametrize("facility", [lambda region: "", hospital])
def test_a_day_that_looks_like_a_backlog_pages_for_an_outbreak_far_beyond_it(monitors, facility):
    counts = with_factors([], mean=12)
    struck = slice(None) if facility(0) == "" else slice(12, 18)
    counts[MONDAY + 1, struck] += counts[MONDAY, struck]
    counts[MONDAY, struck] = 0
    for extra, pages in ((0, []), (70, [(IDS[14], MONDAY + 1)])):
        counts[MONDAY + 1, 14] += extra
        records, alarms = played(
            engine_of(*monitors), [case for case in cases_of(counts, facility) if case.count]
        )
        assert [(alarm.regions[0], day_of(alarm)) for alarm in alarms if alarm.page] == pages
        assert extra or "backlog" in {notice.state for record in records for notice in record.notices}


@pytest.mark.parametrize(
    ("holidays", "first", "irregular"),
    [
        ("US", "2026-09-05", "..xx.."),  # Labor Day is a Monday.
        ("US", "2026-07-02", ".xxxx."),  # The Fourth is a Saturday, and is observed on Friday.
        ("US", "2026-11-25", ".xxxxx."),  # Many take the Friday after Thanksgiving off.
        ("DE-NW", "2026-06-03", ".xxxxx."),
        ("DE-BE", "2026-06-03", "......."),
        ((date(2026, 3, 3),), "2026-03-02", ".xx."),
    ],
)
def test_the_days_after_a_holiday_last_until_the_next_working_day(holidays, first, irregular):
    calendar = Calendar(holidays=holidays)
    start = calendar.period_of(first)
    assert calendar.are_irregular(range(start, start + len(irregular))) == [each == "x" for each in irregular]


def test_a_week_is_irregular_with_two_holidays_and_after_that():
    calendar = Calendar("week", holidays="DE")
    start = calendar.period_of("2025-12-15")
    assert calendar.are_irregular(range(start, start + 4)) == [False, True, True, False]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("Germany", "is no country"),
        ("DE-XX", "DE has no part 'XX': it has BB"),
        (["Easter"], "or a list of dates"),
        (5, "or a list of dates"),
    ],
)
def test_holidays_that_are_not_known_are_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        engine_of(holidays=given)


def hourly_visits(calendar, has_offset, outbreak=0):
    """Rows of counts for the five days up to the noon after the clocks went back."""
    rng, last = np.random.default_rng(0), calendar.period_of("2026-11-01T12:00")
    counts = rng.poisson(8, (120, len(IDS)))
    counts[-12, 14] += outbreak
    cases = []
    for (hour, region), count in np.ndenumerate(counts):
        local = calendar.local(calendar.start(last - 119 + hour))
        as_read = (
            calendar.start(last - 119 + hour)
            if has_offset(region)
            else int(local.replace(fold=0).timestamp())
        )
        cases.append(Case(hospital(region), f"{hour}/{region}", as_read, IDS[region], count=int(count)))
    return cases


@pytest.mark.parametrize(
    "has_offset", [lambda region: False, lambda region: region >= 6, lambda region: True]
)
def test_the_night_on_which_the_clocks_go_back_is_quiet_and_an_outbreak_in_it_pages(has_offset):
    monitors = [each | {"history": 72} for each in INIT] + [{"history": 72}]
    for outbreak, pages in ((0, []), (60, [(IDS[14],)])):
        engine = engine_of(*monitors, period="hour", timezone="America/New_York", rescan=0)
        records, alarms = played(engine, hourly_visits(engine.calendar, has_offset, outbreak))
        assert [alarm.regions for alarm in alarms if alarm.page] == pages
        assert not any(record.notices for record in records)
        assert datetime.fromisoformat(records[-1].period).hour == 12


@pytest.mark.parametrize("monitors", [INIT, [{}], [{"statistic": "permutation"}]])
@pytest.mark.parametrize(
    "facility", [lambda region: "", lambda region: "clinic" if region < 18 else "hospital"]
)
@pytest.mark.parametrize("factors", [[0, 2], [0, 0, 0]])
def test_a_clinic_that_closes_on_the_holiday_makes_nobody_else_look_raised(monitors, facility, factors):
    counts = with_factors([], mean=25, days=50)
    counts[:, :18] = with_factors(factors, mean=25, days=50)[:, 18:]
    records, alarms = played(
        engine_of(*monitors, holidays=HOLIDAYS), [each for each in cases_of(counts, facility) if each.count]
    )
    assert not [alarm for alarm in alarms if alarm.page and day_of(alarm) >= MONDAY]
    assert {day_of(notice) for record in records for notice in record.notices}.isdisjoint(
        [MONDAY, MONDAY + 1]
    )


def test_an_office_that_dates_its_reports_and_closes_on_the_holiday_gets_no_notice():
    def on_working_days(rng, day, region):
        known = day + rng.integers(1, 4)
        while known % 7 >= 5 or known == MONDAY:
            known += 1
        return known - day

    dated = [
        case._replace(updated=case.updated - 43_200_000)
        for case in late_visits(with_factors([]), on_working_days)
    ]
    records, alarms = played(engine_of(*[each | {"delays": True} for each in INIT], holidays=HOLIDAYS), dated)
    assert not any(record.notices for record in records if day_of(record) > 21)
    assert not any(alarm.page for alarm in alarms)


@pytest.mark.parametrize("facility", [lambda region: "", hospital])
def test_the_backlog_of_an_outage_that_began_on_the_holiday_does_not_page(facility):
    counts, struck = with_factors([], mean=9), slice(None) if facility(0) == "" else slice(6)
    counts[MONDAY + 2, struck] += counts[MONDAY : MONDAY + 2, struck].sum(axis=0)
    counts[MONDAY : MONDAY + 2, struck] = 0
    records, alarms = played(
        engine_of(*INIT, holidays=HOLIDAYS), [each for each in cases_of(counts, facility) if each.count]
    )
    assert [notice.state for record in records for notice in record.notices] == ["backlog", "ok"]
    assert not any(alarm.page for alarm in alarms)


def test_an_outbreak_on_the_holiday_pages_in_a_region_with_a_hospital_of_its_own():
    counts = with_factors([], mean=60)
    counts[MONDAY : MONDAY + 2, 14] *= 2
    _, alarms = played(engine_of(*INIT, holidays=HOLIDAYS), cases_of(counts, str))
    assert [alarm.regions for alarm in alarms if alarm.page] == [(IDS[14],)]


@pytest.mark.parametrize("closed_at_weekends", [False, True])
def test_the_backlog_of_an_outage_across_a_holiday_or_closed_days_does_not_page(closed_at_weekends):
    counts = with_factors([], mean=9)
    if closed_at_weekends:
        counts[np.arange(len(counts)) % 7 >= 5, :6] = 0
    outage = slice(MONDAY - 4, MONDAY + 2)
    counts[MONDAY + 2, :6] += counts[outage, :6].sum(axis=0)
    counts[outage, :6] = 0
    engine = engine_of(*INIT, holidays=[] if closed_at_weekends else HOLIDAYS)
    records, alarms = played(engine, [each for each in cases_of(counts, hospital) if each.count])
    assert [notice.state for record in records[21:] for notice in record.notices] == [
        "silent",
        "backlog",
        "ok",
    ]
    assert not any(alarm.page and day_of(alarm) >= MONDAY for alarm in alarms)


def test_small_facilities_have_no_backlog_by_chance_after_a_holiday():
    cases = [each for each in cases_of(with_factors([], mean=1), str) if each.count]
    records, _ = played(engine_of(INIT[0], holidays=HOLIDAYS), cases)
    assert not any(record.notices for record in records[MONDAY:])
