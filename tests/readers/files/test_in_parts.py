"""A file that is only sent is read in parts, and gives what it would give whole."""

import tracemalloc
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from streamscan.base.errors import InputError
from streamscan.readers.files import ReadOptions, read_cases
from streamscan.readers.files.packed import PackedFile
from tests.hl7_feed import adt
from tests.readers.files.files import SAVED, read, said, write
from tests.readers.messages.intake import NOW, ZIPS, parser
from tests.readers.messages.test_hl7 import VISIT

DAYS = [date(2026, 3, 1) + timedelta(n) for n in range(60)]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr("streamscan.readers.files.tables.case_parts._CELLS_AT_ONCE", 400)
    monkeypatch.setattr("streamscan.readers.files.text._PIECE", 3001)
    monkeypatch.setattr("streamscan.readers.files.message_cases._OUTCOMES_AT_ONCE", 7)


def in_parts(path, **options):
    using = parser()
    return read_cases(path, using, now=NOW, options=ReadOptions(**options), into=PackedFile(parser=using))


def assert_alike(folder, content, **options):
    whole, parted = read(folder, content, **options), in_parts(folder / "cases.csv", **options)
    assert [each.payload for each in parted.messages()] == [each.payload for each in whole.messages()]
    assert sorted(said(parted)) == sorted(said(whole))
    assert len(parted.cases) < len(whole.cases) / 10


def visits(rows=900, seed=0):
    """Only late rows show the order of day and month. Many rows are alike, and some cannot count."""
    rng = np.random.default_rng(seed)
    days = [*rng.choice(DAYS[:12], rows - 5), *DAYS[20:25]]
    regions = rng.choice([*ZIPS, "99999"], rows)
    streams = rng.choice(["fièvre", "rash", "rash", "Rash"], rows)
    lines = [f"{r},{day:%d/%m/%Y},{s}" for r, day, s in zip(regions, days, streams, strict=True)]
    return "\n".join(["region,date,stream", *lines, ""])


@pytest.mark.parametrize("how", SAVED)
def test_a_line_list_however_it_was_saved(tmp_path, how):
    assert_alike(tmp_path, SAVED[how](visits().replace("Rash", "rash")))


def test_one_spelling_holds_for_all_parts(tmp_path):
    content = visits().replace("rash", "RASH", 300).replace("Rash", "rash")
    payloads = b"".join(each.payload for each in in_parts(write(tmp_path, "a.csv", content)).messages())
    assert (b"RASH" in payloads) != (b"rash" in payloads)


def test_cells_of_several_lines_and_ids(tmp_path):
    rows = [f'{n % 700},{ZIPS[n % 6]},{DAYS[n % 60]},"5"" nail\nin foot"' for n in range(900)]
    assert_alike(tmp_path, "\n".join(["id,region,date,note", *rows]))


@pytest.mark.parametrize("options", [{}, {"cumulative": True}, {"where": ["sex!=F"], "add_up": ["sex"]}])
def test_totals_far_from_their_parts(tmp_path, options):
    sizes = {"M": 1, "F": 2, "Total": 3}
    rows = [
        f"{r},{day},{sex},{size * n or ''}"
        for sex, size in sizes.items()
        for n, day in enumerate(DAYS)
        for r in ZIPS
    ]
    assert_alike(tmp_path, "\n".join(["region,date,sex,cases", *rows]), **options)


def test_dates_as_columns(tmp_path):
    rows = [f"{ZIPS[n % 6]},s{n}," + ",".join(str((n + at) % 7) for at in range(60)) for n in range(230)]
    assert_alike(tmp_path, "\n".join([f"region,stream,{','.join(map(str, DAYS))}", *rows]))


def test_a_run_of_bad_rows_is_held_against_the_whole_table(tmp_path):
    bad = "02130,soon,rash\n"
    assert_alike(tmp_path, visits().replace("Rash", "rash") + bad * 200)
    with pytest.raises(InputError, match="'soon' is not a date"):
        in_parts(write(tmp_path, "a.csv", visits() + bad * 300))


def test_messages_keep_their_order_their_feed_and_their_line_breaks(tmp_path):
    messages = [adt(replace(VISIT, number=f"V{n}")).replace("\r", "\r\n") for n in range(30)]
    messages[11] = "MSH|^~\\&|nothing of use\r\n"
    using = parser(feed=[{"name": "ed", "topic": "ed", "format": "hl7"}])
    path = write(tmp_path, "a.hl7", "".join(messages).encode())
    file = read_cases(path, using, now=NOW, into=PackedFile(parser=using))
    assert [(each.payload.decode(), each.feed.name) for each in file.messages()] == [
        (each, "ed") for each in messages
    ]
    assert (file.messages_read, file.causes.total()) == (29, 1)


def test_a_cause_that_comes_late_keeps_its_line(tmp_path):
    lines = ['{"region": "99999", "date": "2026-03-01"}'] * 1200 + [
        '{"region": "02130", "date": "soon"}'
    ] * 20
    file = in_parts(write(tmp_path, "a.jsonl", "\n".join(lines)))
    assert [line for line, _ in file.refused] == [*range(1, 1001), 1201]


def test_memory_grows_by_a_few_bytes_a_row(tmp_path, monkeypatch):
    monkeypatch.setattr("streamscan.readers.files.tables.case_parts._CELLS_AT_ONCE", 3000)
    peaks = []
    for rows in (24_000, 44_000):  # Fewer do not yet fill the caches.
        path = write(tmp_path, "a.csv", visits(rows))
        tracemalloc.start()
        try:
            assert sum(1 for _ in in_parts(path).messages()) == rows
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] - peaks[0] < 40 * 20_000
