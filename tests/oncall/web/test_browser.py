"""The page and the report in headless Chromium."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from streamscan.base import words
from streamscan.engine.engine import Engine
from streamscan.oncall.web.report import write_report
from tests.engine.families import ward
from tests.oncall.triage import town as people
from tests.oncall.web.site import DAYS, HISTORY, MONITOR, Town, outbreak, served
from tests.shared import ROOT
from tests.simulated import cases_of, engine_of, late_visits, lattice, played, quiet

pytestmark = pytest.mark.xdist_group("browser")

MARKUP = '</script><!--<img src=x onerror="document.title=1">\n<u>\u2028&amp; {0}'


def outlined(page):
    """The regions that are marked as the cluster's, and whose middle the outline holds."""
    return page.evaluate(
        """() => [...document.querySelectorAll('.map .member')].filter((region) => {
            const { x, y, width, height } = region.getBBox();
            return document.querySelector('.map .outline').isPointInFill(new DOMPoint(x + width / 2, y + height / 2));
        }).map((region) => region.dataset.region)"""
    )


def test_the_page_says_numbers_as_the_messages_do(page):
    page.add_script_tag(path=ROOT / "streamscan/oncall/web/static/words.js")
    names = [f"town {number}" for number in range(1200)]
    for ours, theirs, examples in [
        (words.number, "amount", [[0], [0.00123], [0.456], [0.96], [7], [12.34], [123.4], [12345.6]]),
        (words.chance, "chance", [[1], [0.5], [0.0312], [0.001], [0.000123], [1e-9]]),
        (words.duration, "duration", [[100], [5300], [9000], [200_000]]),
        (words.recurrence, "recurrence", [[0.04], [1], [9], [730], [4000], [1e7], [1e6, 1e-6], [1e9, 1e-7]]),
        (words.places, "places", [[names[:1]], [names[:4]], [names], [["a, b", "c", "d"]], [names, 8, "x"]]),
    ]:
        for given in examples:
            assert page.evaluate(f"(given) => {theirs}(...given)", given) == ours(*given)


def test_an_alarm_appears_without_a_reload_and_opens_on_its_map(page):
    town = Town(engine_of(MONITOR), outbreak())
    with served(town) as server:
        page.goto(f"{server.url}/?monitor=m0")
        expect(page.get_by_role("status")).to_contain_text("All quiet Last scan at 00:15 on 26 Jan")
        page.evaluate("window.sameDocument = true")

        (alarm,) = server.call(town.advance)
        expect(page.get_by_role("status")).to_contain_text("1 active alarm")
        page.get_by_role("navigation", name="Active alarms").get_by_role("link").press("Enter")
        expect(page.locator(".facts")).to_contain_text(f"Cases{alarm.observed}in 1 day")
        assert page.url == f"{server.url}/alarms/{alarm.cluster_id}"
        assert outlined(page) == sorted(alarm.regions)
        assert [each.get_attribute("data-region") for each in page.locator(".map .up4").all()] == [
            "r14",
            "r15",
        ]

        page.get_by_text("As a table").first.press("Enter")
        (later,) = server.call(town.advance)
        expect(page.locator(".lead")).to_contain_text(f"found {later.observed} cases")
        expect(page.locator(".facts")).to_contain_text("in 2 days")
        expect(page.locator(".facts")).to_contain_text("Growing")
        expect(page.locator("details[open] summary")).to_be_focused()
        assert page.evaluate("window.sameDocument")


def test_what_is_not_watched_never_looks_quiet(page):
    counts = quiet(DAYS)
    counts[HISTORY, 6:12] = 0
    town = Town(engine_of(MONITOR), counts)
    town.advance()
    with served(town) as server:
        page.goto(server.url)
        expect(page.locator(".banner.warn")).to_contain_text("Reports from h1 are missing")
        town.now += 2 * 86400
        expect(page.locator(".banner.down")).to_contain_text(
            re.compile(r"Not running Monitor m0 has not scanned .* overdue since 00:15")
        )
        town.trouble = "Kafka does not answer"
        expect(page.locator(".banner.down")).to_contain_text("Kafka does not answer")
        server.stop()
        expect(page.locator(".banner.down")).to_contain_text("streamscan does not answer")
        expect(page.locator("#monitors")).to_contain_text("Unknown")


