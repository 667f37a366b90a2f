"""A receiver's `regions` and `streams`."""

import pytest

from streamscan.base.geography.regions import Regions
from streamscan.base.masking import mask
from streamscan.engine.engine import Engine
from streamscan.oncall.notify.messages import Published, PublishedNotice
from streamscan.oncall.notify.routing import Account, Router
from streamscan.oncall.notify.scope import Scope
from streamscan.oncall.verdicts import Verdicts
from tests.oncall.notify.receivers import PAGE, alarm, receiver
from tests.oncall.notify.test_verdicts import verdict
from tests.simulated import IDS, engine_of

ENGINE = engine_of({"name": "first"}, {"name": "wave", "zones": "all", "max_regions": None})
NORTH, HOSPITAL, MEASLES = {"regions": ["r00", "r01"]}, {"regions": ["st-anne"]}, {"streams": ["measles"]}


def router(verdicts=None, **settings):
    office = receiver(notices=True, **settings)
    return Router(office, PAGE, verdicts=verdicts or Verdicts(), scope=Scope.of(office, ENGINE))


def streams(**observed):
    return {"streams": {name: {"observed": count, "expected": 1.0} for name, count in observed.items()}}


def at_hospital(facility, *homes):
    return {"place": "facility", "regions": [facility], "homes": list(homes)}


@pytest.mark.parametrize(
    ("settings", "fields", "is_paged"),
    [
        (NORTH, {"regions": ["r07", "r01"]}, True),
        (NORTH, {"regions": ["r07"]}, False),
        (NORTH, {"regions": []}, True),
        (NORTH, {"regions": ["r07"], "abridged": True}, True),
        (NORTH, at_hospital("st-anne", "r07", "r00"), True),
        (NORTH, at_hospital("st-anne", "r07"), False),
        (NORTH, at_hospital("st-anne"), True),
        (NORTH, at_hospital("st-anne", "r07") | {"monitor": "wave"}, True),
        (HOSPITAL, at_hospital("st-anne", "r07"), True),
        (HOSPITAL, at_hospital("st-anne"), True),
        (HOSPITAL, at_hospital("mercy"), False),
        (HOSPITAL, {"regions": ["r07"]}, False),
        (HOSPITAL, {"regions": IDS}, True),
        (MEASLES, {"member": {"stream": "measles", "age_group": "0 to 4"}}, True),
        (MEASLES, {"member": {"stream": "mumps"}} | streams(mumps=9, measles=3), False),
        (MEASLES, {"member": {"age_group": "0 to 4"}}, True),
        ({"regions": ["R05"]}, {"regions": ["r05"]}, True),
        ({"regions": ["R05"]}, at_hospital("mercy", "r05"), True),
        ({"regions": ["R05"]}, at_hospital("mercy"), True),
        ({"regions": ["st  anne"]}, at_hospital("St Anne", "r07"), True),
        ({"regions": ["Mercy"]}, at_hospital("MERCY"), True),
        (MEASLES, {"member": {"stream": "Measles"}}, True),
        ({"streams": ["Measles"]}, streams(mumps=9, measles=3), True),
        (MEASLES, {}, True),
        (MEASLES, streams(mumps=9, measles=3), True),
        (MEASLES, streams(mumps=12, measles=0), False),
        (MEASLES, streams(mumps=2, measles=0) | {"direction": "low"}, True),
        (MEASLES, mask(streams(mumps=9, measles=3), 5), True),
        (MEASLES, mask(streams(mumps=9, rash=3), 5), False),
        (NORTH | MEASLES, {"regions": ["r00"], "member": {"stream": "mumps"}}, False),
        (NORTH | MEASLES, {"regions": IDS, "member": {"stream": "mumps"}}, False),
        (NORTH | MEASLES, {"regions": ["r07"], "member": {"stream": "measles"}}, False),
    ],
)
def test_who_is_paged(settings, fields, is_paged):
    page, _ = router(**settings).alarm(Account(), Published(**alarm(**fields)), 0)
    assert (page and page.alarm) == (alarm(**fields) if is_paged else None)


