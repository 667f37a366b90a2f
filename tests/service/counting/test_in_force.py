"""A map and a stream rule change under a running service, on the wall clock."""

import datetime
import json
from datetime import timedelta
from itertools import product

import numpy as np
import pytest

from streamscan.config import open_site
from tests.service import town
from tests.service.live import Live

NEW = town.REGIONS[-2:]


def test_new_regions_and_a_widened_rule_page_nobody(deploy, tmp_path):
    live = Live(deploy, town.monitor("fever"), days=0, log="embedded")
    deployment, zone, today = live.deployment, live.zone, live.today
    strict = {"calibration": "model", "recurrence": 5000}

    def configure(words):
        rule = f'[[stream]]\nname = "gi"\nwords = {words!r}\n'
        monitors = town.monitor("fever", streams=["fever"], **strict) + town.monitor(
            "gi", streams=["gi"], **strict
        )
        # Without feed health, only the log can tell what happened.
        return town.write_config(tmp_path, f'timezone = "{zone}"\nfeed_health = false\n{rule}{monitors}')

    def visits(first, days):
        rows = town.counts(days, mean=12, first=first, seed=days, streams=("fever", "vomiting", "diarrhea"))
        for row in rows:
            said = {"streams": ["fever"]} if row["stream"] == "fever" else {"complaint": row["stream"]}
            yield (
                {"id": "/".join(map(str, row.values()))}
                | {key: row[key] for key in ("date", "region", "count")}
                | said
            )

    def closes(period):
        def both():
            found = [
                each
                for each in deployment.scans()
                if each["period"] == str(period) and not each["provisional"]
            ]
            return len(found) == 2 and {each["monitor"]: each for each in found}

        return worker.until(both, f"the closes of {period}")

    configure(["vomiting"])
    whole_map = (tmp_path / "regions.csv").read_text().splitlines(keepends=True)
    (tmp_path / "regions.csv").write_text("".join(whole_map[: -len(NEW)]))
    deployment.push(row for row in visits(today - timedelta(90), 90) if row["region"] not in NEW)
    worker = live.start_here().ready()
    assert {record["status"] for record in closes(today - timedelta(1)).values()} == {"ok"}
    assert worker.stop() == 0

    configure(["vomiting", "diarrhea"])
    worker = live.start_here().ready()
    deployment.push(visits(today, 1))
    live.go_to(1)
    records = closes(today)
    assert records["fever"]["status"] == "ok"
    assert (records["gi"]["status"], records["gi"]["data_since"]) == ("waiting", str(today))
    assert not any(record["alarms"] for record in deployment.scans())
    (notice,) = records["fever"]["notices"]
    assert (notice["state"], notice["regions"]) == ("joining", NEW)

    # A worker that starts later reads the same from the log.
    assert worker.stop() == 0
    worker = live.start_here().ready()
    shown = json.loads(worker.get("/api/monitors")[1])["regions"]
    assert [(each["region"], each["state"]) for each in shown] == [(region, "joining") for region in NEW]
    assert worker.metric("regions", state="joining") == 2
    deployment.push(visits(today + timedelta(1), 1))
    live.go_to(2)
    assert closes(today + timedelta(1))["gi"]["status"] == "waiting"
    assert not any(record["alarms"] for record in deployment.scans())


def gi_rule(folder, live, words):
    rule = f'[[stream]]\nname = "gi"\nwords = {words!r}\n' if words else ""
    monitor = town.monitor("gi", streams=["gi"], calibration="model", recurrence=5000)
    town.write_config(folder, f'timezone = "{live.zone}"\n{rule}{monitor}')


def complaints(first, days, form):
    """Each day, 18 visits for vomiting and 18 for diarrhea, shared between two hospitals."""
    for day, complaint, i in product(range(days), ("vomiting", "diarrhea"), range(18)):
        date, region, facility = first + timedelta(day), town.REGIONS[i], "AB"[i % 2]
        id = f"{date}-{complaint}-{i}"
        if form == "json":
            yield (
                facility,
                {"id": id, "facility": facility, "date": str(date), "region": region, "complaint": complaint},
            )
            continue
        time = f"{date:%Y%m%d}0001"
        segments = [
            f"MSH|^~\\&||{facility}|||{time}||ADT^A04|{id}|P|2.5.1",
            f"PID|1||{id}||||||||^^^^{region}",
            "|".join(["PV1", "1", "E", *[""] * 16, id, *[""] * 24, time]),
            f"OBX|1|TX|8661-1||{complaint}",
        ]
        yield facility, "\r".join(segments).encode()


