"""The stored formats: the case log, the checkpoint and the marks of lost history."""

import sqlite3

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamscan.cases.case import Case, Part
from streamscan.service.counting.checkpoint import Checkpoint, Damaged
from streamscan.service.counting.position import CaseLogMark, CaseLogPosition
from streamscan.service.intake import caselog
from streamscan.service.log.topics import MAX_RECORD_BYTES

LEGACY = 4096
"""The mark is stored in checkpoints, so its value must stay."""
text = st.text(max_size=3)
cases = st.builds(
    Case,
    facility=text,
    id=text,
    time=st.integers(-(2**32), 2**34),
    marks=st.integers(0, LEGACY - 1),
    part=st.none() | st.builds(Part, st.integers(1, 5), text, text, text, text, text, text),
    region=st.none() | text,
    updated=st.integers(0, 2**42),
    count=st.none() | st.integers(0, 2),
    deleted=st.none() | st.booleans(),
    labels=st.none() | st.dictionaries(text, st.lists(text, max_size=2).map(tuple), max_size=2),
    patient=st.none() | text,
    timed=st.booleans(),
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(cases, max_size=5))
def test_cases_come_back_from_the_log_as_they_went_in(written):
    assert [case for record in caselog.pack(written) for case in caselog.unpack(record)] == written


def test_many_cases_are_split_over_records_that_a_broker_takes():
    written = [Case("f", f"{i:0200}", i, "r") for i in range(12_000)]
    records = list(caselog.pack(written))
    assert len(records) > 2 and max(map(len, records)) <= MAX_RECORD_BYTES
    assert [case for record in records for case in caselog.unpack(record)] == written


def test_a_record_of_the_first_schema_stays_readable():
    record = (
        b'{"schema":1,"cases":2,"label_sets":[{"streams":["gi"]}],"facility":"f","id":["a","b"],"time":60,'
        b'"region":["r",null],"updated":5,"count":null,"deleted":[null,true],"labels":[0,null],"patient":null,'
        b'"timed":true}'
    )
    assert caselog.unpack(record) == [
        Case("f", "a", 60, "r", 5, labels={"streams": ("gi",)}, timed=True, marks=LEGACY),
        Case("f", "b", 60, None, 5, deleted=True, timed=True, marks=LEGACY),
    ]


def test_foreign_records_are_passed_over_but_newer_ones_are_not():
    for record in (None, b"", b"[]", b"junk", b'{"schema":1}', b'{"schema":"x"}'):
        assert caselog.unpack(record) is None
    with pytest.raises(caselog.NewerSchema):
        caselog.unpack(orjson.dumps({"schema": 2}))


def reopened(folder):
    checkpoint = Checkpoint(folder, "test")
    try:
        return checkpoint.summary(), dict(checkpoint.blobs())
    finally:
        checkpoint.close()


@pytest.fixture
def saved(tmp_path):
    checkpoint = Checkpoint(tmp_path, "test")
    checkpoint.save({"offset": 1}, {"a": b"first", "b": b"second" * 100})
    checkpoint.save({"offset": 2}, {"a": b"third"})
    checkpoint.close()
    return checkpoint.path


def test_a_checkpoint_holds_the_newest_of_each_blob(saved):
    assert reopened(saved.parent) == ({"offset": 2}, {"a": b"third", "b": b"second" * 100})
    assert saved.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(("right", "wrong"), [(b"third", b"thirf"), (b'"offset":2', b'"offset":3')])
def test_one_changed_byte_is_noticed(saved, right, wrong):
    saved.write_bytes(saved.read_bytes().replace(right, wrong))
    with pytest.raises(Damaged):
        reopened(saved.parent)


def test_a_missing_blob_is_noticed(saved):
    database = sqlite3.connect(saved, isolation_level=None)
    database.execute("DELETE FROM blobs WHERE name = 'b'")
    database.close()
    with pytest.raises(Damaged):
        reopened(saved.parent)


def test_blobs_of_a_failed_write_go_out_with_the_next(tmp_path):
    checkpoint = Checkpoint(tmp_path, "test")
    checkpoint.path.mkdir()
    with pytest.raises(sqlite3.Error):
        checkpoint.save({"offset": 1}, {"a": b"first"})
    checkpoint.path.rmdir()
    checkpoint.save({"offset": 2}, {"b": b"second"})
    checkpoint.close()
    assert reopened(tmp_path) == ({"offset": 2}, {"a": b"first", "b": b"second"})


def test_workers_that_share_a_folder_do_not_share_a_file(tmp_path):
    one, other = Checkpoint(tmp_path, "test"), Checkpoint(tmp_path, "test")
    assert one.path != other.path
    one.close()
    other.close()


def test_a_loss_reaches_no_further_than_the_first_scan_after_it():
    history = CaseLogPosition("log")
    for offset, newest in ((5, 100), (10, 200), (15, 300)):
        history.note(CaseLogMark("log", offset, newest))
    assert not history.lacks(0)
    history.skip_to(7, now=1000)
    assert history.lacks(200) and not history.lacks(201)
    assert history.mark() == CaseLogMark("log", 7, 200)


def test_a_loss_that_no_scan_followed_may_reach_into_tomorrow():
    history = CaseLogPosition("log")
    history.note(CaseLogMark("log", 5, 100))
    history.skip_to(7, now=1000)
    assert history.lacks(1000 + 86_400)


def test_a_case_log_that_was_made_again_has_lost_what_earlier_scans_saw():
    history = CaseLogPosition("new")
    history.note(CaseLogMark("old", 5, 100))
    assert history.lacks(100) and not history.lacks(101)
