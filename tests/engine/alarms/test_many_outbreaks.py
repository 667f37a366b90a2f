"""Outbreaks that come at once, often, in lumps or for weeks: simulated on 144 regions, through whole engines."""

from itertools import product

import numpy as np
import pytest

from streamscan import scan_counts
from streamscan.base.geography.regions import Regions
from streamscan.cases.case import Case
from streamscan.engine.alarms.matching import OutbreakMatcher
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.engine import Engine
from streamscan.engine.monitors.recommended import recommended_monitors
from streamscan.engine.settings import EngineSettings
from tests.simulated import CALENDAR, FIRST, day_of

SIDE, ONSET = 12, 70
IDS = [f"r{i:03}" for i in range(SIDE**2)]
BORDERS = [(IDS[i], IDS[i + SIDE]) for i in range(len(IDS) - SIDE)]
BORDERS += [(IDS[i - 1], IDS[i]) for i in range(len(IDS)) if i % SIDE]
MAP = Regions.build(IDS, [divmod(i, SIDE) for i in range(len(IDS))]).with_borders(BORDERS)
RELEASED = {"baseline": "share", "size_penalty": 0.3, "scaled": True, "calibration": "history", "history": 56}
MONITORS = {
    "init": recommended_monitors("m", "day", 1, len(IDS)),
    "init of 0.2.0": [{"name": "m", "recurrence": 365, "watch": 10} | RELEASED],
    "no settings": [{"name": "m", "replicates": 199}],
    "flexible": [
        {"name": "m", "baseline": "share", "zones": "flexible", "max_regions": 6, "calibration": "history"}
    ],
}


def usual(days, mean=1.0, seed=0):
    return np.random.default_rng(seed).poisson(mean, (days, len(IDS)))


def engine_with(counts, monitors, **shared):
    settings = EngineSettings.model_validate({"monitor": MONITORS.get(str(monitors), monitors)} | shared)
    engine = Engine(settings, MAP, closes=Purpose.DECIDE)
    engine.add(cases_of(counts))
    return engine


def cases_of(counts, updated=0):
    return [
        Case("", f"{t}/{r}", CALENDAR.start(FIRST + t), IDS[r], updated, count=int(counts[t, r]))
        for t, r in np.argwhere(counts)
    ]


def alarms_of(counts, monitors, since=ONSET, tier="alarm", **shared):
    engine = engine_with(counts, monitors, **shared)
    days = range(since, len(counts))
    records = [engine.scan(name, FIRST + day, 0, threads=1) for day in days for name in engine.monitors]
    return [alarm for record in records for alarm in record.alarms if alarm.tier == tier]


def held(alarms):
    """The regions of the local alarms."""
    return {IDS.index(region) for alarm in alarms if len(alarm.regions) <= 20 for region in alarm.regions}


def pages(alarms, region):
    return [day_of(alarm) for alarm in alarms if alarm.page and IDS[region] in alarm.regions[:20]]


@pytest.mark.parametrize("monitors", MONITORS)
@pytest.mark.parametrize("towns", [1, 12, 14])
def test_equal_outbreaks_in_up_to_a_tenth_of_the_map_are_all_in_an_alarm(towns, monitors):
    counts, struck = usual(ONSET + 2), np.random.default_rng(towns).choice(len(IDS), towns, replace=False)
    counts[ONSET:, struck] += 30
    alarms = alarms_of(counts, monitors)
    assert set(struck) <= held(alarms) and any(alarm.page for alarm in alarms)


@pytest.mark.parametrize(("mean", "extra"), [(0.02, 4), (40, 60)])
def test_so_are_those_of_a_rare_disease_and_mild_ones_of_a_common_one(mean, extra):
    counts, struck = usual(ONSET + 3, mean), np.random.default_rng(0).choice(len(IDS), 14, replace=False)
    counts[ONSET:, struck] += extra
    assert set(struck) <= held(alarms_of(counts, recommended_monitors("m", "day", 1 / mean, len(IDS))))