def test_new_regions_are_shown_as_gathering_history(page):
    counts = quiet(DAYS)
    counts[:HISTORY, -2:] = 0
    town = Town(engine_of(MONITOR), counts, [case for case in cases_of(counts) if case.count])
    assert town.advance() == []
    with served(town) as server:
        page.goto(server.url)
        expect(page.locator(".banner.warn")).to_contain_text("r34 and r35 are new, and gathering history")
        expect(page.locator("#regions li")).to_have_text(["r34Gathering history", "r35Gathering history"])


def test_the_watch_list_shows_apart_until_its_entry_pages(page):
    town = Town(engine_of(MONITOR | {"watch": 50}), outbreak(extra=(9, 70)))
    (entry,) = town.advance()
    with served(town) as server:
        page.goto(server.url)
        expect(page.get_by_role("status")).to_contain_text("All quiet 1 on the watch list.")
        page.get_by_role("navigation", name="Watch list", exact=True).get_by_role("link").click()
        expect(page.locator(".lead")).to_contain_text("too weak to wake anyone")
        expect(page.locator("#active a")).to_have_count(0)

        (alarm,) = server.call(town.advance)
        assert (entry.tier, alarm.cluster_id, alarm.page) == ("watch", entry.cluster_id, True)
        expect(page.get_by_role("status")).to_contain_text("1 active alarm")
        expect(page.locator("#watch a")).to_have_count(0)


def test_a_link_leads_through_the_token_to_its_alarm_on_a_phone(page):
    town = Town(engine_of(MONITOR, mask_below=5), outbreak(mean=1))
    (alarm,) = town.advance()
    page.set_viewport_size({"width": 360, "height": 640})
    with served(town, token="correct-horse-battery") as server:
        page.goto(f"{server.url}/alarms/{alarm.id}")
        page.get_by_label("access token").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_have_text("That is not the token.")
        page.get_by_label("access token").fill("correct-horse-battery")
        page.keyboard.press("Enter")
        expect(page.locator(".facts")).to_be_in_viewport(ratio=1)
        assert outlined(page) == sorted(alarm.regions)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator(".map .masked").count() >= sum(0 < n < 5 for n in town.counts[HISTORY]) > 0


def test_names_stay_text_on_the_page_and_in_the_report(page, tmp_path):
    regions, counts = lattice(), outbreak()
    regions = replace(regions, names=tuple(f"{MARKUP} {region}" for region in regions.ids))
    cases = cases_of(counts, lambda region: f"{MARKUP} facility", stream=f"{MARKUP} stream")
    town = Town(Engine(engine_of(MONITOR | {"name": f"{MARKUP} monitor"}).settings, regions), counts, cases)
    (alarm,) = town.advance()
    with ThreadPoolExecutor() as pool:  # Playwright holds this thread's event loop.
        pool.submit(write_report, tmp_path / "report.html", town.engine, f"{MARKUP} title").result()

    with served(town) as server:
        for url in (server.url, (tmp_path / "report.html").as_uri()):
            page.goto(url)
            for part, name in [("h1", "r14"), (".kicker", "stream"), ("#feeds", "facility"), (".log", "r15")]:
                assert f"{MARKUP} {name}" in page.locator(part).text_content()
            assert outlined(page) == sorted(alarm.regions)
            assert page.locator("img, u").count() == 0 and page.locator("script").count() == 2
            page.locator("#monitors a").click()
            expect(page.locator("h1")).to_contain_text("Monitor")
            assert page.locator("h1").text_content() == f"Monitor {MARKUP} monitor"
            assert page.locator("img, u").count() == 0
            page.go_back()
            expect(page.locator("h1")).to_contain_text("r14")


def tab_to(page, locator):
    for _ in range(40):
        page.keyboard.press("Tab")
        if locator.evaluate("(element) => element === document.activeElement"):
            return
    raise AssertionError("the keyboard does not reach it")


