"""The view of all streams, and the explorer, in Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.engine.families import ward
from tests.oncall.web.site import DAYS, HISTORY, MONITOR, Town, outbreak, request, saved_csv, served
from tests.service import live, town
from tests.simulated import CALENDAR, FIRST, IDS, cases_of, engine_of, hospital, quiet

pytestmark = pytest.mark.xdist_group("browser")


def test_forty_streams_come_with_what_is_unanswered_first(screen):
    counts = {f"s{n:02}": quiet(DAYS, 3 - n / 20, seed=n) for n in range(40)}
    for name, region, extra in (("s07", 3, 90), ("s20", 30, 40), ("s31", 14, 9)):
        counts[name][HISTORY, region] += extra
    cases = [case for name, own in counts.items() for case in cases_of(own[: HISTORY + 1], hospital, name)]
    monitors = [MONITOR | {"streams": [name], "watch": 50} for name in ("s07", "s20", "s31")]
    place = Town(engine_of(*monitors), None, cases)
    strongest, *_ = place.advance()
    place.answer(strongest, "acknowledged")
    with served(place) as server:
        screen.goto(f"{server.url}/morning")
        expect(screen.locator(".lead")).to_contain_text(
            "1 alarm to answer, and 1 on the watch list to review."
        )
        rows = screen.get_by_role("table", name="Streams").locator("tbody tr")
        expect(rows).to_have_count(41)
        assert rows.locator("th").all_text_contents()[:3] == ["s20", "s07", "s31"]
        expect(rows.first.locator("b")).to_have_text(
            [str(counts["s20"][HISTORY].sum()), str(counts["s20"][HISTORY - 6 : HISTORY + 1].sum())]
        )
        expect(rows.nth(3)).to_contain_text("No monitor")

        if screen.viewport_size["width"] < 700:
            screen.get_by_role("button", name="Watch list").click()
        expect(review := screen.locator("#watch").get_by_role("button")).to_be_in_viewport()
        review.click()
        screen.get_by_label("Your name").fill("the day shift")
        screen.locator("#answer").get_by_role("button", name="Mark as reviewed").click()
        expect(screen.locator("#answers")).to_contain_text("Reviewedby the day shift")
        screen.get_by_role("link", name="Streams", exact=True).click()
        expect(screen.locator(".lead")).to_contain_text("1 alarm to answer.")


def test_the_explorer_shows_a_choice_whose_link_can_be_shared(screen):
    cases = ward.usual("flu", 6, DAYS) + ward.usual("rash", 2, DAYS, seed=1)
    place = Town(ward.engine_with(MONITOR | {"name": "m"}, describe_by=["age_group"]), None, cases)
    truth = np.zeros(HISTORY + 1, int)
    for case in cases:
        is_chosen = case.id.startswith("flu") and case.id.endswith("/0") and case.region in ("r03", "r14")
        if is_chosen and case.facility == "h2" and (day := CALENDAR.period_at(case.time) - FIRST) < HISTORY:
            truth[day] += case.count
    with served(place) as server:
        screen.goto(f"{server.url}/morning")
        screen.get_by_role("link", name="flu").click()
        screen.get_by_label("Add a region").press_sequentially("R03\n")
        expect(screen.get_by_role("button", name="Remove r03")).to_be_visible()
        screen.locator("[data-region=r14]").click()
        screen.get_by_label("Hospital").select_option("h2")
        screen.get_by_label("Age group").select_option("0 to 4")
        screen.get_by_label("From").fill(CALENDAR.label(FIRST + 2))
        expect(screen.locator(".total")).to_contain_text(f"{truth[2:].sum()} cases")

        screen.goto(screen.url)
        expect(
            screen.get_by_role("heading", name="Flu among ages 0 to 4 in r03 and r14 at h2")
        ).to_be_visible()
        assert [int(row["observed"]) for row in saved_csv(screen)] == truth[2:].tolist()
        screen.goto(f"{server.url}/explore?stream=flue")
        expect(screen.get_by_role("alert")).to_contain_text("the nearest is 'flu'")


def test_under_masking_the_explorer_says_what_it_gives_away_and_can_be_turned_off(screen):
    place = Town(engine_of(MONITOR, mask_below=5), outbreak())
    with served(place) as server:
        screen.goto(f"{server.url}/explore?region={IDS[0]}")
        expect(screen.locator(".lead")).to_contain_text("two choices can give them away")
        shown = [row["observed"] for row in saved_csv(screen)][:HISTORY]
        assert shown == ["" if 0 < n < 5 else str(n) for n in place.counts[:HISTORY, 0]] and "" in shown
    with served(place, explorer=False) as server:
        screen.goto(f"{server.url}/explore")
        expect(screen.locator("#lead")).to_contain_text("The explorer is turned off")
        expect(screen.get_by_role("link", name="Explore")).to_have_count(0)
        assert server.request("/api/series")[0] == 403


def test_a_silent_feed_says_when_it_was_heard_and_clears_once_it_has_caught_up(screen):
    counts = quiet(DAYS)
    cases = cases_of(counts, hospital)
    held_up = [
        case for case in cases if case.facility == "h1" and case.time == CALENDAR.start(FIRST + HISTORY)
    ]
    place = Town(engine_of(MONITOR), counts, [case for case in cases if case not in held_up])
    place.advance()
    with served(place) as server:
        screen.goto(server.url)
        feed = screen.locator("#feeds li", has_text="h1")
        expect(feed).to_have_text("h1last heard 2 days ago0Silent")
        expect(screen.get_by_role("table", name="Streams")).to_contain_text("sources out")
        server.call(lambda: place.engine.ledger.fold(held_up, [int(place.now)] * len(held_up)))
        server.call(place.engine.ledger.tally)
        expect(feed).to_have_text(f"h1last heard just now{counts[HISTORY, 6:12].sum()}OK")
        expect(screen.get_by_role("status")).to_contain_text("All quiet")


def test_a_new_service_says_what_to_do_scans_once_it_has_a_history_and_tells_of_refusals(screen, deploy):
    feed = '[[feed]]\nname = "ed"\nhttp = true\n'
    service = live.Live(deploy, live.monitor() + feed, days=0, log="embedded")
    worker = service.start().ready()
    screen.goto(f"http://127.0.0.1:{worker.port}")
    expect(screen.locator("#details")).to_contain_text("streamscan send cases.csv")
    expect(screen.locator("#monitors")).to_contain_text("no cases yet")

    service.quiet(-20, 20)
    expect(screen.get_by_role("status")).to_contain_text("All quiet")
    expect(screen.locator("#monitors .tag")).to_have_text("OK")

    for region in [town.REGIONS[0]] * 2 + ["elsewhere"] * 18:
        event = f'{{"facility": "St. Anne", "date": "{service.day(0)}", "region": "{region}"}}'
        request(worker.port, "/api/feeds/ed", "POST", event)
    expect(screen.locator(".banner.warn")).to_contain_text(
        "not all is in order Nearly all messages from St. Anne were refused, as their regions are not on the map"
    )
    expect(screen.get_by_role("row", name="St. Anne")).to_contain_text("10%")