@pytest.mark.parametrize("towns", [36, 72, 130, 144])
def test_with_more_outbreaks_than_that_someone_is_still_paged(towns):
    counts = usual(ONSET + 1)
    counts[ONSET:, np.random.default_rng(0).choice(len(IDS), towns, replace=False)] += 30
    assert any(alarm.page for alarm in alarms_of(counts, "init"))


@pytest.mark.parametrize("seed", range(8))
def test_outbreaks_that_are_added_before_or_beside_an_alarm_do_not_take_it_away(seed):
    rng, monitors = np.random.default_rng(seed), list(MONITORS)[seed % len(MONITORS)]
    mean = [0.1, 1, 10][seed % 3]
    counts, (town, *others) = usual(ONSET + 1, mean, seed), rng.permutation(len(IDS))
    counts[ONSET - 1 :, town] += round(8 + 6 * np.sqrt(mean))
    assert town in held(alarms_of(counts, monitors))
    for region in others[:14]:
        counts[ONSET - rng.integers(4) :, region] += rng.integers(5, 300)
    for region in others[14:44]:
        start = rng.integers(10, ONSET - 5)
        counts[start : start + 5, region] += rng.integers(5, 300)
    assert town in held(alarms_of(counts, monitors))


@pytest.mark.parametrize("monitors", ["init", "init of 0.2.0", "no settings"])
def test_an_outbreak_every_third_day_never_becomes_the_usual(monitors):
    counts, towns = usual(130), np.random.default_rng(0).permutation(len(IDS))
    starts = dict(zip(towns, range(10, 126, 3), strict=False))
    for town, start in starts.items():
        counts[start : start + 4, town] += 25
    alarms = alarms_of(counts, monitors, since=100)
    assert {town for town, start in starts.items() if start >= 100} <= held(alarms)


def test_a_scan_alarms_for_a_second_outbreak_although_the_first_was_larger():
    counts = usual(80, 0.05)
    counts[20:50, 5] += 60
    counts[-1, 100] += 20
    engine = engine_with(counts, [{"name": "m"}])
    assert [alarm.regions[0] for alarm in engine.analyse("m", FIRST + 79)[0].alarms] == ["r100"]
    assert scan_counts(counts, MAP.coordinates)[0].p_value < 0.001


@pytest.mark.parametrize("others", [6, 100])
@pytest.mark.parametrize("monitors", ["init", "init of 0.2.0"])
def test_an_outbreak_ends_when_its_own_counts_come_down_and_not_when_others_rise(monitors, others):
    counts = usual(ONSET + 28)
    counts[ONSET : ONSET + 16, 0] += 30
    counts[ONSET + 3 : ONSET + 16, -others:] += 60
    own = [
        alarm for alarm in alarms_of(counts, monitors) if (alarm.monitor, alarm.regions[0]) == ("m", IDS[0])
    ]
    (page,), (end,) = pages(own, 0), (alarm for alarm in own if alarm.status == "ended")
    assert (page, end.reason) == (ONSET, "subsided") and day_of(end) > ONSET + 16


def test_an_early_alarm_is_confirmed_although_the_rest_of_the_map_rises_later_that_day():
    counts = usual(ONSET + 1, 5)
    counts[ONSET, 0] += 40
    engine = engine_with(counts, MONITORS["init"][:1])
    engine.scan("m", FIRST + ONSET - 1, 0)
    (early,) = (alarm for alarm in engine.scan("m", FIRST + ONSET, 0, provisional=True).alarms if alarm.page)
    counts[ONSET, 1:] += 45
    engine.add(cases_of(counts, updated=1))
    (later,) = (
        each for each in engine.scan("m", FIRST + ONSET, 0).alarms if each.cluster_id == early.cluster_id
    )
    assert (later.status, later.provisional, later.page) == ("ongoing", False, False)


