"""Counts outlive their visits. The twin of a shard that lets visits go is one that holds them all."""

import random

import pytest

from streamscan.cases.case import Case
from streamscan.engine.engine import Engine
from streamscan.engine.settings import EngineSettings
from tests.readers.messages import hospital, senders
from tests.readers.messages.intake import CALENDAR, KEY, MAP, ZIPS, cases, cells, instant, parser
from tests.readers.messages.test_true_counts import feed_of
from tests.service.shards.folding import DAY, SavedShard, deliver, new_shard, spelt_out

PARSER = parser(starter_streams=True, patient_key=KEY)
START = instant("2026-02-01T12:00")


def engine_of(**settings):
    given = {"monitor": [{"name": "all"}], "timezone": CALENDAR.timezone, "visit_days": 10} | settings
    return Engine(EngineSettings.model_validate(given), MAP, classifier=PARSER.classifier)


def live_until(shard, instant):
    """A visit off the map shows that the time has come."""
    deliver(shard, [Case("another", str(instant), instant, "off the map")], instant)
    return instant


def a_day_of_events(rng, day):
    """New visits, some of them late, and corrections of those of the last week."""

    def event(of_day, number):
        own = random.Random(f"{of_day}/{number}")
        return Case(
            f"h{own.randrange(3)}",
            f"{of_day}/{number}",
            START + of_day * DAY,
            rng.choice(ZIPS),
            updated=(START + day * DAY) * 1000,
            deleted=rng.random() < 0.05,
            labels={"streams": (rng.choice(["fever", "rash"]),)},
            patient=f"{own.randrange(150):032x}",
        )

    return [event(day - rng.choice([0, 0, 0, 1, 6]), rng.randrange(25)) for _ in range(20)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("settings", [{}, {"episode_days": 5}, {"episode_days": 14}])
def test_the_counts_are_those_of_a_shard_that_holds_all_visits_also_across_checkpoints(settings, seed):
    rng, engine, saved = random.Random(seed), engine_of(**settings), SavedShard()
    shard, twin = new_shard(engine), new_shard(engine_of(**settings, visit_days=None))
    for day in range(90):
        events = a_day_of_events(rng, day)
        assert deliver(shard, events, START + day * DAY) == deliver(twin, events, START + day * DAY)
        if rng.random() < 0.5:
            saved.update(shard)
            shard = saved.restored(engine) if rng.random() < 0.3 else shard
    assert spelt_out(shard.ledger.tally()) == spelt_out(twin.ledger.tally())
    assert len(shard.ledger.visits) < len(twin.ledger.visits) * (0.9 if settings else 0.15)

    horizon, before = CALENDAR.period_at(START) + 40, spelt_out(shard.ledger.tally())
    shard.ledger.forget_before(horizon)
    after = spelt_out(saved.update(shard).restored(engine).ledger.tally())
    assert min(cell[1] for cell in after) == horizon
    needed = horizon + settings.get("episode_days", -1) + 1  # The look-back is longer by as much.
    assert {cell: amount for cell, amount in after.items() if cell[1] >= needed} == {
        cell: amount for cell, amount in before.items() if cell[1] >= needed
    }


def test_a_message_for_a_visit_that_has_gone_changes_nothing_and_a_late_first_one_counts():
    visit, engine = Case("h", "v", START, ZIPS[0], updated=1), engine_of()
    shard = new_shard(engine)
    deliver(shard, [visit], START)
    assert deliver(
        shard, [visit._replace(region=ZIPS[1], updated=2)], live_until(shard, START + 9 * DAY)
    ) == {"counted": 1}

    changes = [{}, {"region": ZIPS[2]}, {"deleted": True}, {"time": START + 11 * DAY}]
    again = [visit._replace(updated=3, **change) for change in changes]
    assert deliver(shard, again, live_until(shard, START + 12 * DAY)) == {"too_late": 4}
    shard = SavedShard().update(shard).restored(engine)
    assert deliver(shard, [*again, visit._replace(id="late")], START + 13 * DAY) == {
        "too_late": 4,
        "counted": 1,
    }
    assert deliver(shard, [visit._replace(id="late")], live_until(shard, START + 15 * DAY)) == {
        "duplicate": 1
    }
    assert cells(shard.ledger, range(CALENDAR.period_at(START), CALENDAR.period_at(START) + 20)) == {
        ("2026-02-01", ZIPS[0]): 1,
        ("2026-02-01", ZIPS[1]): 1,
    }


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["hl7", "fhir"])
def test_a_hospital_sends_all_its_messages_again_after_their_visits_have_gone(form, seed):
    """Its visit numbers come round again after three weeks, and those visits are new."""
    rng = random.Random(seed)
    visits = hospital.simulate(rng, 120)
    periods = range(CALENDAR.period_of("2026-02-08"), CALENDAR.period_of("2026-03-12"))
    engine, feed = engine_of(), list(zip(visits, _by_visit(form, visits, rng), strict=True))
    shard = new_shard(engine)
    for visit, payloads in sorted(feed, key=lambda each: each[0].time):
        deliver(shard, cases(payloads, PARSER), instant(str(visit.after(48))))
    assert shard.ledger.visits.held_from, "the first weeks have gone"

    for days in (20, 40):
        payloads = [payload for _, own in feed for payload in own]
        rng.shuffle(payloads)
        outcomes = deliver(
            shard, cases(payloads, PARSER), live_until(shard, instant(str(senders.at(days=days))))
        )
        assert outcomes["too_late"] > len(visits)
        for stream in hospital.ILLNESSES:
            assert cells(shard.ledger, periods, stream) == hospital.truth(visits, stream)
        shard = SavedShard().update(shard).restored(engine) if days == 20 else shard


