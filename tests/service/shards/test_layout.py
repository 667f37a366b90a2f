"""However the messages are divided, the shards together know what one ledger would."""

import random

import numpy as np
import pytest

from streamscan.cases.batch import Cases
from streamscan.cases.ledger import Ledger
from streamscan.cases.quality import combined, facilities_that_join, feed_quality
from streamscan.engine.settings import EngineSettings
from streamscan.oncall.triage.briefing import briefing_from, briefing_of
from streamscan.oncall.triage.summary import CaseSummary, first_usual, summarise
from streamscan.service.log.kafka.dealing import deal
from streamscan.service.shards.layout import ShardLayout
from tests.oncall.triage import town
from tests.readers.messages import hospital
from tests.readers.messages.intake import CALENDAR, KEY, MAP, cases, feed, parser
from tests.readers.messages.senders import adt
from tests.readers.messages.test_true_counts import feed_of
from tests.service.shards.folding import spelt_out
from tests.service.town import counts, monitor, write_cases, write_config

PARSER = parser(starter_streams=True, patient_key=KEY)
EPISODES = EngineSettings.model_validate({"monitor": [{"name": "all"}], "episode_days": 30}).episode_rules


def divided(new_ledger, layout, batches):
    ledgers = [new_ledger() for _ in range(layout.shards)]
    for batch in filter(None, batches):
        for shard, own in layout.split(Cases.of(batch)).items():
            ledgers[shard].add(own)
    return ledgers


def summed(ledgers):
    cells = [spelt_out(ledger.tally()) for ledger in ledgers]
    return {cell: sum(each.get(cell, 0) for each in cells) for cell in set().union(*cells)}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["hl7", "fhir"])
def test_hospitals_with_bad_habits_give_the_same_counts_episodes_and_quality(form, seed):
    rng = random.Random(seed)
    visits = hospital.simulate(rng, 120)
    if form == "hl7":
        batches = [cases([payload], PARSER) for payload in feed_of(form, visits, rng)]
    else:
        batches = [
            cases(
                [payload], PARSER, feed(form).model_copy(update={"name": hospital.SERVER_OF[visit.facility]})
            )
            for visit in visits
            for payload in hospital.as_fhir(visit, rng, str(visit.serial % 60))
        ]
    rng.shuffle(batches)

    def new_ledger():
        return Ledger(MAP, CALENDAR, PARSER.classifier, EPISODES)

    (whole,) = divided(new_ledger, ShardLayout(log=""), batches)
    shards = divided(new_ledger, ShardLayout(log="", shards=7, by_id=False), batches)
    assert sum(bool(spelt_out(each.tally())) for each in shards) == 2, "one for each sender"
    assert summed(shards) == spelt_out(whole.tally())
    assert combined([q for each in shards for q in feed_quality(each.reading)]) == feed_quality(whole.reading)


def test_a_hospital_with_two_senders_shows_in_two_shards_until_they_are_grouped():
    batches = [cases([adt(sender=sender)], PARSER) for sender in ("old system", "new system")]

    def holding(**layout):
        shards = divided(lambda: Ledger(MAP, CALENDAR), ShardLayout(log="", shards=64, **layout), batches)
        return [name for each in shards for name in facilities_that_join(each.visits, by_patient=False)]

    assert holding() == ["east", "east"]
    assert holding(groups=(("new system", "old system"),)) == ["east"]


@pytest.mark.parametrize("oddity", [{}, {"facility": "h0", "patient": "ab" * 16}])
@pytest.mark.parametrize("shards", [2, 6])
def test_who_is_affected_and_the_doubts_are_the_same(shards, oddity):
    rng = np.random.default_rng(0)
    extra = [town.visits(rng, town.HISTORY, at, 30, age=2, **oddity) for at in town.STRUCK]
    all_cases = town.usual(rng) + extra[0] + extra[1]
    engine, alarm = town.alarmed(all_cases)
    ledgers = divided(engine.new_ledger, ShardLayout(log="", shards=shards), [all_cases])
    assert sum(len(each.visits) > 0 for each in ledgers) > 1
    first = first_usual(engine, alarm, None)
    answers = [summarise(engine, each, alarm, first).model_dump_json() for each in ledgers]
    together = briefing_from(engine, alarm, CaseSummary.of_all(map(CaseSummary.model_validate_json, answers)))
    assert together == briefing_of(engine, alarm)
    assert together.who_summary and bool(together.doubts) == bool(oddity)


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ('patient_scope = "global"', "patient_scope"),
        ('count_once = [{per = "household", days = 7}]', "count_once"),
    ],
)
def test_a_setting_that_ties_hospitals_together_is_refused_by_name(tmp_path, streamscan, setting, named):
    file = write_config(tmp_path, f'patient_key = "{KEY}"\nkafka.shards = 6\n{setting}\n{monitor("all")}')
    run = streamscan("check", "--offline", "--config", file)
    assert run.code == 2 and named in run.err and "kafka.shards = 1" in run.err
    assert streamscan("replay", write_cases(tmp_path / "cases.csv", counts(2)), "--config", file).code == 0


@pytest.mark.parametrize("shards", [2, 6, 13])
def test_shards_are_dealt_evenly_and_as_few_move_as_must(shards):
    rng, held = random.Random(shards), {"first": []}
    for step in range(60):
        if len(held) > 1 and rng.random() < 0.5:
            del held[rng.choice(sorted(held))]
        else:
            held[f"{rng.random()}/{step}"] = []
        dealt = deal(shards, held)
        assert sorted(shard for own in dealt.values() for shard in own) == list(range(shards))
        sizes = sorted(map(len, dealt.values()))
        assert sizes[-1] - sizes[0] <= 1
        kept = sum(len({*held[worker]} & {*dealt[worker]}) for worker in held)
        assert kept == sum(map(min, sizes, sorted(map(len, held.values()))))
        held = dealt


def test_a_worker_that_returns_gets_the_shards_of_its_checkpoints():
    dealt = deal(6, {"a": [0, 1, 4], "b": [2, 3, 5], "back": [4, 5]})
    assert dealt == {"a": [0, 1], "b": [2, 3], "back": [4, 5]}
