"""What `send` holds in memory while it reads a file."""

import tracemalloc

import pytest

from tests.hl7_feed import adt
from tests.readers.messages.test_hl7 import VISIT
from tests.service import town

EVENT = '{"region": "r01", "date": "2024-01-01"}\n'
FILES = {
    "visits.csv": ("region,date\n", "r01,2024-01-01\n"),
    "refused.csv": ("region,date\nr01,2024-01-01\n", "x,2024-01-01\n"),
    "refused.jsonl": (EVENT, '{"nothing of use": 1}\n'),
    "lists.jsonl": (EVENT * 1000, "[{}, {}, {}, {}, {}]\n"),
    "refused.hl7": (adt(VISIT).replace("02130", "r01") + "\r", "MSH|^~\\&|nothing of use\r"),
}


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr("streamscan.readers.files.tables.case_parts._CELLS_AT_ONCE", 2000)
    monkeypatch.setattr("streamscan.readers.files.message_cases._OUTCOMES_AT_ONCE", 1000)
    monkeypatch.setattr("streamscan.cli.send._STEP", 1000)


@pytest.mark.parametrize("name", FILES)
def test_a_row_is_not_kept_whether_it_counts_or_not(streamscan, tmp_path, name):
    config, (head, row) = town.write_config(tmp_path, f'log = "log.db"\n{town.monitor("all")}'), FILES[name]

    def peak(rows):
        (tmp_path / name).write_bytes((head + row * rows).encode())
        tracemalloc.start()
        try:
            assert streamscan("send", tmp_path / name, "--config", config).code == 0
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    _, few, many = map(peak, (1, 1500, 4500))
    assert (many - few) / 3000 < 500
