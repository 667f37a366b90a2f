import json

import pytest

from streamscan.config import load_config, open_site
from streamscan.engine.records.record import ScanRecord
from streamscan.service.scanning.scanner import Scanner
from tests.oncall.notify.receivers import Hook, table
from tests.oncall.web.site import HISTORY, MONITOR
from tests.service import town
from tests.service.live import Live, kinds, monitor
from tests.simulated import FIRST, cases_of, engine_of, quiet


def test_a_renamed_monitor_goes_on_with_its_outbreak_and_pages_nobody_again(deploy):
    def restarted(name):
        live.configure(monitor(name) + receiver)
        worker = live.start_here().ready()
        worker.run_for(60)
        (entry,) = json.loads(worker.get("/api/alarms")[1])["alarms"]
        assert (entry["monitor"], entry["cluster_id"]) == (name, alarm["cluster_id"])
        return worker

    with Hook() as hook:
        receiver = table(url=hook.url, timeout=1)
        live = Live(deploy, monitor("first") + receiver, log="embedded")
        worker = live.start_here().ready()
        live.outbreak("r12")
        alarm = live.paged(worker, "r12")
        worker.until(lambda: kinds(hook) == ["page"], "the page")
        worker.stop()
        restarted("second").stop()
        worker = restarted("second")
        live.quiet(0, 1)
        live.go_to(1)
        live.closed(worker, 0, "second")
        worker.until(lambda: "update" in kinds(hook), "the close")
        worker.stop()
        worker = restarted("third")
        assert sum(line["count"] for line in live.deployment.json("linelist", alarm["id"])) >= 60
        for day in range(1, 12):
            live.quiet(day, 1)
            live.go_to(day + 1)
            live.closed(worker, day, "third")
        worker.until(lambda: "end" in kinds(hook), "the end")
        assert [kind for kind in kinds(hook) if kind in ("page", "end")] == ["page", "end"]
        assert not [body for body in hook.bodies if "removed" in body["summary"]]


def test_going_back_to_the_old_name_keeps_an_outbreak_and_a_verdict_of_the_new(deploy):
    def start(name):
        live.configure(monitor(name) + table(url=hook.url, timeout=1))
        return live.start_here().ready()

    with Hook() as hook:
        live = Live(deploy, monitor("old"), log="embedded")
        live.closed(worker := start("old"), -1, "old")
        worker.stop()
        worker = start("new")
        live.outbreak("r12")
        live.deployment.command("verdict", live.paged(worker, "r12")["id"], "confirmed", "--by", "me")
        worker.until(lambda: "verdict" in kinds(hook), "the verdict")
        worker.stop()
        worker = start("old")
        worker.run_for(120)
        assert kinds(hook) == ["page", "verdict"]
        assert json.loads(worker.get("/api/monitors")[1])["monitors"][0]["verdicts"]["confirmed"] == 1


def test_an_outbreak_is_not_given_up_while_the_renaming_waits(deploy, monkeypatch):
    with Hook() as hook:
        live = Live(deploy, monitor("old") + table(url=hook.url), log="embedded")
        worker = live.start_here().ready()
        live.outbreak("r12")
        worker.until(
            lambda: kinds(hook) == ["page"] and not worker.metric("notification_backlog"), "the page"
        )
        worker.stop()
        live.configure(monitor("new") + table(url=hook.url))
        monkeypatch.setattr(Scanner, "_is_ours", lambda self: False)
        live.start_here().run_for(120)
        assert kinds(hook) == ["page"]


def after_reading(folder, text, log):
    """`log` has the monitor, sequence and day of each scan, or the records themselves."""
    records = open_site(load_config(town.write_config(folder, monitor()), {})).engine().records
    method = records.chains["fever"].monitor.method
    records = open_site(load_config(town.write_config(folder, text), {})).engine().records
    for each in log:
        if isinstance(each, tuple):
            each = ScanRecord(
                monitor=each[0], sequence=each[1], period=f"2024-01-{each[2]:02}", method=method
            )
        records.accept(each)
    return records


