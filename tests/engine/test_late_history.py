"""A period that was closed for lack of history is closed again."""

from streamscan.oncall.health.scans import scan_faults
from tests.simulated import FIRST, cases_of, engine_of, quiet

MONITOR, LAST = {"history": 14, "calibration": "model", "recurrence": 10_000}, FIRST + 24


def waiting():
    engine = engine_of(MONITOR, MONITOR)
    noon = engine.settings.due_at(LAST) + 43_200
    assert [engine.scan(name, LAST, noon).status for name in engine.monitors] == ["waiting"] * 2
    return engine, noon


def test_it_is_closed_again_only_with_news_and_leaves_no_fault():
    (engine, noon), cases = waiting(), cases_of(quiet(25))
    assert engine.scan("m0", LAST, noon) is None
    engine.add(cases[-3 * 36 :])
    assert "there are 3" in engine.scan("m0", LAST, noon).detail
    engine.add(cases)
    assert [engine.scan(name, LAST, noon).status for name in engine.monitors] == ["ok"] * 2
    assert engine.scan("m0", LAST, noon) is None
    assert scan_faults(engine, noon) == []


def test_two_monitors_that_do_so_at_once_page_once():
    (engine, noon), counts = waiting(), quiet(25)
    counts[-1, 14] += 80
    engine.add(cases_of(counts))
    results = [engine.prepare(name, LAST).run(1) for name in engine.monitors]
    first, second = (engine.detector.conclude(result, noon) for result in results)
    assert first.alarms[0].page and second.alarms[0].page
    assert engine.records.accept(second) and not engine.records.accept(first)
    (joined,) = engine.scan("m0", LAST, noon).alarms
    assert (joined.page, joined.outbreak_id) == (False, second.alarms[0].outbreak_id)
