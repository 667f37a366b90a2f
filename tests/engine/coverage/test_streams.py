"""A watched stream that goes dark, one that never was, and one that is merely rare."""

import numpy as np
import pytest

from streamscan.engine.monitors.recommended import recommended_monitors
from streamscan.oncall.health.scans import scan_faults
from tests.simulated import FIRST, IDS, cases_of, day_of, engine_of, played, quiet

QUICK = {"replicates": 0, "calibration": "history"}


def notices(records):
    return [
        (each.stream, each.state, day_of(each))
        for record in records
        for each in record.notices
        if each.stream
    ]


def faults(engine):
    return [(fault.name, fault.text) for fault in scan_faults(engine, None) if fault.part == "stream"]


def renamed(days, since, until=None, share=1.0):
    counts = quiet(days, mean=190 / len(IDS))
    moved = np.zeros_like(counts)
    moved[since:until] = np.random.default_rng(1).binomial(counts[since:until], share)
    return [
        case
        for case in cases_of(counts - moved, stream="gi") + cases_of(moved, stream="GI illness")
        if case.count
    ]


@pytest.mark.parametrize(("share", "state"), [(1, "silent"), (0.9, "low")])
def test_a_renamed_stream_is_a_fault_after_its_first_day(share, state):
    engine = engine_of(QUICK | {"streams": ["gi"]})
    records, _ = played(engine, renamed(41, since=40, share=share))
    assert notices(records) == [("gi", state, 40)]
    assert [name for name, _ in faults(engine)] == ["gi"]


def test_its_silence_never_becomes_the_usual():
    engine = engine_of(QUICK | {"streams": ["gi"]})
    records, _ = played(engine, renamed(170, since=40))
    assert notices(records) == [("gi", "silent", 40)]
    assert faults(engine) == [("gi", "cases of the stream gi are missing, while others come")]


def test_its_return_pages_nobody():
    monitors = [
        {"max_regions": None} | each
        for each in recommended_monitors("gi", "day", 1, len(IDS), streams=["gi"])
    ]
    engine = engine_of(*monitors)
    records, alarms = played(engine, renamed(95, since=45, until=80))
    assert notices(records) == [("gi", "silent", 45), ("gi", "ok", 80)]
    assert not faults(engine) and not any(alarm.page for alarm in alarms)


@pytest.mark.parametrize(("stopping", "told"), [(["gi"], [("gi", "silent", 40)]), (["gi", "rash"], [])])
def test_a_stream_is_at_fault_only_while_others_flow(stopping, told):
    counts = {"gi": quiet(43), "rash": quiet(43, mean=0.5, seed=1)}
    for name in stopping:
        counts[name][40:42] = 0
    cases = [case for name, own in counts.items() for case in cases_of(own, stream=name) if case.count]
    records, _ = played(engine_of(QUICK | {"streams": ["gi"]}), cases)
    assert notices(records[:42]) == told


@pytest.mark.parametrize("cases_a_day", [0.03, 0.7, 3])
@pytest.mark.parametrize("alone", [False, True])
def test_neither_a_rare_disease_nor_the_end_of_its_outbreak_is_an_outage(cases_a_day, alone):
    rare = quiet(150, mean=cases_a_day / len(IDS), seed=2)
    rare[60:100] += quiet(40, mean=6 / len(IDS), seed=3)
    cases = cases_of(rare, stream="measles") + ([] if alone else cases_of(quiet(150), stream="gi"))
    records, _ = played(engine_of(QUICK | {"streams": ["measles"]}), [case for case in cases if case.count])
    assert not any(record.notices for record in records)


def test_a_stream_that_closes_at_weekends_is_not_low_then():
    lab = quiet(70, seed=1)
    lab[np.arange(70) % 7 >= 5] //= 8
    cases = cases_of(lab, stream="lab") + cases_of(quiet(70, mean=30), stream="gi")
    assert not notices(played(engine_of(QUICK | {"streams": ["lab"]}), cases)[0][21:])


def test_a_monitor_on_a_stream_that_nobody_knows_is_a_fault_until_a_case_has_it():
    engine = engine_of(QUICK | {"streams": ["gastro"]})
    engine.add(cases_of(quiet(40), stream="gastrointestinal") + cases_of(quiet(40), stream="rash"))
    (notice,) = engine.scan("m0", FIRST + 38, 0).notices
    assert notice.summary == (
        "No rule defines the stream 'gastro', and no case has had it, so its monitors watch nothing; "
        "the nearest is 'gastrointestinal'."
    )
    assert [text for _, text in faults(engine)] == [notice.summary.replace("No", "no", 1)[:-1]]
    engine.add(cases_of(np.zeros((1, 1), int), stream="gastro"))
    assert engine.scan("m0", FIRST + 39, 0).stream_feeds == {"gastro": "ok"}
    assert not faults(engine)


def test_its_backlog_under_the_wrong_date_is_no_wave():
    counts = quiet(60, mean=3)
    counts[49] += counts[45:49].sum(axis=0)
    counts[45:49] = 0
    cases = cases_of(counts, stream="gi") + cases_of(quiet(60, mean=15, seed=1), stream="rash")
    monitors = [
        {"max_regions": None} | each
        for each in recommended_monitors("gi", "day", 1, len(IDS), streams=["gi"])
    ]
    records, alarms = played(engine_of(*monitors), [case for case in cases if case.count])
    assert notices(records) == [("gi", "silent", 45), ("gi", "backlog", 49), ("gi", "ok", 50)]
    assert not any(alarm.page for alarm in alarms)
