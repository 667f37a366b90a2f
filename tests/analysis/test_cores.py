"""A replay gives the same on any number of cores, and the same alarms whether or not its records are wanted."""

import multiprocessing
import os
from functools import partial

import pytest

from streamscan.analysis import cores
from streamscan.base.errors import InputError
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.engine import Engine
from streamscan.engine.replay import moments, play
from tests.engine.families.ward import engine_with, usual, visit

MONITORS = [
    {"name": "homes", "preset": "local", "each": ["stream"], "replicates": 199},
    {"name": "model", "calibration": "model", "watch": 5, "replicates": 199},
    {"name": "both", "streams": ["flu"], "watch": 5, "replicates": 199},
    {"name": "waves", "preset": "wave"},
]
CASES = [*usual("flu", 2, 50), *(visit("flu", day, 14, count=20) for day in (44, 45))]


def records_of(threads, closes=Purpose.CLOSE):
    plain = engine_with(*MONITORS)
    engine = Engine(plain.settings, plain.regions, closes=closes)
    return [
        record
        for own in cores.played(engine, list(moments(CASES, engine.settings)), threads)
        for record in own
    ]


@pytest.fixture(scope="module")
def one_by_one():
    engine = engine_with(*MONITORS)
    return [record for moment in moments(CASES, engine.settings) for record in play(engine, moment, 1)]


@pytest.mark.parametrize("threads", [1, 3])
def test_any_number_of_processes_gives_the_same_records(one_by_one, threads):
    assert records_of(threads) == one_by_one
    assert not multiprocessing.active_children()


def test_a_replay_that_only_announces_has_the_same_alarms_and_draws_less(one_by_one):
    sparing = records_of(1, Purpose.ANNOUNCE)
    assert [each.alarms for each in sparing] == [each.alarms for each in one_by_one]
    assert {alarm.tier for each in sparing for alarm in each.alarms} == {"alarm", "watch"}
    assert 2 * sum(each.replicates for each in sparing) < sum(each.replicates for each in one_by_one)


def refuse():
    raise InputError("no good")


@pytest.mark.parametrize(("trouble", "cause"), [(refuse, "no good"), (partial(os._exit, 1), "was ended")])
def test_trouble_in_another_process_stops_the_replay(monkeypatch, trouble, cause):
    ours, reach = os.getpid(), cores.reach
    monkeypatch.setattr(cores, "reach", lambda *given: reach(*given) if os.getpid() == ours else trouble())
    with pytest.raises(InputError, match=cause):
        records_of(2)


def test_tasks_are_done_elsewhere_and_come_back_in_order():
    done = list(cores.each_done([lambda at=at: (at, os.getpid()) for at in range(5)], 2))
    assert [at for at, _ in done] == list(range(5)) and os.getpid() not in {pid for _, pid in done}
    with pytest.raises(InputError, match="no good"):
        list(cores.each_done([refuse, refuse], 2))
    with pytest.raises(InputError, match="was ended"):
        list(cores.each_done([partial(os._exit, 1)] * 2, 2))