@pytest.mark.parametrize(
    "arrival", [alarm("a", "ongoing", 2, regions=["r07", "r01"]), alarm("b", day=2, regions=["r01"])]
)
def test_an_outbreak_pages_when_it_spreads_here_even_if_dismissed_elsewhere(arrival):
    verdicts = Verdicts()
    verdicts.add(verdict("dismissed"))
    north, account, told = router(verdicts, **NORTH), Account(), []
    for each in (
        alarm("a", regions=["r07"]),
        arrival,
        alarm(arrival["cluster_id"], "ended", 4, regions=["r07"]),
    ):
        message, account = north.alarm(account, Published(**each), 0)
        told.append(message and message.kind)
    assert told == [None, "page", "end"]


@pytest.mark.parametrize("state", ["dismissed", "acknowledged"])
def test_an_office_follows_an_outbreak_that_another_answered_until_it_is_dismissed_again(state):
    verdicts = Verdicts()
    verdicts.add(verdict(state, 50))
    north = router(verdicts, **NORTH)

    def spread(account, day):
        return north.alarm(account, Published(**alarm("a", "ongoing", day, regions=["r07", "r01"])), 100)

    page, account = spread(Account(), 2)
    assert page.kind == "page" and north.verdict(account) == (None, account)
    assert [each.summary for each in north.reminders(account)] == [page.summary]
    update, account = spread(account, 3)
    assert (update.kind, update.details[0]) == ("update", "Monitor first, scan of 2024-03-03.")

    verdicts.add(verdict("dismissed", 110, by="the north"))
    news, account = north.verdict(account)
    assert news.summary == "Dismissed by the north: Cluster a is ongoing."
    assert spread(account, 4)[0] is None


@pytest.mark.parametrize(("answered_at", "escalates"), [(50, True), (110, False)])
def test_a_verdict_from_before_the_outbreak_came_here_stops_no_escalation(answered_at, escalates):
    verdicts = Verdicts()
    verdicts.add(verdict("acknowledged", answered_at))
    supervisor = router(verdicts, escalate_after=60, **NORTH)
    _, account = supervisor.alarm(Account(), Published(**alarm(status="ongoing", regions=["r01"])), 100)
    assert supervisor.escalation(account, 159)[0] is None
    assert bool(supervisor.escalation(account, 160)[0]) == escalates


@pytest.mark.parametrize(
    ("settings", "about", "is_told"),
    [
        (NORTH, {"regions": ["r01", "r07"]}, True),
        (NORTH, {"regions": ["r07"]}, False),
        (NORTH, {"facility": "mercy"}, True),
        (NORTH, {"stream": "mumps"}, True),
        (HOSPITAL, {"facility": "st-anne"}, True),
        (HOSPITAL, {"facility": "mercy"}, False),
        (HOSPITAL | MEASLES, {"facility": "", "regions": [], "stream": None}, True),
        (HOSPITAL, {"facility": "St-Anne"}, True),
        (MEASLES, {"stream": "MEASLES"}, True),
        (MEASLES, {"stream": "measles"}, True),
        (MEASLES, {"stream": "mumps"}, False),
        (MEASLES, {"regions": ["r07"]}, True),
    ],
)
def test_who_gets_a_notice(settings, about, is_told):
    notice = {"id": "n", "summary": "It is silent."} | about
    message, _ = router(**settings).notice(Account(), PublishedNotice(**notice))
    assert (message and message.notice) == (notice if is_told else None)


@pytest.mark.parametrize(
    ("name", "heard"), [("1001", ["01001"]), ("autauga", ["01001"]), ("ab", ["ab"]), ("Ab", [])]
)
def test_a_region_is_matched_as_that_of_a_case(name, heard):
    regions = Regions.build(["01001", "ab", "AB"], [(0, 0), (0, 1), (0, 2)], names=["Autauga", "", ""])
    scope = Scope.of(receiver(regions=[name]), Engine(ENGINE.settings, regions))
    assert [region for region in regions.ids if scope.has_regions([region])] == heard


def test_without_a_map_a_facility_does_not_stand_for_the_whole_area():
    scope = Scope.of(receiver(**HOSPITAL), Engine(ENGINE.settings, Regions.whole_area()))
    assert scope.has_alarm(Published(**alarm(**at_hospital("st-anne", "all"))))
    assert not scope.has_alarm(Published(**alarm(**at_hospital("mercy", "all"))))