def _by_visit(form, visits, rng):
    if form == "hl7":
        return [list(feed_of(form, [visit], rng)) for visit in visits]
    return [list(hospital.as_fhir(visit, rng, str(visit.serial))) for visit in visits]


@pytest.mark.parametrize(
    "later",
    [
        {"time": senders.at(30), "kind": "I"},
        {"account": "A1"},
        {"number": "", "account": "A0"},
        {"facility": ""},
        {"time": ""},
    ],
    ids=str,
)
def test_a_message_that_never_came_before_does_not_bring_its_visit_back(later):
    shard, noon = new_shard(engine_of()), instant(str(senders.NOON))
    deliver(shard, cases([senders.adt("A04", account="A0")], PARSER), noon)
    deliver(
        shard,
        cases([senders.adt("A03", senders.at(days=15), **later)], PARSER),
        live_until(shard, noon + 15 * DAY),
    )
    assert shard.ledger.visits.held_from
    first = CALENDAR.period_at(noon)
    assert cells(shard.ledger, range(first, first + 20)) == {("2026-03-03", "02130"): 1}


def test_a_clock_that_is_a_year_ahead_lets_no_visit_go():
    visit, shard = Case("h", "v", START, ZIPS[0]), new_shard(engine_of())
    deliver(shard, [visit], START)
    deliver(shard, [visit._replace(id="w")], START + 365 * DAY)
    assert deliver(shard, [visit._replace(deleted=True, updated=1)], START + DAY) == {"counted": 1}


def test_a_checkpoint_without_its_visits_holds_only_for_the_settings_that_counted_them():
    shard, saved = new_shard(engine_of()), SavedShard()
    deliver(shard, [Case("h", "v", START, ZIPS[0])], START)
    assert len(saved.update(shard).restored(engine_of(episode_days=3)).ledger.visits) == 1
    deliver(shard, [Case("h", "w", START + 12 * DAY, ZIPS[0])], START + 12 * DAY)
    with pytest.raises(ValueError, match="other settings, and have gone"):
        saved.update(shard).restored(engine_of(episode_days=3))
