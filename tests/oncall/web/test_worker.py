"""The page as a worker on Kafka serves it."""

import csv
from datetime import timedelta

import numpy as np
import orjson

from tests.oncall.web.site import request
from tests.service import town
from tests.service.deployment import until

TOKEN = "correct-horse-battery"


def test_a_worker_shows_its_alarm_to_the_token_and_its_health_to_all(deploy, tmp_path):
    deployment = deploy('clock = "manual"\n' + town.monitor("fever", recurrence=10_000), WEB__TOKEN=TOKEN)
    worker = deployment.start()
    deployment.command(
        "send", town.write_cases(tmp_path / "cases.csv", town.counts(12, [(11, 12, 40)])), "--replay"
    )
    worker.until(lambda: worker.metric("active_clusters"), "the alarm")

    statuses = {path: worker.get(path)[0] for path in ("/", "/api/alarms", "/healthz", "/metrics")}
    assert statuses == {"/": 401, "/api/alarms": 401, "/healthz": 200, "/metrics": 200}

    def api(path):
        port = worker.logs("listening")[0]["port"]
        return orjson.loads(request(port, f"/api/{path}", Authorization=f"Bearer {TOKEN}")[2])

    (alarm,) = deployment.scans()[-1]["alarms"]
    assert api(f"alarms/{alarm['cluster_id']}")["counts"]["observed"] == alarm["observed"]
    (monitor,) = api("monitors")["monitors"]
    assert (monitor["state"], monitor["period"]) == ("ok", "2024-01-12") and monitor["scanned_at"]


def test_two_workers_show_the_outbreak_the_series_and_the_review_that_the_input_has(deploy, tmp_path):
    rng = np.random.default_rng(0)
    counts = rng.poisson(3, (24, len(town.REGIONS), 4, 2))  # by day, region, hospital and age
    counts[19:, 12, :, 0] += 12
    counts[23, 0] += 2
    rows = [
        {"date": town.FIRST_DAY + timedelta(day), "region": town.REGIONS[at], "facility": f"h{hospital}"}
        | {"id": f"{day}/{at}/{age}", "age": (3, 70)[age], "stream": "fever", "count": cases}
        for (day, at, hospital, age), cases in np.ndenumerate(counts)
    ]
    monitor = town.monitor(
        "fever", recurrence=1e9, watch=5, max_duration=2, max_regions=1, calibration="model"
    )
    deployment = deploy(f'clock = "manual"\ndescribe_by = ["age_group"]\n{monitor}', KAFKA__SHARDS=4)
    workers = [deployment.start(STATE_DIR=tmp_path / name) for name in "ab"]
    until(lambda: [each.ready().metric("shards_held") for each in workers] == [2, 2], "the shards")
    deployment.command("send", town.write_cases(tmp_path / "cases.csv", rows), "--replay")
    last = {alarm["regions"][0]: alarm for alarm in deployment.scans()[-1]["alarms"]}
    post = {"Content_Type": "application/json"}
    assert (
        request(workers[0].port, f"/api/alarms/{last['r00']['id']}/review", "POST", '{"by": "x"}', **post)[0]
        == 200
    )

    def shown(worker):
        def api(path):
            return orjson.loads(worker.get(f"/api/{path}")[1])

        worker.until(lambda: api(f"alarms/{last['r00']['id']}").get("alarm", {}).get("review"), "the review")
        worker.until(lambda: all(feed["last_heard"] for feed in api("monitors")["feeds"]), "the feeds")
        series = api("series?stream=fever&region=r12&region=r13&facility=h2&age_group=0+to+4")["series"]
        return api(f"alarms/{last['r12']['id']}")["outbreak"], series

    (outbreak, series), other = map(shown, workers)
    assert (outbreak, series) == other
    assert (outbreak["began"], outbreak["regions"]) == ("2024-01-20", ["r12"])
    assert outbreak["observed"] == counts[19:, 12].sum()
    assert [row["observed"] for row in series] == counts[:, 12:14, 2, 0].sum(axis=1).tolist()

    deployment.command(
        "alarms", "--since", "2024-01-21", "--until", "2024-01-22", "--csv", tmp_path / "a.csv"
    )
    written = csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines())
    assert [row["period"] for row in written if row["regions"] == "r12"] == ["2024-01-21", "2024-01-22"]
    assert "--since" in deployment.command("alarms", "--since", "soon", status=2)[1]
    lines = deployment.json("linelist", last["r12"]["id"])
    assert (
        sum(line["count"] for line in lines if line["age_group"] == "0 to 4") == counts[22:, 12, :, 0].sum()
    )
