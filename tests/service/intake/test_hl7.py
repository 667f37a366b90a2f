"""A simulated HL7 feed, from its topic to the line list of its alarm."""

import csv
from dataclasses import replace
from datetime import datetime

from streamscan.service.log import connect
from tests import hl7_feed
from tests.service import town

ZIPS = [f"021{i:02}" for i in range(9)]
CONFIG = (
    'clock = "manual"\nstarter_streams = true\n'
    + town.monitor(
        "stomach", streams=["gastrointestinal"], calibration="model", recurrence=1000, replicates=999
    )
    + '[[feed]]\nname = "ed"\ntopic = "ed-adt"\nformat = "hl7"\n'
)


def test_an_outbreak_alarms_and_its_line_list_matches(deploy, tmp_path):
    deployment = deploy(CONFIG)
    (tmp_path / "regions.csv").write_text(
        "region,x,y\n" + "".join(f"{code},{i % 3},{i // 3}\n" for i, code in enumerate(ZIPS))
    )
    visits = hl7_feed.simulate_visits(ZIPS, datetime(2024, 3, 1), 18, per_day=6, outbreak={("02104", 17): 25})
    last_outbreak = max(i for i, (visit, stream) in enumerate(visits) if visit.zip == "02104")
    visits[last_outbreak] = (replace(visits[last_outbreak][0], number="=1+1"), "gastrointestinal")
    messages = hl7_feed.simulate_feed(visits)
    (tmp_path / "feed.hl7").write_bytes(b"".join(messages))
    worker = deployment.start("--log-level", "debug")
    deployment.command("send", tmp_path / "feed.hl7", "--replay")

    counted, duplicate, refused = worker.outcomes(len(messages))
    waiting = worker.metric("events_total", outcome="waiting")  # Registrations that come before the address.
    assert (counted + duplicate + waiting, refused) == (len(messages), 0) and waiting <= len(visits)
    assert worker.metric("events_received_total", topic="ed-adt") == len(messages)
    (alarm,) = deployment.read(deployment.topics.alarms)
    assert (alarm["period"], alarm["regions"]) == ("2024-03-18", ["02104"])

    # A visit that arrives after the scan is no part of the alarm.
    late = hl7_feed.Visit("VN-late", datetime(2024, 3, 18, 12), "02104", "vomiting")
    deployment.push([hl7_feed.adt(late).encode()], topic="ed-adt")
    worker.outcomes(len(messages) + 1)
    expected = {
        visit.number
        for visit, stream in visits
        if (visit.zip, stream) == ("02104", "gastrointestinal") and str(visit.time) >= alarm["start"]
    }
    lines = deployment.json("linelist", alarm["id"], "--csv", tmp_path / "visits.csv")
    assert len(lines) == len(expected) == alarm["observed"]
    assert all(any(number in line["id"] for line in lines) for number in expected)
    assert len(deployment.json("linelist", alarm["id"], "--latest")) == alarm["observed"] + 1
    with open(tmp_path / "visits.csv", encoding="utf-8-sig") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert any("=1+1" in cell for cell in cells) and not any(cell.startswith("=") for cell in cells)

    with connect(deployment.config) as client:
        case_log = b"".join(record.value for record in client.read(deployment.topics.cases)).decode()
    assert not [text for text in ("Quillfeather", "Larkspur", "MRN-", "omiting") if text in case_log]
    told = worker.log_file.read_text() + worker.get("/metrics")[1] + str(deployment.scans())
    assert "VN0" in case_log and "VN0" not in told
