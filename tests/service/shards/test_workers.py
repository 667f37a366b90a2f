"""Workers that share six shards, on a real broker."""

import json
import time
from datetime import datetime

import pytest

from streamscan.cases.quality import feed_quality
from streamscan.config import open_site
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.replay import replay
from streamscan.oncall.health.feed_quality import DAYS
from streamscan.oncall.triage.briefing import briefing_of
from streamscan.readers.files import read_cases
from tests import hl7_feed
from tests.oncall.notify.receivers import Hook, table
from tests.readers.messages.senders import bundle, encounter, patient, reference
from tests.service import town
from tests.service.deployment import in_order, until
from tests.service.live import Live, fault, faults, kinds, monitor

ZIPS = [f"021{i:02}" for i in range(9)]
STOMACH = town.monitor(
    "stomach", streams=["gastrointestinal"], calibration="model", recurrence=1000, replicates=999
)
CONFIG = f"""
clock = "manual"
starter_streams = true
patient_key = "a key for tests, and no secret"
episode_days = 3
describe_by = ["age_group", "facility"]
{STOMACH}
"""


def write_feeds(folder):
    """Each format has hospitals of its own, and a third of the outbreak. Some patients come again."""
    folder.mkdir()

    def visits(seed):
        outbreak = {("02104", 17): 9}
        found = hl7_feed.simulate_visits(
            ZIPS, datetime(2024, 3, 1), 18, per_day=2, outbreak=outbreak, seed=seed
        )
        return [(visit, stream, visit.patient[-2:]) for visit, stream in found]

    (folder / "feed.hl7").write_bytes(b"".join(hl7_feed.simulate_feed([each[:2] for each in visits(0)])))
    events = [
        {
            "id": visit.number,
            "facility": f"clinic-{visit.facility[-1]}{who[0]}",
            "time": visit.time.isoformat(),
            "region": visit.zip,
            "complaint": visit.complaint,
            "patient": who,
            "age": visit.age,
        }
        for visit, _, who in visits(1)
    ]
    bundles = [
        bundle(resource, sent=visit.time, server="https://a.example.org")
        for visit, _, who in visits(2)
        for resource in (
            encounter(
                visit.number, visit.complaint, visit.time, subject=reference(f"Patient/{visit.zip}{who}")
            ),
            patient(f"{visit.zip}{who}", visit.zip),
        )
    ]
    for name, lines in (("events.jsonl", events), ("bundles.ndjson", bundles)):
        (folder / name).write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    return folder


def api(worker, path):
    return json.loads(worker.get(f"/api/{path}")[1])


def wait_for_an_even_share(workers):
    def is_even():
        held = [each.metric("shards_held") for each in workers]
        return sum(held) == 6 and max(held) - min(held) <= 1

    until(is_even, "the shards to be dealt")


@pytest.mark.parametrize("count", [1, 2, 4])
def test_json_hl7_and_fhir_give_what_one_ledger_gives_on_whichever_worker_is_asked(deploy, tmp_path, count):
    deployment = deploy(CONFIG, KAFKA__SHARDS=6)
    (tmp_path / "regions.csv").write_text(
        "region,x,y\n" + "".join(f"{code},{i % 3},{i // 3}\n" for i, code in enumerate(ZIPS))
    )
    workers = [deployment.start(STATE_DIR=tmp_path / f"state-{n}") for n in range(count)]
    feeds, site = write_feeds(tmp_path / "feeds"), open_site(deployment.config)
    engine, file = site.engine(), read_cases(feeds, site.parser, now=time.time())
    scans = [record.to_dict() for record in replay(engine, file.cases, threads=1)]
    wait_for_an_even_share([each.ready() for each in workers])
    deployment.command("send", feeds, "--replay")

    assert in_order(deployment.scans()) == in_order(scans)
    alarms = deployment.read(deployment.topics.alarms)
    assert alarms == [each for record in scans for each in record["alarms"]]
    (alarm,) = [each for each in alarms if each["page"]]
    assert alarm["regions"] == ["02104"]
    assert len(deployment.json("linelist", alarm["id"])) == alarm["observed"]

    wait_for_an_even_share(workers)
    held = [each.metric("visits_held") for each in workers]
    assert sum(held) == len(engine.ledger.visits) and all(held)
    who = briefing_of(engine, Alarm.model_validate(alarm)).model_dump(mode="json")["who"]
    since = engine.calendar.start(engine.tallies.last_period + 1 - DAYS)
    visits = {each.facility: each.visits for each in feed_quality(engine.ledger.reading, since)}
    for worker in workers:
        assert api(worker, f"alarms/{alarm['id']}")["who"] == who
        worker.until(
            lambda w=worker: (
                {row["facility"]: row["visits"] for row in api(w, "monitors")["quality"]} == visits
            ),
            "the quality of the feeds",
        )
        assert not faults(worker, "shard")
    deployment.command("verdict", alarm["id"], "dismissed", "--by", "nurse")