@pytest.mark.parametrize("form", ["json", "hl7"])
@pytest.mark.parametrize(
    ("before", "after", "resent", "a_day"),
    [
        ([], ["vomiting", "diarrhea"], "AB", 36),
        (["vomiting"], ["vomiting", "diarrhea"], "AB", 36),
        (["vomiting", "diarrhea"], ["diarrhea"], "AB", 18),
        ([], ["vomiting", "diarrhea"], "A", None),
    ],
)
def test_a_history_that_is_sent_again_is_sorted_by_the_new_rule(
    deploy, tmp_path, form, before, after, resent, a_day
):
    live = Live(deploy, town.monitor("gi"), days=0, log="embedded")
    deployment, first = live.deployment, live.today - timedelta(40)

    def take_in(messages):
        total = worker.metric("events_received_total", topic=deployment.topics.events) + len(messages)
        deployment.push(messages)
        worker.until(
            lambda: worker.metric("events_received_total", topic=deployment.topics.events) == total, "intake"
        )

    gi_rule(tmp_path, live, before)
    worker = live.start_here().ready()
    take_in([message for _, message in complaints(first, 40, form)])
    worker.run_for(5)
    assert worker.stop() == 0

    gi_rule(tmp_path, live, after)
    worker = live.start_here().ready()
    take_in(
        [message for facility, message in complaints(first, 40, form) if facility in resent]
        + [message for _, message in complaints(live.today, 1, form)]
    )
    live.go_to(1)
    (record,) = worker.until(
        lambda: [
            each
            for each in deployment.scans()
            if each["period"] == str(live.today) and not each["provisional"]
        ],
        "the close",
    )
    assert not any(each["alarms"] for each in deployment.scans())
    if a_day is None:  # With one hospital, the history would be too low.
        assert (record["status"], record["data_since"]) == ("waiting", str(live.today))
        return
    assert (record["status"], record["data_since"]) == ("ok", str(first))
    series = json.loads(worker.get("/api/overview?monitor=gi")[1])["counts"]["series"]
    assert {row["observed"] for row in series if not row["open"]} == {a_day}


def test_the_service_learns_the_delays_that_a_replay_does_and_tells_of_a_stream_that_nobody_knows(deploy):
    monitors = town.monitor("late", delays="true", max_duration=10) + town.monitor("typo", streams=["fevr"])
    live = Live(deploy, monitors, days=0, log="embedded")
    deployment, rng, events = live.deployment, np.random.default_rng(0), []
    for i, row in enumerate(town.counts(70, mean=1, first=live.today - timedelta(70))):
        for j in range(row["count"]):
            known = datetime.date.fromisoformat(str(row["date"])) + timedelta(int(rng.integers(1, 7)))
            if known < live.today:
                events.append(
                    {
                        "id": f"{i}/{j}",
                        "date": str(row["date"]),
                        "region": row["region"],
                        "streams": ["fever"],
                        "updated": f"{known}T09:00",
                    }
                )
    deployment.push(events)
    worker = live.start_here().ready()
    records = worker.until(
        lambda: len(found := [each for each in deployment.scans() if not each["provisional"]]) == 2 and found,
        "closes",
    )

    site = open_site(deployment.config)
    cases = [
        case for event in events for case in site.parser.cases([event], source="", now=worker.clock.now())
    ]
    engine = site.engine()
    engine.add(cases)
    replayed = engine.scan("late", engine.calendar.period_of(records[0]["period"]), 0).to_dict()
    served = next(record for record in records if record["monitor"] == "late")
    assert served["latest"] == replayed["latest"] != []
    assert served["score"] == replayed["score"]
    assert worker.metric("reports_complete_ratio", monitor="late") == served["latest"][-1]["complete"] < 0.02

    assert worker.metric("stream_trouble", stream="fevr", state="unknown") == 1
    assert worker.metric("faults", part="stream", name="fevr", severity="open") == 1
    assert json.loads(worker.get("/api/monitors")[1])["streams"] == [{"stream": "fevr", "state": "unknown"}]
    (notice,) = worker.until(lambda: deployment.read(deployment.topics.notices), "the notice")
    assert notice["stream"] == "fevr"
    assert (
        "no case has had it, so its monitors watch nothing; the nearest is 'fever'"
        in deployment.command("check")[1]
    )
