"""Which records count and which are still to be published, before and after a checkpoint."""

from types import SimpleNamespace

import orjson
import pytest

from streamscan.cases.case import Case
from streamscan.engine.records.record import ScanRecord
from streamscan.service.counting.replica import Replica
from streamscan.service.intake import caselog
from streamscan.service.journal import PUBLISHED
from tests.simulated import engine_of


def message(offset, value, key=None):
    return SimpleNamespace(topic="log", offset=offset, key=key, value=value, headers=[], timestamp=0)


def scans(*records, first=0):
    """From (monitor, sequence, detail)."""
    return [
        message(
            offset, ScanRecord(monitor=name, period=f"2025-01-0{n + 1}", sequence=n, detail=detail).to_json()
        )
        for offset, (name, n, detail) in enumerate(records, first)
    ]


def replica_of(monitors=1, case_log="cases"):
    return Replica(lambda: engine_of(*[{}] * monitors), case_log, "scans")


def restored(replica, successor):
    summary, blobs = replica.snapshot()()
    successor.restore(orjson.loads(orjson.dumps(summary)), blobs.items())
    return successor


def pending(replica):
    return [record.detail for _, record in replica.unpublished]


@pytest.mark.parametrize("monitor", ["m0", "known only to other workers"])
def test_only_the_first_record_of_a_sequence_number_is_published_even_across_a_restart(monitor):
    replica = replica_of()
    replica.read_scans(scans((monitor, 0, "first"), (monitor, 0, "loser"), (monitor, 1, "second")))
    assert pending(replica) == ["first", "second"]
    replica.read_progress([message(0, replica.journal.published_up_to(1), PUBLISHED)])

    successor = restored(replica, replica_of())
    successor.read_scans(
        scans((monitor, 1, "late loser"), (monitor, 2, "third"), first=successor.scans_offset)
    )
    assert pending(successor) == ["second", "third"]


def test_a_rebuild_publishes_nothing_again():
    replica = replica_of()
    replica.read_progress([message(0, replica.journal.published_up_to(1), PUBLISHED)])
    replica.read_scans(scans(("m0", 0, "old"), ("m0", 1, "new")))
    assert pending(replica) == ["new"]


def test_a_new_monitor_keeps_the_visits_and_reads_the_scans_again():
    replica = replica_of()
    replica.shard.read([message(0, b"junk"), message(1, *caselog.pack([Case("f", "v", 0, "r00")]))])
    replica.read_scans(scans(("m0", 0, ""), ("m1", 0, "")))
    successor = restored(replica, replica_of(monitors=2))
    assert (len(successor.engine.ledger.visits), successor.position.offset, successor.scans_offset) == (
        1,
        2,
        0,
    )


def test_a_checkpoint_of_topics_that_were_made_again_is_refused():
    with pytest.raises(ValueError, match="other topics"):
        restored(replica_of(), replica_of(case_log="another"))
