import numpy as np

from streamscan.base.masking import mask
from streamscan.engine.replay import replay
from streamscan.oncall.notify.messages import Published, PublishedNotice
from streamscan.oncall.notify.routing import Account, Router
from tests.oncall.notify.receivers import PAGE, alarm, receiver
from tests.simulated import cases_of, engine_of, quiet


def told(alarms, mask_below=0, **settings):
    """The account is stored and read again after each alarm, as across a restart."""
    router, account, sent = Router(receiver(**settings), PAGE, mask_below), Account(), []
    for each in alarms:
        notification, account = router.alarm(account, Published.model_validate(each), 0)
        account = Account.from_json(account.to_json())
        sent += [notification] if notification else []
    return sent


def kinds(alarms, **settings):
    return [(each.kind, each.id) for each in told(alarms, **settings)]


FOUND_TWICE = [
    alarm("a"),
    alarm("b", monitor="second"),
    alarm("a", "ongoing", 2),
    alarm("b", "ongoing", 2, monitor="second", recurrence_days=5000),
    alarm("a", "ended", 4),
    alarm("b", "ended", 5, monitor="second"),
]


def test_an_outbreak_that_two_monitors_find_pages_once_and_ends_with_its_last_cluster():
    assert kinds(FOUND_TWICE, type="slack") == [
        ("page", "a-new-1"),
        ("update", "a-ongoing-2"),
        ("end", "b-ended-5"),
    ]
    assert kinds(FOUND_TWICE, updates=False) == [("page", "a-new-1"), ("end", "b-ended-5")]
    assert [kind for kind, _ in kinds(FOUND_TWICE)] == ["page", *["update"] * 4, "end"]
    assert len({each.outbreak for each in told(FOUND_TWICE)}) == 1


def test_a_receiver_of_the_second_monitor_is_paged():
    page, update, end = told(FOUND_TWICE, monitors=["second"])
    assert (page.kind, page.id, update.kind, end.kind) == ("page", "b-new-1", "update", "end")
    assert page.url == f"{PAGE}/alarms/b"
    assert page.alarm == FOUND_TWICE[1]


def test_a_receiver_is_paged_when_its_limit_is_passed_and_hears_no_end_without_a_start():
    assert kinds(FOUND_TWICE, min_recurrence=1000) == [("page", "b-ongoing-2"), ("end", "b-ended-5")]
    assert kinds(FOUND_TWICE, min_recurrence=10_000) == []
    assert kinds(FOUND_TWICE, min_cases=13) == []
    assert kinds(FOUND_TWICE[4:]) == []


def test_a_cluster_that_weakens_is_still_followed():
    alarms = [alarm(), alarm(status="ongoing", day=2, observed=3), alarm(status="ended", day=3, observed=3)]
    assert [kind for kind, _ in kinds(alarms, min_cases=12)] == ["page", "update", "end"]


def test_alarms_that_come_again_are_dropped_also_after_the_end():
    assert kinds(FOUND_TWICE[:3] + FOUND_TWICE + FOUND_TWICE) == kinds(FOUND_TWICE)


def test_a_start_that_comes_again_after_the_end_opens_nothing():
    assert kinds(FOUND_TWICE[2:] + FOUND_TWICE, updates=False) == [
        ("page", "a-ongoing-2"),
        ("end", "b-ended-5"),
    ]


def test_unknown_figures_silence_nothing_but_a_masked_count_is_known_to_be_small():
    masked = mask(alarm(observed=3, recurrence_days=None), 5)
    (page,) = told([masked], 5, min_recurrence=1000, min_cases=4)
    assert page.details == ("Monitor first, scan of 2024-03-01.",)
    assert page.alarm["observed"] is None
    assert told([masked], 5, min_cases=5) == []


MERGER = [
    alarm("old", outbreak_id="o2", observed=5),
    alarm("young", day=2),
    alarm("young", "ended", 3, merged_into="old"),
    alarm("old", "ongoing", 3, outbreak_id="o2", observed=30),
    alarm("split", day=4, outbreak_id="o2"),
    alarm("old", "ended", 6, outbreak_id="o2"),
    alarm("split", "ended", 7, outbreak_id="o2"),
]


def test_a_merger_into_a_cluster_that_was_too_weak_is_no_end_and_no_second_page():
    assert kinds(MERGER, min_cases=10, updates=False) == [("page", "young-new-2"), ("end", "split-ended-7")]


def test_a_merger_into_a_cluster_whose_end_came_first_from_another_partition_is_an_end():
    assert kinds([MERGER[1], MERGER[5], MERGER[2]]) == [("page", "young-new-2"), ("end", "young-ended-3")]


def test_a_merger_of_two_outbreaks_that_paged_ends_one():
    assert kinds(MERGER, updates=False) == [
        ("page", "old-new-1"),
        ("page", "young-new-2"),
        ("end", "young-ended-3"),
        ("end", "split-ended-7"),
    ]


def test_an_outbreak_whose_monitor_is_removed_ends():
    router = Router(receiver(), PAGE)
    page, account = router.alarm(Account(), Published.model_validate(alarm()), 0)
    assert router.orphan(account, lambda monitor: monitor == "other") == (None, account)
    end, account = router.orphan(account, lambda monitor: monitor == "first")
    assert (end.kind, end.outbreak, account.incidents) == ("end", page.outbreak, ())


def test_notices_go_once_to_those_who_ask():
    notice = PublishedNotice.model_validate({"id": "n", "summary": "Facility x is silent.", "facility": "x"})
    assert Router(receiver(), PAGE).notice(Account(), notice)[0] is None
    router = Router(receiver(notices=True), PAGE)
    sent, account = router.notice(Account(), notice)
    assert (sent.kind, sent.notice["facility"]) == ("notice", "x")
    assert router.notice(account, notice)[0] is None


def test_without_routing_the_pages_are_the_engines_and_each_has_one_end():
    counts, rng = quiet(45), np.random.default_rng(0)
    for day in rng.integers(15, 30, 6):
        counts[day : day + rng.integers(1, 5), rng.integers(counts.shape[1])] += 25
    engine = engine_of(
        {"calibration": "model"}, {"calibration": "model", "max_regions": 2, "max_duration": 1}
    )
    alarms = [each.to_dict() for record in replay(engine, cases_of(counts)) for each in record.alarms]
    sent = told(alarms)
    assert [each.id for each in sent] == [each["id"] for each in alarms]
    pages = [each for each in sent if each.kind == "page"]
    assert [each.id for each in pages] == [each["id"] for each in alarms if each["page"]]
    assert 1 < len(pages) < sum(each["status"] == "new" for each in alarms)
    assert sorted(each.outbreak.id for each in sent if each.kind == "end") == sorted(
        each.outbreak.id for each in pages
    )


def test_nobody_is_told_of_the_watch_list_until_an_entry_becomes_an_alarm():
    watched = [alarm("a", tier="watch"), alarm("a", "ongoing", 2, tier="watch")]
    assert kinds([*watched, alarm("a", "ended", 3, tier="watch")]) == []
    assert kinds([*watched, alarm("a", "ongoing", 3), alarm("a", "ended", 5)]) == [
        ("page", "a-ongoing-3"),
        ("end", "a-ended-5"),
    ]
