"""The clock, the period and the time zone change under a monitor, and one comes back after a long time."""

import time

from tests.oncall.notify.receivers import Hook, table
from tests.service import town
from tests.service.live import Live, fault, kinds, monitor


def test_scanning_resumes_with_the_true_period_after_the_clock_was_ahead(deploy):
    live = Live(deploy, monitor())
    worker = live.start().ready()
    live.closed(worker, -1)
    live.go_to(5)
    live.closed(worker, 4)
    live.deployment.push({"id": f"misdated {n}", "date": live.day(4), "region": "r03"} for n in range(4))
    worker.outcomes(20 * 25 + 4)

    live.go_to(0)
    assert live.day(4) in fault(worker, "clock", "by a clock that was ahead")["text"]
    live.quiet(0, 1)
    live.outbreak("r12")
    assert live.paged(worker, "r12")["period"] == live.day(0)
    live.go_to(1)
    worker.until(lambda: live.closed(worker, 0)["alarms"], "today to be closed again, with its cases")
    assert [alarm["page"] for alarm in live.alarms()].count(True) == 1

    # A clock that was years ahead has also expired every visit.
    live.go_to(3000)
    live.closed(worker, 2999)
    live.go_to(1)
    worker.until(lambda: worker.logs("starting again"), "the worker to read the case log again")
    live.quiet(1, 1)
    live.outbreak("r00", day=1, count=200)
    assert live.paged(worker, "r00")["period"] == live.day(1)


def test_a_clock_that_is_behind_ends_no_alarm(deploy):
    live = Live(deploy, monitor(), log="embedded")
    live.outbreak("r12", day=-1)
    worker = live.start_here().ready()
    page = live.paged(worker, "r12")

    # With no case of today, nothing shows which clock is right.
    live.go_to(-0.6)
    fault(worker, "clock", "resumes with")
    live.go_to(0)
    live.quiet(0, 1)
    worker.until(
        lambda: [each["period"] for each in worker.logs("scanned")].count(live.day(-1)) > 1, "a scan"
    )

    for days in (-0.6, -6):
        live.go_to(days)
        assert fault(worker, "clock", "clock is behind")["severity"] == "blind"
        live.go_to(0)
        worker.ready()
    assert sum(bool(record["interruption"]) for record in live.deployment.scans()) == 1
    assert {(each["cluster_id"], each["status"] == "ended") for each in live.alarms()} == {
        (page["cluster_id"], False)
    }
    assert [each["page"] for each in live.alarms()].count(True) == 1


def test_a_worker_with_the_right_clock_reports_one_that_is_ahead(deploy, tmp_path):
    live = Live(deploy, monitor())
    live.go_to(5)
    ahead = live.start().ready()
    live.closed(ahead, 4)
    assert ahead.metric("clock_seconds") > time.time() + 4 * 86_400
    right = live.deployment.start(STATE_DIR=tmp_path / "right")
    fault(right, "clock", "ahead")  # It is blind, unless it is given the monitor and takes it back.


def test_a_new_time_zone_keeps_dates_and_a_new_period_starts_afresh(deploy):
    with Hook() as hook:
        receiver = table(url=hook.url, timeout=1)
        live = Live(deploy, monitor(max_duration=1, history=7) + receiver, days=300, log="embedded")
        deployment = live.deployment
        live.outbreak("r12", day=-1)
        worker = live.start_here().ready()
        assert live.paged(worker, "r12")["start"] == live.day(-1)
        assert worker.stop() == 0

        # Further west, the same midnight belongs to the day before.
        west = f"Etc/GMT{int(live.zone[7:]) + 1:+d}"
        live.go_to(1)
        worker = live.start_here(TIMEZONE=west)
        live.quiet(0, 3)
        live.outbreak("r12", day=0, count=77)
        worker.until(lambda: worker.logs("discarded the checkpoint"), "the rebuild")
        live.go_to(2)
        live.closed(worker, 1)
        assert worker.stop() == 0
        first = deployment.json("linelist", live.alarms()[0]["id"], "--latest", TIMEZONE=west)
        assert sum(visit["count"] for visit in first) == 64

        live.outbreak("r00", day=2, count=200)
        worker = live.start_here(TIMEZONE=west)
        live.paged(worker, "r00")
        assert worker.stop() == 0
        worker = live.start_here(TIMEZONE=west, PERIOD="month").ready()
        fault(worker, "monitor", "its period is now a month")

        def monthly():
            return [each for each in deployment.scans() if each["unit"] == "month" and each["status"] == "ok"]

        assert worker.until(monthly, "a monthly scan")[0]["period"].endswith("-01")
        worker.until(lambda: kinds(hook).count("end") >= 2, "the end of what was open")


def test_a_monitor_that_returns_after_130_days_says_what_it_skipped(deploy):
    stays, returns = monitor("stays"), monitor("returns")
    live = Live(deploy, f'clock = "manual"\n{stays}{returns}', days=0, log="embedded")
    deployment, rows = live.deployment, town.counts(150, mean=2)
    days = sorted({row["date"] for row in rows})

    def replay(first, last):
        chosen = [row for row in rows if days[first] <= row["date"] <= days[last]]
        deployment.command("send", town.write_cases(deployment.folder / "cases.csv", chosen), "--replay")

    for monitors, first, last in ((stays + returns, 0, 14), (stays, 15, 144)):
        live.configure(f'clock = "manual"\n{monitors}')
        worker = live.start()
        replay(first, last)
        assert worker.stop() == 0

    live.configure(f'clock = "manual"\n{stays}{returns}')
    worker = live.start().ready()
    assert (
        f"from {days[15]} to {days[144]}" in fault(worker, "monitor", "returns skipped 130 periods")["text"]
    )
    replay(145, 149)
    scanned = {each["period"]: each["status"] for each in deployment.scans() if each["monitor"] == "returns"}
    assert [scanned[day] for day in days[145:]] == ["ok"] * 5
