"""What an alarm's and a monitor's view say in Chromium, and what they must not."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from streamscan.cases.case import Case
from streamscan.engine.replay import replay
from tests.oncall.triage import town as people
from tests.oncall.web.site import DAYS, HISTORY, MONITOR, Town, outbreak, report_at, saved_csv, served
from tests.simulated import CALENDAR, FIRST, IDS, cases_of, engine_of, played, quiet

pytestmark = pytest.mark.xdist_group("browser")


def test_an_alarms_page_tells_of_the_whole_outbreak(screen):
    counts = quiet(DAYS)
    counts[HISTORY : HISTORY + 3, 15] += 60
    counts[HISTORY : HISTORY + 6, 14] += 60
    town = Town(engine_of(*[MONITOR | {"max_duration": 2, "max_regions": size} for size in (1, 2)]), counts)
    alarm = [each for each in town.advance(6) if each.status != "ended"][-1]
    assert (alarm.regions, alarm.duration) == (("r14",), 2)
    own = counts[HISTORY : HISTORY + 6, 14:16]
    with served(town) as server:
        screen.goto(f"{server.url}/alarms/{alarm.id}")
        expect(screen.locator("h1")).to_have_text("r14 and r15")
        expect(screen.locator(".lead")).to_contain_text("26 Jan to 31 Jan 2025")
        expect(screen.locator(".facts")).to_contain_text(f"Cases{own.sum()}in 6 days")
        usually = float(re.search(r"usually ([\d.]+)", screen.locator(".facts").text_content())[1])
        assert usually == pytest.approx(2 * 6 * 6, rel=0.15)
        assert "r14 and r15" in screen.title()
        assert {(row["region"], row["period"]): int(row["cases"]) for row in saved_csv(screen)} == {
            (IDS[14 + at], CALENDAR.label(FIRST + HISTORY + day)): cases
            for (day, at), cases in np.ndenumerate(own)
        }

        height = screen.locator(".map").bounding_box()["height"]
        for fold in screen.get_by_text("As a table").all():
            fold.click()
        assert screen.locator(".map").bounding_box()["height"] == height


def test_an_outbreak_is_not_over_while_another_of_its_clusters_goes_on(screen):
    counts = quiet(DAYS)
    counts[HISTORY, 14] += 60
    counts[HISTORY : HISTORY + 6, 15] += 12
    town = Town(
        engine_of(
            MONITOR | {"max_duration": 1, "max_regions": 1, "recurrence": 1e9}, MONITOR | {"max_duration": 7}
        ),
        counts,
    )
    ended = next(each for each in town.advance(6) if each.status == "ended")
    with served(town) as server:
        screen.goto(f"{server.url}/alarms/{ended.id}")
        expect(screen.locator(".lead.active .kicker .tag.alarm")).to_have_count(1)
        expect(screen.locator(".lead .caveat").first).to_contain_text(ended.summary)


def test_usually_is_from_before_the_outbreak(screen):
    rng = np.random.default_rng(0)
    at_school = [case for day in range(HISTORY, DAYS) for case in people.visits(rng, day, 14, 60, age=10)]
    cases = [case._replace(time=case.time // 86_400 * 86_400) for case in people.usual(rng, DAYS) + at_school]
    town = Town(people.new_engine(), None, cases)
    alarm = [each for each in town.advance(6) if "r14" in each.regions][-1]
    with served(town) as server:
        screen.goto(f"{server.url}/alarms/{alarm.id}")
        row = screen.get_by_role("group", name="Cases by age_group").get_by_role("row", name="▲ 5 to 17")
        assert int(row.get_by_role("cell").last.text_content().rstrip("%")) < 30


def test_the_tables_add_up_after_late_reports(screen):
    town = Town(engine_of(MONITOR), outbreak())
    (alarm,) = town.advance()
    town.engine.add([Case("h2", "late", CALENDAR.start(FIRST + HISTORY), IDS[14], count=20)])
    with served(town) as server:
        screen.goto(server.url)
        expect(screen.locator(".lead")).to_contain_text(f"those hold {alarm.observed + 20} cases")
        for name in ("Cases by region and stream", "Cases by region and day"):
            cells = screen.get_by_role("group", name=name).locator("td:nth-child(2)")
            *rows, total = map(int, cells.all_text_contents())
            assert sum(rows) == total == alarm.observed + 20


def test_a_monitor_shows_its_alarm_and_an_entry_takes_no_credit_for_it(screen):
    counts = quiet(DAYS)
    counts[HISTORY : HISTORY + 2, 35] += 80
    counts[HISTORY + 1, 0] += 15
    town = Town(engine_of(MONITOR | {"watch": 50, "recurrence": 1e8}), counts)
    (entry,) = (each for each in town.advance(2) if each.tier == "watch")
    with served(town) as server:
        screen.goto(f"{server.url}/?monitor=m0")
        expect(screen.locator("#monitors .tag")).to_have_text("Alarm")
        expect(screen.locator(".lead").get_by_role("link")).to_contain_text("r35")
        assert "Monitor m0" in screen.title()

        screen.goto(f"{server.url}/alarms/{entry.id}")
        screen.get_by_text("As a table").last.click()
        passed = screen.get_by_role("group", name="Scores").locator("td:last-child").all_text_contents()
        assert passed[:2] == ["no", "elsewhere"] and "yes" not in passed


def test_the_view_of_a_monitor_that_was_removed_says_so(screen):
    town = Town(engine_of(MONITOR, MONITOR), outbreak())
    with served(town) as server:
        screen.goto(f"{server.url}/?monitor=m1")
        expect(screen.locator("h1")).to_have_text("Monitor m1")
        rest = Town(engine_of(MONITOR), outbreak())
        rest.advance()
        town.board = rest.board
        expect(screen.locator("#lead")).to_contain_text("There is no monitor of that name")
        expect(screen.get_by_role("status")).to_contain_text("1 active alarm")


def test_silent_regions_are_not_painted_as_low(screen):
    counts = quiet(DAYS, mean=12)
    counts[HISTORY : HISTORY + 3, 6:12] = 0
    town = Town(engine_of(MONITOR), counts)
    town.advance(3)
    with served(town) as server:
        screen.goto(f"{server.url}/?monitor=m0")
        expect(screen.locator(".map-card .legend")).to_contain_text("reports are lacking")
        assert [each.get_attribute("data-region") for each in screen.locator(".map .lacking").all()] == IDS[
            6:12
        ]
        expect(screen.locator(".map .low")).to_have_count(0)


def test_a_report_of_two_years_names_them(screen, tmp_path):
    counts = quiet(40)
    counts[[20, 36], [0, 35]] += 80
    engine = engine_of(MONITOR)
    list(
        replay(engine, [case._replace(time=case.time - 33 * 86_400) for case in cases_of(counts)], threads=1)
    )
    screen.goto(report_at(tmp_path, engine))
    expect(screen.locator("#recent")).to_contain_text("raised 24 Dec 2024")
    expect(screen.locator("aside, #active").filter(has_text="raised 9 Jan 2025")).to_have_count(1)


def test_a_reports_clusters_open_and_no_total_gives_a_hidden_count_away(screen, tmp_path):
    counts = quiet(DAYS, mean=7)
    counts[-1, [7, 1, 6, 8, 13]] = 3, 40, 30, 35, 30
    counts[-1, [28, 22, 27, 29, 34]] = 2, 14, 13, 15, 14
    engine = engine_of(MONITOR | {"max_duration": 1, "max_regions": 5, "recurrence": 1e8}, mask_below=5)
    played(engine, cases_of(counts))
    screen.goto(f"{report_at(tmp_path, engine)}#monitor=m0")
    report = screen.evaluate("JSON.parse(document.getElementById('saved').textContent)")
    maps = [
        view["counts"]["map"]["observed"] for view in (*report["overviews"], *report["clusters"].values())
    ]
    is_hidden = np.all([[cases is None for cases in each] for each in maps], axis=0)
    clusters = report["overviews"][0]["clusters"]
    zones = [engine.regions.positions(each["regions"]) for each in clusters if each["observed"]]
    assert sum(is_hidden[zone].any() for zone in zones) >= 2
    for zone in zones:
        left = counts[-1, zone][is_hidden[zone]]
        assert not len(left) or (len(left) > 1 and left.sum() >= 5)

    links = screen.get_by_role("group", name="Strongest clusters").get_by_role("link")
    expect(links).to_have_count(len(clusters))
    links.last.click()
    expect(screen.locator(".lead")).to_contain_text(f"cluster {len(clusters)} of its last scan")
    members = [each.get_attribute("data-region") for each in screen.locator(".map .member").all()]
    assert members == sorted(clusters[-1]["regions"])
