"""What verdicts change for a receiver, and escalation."""

from functools import partial

import pytest

from streamscan.oncall.notify.messages import Published
from streamscan.oncall.notify.routing import Account, Router
from streamscan.oncall.outbreaks import Mergers
from streamscan.oncall.verdicts import Verdict, Verdicts
from tests.oncall.notify.receivers import PAGE, alarm, receiver


def verdict(state, at=1, **more):
    fields = {"id": f"{state}-{at}", "outbreak_id": "o1", "by": "the night shift", "monitor": "first"}
    return Verdict(**fields | {"busiest": {"first": 12}} | more, state=state, at=at)


def told(*events, **settings):
    """An event is an alarm, a scan's alarms, a verdict or a time. The account is stored after each step."""
    verdicts, account, now, sent, raised = Verdicts(), Account(), 0, [], []
    router = Router(
        receiver(**settings), PAGE, verdicts=verdicts, with_merged=lambda id: Mergers(raised).with_merged(id)
    )
    for event in events:
        steps = []
        if isinstance(event, dict | list):
            alarms = [Published(**each) for each in ([event] if isinstance(event, dict) else event)]
            raised += alarms
            verdicts.paged_at |= {each.outbreak_id: now for each in alarms if each.status == "new"}
            steps = [partial(router.alarm, alarm=each, raised=now) for each in alarms]
        elif isinstance(event, Verdict):
            verdicts.add(event)
        else:
            now = event
        for step in steps + [partial(router.escalation, now=now), router.verdict] * 2:
            notification, account = step(account)
            account = Account.from_json(account.to_json())
            sent += filter(None, [notification])
    return sent, router.reminders(account)


def kinds(*events, **settings):
    return [each.kind for each in told(*events, **settings)[0]]


def test_each_verdict_is_told_once_in_the_outbreaks_thread_and_as_text():
    (page, first, second), (reminder,) = told(
        alarm(), verdict("acknowledged"), verdict("confirmed", 2, note="two\r\nlines\x1b[0m")
    )
    assert first.summary == "Acknowledged by the night shift: Cluster c1 is new."
    assert (second.details, second.verdict["note"]) == (("Note: two lines [0m",), "two\r\nlines\x1b[0m")
    assert second.outbreak == page.outbreak and reminder == second
    assert kinds(alarm(), verdict("confirmed"), updates=False) == ["page"]
    assert kinds(alarm(), verdict("confirmed", outbreak_id="another")) == ["page"]


def test_a_dismissed_outbreak_is_quiet_until_it_doubles_and_its_end_is_told():
    a_little, larger = (
        alarm("c1", "ongoing", 2, observed=23),
        alarm("c1", "ongoing", 3, observed=24),
    )
    masked, end = alarm("c1", "ongoing", 4, observed=None), alarm("c1", "ended", 5)
    assert kinds(alarm(), verdict("dismissed"), a_little, masked, end) == ["page", "verdict", "end"]
    sent, _ = told(alarm(), verdict("dismissed"), a_little, larger, masked)
    assert [each.id for each in sent[2:]] == [larger["id"], masked["id"]] and "doubled" in sent[2].details[0]
    assert kinds(alarm(), verdict("dismissed"), verdict("confirmed", 2), a_little)[-1] == "update"


@pytest.mark.parametrize(
    ("answers", "last"),
    [([], "update"), (["confirmed"], "update"), (["dismissed"], "end")],
)
@pytest.mark.parametrize("at", [0, 2])
def test_a_dismissal_does_not_silence_another_outbreak_that_merges_into_it(answers, last, at):
    other = {"outbreak_id": "o2"}
    events = [alarm(), alarm("c2", **other), verdict("dismissed")]
    events += [verdict(state, at, **other) for state in answers]
    events += [alarm("c2", "ended", 2, merged_into="c1", **other), alarm("c1", "ongoing", 2)]
    assert [kind for kind in kinds(*events) if kind != "verdict"][-1] == last


def test_an_unanswered_page_escalates_once_with_its_latest_figures():
    events = [alarm(), 600, alarm("c1", "ongoing", 2), 899]
    assert told(*events, escalate_after="15m") == ([], [])
    sent, _ = told(*events, 900, 5000, verdict("acknowledged"), alarm("c1", "ended", 3), escalate_after="15m")
    assert [each.kind for each in sent] == ["page", "verdict", "end"]
    assert (sent[0].alarm["status"], sent[0].details[0]) == (
        "ongoing",
        "Nobody has acknowledged this alarm within 15 min.",
    )
    assert sent[0].id == told(alarm(), 900, escalate_after="15m")[0][0].id


@pytest.mark.parametrize(
    "answer", [*map(verdict, ("acknowledged", "confirmed", "dismissed")), alarm("c1", "ended", 2)]
)
def test_one_that_is_answered_or_over_in_time_is_never_heard_of(answer):
    events = [alarm(), 600, answer, 5000, alarm("c1", "ongoing", 3, observed=999), alarm("c1", "ended", 4)]
    assert told(*events, escalate_after="15m") == ([], [])


def test_an_outbreak_that_was_never_paged_has_no_end_when_its_monitor_or_scans_are_gone():
    router = Router(receiver(escalate_after=60), PAGE)
    _, held = router.alarm(Account(scan_log="old"), Published(**alarm()), 0)
    for notification, account in (router.orphan(held, lambda monitor: True), router.move_to(held, "new")):
        assert (notification, account.incidents) == (None, ())


