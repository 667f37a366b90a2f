import numpy as np
import pytest

from streamscan.base.periods import Calendar
from streamscan.cases.arrivals import Arrivals
from streamscan.cases.volumes import Volumes
from streamscan.engine.coverage.needs import Needs
from streamscan.engine.coverage.outages import State
from streamscan.engine.coverage.sources import Feed
from streamscan.engine.coverage.start import abrupt_start
from tests.simulated import CALENDAR, IDS, lattice

DAYS = 90
SLOT = np.arange(DAYS) % 7
WEEK = np.array([1.4, 1.2, 1.1, 1.1, 1.1, 0.7, 0.4])[SLOT]


def volumes(mean=40, facilities=6, dispersion=1.0, seed=0):
    rng, means = np.random.default_rng(seed), np.tile(mean * WEEK, (facilities, 1))
    if dispersion > 1:
        means = rng.gamma(means / (dispersion - 1), dispersion - 1)
    return rng.poisson(means)


def volumes_of(by_region, by_facility):
    names = [str(i) for i in range(len(by_facility))]
    no_zero_rows = np.zeros(by_region.shape, bool)
    return Volumes(
        0,
        Arrivals(by_region.T),
        no_zero_rows,
        names,
        Arrivals(by_facility),
        by_facility < 0,
        (),
        Arrivals(by_facility[:0]),
        earlier_dates=np.zeros(0, int),
    )


def faults(sent, open_period=False):
    """The facilities and days that are proven not to be well."""
    needs = Needs(lattice(), CALENDAR, window=3, history=28, settled=7)
    feed = Feed.since(0, volumes_of(np.zeros((DAYS, len(IDS)), int), sent), needs, open_period)
    health = feed.facility_health()
    faulty = np.argwhere(health.faulty(0, doubts_too=False))
    return {(int(f), int(t)): State(health.states[f, t]).name for f, t in faulty}


@pytest.mark.parametrize("dispersion", [1, 3])
@pytest.mark.parametrize("mean", [0.2, 2, 10, 40, 400])
def test_working_feeds_are_almost_never_suspected(mean, dispersion):
    found = faults(volumes(mean, 50, dispersion))
    assert sum(state != "ABSENT" for state in found.values()) <= 50 * DAYS / 200


def test_silence_a_drop_and_a_misdated_backlog_are_told_apart():
    sent = volumes()
    sent[0, 50:53] = 0
    sent[1, 56:58] //= 10
    sent[2, 72] += sent[2, 70:72].sum()
    sent[2, 70:72] = 0
    assert faults(sent) == {
        **{(0, t): "SILENT" for t in (50, 51, 52)},
        **{(1, t): "LOW" for t in (56, 57)},
        (2, 70): "SILENT",
        (2, 71): "SILENT",
        (2, 72): "BACKLOG",
    }


def test_a_small_facility_is_silent_once_enough_has_gone_missing():
    sent = volumes(3)
    sent[0, -1] = 0
    assert faults(sent) == {}
    sent[0, -8:] = 0
    assert {(0, t) for t in range(DAYS - 8, DAYS)} <= faults(sent).keys()


def test_an_outbreak_and_its_end_are_no_fault():
    sent = volumes()
    sent[0, 40:46] *= 6
    assert faults(sent) == {}


def test_a_clinic_that_closes_on_sundays_is_not_silent():
    sent = volumes()
    sent[0, SLOT == 0] = 0
    assert faults(sent) == {}


def test_a_lasting_drop_is_accepted_and_a_return_after_closure_is_a_joining():
    sent = volumes()
    sent[0, 20:] = volumes(2)[0, 20:]
    sent[1, 20:70] = 0
    assert faults(sent) == {(1, t): "ABSENT" for t in range(70)}


def test_a_facility_is_new_only_where_its_silence_was_conspicuous():
    dense, sparse = volumes(), volumes(0.05)
    dense[0, :60] = sparse[0, :60] = 0
    sparse[0, 60] = 9
    assert faults(dense) == {(0, t): "ABSENT" for t in range(60)}
    assert faults(sparse) == {}


def test_an_open_period_is_not_low():
    sent = volumes()
    sent[:, -1] = 1
    assert faults(sent, open_period=True) == {}
    assert set(faults(sent).values()) == {"LOW"}


def test_hours_have_the_rhythm_of_the_local_day():
    hours = Calendar("hour", "Asia/Tokyo")
    first = hours.period_of("2026-01-01T22:00")
    assert hours.places_in_cycle(range(first, first + 4)) == [22, 23, 0, 1]


def test_stray_late_reports_are_not_the_start_of_a_feed_and_a_local_burst_is_none():
    counts = np.zeros((20, len(IDS)), np.int64)
    counts[[0, 9, 16], 3] = 1
    burst = counts.copy()
    burst[17:, 4:6] = 40
    counts[17:] = 2
    city = counts * (np.arange(len(IDS)) % 3 == 0)
    city[17:, 15] = 300

    def start(by_region):
        return abrupt_start(volumes_of(by_region, by_region.sum(axis=1)[None]), lattice(), 0, None)

    assert (start(counts), start(city), start(burst)) == (17, 17, None)


@pytest.mark.parametrize(
    ("visits", "begins"),
    [
        (
            {0: 300, 1: 250, 6: 200} | dict.fromkeys(range(9, 36, 2), 3),
            True,
        ),  # a city, and the country around it
        ({0: 60, 1: 20, 35: 1}, False),  # an outbreak, and one case far from it
        ({0: 60, 35: 10}, False),
    ],
)
def test_a_feed_begins_only_with_cases_from_all_over_the_map(visits, begins):
    by_region = np.zeros((60, len(IDS)), int)
    by_region[0, 20] = 1
    by_region[40:, list(visits)] = list(visits.values())
    volumes = volumes_of(by_region, by_region.sum(axis=1)[None])
    assert abrupt_start(volumes, lattice(), 0, None) == (40 if begins else None)
