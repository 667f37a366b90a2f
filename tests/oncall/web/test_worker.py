"""The page as a worker on Kafka serves it."""

import orjson

from tests.oncall.web.site import request
from tests.service import town
from tests.service.conftest import deploy  # noqa: F401

TOKEN = "correct-horse-battery"


def test_a_worker_shows_its_alarm_to_the_token_and_its_health_to_all(deploy, tmp_path):  # noqa: F811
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