def old_names(records):
    return [getattr(records.renaming(name), "renamed_from", None) for name in records.chains]


def test_only_a_new_monitor_succeeds_one_that_scanned_alike_until_now(tmp_path):
    log = [("gone", 50, 1), ("a", 0, 9), ("b", 0, 9)]
    assert old_names(after_reading(tmp_path, monitor("x") + monitor("y", recurrence=9), log)) == ["a", "b"]
    assert old_names(after_reading(tmp_path, monitor("a") + monitor("y"), log)) == [None, "b"]
    assert old_names(after_reading(tmp_path, monitor("a") + monitor("b") + monitor("z"), log)) == [None] * 3
    assert old_names(after_reading(tmp_path, monitor("x", max_regions=2), log)) == [None]


def test_a_renaming_outlasts_new_settings_a_repeat_and_a_checkpoint(tmp_path):
    log = [("a", 0, 1), ("a", 1, 2)]
    renaming = after_reading(tmp_path, monitor("b"), log).renaming("b")
    tuned = monitor("b", max_regions=2)
    records = after_reading(tmp_path, tuned, [*log, renaming, ("b", 2, 3), renaming])
    for each in (records, after_reading(tmp_path, tuned, records.kept)):
        assert [(record.monitor, record.sequence) for record in each.accepted] == [
            ("b", 0),
            ("b", 1),
            ("b", 2),
        ]
        assert old_names(each) == [None] and each.names_of("b") == {"a", "b"}


@pytest.mark.parametrize("name", "abc")
def test_scans_under_any_of_its_names_are_one_chain(tmp_path, name):
    log = [("a", 0, 1)]
    log += [
        after_reading(tmp_path, monitor("b"), log).renaming("b"),
        ("a", 1, 2),
        ("b", 1, 2),
        ("b", 2, 3),
        ("a", 3, 4),
    ]
    records = after_reading(tmp_path, monitor(name), log)
    assert records.present_name("a") == records.present_name("b") == name
    if renaming := records.renaming(name):
        records.accept(renaming)
    assert (renaming is not None) == (name == "c")
    for each in (records, after_reading(tmp_path, monitor(name), records.kept)):
        assert [(record.monitor, record.sequence) for record in each.accepted] == [
            (name, n) for n in range(4)
        ]


def test_a_page_that_waits_for_a_receiver_of_one_monitor_outlasts_the_renaming(deploy):
    hook = Hook()
    live = Live(deploy, monitor("old") + table(url=hook.url, monitors=["old"]), log="embedded")
    worker = live.start_here().ready()
    live.outbreak("r12")
    live.paged(worker, "r12")
    worker.stop()
    live.configure(monitor("new") + table(url=hook.url, monitors=["new"]))
    with hook:
        live.start_here().until(lambda: kinds(hook) == ["page"], "the page")


def test_a_rescan_that_lost_to_another_monitors_page_stays_lost():
    """Both page for one outbreak at once, and the second is redone."""

    def engine(first):
        made = engine_of(MONITOR | {"name": first}, MONITOR | {"name": "second", "max_regions": 3})
        made.add(cases_of(counts))
        return made

    counts = quiet(HISTORY + 1)
    counts[HISTORY, 14] += 60
    old = engine("old")

    def scanned(name, period, provisional):
        job = old.detector.prepare(old.tallies_for(period), name, period, provisional)
        return old.detector.conclude(job.run(1), 0)

    for name in old.monitors:
        assert old.records.accept(scanned(name, FIRST + HISTORY - 1, False))
    winner, loser = (scanned(name, FIRST + HISTORY, True) for name in old.monitors)
    assert old.records.accept(winner) and not old.records.accept(loser)
    assert old.records.accept(scanned("second", FIRST + HISTORY, True))
    *earlier, redone = old.records.kept
    assert loser not in earlier

    records = engine("new").records
    for record in (*earlier, loser, redone):
        records.accept(record)
    records.accept(records.renaming("new"))
    assert [record.alarms for record in records.accepted if record.monitor == "second"] == [
        record.alarms for record in old.records.accepted if record.monitor == "second"
    ]