def test_shards_move_and_a_page_says_who_is_affected_and_a_drill_passes(deploy, tmp_path):
    with Hook() as hook:
        text = f'describe_by = ["age_group"]\n{monitor()}{table(url=hook.url, timeout=1)}'
        live = Live(deploy, text, KAFKA__SHARDS=6)
        live.deployment.push(
            {"id": f"{day}/r12", "date": live.day(day), "region": "r12", "age": 40} for day in range(-20, 0)
        )
        first, second = (live.start(STATE_DIR=tmp_path / str(n)) for n in range(2))
        wait_for_an_even_share([first.ready(), second.ready()])
        live.closed(first, -1)
        live.deployment.command("drill")

        first.kill()
        toddlers = {"date": live.day(0), "region": "r12", "age": 2}
        live.deployment.push(toddlers | {"id": f"toddler {n}"} for n in range(60))
        second.until(lambda: "page" in kinds(hook), "the page")
        assert "0 to 4" in json.dumps(hook.bodies[kinds(hook).index("page")])
        assert second.metric("visits_held") == 20 * 25 + 60

        back = live.start(STATE_DIR=first.state_dir).ready()
        wait_for_an_even_share([back, second])
        assert back.metric("visits_held") + second.metric("visits_held") == 20 * 25 + 60
        assert kinds(hook).count("page") == 1


@pytest.mark.parametrize("cause", ["stall", "fail"])
def test_a_stuck_shard_is_a_fault_and_a_gap_and_the_others_are_still_scanned(deploy, cause):
    live = Live(deploy, monitor(), days=0, KAFKA__SHARDS=6)

    def send(days):
        live.deployment.push(
            {
                "id": f"{day}/{region}",
                "facility": f"h{i // 5}",
                "date": live.day(day),
                "region": region,
                "count": 20,
            }
            for day in days
            for i, region in enumerate(town.REGIONS)
        )

    send(range(-20, 0))
    worker = live.start().ready()
    live.closed(worker, -1)
    stuck = str(live.shard_of("h0"))
    others = [f"h{n}" for n in range(5) if str(live.shard_of(f"h{n}")) != stuck]
    stall = live.deployment.rig(f"{cause}-shard{stuck}")
    send([0])
    region = town.REGIONS[5 * int(others[-1][1])]
    live.deployment.push(
        [{"id": "x", "facility": others[-1], "date": live.day(0), "region": region, "count": 200}]
    )
    fault(worker, "shard", f"Shard {stuck} is stuck")
    assert worker.metric("shard_lag", shard=stuck) == worker.metric("shard_lag") > 0
    live.paged(worker, region)

    live.go_to(1)
    assert live.closed(worker, 0)["feeds"]["h0"] == "silent"
    fault(worker, "shard", f"lacked the latest cases of shard {stuck}")

    stall.unlink()
    worker.until(lambda: not worker.metric("faults", part="shard", severity="open"), "the fault's end")
    assert worker.metric("visits_held") == 21 * 25 + 1
    assert {each for alarm in live.alarms() if alarm["page"] for each in alarm["regions"]} == {region}


def test_the_tallies_are_made_again_if_their_topic_is_lost(deploy):
    live = Live(deploy, monitor(), KAFKA__SHARDS=6)
    worker = live.start().ready()
    live.closed(worker, -1)
    with live.admin() as admin:
        admin.delete_topics([live.topics.tallies])
    live.outbreak("r12")
    assert live.paged(worker, "r12")["expected"] == pytest.approx(4, rel=0.1)
    assert worker.logs("starting again")
