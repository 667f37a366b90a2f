from datetime import date

import pytest

from streamscan.base.periods import Calendar

ZONES = ["UTC", "America/New_York", "America/Sao_Paulo", "Asia/Kathmandu", "Australia/Lord_Howe"]


@pytest.mark.parametrize("timezone", ZONES)
@pytest.mark.parametrize("unit", ["hour", "day", "week", "month", "year"])
def test_periods_tile_time_and_are_found_again_by_their_labels(unit, timezone):
    calendar = Calendar(unit, timezone)
    first = calendar.period_of("2018-09-25")
    for period in range(first, first + (1200 if unit in ("hour", "day") else 40)):
        assert calendar.period_at(calendar.start(period)) == period
        assert calendar.period_at(calendar.start(period + 1) - 1) == period
        assert calendar.period_of(calendar.label(period)) == period
        assert calendar.period_of(calendar.end_label(period)) == period


def test_days_on_which_the_clocks_change_have_23_and_25_hours():
    hours = Calendar("hour", "Europe/Berlin")
    assert hours.period_of("2026-03-30") - hours.period_of("2026-03-29") == 23
    assert hours.period_of("2026-10-26") - hours.period_of("2026-10-25") == 25
    twice = hours.period_of("2026-10-25") + 2
    assert [hours.label(twice), hours.label(twice + 1)] == [
        "2026-10-25T02:00:00+02:00",
        "2026-10-25T02:00:00+01:00",
    ]


def test_week_53_and_the_leap_day_have_their_periods():
    weeks, months = Calendar("week"), Calendar("month")
    week = weeks.period_of("2021-01-01")
    assert (weeks.label(week), weeks.end_label(week), weeks.label(week + 1)) == (
        "2020-12-28",
        "2021-01-03",
        "2021-01-04",
    )
    assert months.end_label(months.period_of("2024-02-10")) == "2024-02-29"


def test_hours_start_on_the_local_hour():
    hours = Calendar("hour", "Asia/Kolkata")
    assert hours.label(hours.period_of("2026-01-05T10:59:00")) == "2026-01-05T10:00:00+05:30"


def test_a_date_from_before_standard_time_stays_in_its_day():
    days = Calendar("day", "Europe/Berlin")
    assert days.label(days.period_at(days.start_of_day(date(1854, 9, 1)) // 900 * 900)) == "1854-09-01"