@pytest.mark.parametrize("width", [1280, 360])
def test_by_keyboard_alone_an_alarm_is_read_and_answered_and_a_second_window_sees_it(browser, page, width):
    rng = np.random.default_rng(0)
    at_school = [case for day in (HISTORY, HISTORY + 1) for case in people.visits(rng, day, 14, 40, age=10)]
    cases = [case._replace(time=case.time // 86_400 * 86_400) for case in people.usual(rng, DAYS) + at_school]
    town, colleague = Town(people.new_engine(), None, cases), browser.new_page()
    town.advance()
    page.set_viewport_size({"width": width, "height": 700})
    with served(town) as server, closing(colleague):
        colleague.goto(server.url)
        expect(colleague.locator(".kicker")).to_contain_text("Not acknowledged")
        page.goto(f"{server.url}/?monitor=m0")
        expect(page.locator("h1")).to_have_text("Monitor m0")
        tab_to(page, page.locator("#active a"))
        page.keyboard.press("Enter")
        expect(page.locator(".who")).to_have_text("The cases are mostly ages 5 to 17.")
        expect(page.get_by_role("group", name="Cases by age_group")).to_contain_text("▲ 5 to 17")

        tab_to(page, page.get_by_label("Your name"))
        page.keyboard.type("the night")
        server.call(town.advance)
        expect(page.locator(".kicker")).to_contain_text("Ongoing")
        page.keyboard.type(" shift")
        page.keyboard.press("Tab")
        page.keyboard.insert_text(note := MARKUP.replace("\n", " "))
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(colleague.locator(".verdicts")).to_contain_text("Acknowledgedby the night shift")
        assert colleague.locator(".verdicts q").text_content() == note
        assert colleague.locator("img, u").count() == 0

        expect(page.get_by_label("Note")).to_have_value("")
        tab_to(page, page.get_by_role("button", name="Confirm"))
        expect(page.get_by_role("button", name="Confirm")).to_be_enabled()
        page.keyboard.press("Space")
        expect(colleague.locator("#monitors")).to_contain_text("100% confirmed (1 of 1), median time")
        assert page.evaluate("document.documentElement.scrollWidth") == width
        expect(page.locator(".verdicts li")).to_have_count(2)


def test_a_report_shows_what_is_still_to_come_and_a_stream_that_is_unknown(page, tmp_path):
    counts = quiet(60)
    counts[55:, 14] += 30
    engine = engine_of(MONITOR | {"delays": True, "max_duration": 8}, MONITOR | {"streams": ["fevr"]})
    *_, alarm = played(engine, late_visits(counts, lambda rng, day, region: rng.integers(5)))[1]
    with ThreadPoolExecutor() as pool:
        pool.submit(write_report, tmp_path / "report.html", engine, "Late").result()
    page.goto((tmp_path / "report.html").as_uri())
    final = alarm.final
    expect(page.locator(".facts")).to_contain_text(
        f"Likely in the end{final.likely} ({final.low} to {final.high})"
    )
    expect(page.locator(".chart .to-come")).to_have_count(4)
    expect(page.locator(".chart .range")).to_have_count(4)
    expect(page.get_by_text(re.compile(r"are about (19|2[01])% complete\.$"))).to_be_visible()
    expect(page.locator("#streams")).to_contain_text("fevrUnknown")


def test_a_familys_members_a_hospitals_cluster_and_a_single_case_have_their_views(page):
    single = {"name": "single", "streams": ["botulism"], "any_case": True}
    cases = ward.usual("flu", 6, DAYS) + ward.usual("overdose", 1.5, DAYS, seed=1)
    cases += [ward.visit("flu", HISTORY + 2, 14, age=0, count=20), ward.visit("botulism", HISTORY + 2, 3)]
    cases += [ward.visit("overdose", HISTORY + 2, home, hospital="h3") for home in range(36)]
    town = Town(ward.engine_with(ward.AGES, ward.HOSPITALS, single), None, cases)
    pages = {alarm.monitor: alarm for alarm in town.advance(3) if alarm.page}
    with served(town) as server:
        lead = page.locator(".lead")
        page.goto(f"{server.url}/alarms/{pages['homes'].id}")
        expect(lead).to_contain_text("Flu cluster, strongest among ages 0 to 4")
        page.goto(f"{server.url}/alarms/{pages['single'].id}")
        expect(lead).to_contain_text("Botulism episode")
        expect(lead).not_to_contain_text("expected")
        page.goto(f"{server.url}/alarms/{pages['hospitals'].id}")
        expect(page.get_by_role("group", name="Cases by facility and stream")).to_contain_text(
            f"h3{pages['hospitals'].observed}"
        )
        assert outlined(page) == sorted(pages["hospitals"].homes)

        page.goto(f"{server.url}/?monitor=hospitals")
        expect(lead).to_contain_text("Shown here: overdose")
        page.get_by_role("group", name="Streams of this monitor").get_by_role("link", name="flu").click()
        expect(lead).to_contain_text("Shown here: flu")
        expect(page.get_by_role("group", name="Cases by facility")).to_contain_text("h5")