@pytest.mark.parametrize("monitors", ["init", "init of 0.2.0"])
def test_an_outbreak_that_is_reported_once_a_week_pages_once(monitors):
    counts = usual(ONSET + 45)
    counts[ONSET + np.array([0, 7, 15, 21, 28]), 50] += 40
    alarms = alarms_of(counts, monitors)
    assert pages(alarms, 50) == [ONSET]
    assert [
        day_of(each) > ONSET + 28 for each in alarms if each.status == "ended" and "r050" in each.regions
    ] == [True]


@pytest.mark.parametrize("cases", [{0: 9, 3: 6, 17: 1, 33: 1, 48: 1, 64: 12}, {0: 9, 3: 6, 31: 12}])
def test_one_that_smoulders_for_weeks_or_pauses_and_flares_up_pages_once(cases):
    counts = usual(ONSET + 70, 0.002)
    counts[ONSET + np.array(list(cases)), 50] += list(cases.values())
    monitors = recommended_monitors("m", "day", 50, len(IDS))[:1]
    assert pages(alarms_of(counts, monitors, since=ONSET - 1), 50) == [ONSET]


def reported_weekly(counts, *regions):
    for region in regions:
        weeks = counts[:, region].reshape(-1, 7).sum(axis=1)
        counts[:, region] = 0
        counts[3::7, region] = weeks
    return counts


@pytest.mark.parametrize(("mean", "seed"), [(2, 0), (20, 0), (20, 1), (10, 2), (40, 3)])
def test_a_few_regions_that_always_report_once_a_week_page_only_for_an_outbreak(mean, seed):
    counts = reported_weekly(usual(ONSET + 35, mean, seed), 1, 50, 51)
    counts[ONSET + 10 : ONSET + 12, 1] = 0, counts[ONSET + 10, 1]  # a day late
    counts[ONSET + 31, 50] += 40 * mean
    alarms = alarms_of(counts, MONITORS["init"][:1])
    assert [(day_of(alarm), "r050" in alarm.regions) for alarm in alarms if alarm.page] == [
        (ONSET + 31, True)
    ]


@pytest.mark.parametrize("monitors", [1, 2])
@pytest.mark.parametrize(("cases", "day"), [([150] * 3, 32), ([25, 50, 200], 33)])
def test_an_alarm_that_a_season_has_kept_open_does_not_hide_the_next_outbreak(cases, day, monitors):
    season = np.concatenate([np.ones(ONSET + 2), np.geomspace(1, 8, 6), np.full(27, 8)])
    counts = np.random.default_rng(0).poisson(np.outer(season, np.ones(len(IDS))))
    counts[ONSET : ONSET + 2, 50] += 10
    counts[ONSET + 32 :, 50] += cases
    local = MONITORS["init"][0]
    alarms = alarms_of(counts, [local, local | {"name": "small", "max_regions": 4}][:monitors])
    assert pages(alarms, 50)[1:] == [ONSET + day]


@pytest.mark.parametrize(("cases", "day"), [([20, 20, 20], 40), ([5, 15, 40], 41)])
def test_nor_does_a_handful_of_cases_of_a_rare_disease(cases, day):
    counts = usual(ONSET + 43, 0.002)
    counts[ONSET, 50] += 4
    counts[ONSET + 40 :, 50] += cases
    monitors = recommended_monitors("m", "day", 50, len(IDS))[:1]
    assert pages(alarms_of(counts, monitors), 50) == [ONSET, ONSET + day]


LONG = recommended_monitors("m", "day", 50, len(IDS))[0]
SHORT = LONG | {"name": "short", "max_duration": 2}


