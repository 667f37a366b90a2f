"""A hospital's sample messages, through the command line."""

import json

from tests.readers.messages.senders import adt, at, bundle, condition, encounter, patient, zip_code
from tests.service import town

HERE = {"address": zip_code("r01")}
SCAN = ["--baseline", "population", "--zones", "all", "--min-cases", 1, "--replicates", 0, "--json"]


def sample(folder, *messages, frame="{}"):
    config = town.write_config(folder, town.monitor("all"))
    (folder / "sample.hl7").write_text(frame.format("".join(messages)))
    return folder / "sample.hl7", config


def test_check_judges_a_sample_by_facility(streamscan, tmp_path):
    file, config = sample(
        tmp_path,
        adt(sent=2, complaint="cough", born="19800101", mode="T", **HERE),
        adt("A03", 5, "DG1|1||J06^^I10", mode="T", **HERE),
        adt(sent=2, number="N8", address=""),
        adt("A31"),
        adt(facility="west", address=zip_code("elsewhere")),
        frame="BHS|^~\\&\r{}BTS|9\r",
    )
    run = streamscan("check", "--config", config, "--feed", file)
    assert run.code == 0 and "5 messages: 3 read, 1 ignored, 1 refused" in run.out
    assert "east 2 50% 50% 50% 50% 1.9 h" in " ".join(run.out.split())
    assert "east: 1 visit without a region" in run.out and "west: 1 visit from outside the map" in run.out
    warnings = " ".join(run.err.split())
    assert "2 messages marked as a test" in warnings and "promises 9 messages" in warnings
    east, west = streamscan("check", "--config", config, "--feed", file, "--json").json()
    assert (east["visits"], east["complaint"], east["without_region"], west["off_map"]) == (2, 0.5, 1, 1)


def test_scan_says_what_it_did_not_count(streamscan, tmp_path):
    file, _ = sample(
        tmp_path,
        adt(**HERE),
        adt(number="N8", address=""),
        adt(number="N9", mode="D", **HERE),
        adt("A08", number="N10", time=""),
    )
    run = streamscan("scan", file, "--regions", tmp_path / "regions.csv", *SCAN)
    said = " ".join(run.err.split())
    assert "1 visit without a region, and not counted: from east (1)" in said
    assert "1 update without a time" in said and "ignored 1 message marked as a test" in said
    assert (
        "marked as a test"
        not in streamscan("scan", file, "--regions", tmp_path / "regions.csv", "--test-messages", *SCAN).err
    )


def test_a_bulk_export_is_replayed_over_the_days_of_its_visits(streamscan, tmp_path):
    export = tmp_path / "export"
    export.mkdir()
    resources = {
        "Encounter": [encounter(str(day), start=at(days=day)) for day in range(10)],
        "Patient": [patient(code="r01", meta={"lastUpdated": "2011-01-01T00:00:00Z"})],
        "Condition": [condition("A08.4", of="Encounter/3")],
        "Device": [{"resourceType": "Device", "id": "d"}],
    }
    for kind, lines in resources.items():
        (export / f"{kind}.ndjson").write_text("".join(f"{json.dumps(each)}\n" for each in lines))
    config = town.write_config(tmp_path, town.monitor("all", baseline="population", history=7))
    streamscan("replay", export, "--config", config, "--scans", tmp_path / "scans.jsonl")
    assert (
        len({json.loads(line)["period"] for line in (tmp_path / "scans.jsonl").read_text().splitlines()})
        == 10
    )
    run = streamscan("init", export, "--regions", tmp_path / "regions.csv", "-o", tmp_path / "new.toml")
    assert "Read 10 cases over 10 days" in run.out

    (tmp_path / "one.json").write_text(json.dumps(bundle(encounter(), patient(), condition("A08.4"))))
    (report,) = streamscan("classify", tmp_path / "one.json", "--json").json()
    assert report["streams"] == ["gastrointestinal"]
