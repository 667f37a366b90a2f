"""No sums and differences of the figures that several views show may give a small count."""

import numpy as np
import pytest

from streamscan.cases.case import Case
from tests.oncall.web.site import DAYS, HISTORY, MONITOR, Town
from tests.oncall.web.test_reports import report_of
from tests.service import town
from tests.simulated import CALENDAR, FIRST, IDS, engine_of, quiet


def shown_sums(report):
    """The regions, first day and last day of each count in a report."""
    everywhere = [each["region"] for each in report["map"]["regions"]]

    def of(counts, zone):
        start, end = counts["start"], counts["end"]
        yield zone, start, end, counts["observed"]
        for row in counts["series"]:
            yield zone, row["period"], row["period"], row["observed"]
        days = [row["period"] for row in counts["series"] if start <= row["period"] <= end]
        for row in counts["regions"]:
            yield [row["region"]], start, end, row["observed"]
            for day, cases in zip(days, row.get("cases", ()), strict=False):
                yield [row["region"]], day, day, cases
        for region, cases in zip(everywhere, counts["map"]["observed"], strict=True) if counts["map"] else ():
            yield [region], counts["map"]["start"], end, cases

    for view in (*report["overviews"], *report["clusters"].values()):
        yield from of(view["counts"], [row["region"] for row in view["counts"]["regions"]] or everywhere)
        if "outbreak" in view:
            yield from of(view["outbreak"]["counts"], view["outbreak"]["regions"])
        for each in view.get("clusters", ()):
            yield each["regions"], each["start"], each["end"], each["observed"]


def worked_out(report, counts, days, regions):
    """The small cells of counts [days, regions], and the small hidden sums, that follow from the report."""
    sums, hidden = [], list(np.eye(counts.size, dtype=bool)[counts.ravel() < 5])
    for zone, first, last, cases in shown_sums(report):
        cells = np.outer((days >= first) & (days <= last), np.isin(regions, zone))
        assert cases in (None, counts[cells].sum())
        (hidden if cases is None else sums).append(cells.ravel())
    _, sizes, axes = np.linalg.svd(np.unique(sums, axis=0).astype(float), full_matrices=False)
    small = [cells for cells in hidden if 0 < counts.ravel()[cells].sum() < 5]
    known = [cells for cells in small if ((axes[sizes > 1e-8] @ cells) ** 2).sum() > cells.sum() - 1e-7]
    return [np.argwhere(cells.reshape(counts.shape)).tolist() for cells in known]


@pytest.mark.parametrize("seed", range(8))
def test_all_views_of_a_scans_report_together_give_no_small_count(tmp_path, seed):
    town.write_config(tmp_path, town.monitor("fever"))
    counts = np.random.default_rng(seed).poisson(7, (25, 25))
    counts[-2:, [6, 7, 11]] += 15
    counts[-1, [18, 19]] += 25
    days = np.array([f"2024-01-{day:02}" for day in range(1, 26)])
    rows = [{"region": f"r{at:02}", "date": days[day], "count": n} for (day, at), n in np.ndenumerate(counts)]
    cases = town.write_cases(tmp_path / "cases.csv", rows)
    report = report_of(tmp_path, "scan", cases, "--regions", tmp_path / "regions.csv", "--mask-below", 5)
    assert len({each["duration"] for each in report["overviews"][0]["clusters"]}) > 1
    assert worked_out(report, counts, days, [each["region"] for each in report["map"]["regions"]]) == []


@pytest.mark.parametrize("seed", [5, 14, 44, 61, 64, 66, 69, 76, 1009])
def test_an_outbreaks_page_with_its_clusters_chart_and_map_gives_no_small_count(seed):
    rng, mean = np.random.default_rng(seed), [0.5, 1.5, 3, 5][seed % 4]
    counts = rng.poisson(mean, quiet(DAYS).shape)
    counts[HISTORY : HISTORY + 5, [14, 15, 20]] += rng.poisson([12 + 3 * mean, 6, 3], (5, 3))
    place = Town(engine_of(MONITOR | {"max_duration": 3, "max_regions": 4}, mask_below=5), counts)
    alarms = place.advance(int(rng.integers(1, 7)))
    counts = np.where(np.arange(DAYS)[:, None] < place.day, counts, 0)
    days = np.array([CALENDAR.label(FIRST + day) for day in range(DAYS)])
    pages = {"map": {"regions": [{"region": each} for each in IDS]}, "overviews": []}
    assert alarms
    for id in {each.cluster_id for each in alarms}:
        assert worked_out(pages | {"clusters": {id: place.view(id)}}, counts, days, list(IDS)) == []


def test_all_clusters_of_an_outbreak_show_one_table():
    counts = quiet(DAYS, mean=5)
    counts[HISTORY : HISTORY + 5, [14, 15, 20]] += np.random.default_rng(0).poisson([40, 12, 3], (5, 3))
    monitors = [MONITOR | {"max_duration": days, "max_regions": size} for days, size in ((1, 1), (4, 6))]
    place = Town(engine_of(*monitors, mask_below=5), counts)
    alarms = place.advance(5)
    own = {each.cluster_id for each in alarms if each.outbreak_id == alarms[0].outbreak_id}
    first, *others = (place.view(each)["outbreak"]["counts"] for each in own)
    assert others and all(each == first for each in others)


def test_what_is_usual_tells_no_small_count_from_before():
    counts = quiet(DAYS)
    counts[:, 14] = 0
    counts[[8, 12, HISTORY], 14] = 1, 1, 60
    place = Town(engine_of(MONITOR | {"max_regions": 1}, mask_below=5), counts)
    whole = place.view(place.advance()[0].id)["outbreak"]["counts"]
    assert whole["observed"] == 60
    assert {each["expected"] for each in (whole, *whole["regions"], *whole["series"])} == {None}


def test_an_open_day_is_expected_to_hold_only_as_much_as_is_in():
    counts = quiet(DAYS)
    counts[HISTORY, 14] += 60
    place = Town(engine_of(MONITOR | {"max_regions": 1}), counts)
    (alarm,) = place.advance()
    place.engine.add([Case("h2", "early", CALENDAR.start(FIRST + HISTORY + 1), IDS[14], count=20)])
    *_, yesterday, today = place.view(alarm.id)["outbreak"]["counts"]["series"]
    assert today["open"] and today["expected"] < yesterday["expected"] / 5


def test_a_quiet_weekday_that_is_all_in_expects_what_it_will_once_it_has_closed():
    counts = np.full(quiet(DAYS).shape, 20)
    counts[(HISTORY + 1) % 7 :: 7] = 8
    counts[HISTORY : HISTORY + 2, 14] += [80, 40]
    place = Town(engine_of(MONITOR | {"max_regions": 1}), counts)
    (alarm,) = place.advance()
    place.engine.add([each for each in place._cases if each.time == CALENDAR.start(FIRST + HISTORY + 1)])
    today = place.view(alarm.id)["outbreak"]["counts"]["series"][-1]
    assert today["open"] and today["expected"] == pytest.approx(8, abs=0.2)