def test_it_pages_early_although_another_monitor_has_added_its_first_cases_to_the_old_outbreak():
    counts = usual(ONSET + 41, 0.002)
    counts[ONSET, 50] += 4
    engine = engine_with(counts, [LONG, SHORT])
    for day, name in product(range(ONSET, ONSET + 40), engine.monitors):
        engine.scan(name, FIRST + day, 0, threads=1)

    def rescans(cases):
        counts[-1, 50] = cases
        engine.add(cases_of(counts, updated=cases))
        records = [engine.scan(name, FIRST + ONSET + 40, 0, True, threads=1) for name in engine.monitors]
        return [alarm for record in records if record for alarm in record.alarms]

    assert [(alarm.monitor, alarm.page) for alarm in rescans(6)] == [("short", False)]
    assert [(alarm.status, alarm.page) for alarm in rescans(60)] == [("ended", False), ("new", True)]
    assert rescans(90) == []


@pytest.mark.parametrize("monitors", [[LONG, SHORT], [SHORT, LONG]])
def test_a_pause_is_measured_by_the_window_of_the_monitor_whose_alarm_is_open(monitors):
    counts = usual(ONSET + 17, 0.002)
    counts[ONSET, 50] += 4
    counts[ONSET + 15 :, 50] += 40
    assert pages(alarms_of(counts, monitors), 50) == [ONSET]


def test_many_outbreaks_are_each_held_against_another_only_once(monkeypatch):
    counts, tries = usual(ONSET + 1), []
    counts[ONSET, ::2] += 30
    belongs = OutbreakMatcher.belongs
    monkeypatch.setattr(
        OutbreakMatcher, "belongs", lambda *given: tries.append(1) or (belongs(*given) and False)
    )
    alarms = alarms_of(counts, [{"name": "m", "max_regions": 1, "replicates": 199}])
    assert len(alarms) == 72 and len(tries) == 72 * 71 / 2


@pytest.mark.parametrize("next_door", [0, 40])
def test_one_case_elsewhere_does_not_make_an_outbreak_the_start_of_the_feed(next_door):
    counts = usual(200, 0.002)
    counts[-1, [77, 78, 0]] += [60, next_door, 1]
    assert pages(alarms_of(counts, recommended_monitors("m", "day", 50, len(IDS)), since=199), 77) == [199]


def test_the_watch_list_of_sparse_data_holds_no_noise():
    monitor = {"name": "m", "baseline": "share", "max_duration": 14, "calibration": "model", "watch": 14}
    entries = alarms_of(usual(200, 0.04), [monitor | {"replicates": 99}], tier="watch")
    assert entries and all(entry.relative_risk > 3 for entry in entries)


def test_an_alarm_says_why_it_passed_and_the_count_that_it_names_is_the_limit():
    counts = usual(ONSET + 1, 5)

    def alarms(cases, **shared):
        counts[ONSET, 50] = cases
        return alarms_of(counts, [{"name": "m", "max_duration": 1, "calibration": "history"}], **shared)

    (alarm,) = alarms(60)
    assert alarm.why.startswith(
        f"With {alarm.expected:.1f} cases expected there since {alarm.period}, up to "
    )
    assert alarm.why.endswith("less than once in 100 days, anywhere on the map.")
    limit = int(alarm.why.split("up to ")[1].split()[0])
    (weakest,) = alarms(limit + 1)
    assert alarms(limit) == [] and weakest.score > weakest.thresholds.history > 0.8 * weakest.score
    (masked,) = alarms(limit + 1, mask_below=limit + 2)
    assert masked.why.startswith("The cases there since") and "up to" not in masked.why


def test_a_sharp_outbreak_is_neither_diluted_nor_hidden_by_a_stronger_drift():
    rng = np.random.default_rng(0)
    drifts = np.repeat(rng.lognormal(0, 0.2, (11, len(IDS))), 7, axis=0)[: ONSET + 1]
    means = 200 * drifts
    means[:, 100] = 2
    counts = rng.poisson(means)
    counts[-1, 100] += 40
    engine = engine_with(counts, [{"name": "m", "calibration": "history"}])
    record = engine.scan("m", FIRST + ONSET, 0)
    (alarm,) = (alarm for alarm in record.alarms if "r100" in alarm.regions)
    assert record.tier_of(record.clusters[0]) is None and record.score > alarm.score
