"""One worker on the wall clock. The tests move that clock, in a time zone where it is about noon."""

import signal
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from tests.service import town

DAY = 86_400


def test_a_day_in_the_life(deploy):
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
    today = datetime.now(ZoneInfo(zone)).date()
    day = lambda number: str(today + timedelta(number))  # noqa: E731
    deployment = deploy(
        f'timezone = "{zone}"\ngrace = "1h"\nrescan = 0.2\n'
        + town.monitor("stuck", streams=["rash"], baseline="population", calibration="model")
        + town.monitor("hasty", streams=["cough"], replicates=999_999, budget=0.0001)
        + town.monitor("fever", streams=["fever"], calibration="model", recurrence=1000, replicates=999)
    )

    def closes(monitor):
        return {
            each["period"]: each
            for each in deployment.scans()
            if each["monitor"] == monitor and not each["provisional"]
        }

    def closed(monitor, period):
        worker.until(
            lambda: any(
                each["monitor"] == monitor and each["period"] == period and not each["provisional"]
                for each in worker.logs("scanned")
            ),
            f"the close of {period}",
        )
        return closes(monitor)[period]

    # Yesterday is scanned although nothing has arrived, and one monitor's hanging scan holds up no other.
    stall = deployment.rig("stall-stuck")
    deployment.rig("shift", -DAY)
    worker = deployment.start(rigged=True).ready()
    assert worker.get("/healthz") == (200, "ok\n")
    assert closed("fever", day(-2))["status"] == "waiting"
    history = town.counts(28, first=today - timedelta(28), streams=("fever", "cough"), seed=3)
    worker.process.send_signal(signal.SIGSTOP)  # so that no rescan comes between the history and the next day
    deployment.push(row | {"id": str(i)} for i, row in enumerate(history))
    deployment.rig("shift", 0)
    worker.process.send_signal(signal.SIGCONT)
    assert closed("fever", day(-1))["status"] == "ok"
    assert not closes("stuck")
    assert worker.metric("scan_overdue_seconds", monitor="stuck") > 0
    assert worker.metric("scan_overdue_seconds", monitor="fever") == 0
    stall.unlink()
    closed("stuck", day(-1))

    # A scan that overruns its budget says so.
    assert closed("hasty", day(-1))["timed_out"]
    assert worker.metric("scans_over_budget_total", monitor="hasty") == 1

    # An outbreak pages within the day, and a time in the future closes nothing.
    deployment.push([{"id": "soon", "date": day(1), "region": "r00", "streams": ["other"]}])
    deployment.push({"id": f"v{i}", "date": day(0), "region": "r12", "streams": ["fever"]} for i in range(60))
    early = worker.until(lambda: deployment.read(deployment.topics.alarms), "a provisional alarm")[0]
    assert (early["status"], early["provisional"], early["page"], early["period"]) == (
        "new",
        True,
        True,
        day(0),
    )
    assert early["regions"] == ["r12"]
    assert max(closes("fever")) == day(-1)
    assert worker.metric("active_clusters", monitor="fever") == 1

    # The close confirms it, and does not page again.
    deployment.rig("shift", DAY)
    (confirmed,) = [alarm for alarm in closed("fever", day(0))["alarms"] if "r12" in alarm["regions"]]
    assert (confirmed["cluster_id"], confirmed["provisional"], confirmed["page"]) == (
        early["cluster_id"],
        False,
        False,
    )
    worker.until(
        lambda: confirmed["id"] in {each["id"] for each in worker.logs("published an alarm")}, "the alarm"
    )
    assert worker.metric("alarms_total", monitor="fever", status="new") == 1
    assert worker.metric("publication_delay_seconds_count", monitor="fever") == 3
    assert worker.metric("scan_duration_seconds_count", monitor="fever", kind="close") == 3
    assert worker.metric("scan_duration_seconds_count", monitor="fever", kind="provisional") >= 1
    assert worker.stop() == 0
    assert worker.logs("stopped")[-1]["clean"]

    # The empty days of a downtime are all scanned afterwards, and marked as late.
    deployment.rig("shift", 4 * DAY)
    worker = deployment.start(rigged=True)
    closed("fever", day(3))
    assert list(closes("fever")) == [day(number) for number in range(-2, 4)]
    assert closes("fever")[day(1)]["late"] and closes("fever")[day(2)]["late"]
    assert worker.metric("scans_late_total", monitor="fever") >= 2
    assert worker.logs("read the case log")[0]["from_offset"] > 0
