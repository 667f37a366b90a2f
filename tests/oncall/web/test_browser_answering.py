"""Giving a verdict in Chromium, while other things happen."""

import pytest
from playwright.sync_api import expect

from tests.oncall.web.site import HISTORY, MONITOR, Town, outbreak, served
from tests.simulated import engine_of

pytestmark = pytest.mark.xdist_group("browser")

TOKEN = "correct-horse-battery"


def with_a_stronger_one_next():
    counts = outbreak()
    counts[HISTORY + 1, 35] += 400
    return Town(engine_of(MONITOR), counts)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_what_someone_is_answering_stays_when_a_stronger_alarm_comes(screen):
    town = with_a_stronger_one_next()
    (first,) = town.advance()
    with served(town) as server:
        screen.goto(server.url)
        screen.get_by_label("Your name").fill("the night shift")
        screen.get_by_label("Note").fill("a repeated upload")
        (stronger,) = (alarm for alarm in server.call(town.advance) if alarm.page)
        expect(screen.locator("#active a").first).to_contain_text("r35")
        expect(screen.locator(".kicker")).to_contain_text("Ongoing")
        press(screen, "Dismiss")
        expect(screen.locator(".verdicts")).to_contain_text("Dismissed")
        expect(screen.locator("h1")).to_contain_text("r14")
    assert (town.verdicts(first), town.verdicts(stronger)) == ([("dismissed", "a repeated upload")], [])


def test_a_front_page_that_nobody_touches_moves_on_and_takes_no_tap_just_then(screen):
    town = with_a_stronger_one_next()
    town.advance()
    with served(town) as server:
        screen.goto(server.url)
        screen.evaluate("localStorage.setItem('streamscan name', 'the night shift')")
        expect(screen.locator("h1")).to_contain_text("r14")
        screen.evaluate(
            """new MutationObserver(() => {
                if (window.tapped || !document.querySelector("h1").textContent.includes("r35")) return;
                document.querySelector("button[value=dismissed]").click();
                window.tapped = true;
            }).observe(document.body, { childList: true, subtree: true })"""
        )
        server.call(town.advance)
        expect(screen.locator("h1")).to_contain_text("r35")
        expect(screen.get_by_role("button", name="Dismiss")).to_be_enabled()
        assert screen.evaluate("window.tapped") and not town.board.verdicts.outbreak_ids()


def test_only_a_button_gives_a_verdict_and_only_one(screen):
    town = Town(engine_of(MONITOR), outbreak())
    (alarm,) = town.advance()
    town.answer(alarm, "dismissed")
    with served(town) as server:
        screen.goto(f"{server.url}/alarms/{alarm.id}")
        screen.get_by_label("Your name").press_sequentially("me\n")
        screen.get_by_label("Note").press_sequentially("it is real\n")
        screen.get_by_role("button", name="Confirm").dblclick(delay=80)
        expect(screen.locator(".kicker")).to_contain_text("Confirmed")

        press(screen, "Acknowledge")
        expect(screen.get_by_role("alert")).to_contain_text("me has confirmed this outbreak")
        assert town.verdicts(alarm) == [("dismissed", None), ("confirmed", "it is real")]
        press(screen, "Take it back, and acknowledge")
        expect(screen.locator(".kicker")).to_contain_text("Acknowledged")


def test_a_note_survives_a_failed_request_a_colleagues_answer_and_back(screen):
    town = Town(engine_of(MONITOR), outbreak())
    (alarm,) = town.advance()
    with served(town) as server:
        screen.goto(f"{server.url}/alarms/{alarm.id}")
        screen.get_by_label("Your name").fill("me")
        (note := screen.get_by_label("Note")).fill("calling the ED")
        screen.route("**/api/**", lambda route: route.abort())
        press(screen, "Acknowledge")
        expect(screen.get_by_role("alert")).to_have_text("Not recorded: the server does not answer.")
        screen.unroute("**/api/**")

        server.call(lambda: town.answer(alarm, "acknowledged"))
        expect(screen.locator(".verdicts")).to_contain_text("a colleague")
        screen.get_by_role("link", name="Streams", exact=True).click()
        expect(screen.locator("h1")).to_have_text("All streams")
        screen.go_back()
        expect(note).to_have_value("calling the ED")
        press(screen, "Confirm")
        expect(note).to_have_value("")
    assert town.verdicts(alarm)[1:] == [("confirmed", "calling the ED")]


def test_signing_in_keeps_the_link_the_note_and_another_services_sign_in(screen):
    def sign_in(token):
        screen.get_by_label("access token").fill(token)
        screen.keyboard.press("Enter")

    town, another = Town(engine_of(MONITOR), outbreak()), Town(engine_of(MONITOR), outbreak())
    (alarm,) = town.advance()
    with served(town, token=TOKEN) as server, served(another, token=TOKEN[::-1]) as other:
        screen.goto(f"{server.url}/explore/?region=r14")
        sign_in(TOKEN)
        expect(screen.get_by_role("heading", name="All cases in r14")).to_be_visible()
        screen.goto(f"{other.url}/?monitor=m0")
        sign_in(TOKEN[::-1])
        expect(screen.locator("h1")).to_have_text("Monitor m0")

        screen.goto(f"{server.url}/alarms/{alarm.id}/")
        screen.get_by_label("Note").fill("half a thought")
        screen.context.clear_cookies()
        expect(screen.get_by_role("status")).to_contain_text("Signed out")
        screen.get_by_role("link", name="Sign in again").click()
        sign_in(TOKEN)
        expect(screen.get_by_label("Note")).to_have_value("half a thought")

        screen.goto(f"{server.url}/alarm/mistyped")
        screen.get_by_role("link", name="front page").click()
        expect(screen.locator("h1")).to_contain_text("r14")
