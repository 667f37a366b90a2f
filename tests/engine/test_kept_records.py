import random

import pytest

from streamscan.engine.records.record import ScanRecord
from streamscan.engine.records.records import Records
from tests.simulated import CALENDAR, FIRST, engine_of


def state_of(records):
    return [
        (chain.state, chain.records, chain.in_other_unit, dict(chain.learned[()].scores))
        for chain in records.chains.values()
    ]


@pytest.mark.parametrize("seed", range(10))
def test_the_kept_records_give_the_state_of_the_whole_log(seed):
    """With late duplicates, wrong clocks, another unit, a removed monitor, and expiry."""
    rng, monitors = random.Random(seed), list(engine_of({}, {"max_regions": 3}).monitors.values())
    live, late = Records(monitors), []

    def scan(name, period, **more):
        chain = live.chains[name]
        own = {
            "sequence": chain.state.sequence,
            "method": chain.monitor.method,
            "background_score": rng.random(),
        }
        return ScanRecord(monitor=name, period=CALENDAR.label(period), **own | more)

    def expire(records):
        upcoming = {name: state.next_period for name, state in records.states().items()}
        if None not in upcoming.values():
            records.expire({name: period - 6 - 6 * (name == "m1") for name, period in upcoming.items()})

    for step in range(200):
        name = rng.choice(list(live.chains))
        period = live.state(name).next_period or FIRST + step // 4
        late += [scan(name, period)] * (rng.random() < 0.2)
        kinds = [
            scan(name, period),
            scan(name, period, provisional=True),
            scan(name, period - 3, interruption="clock", status="waiting"),
            scan(name, period, unit="week"),
            scan(name, period, sequence=step).renamed("removed"),
        ]
        live.accept(*rng.choices(kinds, [60, 30, 5, 2, 20 * (step < 50)]))
        if late and rng.random() < 0.7:
            live.accept(late.pop(0))
        expire(live)
        restored = Records(monitors)
        for record in live.kept:
            restored.accept(record)
        expire(restored)
        assert state_of(restored) == state_of(live)
    assert not [record for record in live.kept if record.monitor == "removed"]