@pytest.mark.parametrize("dismissed", ["o1", "o2"])
def test_an_unanswered_page_escalates_although_it_has_merged_with_a_dismissed_outbreak(dismissed):
    events = [alarm(), alarm("c2", outbreak_id="o2"), verdict("dismissed", outbreak_id=dismissed)]
    events += [alarm("c2", "ended", 2, merged_into="c1", outbreak_id="o2"), 900]
    assert kinds(*events, escalate_after="15m").count("page") == 1


TWO = [alarm(), alarm("c2", outbreak_id="o2")]
MERGER = [alarm("c1", "ongoing", 2), alarm("c2", "ended", 2, merged_into="c1", outbreak_id="o2")]


@pytest.mark.parametrize(
    ("first", "second", "stands"),
    [
        ("confirmed", "dismissed", "confirmed"),
        ("dismissed", "acknowledged", "acknowledged"),
        ("confirmed", "acknowledged", "acknowledged"),
        ("confirmed", None, "confirmed"),
        ("dismissed", None, None),
        (None, "dismissed", None),
        ("dismissed", "dismissed", "dismissed"),
    ],
)
def test_a_merged_outbreak_is_dismissed_only_if_both_were(first, second, stands):
    verdicts = Verdicts()
    for at, (outbreak_id, state) in enumerate({"o1": first, "o2": second}.items()):
        if state:
            verdicts.add(verdict(state, at, outbreak_id=outbreak_id))
    standing = verdicts.standing("o1", "o2")
    assert (standing and standing.state) == stands
    assert [each.state for each in verdicts.history("o1", "o2")] == list(filter(None, [first, second]))
    verdicts.add(of_all := verdict("dismissed", 5, covers=("o2",)))
    assert verdicts.standing("o1", "o2") == of_all == verdicts.standing("o2")
    verdicts.forget("o1")
    assert [each.state for each in verdicts.history("o1", "o2")] == list(filter(None, [second]))


@pytest.mark.parametrize(
    ("answers", "begins"),
    [([], "Needs a verdict: "), ([verdict("confirmed", 0, outbreak_id="o2")], "Confirmed by")],
)
def test_the_receiver_hears_at_the_merger_that_a_dismissal_is_undone(answers, begins):
    sent, (reminder,) = told(*TWO, *answers, verdict("dismissed"), *MERGER)
    assert sent[-2].kind == "end" and sent[-1].summary.startswith(begins)
    assert sent[-1].outbreak == sent[0].outbreak and len({each.id for each in sent}) == len(sent)
    assert "Dismissed by" not in reminder.summary


def test_dismissing_a_small_part_does_not_make_the_whole_look_doubled():
    part = verdict("dismissed", 2, outbreak_id="o2", busiest={"first": 2})
    assert "update" not in kinds(
        *TWO, verdict("dismissed"), part, *MERGER, alarm("c1", "ongoing", 3, observed=20)
    )


def test_people_hear_when_another_cluster_of_a_dismissed_outbreak_has_twice_its_cases():
    events = [
        alarm(),
        verdict("dismissed"),
        alarm("c2", observed=23),
        alarm("c2", "ongoing", 2, observed=400),
    ]
    sent, _ = told(*events, type="slack")
    assert [each.kind for each in sent] == ["page", "verdict", "update"] and "doubled" in sent[-1].details[0]


def test_outbreaks_that_were_both_answered_do_not_escalate_when_they_merge():
    answers = [verdict("confirmed"), verdict("dismissed", 2, outbreak_id="o2")]
    assert kinds(*TWO, *answers, *MERGER, 5000, escalate_after="15m") == []


@pytest.mark.parametrize(("answers", "due"), [([verdict("dismissed")], 1700), ([], 900)])
def test_a_merger_keeps_the_time_of_the_page_that_nobody_has_answered(answers, due):
    events = [TWO[0], *answers, 800, TWO[1], *MERGER]
    assert kinds(*events, due - 1, escalate_after="15m") == []
    assert kinds(*events, due, escalate_after="15m") == ["page"]


def merger(observed):
    return [alarm("c1", "ongoing", 2, observed=observed), MERGER[1]]


def test_a_merger_undoes_a_dismissal_also_for_a_receiver_that_never_heard_of_the_other_part():
    events = [alarm(observed=15), verdict("dismissed"), 800, TWO[1] | {"observed": 5}, merger(20)]
    sent, _ = told(*events, min_cases=15)
    assert [each.kind for each in sent] == ["page", "verdict", "update", "update"]
    assert sent[-1].summary.startswith("Needs a verdict")
    assert kinds(*events, 1699, min_cases=15, escalate_after="15m") == []
    assert kinds(*events, 1700, min_cases=15, escalate_after="15m") == ["page"]


@pytest.mark.parametrize(("state", "pages"), [("confirmed", 1), ("dismissed", 2)])
def test_a_weak_cluster_that_swallows_a_known_one_pages_only_if_that_was_dismissed(state, pages):
    events = [alarm(observed=5), TWO[1] | {"observed": 15}, verdict(state, outbreak_id="o2"), merger(20)]
    heard = kinds(*events, alarm("c1", "ended", 3), min_cases=15)
    assert (heard.count("page"), heard.count("end")) == (pages, pages)


def test_a_verdict_that_comes_to_stand_again_is_told_under_a_new_id():
    of_the_other = [
        verdict(state, at, outbreak_id="o2") for at, state in enumerate(["confirmed", "dismissed"], 2)
    ]
    sent, _ = told(*TWO, verdict("acknowledged"), MERGER, *of_the_other)
    assert sent[2].summary.startswith("Acknowledged") and sent[-1].summary.startswith("Acknowledged")
    assert len({each.id for each in sent}) == len(sent)
