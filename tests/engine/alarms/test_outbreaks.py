"""One page for each outbreak: simulated rises on a map of 100 regions, through whole engines."""

import numpy as np
import pytest

from streamscan.base.geography.regions import Regions
from streamscan.cases.case import Case
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.engine import Engine
from streamscan.engine.monitors.recommended import recommended_monitors
from streamscan.engine.settings import EngineSettings
from tests.simulated import CALENDAR, FIRST, WEEK, day_of

MAP = Regions.build([f"r{i:02}" for i in range(100)], [divmod(i, 10) for i in range(100)])
ONSET = 70


def usual(mean=5.0, days=ONSET + 25):
    return np.outer(np.resize(WEEK, days), np.full(len(MAP), mean))


def alarms_of(means, monitors, since=ONSET - 1):
    """The history is loaded, and the days from `since` on are closed."""
    counts = np.random.default_rng(0).poisson(means)
    if monitors == "init":
        tables = recommended_monitors("m", "day", 1 / (counts > 0).mean(), len(MAP))
    else:
        tables = [{"name": "m"}]
    engine = Engine(EngineSettings.model_validate({"monitor": tables}), MAP, closes=Purpose.DECIDE)
    engine.add(
        [
            Case("", f"{t}/{r}", CALENDAR.start(FIRST + t), MAP.ids[r], count=int(counts[t, r]))
            for t, r in np.argwhere(counts)
        ]
    )
    scans = (
        engine.scan(name, FIRST + day, 0, threads=1)
        for day in range(since, len(counts))
        for name in engine.monitors
    )
    return [alarm for record in scans for alarm in record.alarms]


def pages(alarms):
    return [
        (day_of(alarm), "wave" if alarm.monitor == "m-wave" else alarm.regions[0])
        for alarm in alarms
        if alarm.page
    ]


@pytest.mark.parametrize("monitors", ["init", "released defaults"])
def test_a_fourfold_rise_over_half_the_map_pages_once(monitors):
    means = usual()
    means[ONSET : ONSET + 14, :50] *= 4
    alarms = alarms_of(means, monitors)
    raised = [alarm for alarm in alarms if alarm.tier == "alarm"]
    assert [day for day, _ in pages(alarms)] == [ONSET]
    assert len({alarm.cluster_id for alarm in raised}) > 2
    assert len({alarm.outbreak_id for alarm in raised}) == 1


@pytest.mark.parametrize("monitors", ["init", "released defaults"])
def test_two_outbreaks_far_apart_page_each_and_so_does_a_later_neighbour(monitors):
    means = usual()
    means[ONSET:, [11, 88]] += 30
    means[ONSET + 8 :, 13] += 30
    assert sorted(pages(alarms_of(means, monitors))) == [(ONSET, "r11"), (ONSET, "r88"), (ONSET + 8, "r13")]


def test_a_wave_pages_once_and_a_local_outbreak_inside_it_pages_too():
    means = usual(days=ONSET + 40)
    means[ONSET:] *= (1 + 3 * np.sin(np.linspace(0, np.pi, 40)) ** 2)[:, None]
    means[ONSET + 16 : ONSET + 22, 55] *= 3.5
    alarms = alarms_of(means, "init")
    (wave_day, wave), local = pages(alarms)
    assert (wave, local) == ("wave", (ONSET + 16, "r55"))
    assert wave_day < ONSET + 10
    assert all(not alarm.also_found_by for alarm in alarms)
    assert next(alarm for alarm in alarms if alarm.page).summary.startswith("New rise over the whole map: ")


def test_an_outbreak_that_doubles_the_maps_total_is_no_wave():
    means = usual()
    means[ONSET : ONSET + 8, 55] += 1000
    alarms = alarms_of(means, "init")
    assert pages(alarms) == [(ONSET, "r55")]
    assert {alarm.monitor for alarm in alarms} == {"m"}


@pytest.mark.parametrize("monitors", ["init", "released defaults"])
def test_a_rare_diseases_second_outbreak_alarms_although_its_first_is_in_the_loaded_history(monitors):
    means = usual(0.01, days=125)
    means[100:106, 55] = 12
    means[120:, 55] = 4
    ((day, region),) = pages(alarms_of(means, monitors, since=119))
    assert region == "r55" and day <= 121


def test_a_second_wave_pages_although_the_level_stayed_a_little_high_after_the_first():
    means = usual(20, days=ONSET + 30)
    means[ONSET:] *= np.r_[[2] * 7, [1.15] * 18, [4] * 5][:, None]
    assert pages(alarms_of(means, "init")) == [(ONSET, "wave"), (ONSET + 25, "wave")]
