"""A map and a stream rule change under a running service, on the wall clock."""

import json
from datetime import timedelta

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
