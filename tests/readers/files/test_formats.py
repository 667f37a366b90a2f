"""Tables from databases, statistics programs and web services give what their CSV gives."""

import gzip
import json
import sys
import tracemalloc
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyogrio.raw
import pyreadstat
import pytest

from streamscan.base.errors import InputError
from streamscan.readers.files import read_regions
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.opening import read_sheet
from tests.readers.files.files import read, write
from tests.readers.messages.intake import counted, parser

FRAME = pd.DataFrame(
    {
        "region": ["02130", "08059", "10001"],
        "date": [date(2026, 3, 4), date(2026, 3, 14), date(2026, 3, 4)],
        "cases": [1200, 0, np.nan],
        "stream": ["fièvre", "rash", None],
    }
)
CSV = FRAME.to_csv(index=False)


def dbase(frame, path, encoding="cp1252"):
    columns = [
        np.array(column.tolist(), "M8[D]")
        if name == "date"
        else column.to_numpy(na_value=None)
        if column.dtype.kind == "O"
        else column.to_numpy()
        for name, column in frame.items()
    ]
    pyogrio.raw.write(str(path), None, columns, list(frame), driver="ESRI Shapefile", encoding=encoding)


WRITERS = {
    "a.parquet": lambda frame, path: frame.to_parquet(path),
    "indexed.parquet": lambda frame, path: frame.set_axis([7, 3, 5]).to_parquet(path, compression="zstd"),
    "a.dbf": dbase,
    "unicode.dbf": lambda frame, path: dbase(frame, path, "utf-8"),
    "a.sas7bdat": pyreadstat.write_sas7bdat,
    "a.xpt": pyreadstat.write_xport,
    "a.dta": pyreadstat.write_dta,
    "old.dta": lambda frame, path: pyreadstat.write_dta(frame.replace("fièvre", "fievre"), path, version=10),
    "a.sav": pyreadstat.write_sav,
    "a.zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
}


def saved(folder, name, frame=FRAME):
    WRITERS[name](frame, folder / name)
    return (folder / name).read_bytes()


@pytest.mark.parametrize("name", WRITERS)
def test_each_gives_the_cases_and_ids_of_its_csv_under_any_name(tmp_path, name):
    expected = read(tmp_path, CSV.replace("fièvre", "fievre") if name == "old.dta" else CSV).cases
    data = saved(tmp_path, name)
    assert (
        read(tmp_path, data, "upload").cases == read(tmp_path, gzip.compress(data), "a.gz").cases == expected
    )


@pytest.mark.parametrize("name", ["a.parquet", "a.dbf", "a.sas7bdat", "a.dta", "a.sav"])
def test_one_that_is_cut_short_says_so(tmp_path, name):
    data = saved(tmp_path, name, pd.concat([FRAME] * 500, ignore_index=True))
    with pytest.raises(InputError, match="damaged, cut short"):
        read(tmp_path, data[: len(data) // 2], name)


def test_without_the_extra_the_error_names_it(tmp_path, monkeypatch):
    data = saved(tmp_path, "a.dta")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"is a Stata file: `pip install 'streamscan\[formats\]'`"):
        read(tmp_path, data)


@pytest.mark.parametrize("regions", [{1: "02130", 2: "10001"}, {2130: "Plain", 10001: "Chelsea"}])
def test_coded_values_are_read_by_their_labels_and_regions_by_what_the_map_knows(tmp_path, regions):
    frame = pd.DataFrame({"region": list(regions), "date": FRAME.date[:2], "stream": [1, 2]})
    labels = {"region": regions, "stream": {1: "gi", 2: "rash"}}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels)
    found = read(tmp_path, (tmp_path / "a.sav").read_bytes()).cases
    assert [(each.region, each.labels["streams"]) for each in found] == [
        ("02130", ("gi",)),
        ("10001", ("rash",)),
    ]


def test_parquets_own_types(tmp_path):
    table = {
        "region": pa.array([2130]).dictionary_encode(),
        "time": pa.array([datetime(2026, 3, 4, 3)], pa.timestamp("ns", "UTC")),
        "count": [Decimal("2.00")],
        "streams": [["gi", "rash"]],
    }
    pyarrow.parquet.write_table(pa.table(table), tmp_path / "a.parquet")
    (case,) = read(tmp_path, (tmp_path / "a.parquet").read_bytes()).cases
    assert counted([case], parser(), "rash") == {("2026-03-03", "02130"): 2}


def test_a_typed_fraction_is_an_age_like_any_other(tmp_path):
    infants = parser(stream=[{"name": "infant", "max_age": 0, "where": {"dose": "2.5"}}])
    found = read(tmp_path, saved(tmp_path, "a.dta", FRAME.assign(age=[0.5, 3.5, 9], dose=2.5)), using=infants)
    assert counted(found.cases, infants, "infant") == {("2026-03-04", "02130"): 1200}


def test_a_map_may_be_in_one_of_them(tmp_path):
    data = saved(tmp_path, "a.dta", pd.DataFrame({"region": ["a", "b"], "x": [0.5, 1000], "y": [0, 1]}))
    assert read_regions(write(tmp_path, "map.dta", data)).coordinates[0, 0] == 0.5


HEADER, *ROWS = (line.split(",") for line in CSV.splitlines())
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


@pytest.mark.parametrize(
    "document",
    [
        json.dumps(RECORDS, indent=1),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"dataDetails": RECORDS}),
        json.dumps({"success": True, "result": {"fields": [{"id": "region"}], "records": RECORDS}}),
        json.dumps([HEADER, *ROWS]),
        json.dumps({"headers": [{"column": name} for name in HEADER], "rows": ROWS}),
        FRAME.astype({"date": str}).to_json(orient="split"),
    ],
    ids=range(7),
)
def test_json_tables(tmp_path, document):
    assert read(tmp_path, document, "a.json").cases == read(tmp_path, CSV).cases


def test_json_with_names_of_its_own_takes_the_flags_of_tables(tmp_path):
    document = json.dumps([{"when": "2026-03-04", "town": "02130", "n": 3}])
    (case,) = read(tmp_path, document, "a.json", column=["date=when", "region=town"]).cases
    assert (case.region, case.count) == ("02130", 3)


def test_sound_events_keep_their_ids_but_a_total_among_them_is_not_added(tmp_path):
    events = [{"date": "2026-03-04", "region": "02130", "age": age, "count": 2} for age in ("0-17", "18+")]
    as_events = read(tmp_path, json.dumps(events), "a.json", format="json").cases
    assert read(tmp_path, json.dumps(events), "a.json").cases == as_events
    with_total = read(tmp_path, json.dumps([*events, events[0] | {"age": "All ages", "count": 4}]), "a.json")
    assert [case.count for case in with_total.cases] == [4]


RECORDS = [
    {"region": "02130", "date": "2026-03-04", "cases": 12},
    {"region": "08059", "date": "2026-03-04", "cases": 7},
]


@pytest.mark.parametrize(
    "text",
    [
        pd.DataFrame(RECORDS).to_json(),
        json.dumps(
            {"fields": [{"name": "cases"}] * 3, "features": [{"attributes": each} for each in RECORDS]}
        ),
        json.dumps(RECORDS).replace("}]", "},]"),
        json.dumps([each | {"rate": float("nan")} for each in RECORDS]),
    ],
)
def test_json_as_pandas_arcgis_and_people_write_it(tmp_path, text):
    assert sorted(case.count for case in read(tmp_path, text, name="a.json").cases) == [7, 12]


def test_one_of_several_tables_in_json_must_be_chosen(tmp_path):
    notes = [{"date": "2026-03-05", "text": "revised"}] * 9
    text = json.dumps({"tests": {"data": RECORDS * 2}, "ill": {"data": RECORDS[1:]}, "notes": notes})
    with pytest.raises(
        InputError, match=r"several tables, 'tests.data', 'ill.data'.* 'notes'; choose one with --sheet"
    ):
        read(tmp_path, text, name="a.json")
    assert [case.count for case in read(tmp_path, text, name="a.json", sheet="ill.data").cases] == [7]


@pytest.mark.parametrize("unit", ["D", "W-SUN", "W-SAT", "M"])
def test_the_periods_of_pandas_give_their_first_days(tmp_path, unit):
    periods = pd.period_range("2026-01-07", periods=2, freq=unit)
    frame, using = pd.DataFrame(RECORDS).assign(date=periods), parser()
    found = counted(read(tmp_path, frame.to_parquet(), name="a.parquet", using=using).cases, using)
    assert sorted(day for day, _ in found) == list(periods.start_time.strftime("%Y-%m-%d"))


@pytest.mark.parametrize(("form", "number", "day"), [("%tm", 793, "2026-02-01"), ("%tw", 3433, "2026-01-08")])
def test_statas_months_and_weeks(tmp_path, form, number, day):
    pyreadstat.write_dta(
        pd.DataFrame(RECORDS).assign(date=number), tmp_path / "b.dta", variable_format={"date": form}
    )
    using = parser()
    found = counted(read(tmp_path, (tmp_path / "b.dta").read_bytes(), name="a.dta", using=using).cases, using)
    assert {each for each, _ in found} == {day}


def test_a_summary_in_json_does_not_pass_for_the_visits_beside_it(tmp_path):
    visits = [{"date": "2026-03-02", "region": "02130", "id": at} for at in "abc"]
    text = json.dumps({"result": {"visits": visits, "summary": RECORDS}})
    with pytest.raises(InputError, match="several tables"):
        read(tmp_path, text, name="a.json")
    with pytest.raises(InputError, match=r"has no table 'visit', only 'result.visits'"):
        read(tmp_path, text, name="a.json", sheet="visit")
    assert len(read(tmp_path, text, name="a.json", sheet="visits").cases) == 3


@pytest.mark.parametrize(
    "text", ["[" + "0," * 20_000 + "0]", "{}\n" * 20_000, "MSH|^~\\&|\r" * 20_000], ids=len
)
def test_a_file_of_scraps_is_refused_as_a_whole(tmp_path, text):
    with pytest.raises(InputError, match="too short to be messages"):
        read(tmp_path, text, name="a.hl7" if text.startswith("MSH") else "a.json")


@pytest.mark.parametrize(
    "text", ["[" + "{}," * 1_000_000 + "{}]", "{}\n" * 1_000_000], ids=["array", "lines"]
)
def test_scraps_are_refused_before_they_fill_the_memory(tmp_path, text):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="too short to be messages"):
            read(tmp_path, text, name="a.json")
        assert tracemalloc.get_traced_memory()[1] < 10 * len(text)
    finally:
        tracemalloc.stop()


def test_a_million_blank_lines_after_an_event_are_passed_over(tmp_path):
    """A pattern that tried each of them in turn would take hours."""
    assert len(read(tmp_path, json.dumps(NOTE) + "\n" * 1_000_000, name="a.jsonl").cases) == 1


NOTE = {"date": "2026-03-02", "region": "10001", "text": "the laboratory was closed"}


@pytest.mark.parametrize(
    "row",
    [
        {"id": "a", "time": "2026-03-02T10:00", "region": "02130"},
        {"week": "2026-W10", "region": "02130", "cases": 4},
        {"date": "2026-03-02", "town": "02130", "cases": 4},
        {"region": "02130", "2026-03-02": 4, "2026-03-03": 5},
    ],
)
def test_a_note_in_json_does_not_pass_for_cases_however_those_are_dated(tmp_path, row):
    with pytest.raises(InputError, match=r"several tables, 'data'.* 'notes'"):
        read(tmp_path, json.dumps({"data": [row], "notes": [NOTE]}), name="a.json")


def test_the_json_table_that_is_asked_for_is_the_only_one_read(tmp_path):
    text = json.dumps({"cases": [], "deaths": RECORDS, "a": {"b": {"visits": [NOTE]}}})
    empty = read(tmp_path, text, name="a.json", sheet="cases")
    assert not empty.cases and empty.notes == ["a.json: its table 'cases' is empty"]
    assert [case.region for case in read(tmp_path, text, name="a.json", sheet="a.b.visits").cases] == [
        "10001"
    ]
    with pytest.raises(InputError, match="has no table 'cases', only 'deaths'"):
        read(tmp_path, json.dumps({"deaths": RECORDS}), name="a.json", sheet="cases")


def test_the_json_tables_that_were_passed_over_are_named(tmp_path):
    document = {"id": "export", "date": "2026-03-05", "places": [{"region": "02130"}], "summary": RECORDS}
    assert read(tmp_path, json.dumps(document), name="a.json").notes == [
        "a.json: its table 'summary' was read, and not 'places'"
    ]
    for visits in ([], [{"seen": "2026-03-02", "region": "02130"}] * 3):
        (note,) = read(tmp_path, json.dumps(document | {"visits": visits}), name="a.json").notes
        assert note.startswith("warning") and "could be in 'visits'" in note


@pytest.mark.parametrize(
    "cases",
    [
        {"id": "x", "date": "2026-03-28", "rows": RECORDS},
        {"time": 0.02, "rows": RECORDS, "errors": []},
        [*RECORDS, None],
        [list(RECORDS[0]), *(list(each.values()) for each in RECORDS)],
    ],
)
def test_cases_in_json_are_not_overlooked_however_they_are_wrapped(tmp_path, cases):
    text = json.dumps({"result": cases, "notes": [NOTE]})
    with pytest.raises(InputError, match="several tables"):
        read(tmp_path, text, name="a.json")
    assert sorted(case.count for case in read(tmp_path, text, name="a.json", sheet="result").cases) == [7, 12]


def test_the_sheet_of_the_cases_does_not_bind_another_json_file(tmp_path):
    document = {"data": [{"region": "02130", "population": 5}], "changes": [{"date": "2026-01-01"}]}
    (path := tmp_path / "people.json").write_text(json.dumps(document))
    sheet = read_sheet(path, [["region"], ["population"]], ReadOptions(sheet="visits"), [])
    assert sheet.rows == [["02130", "5"]]


@pytest.mark.parametrize("sheet", [None, "Cases"])
def test_an_event_with_lists_stays_one_case(tmp_path, sheet):
    event = {"Date": "2026-03-02", "Region": "02130", "symptoms": [], "p": {"q": {"moves": [NOTE, NOTE]}}}
    assert [case.region for case in read(tmp_path, json.dumps(event), name="a.json", sheet=sheet).cases] == [
        "02130"
    ]


@pytest.mark.parametrize("sheet", [None, "Cases"])
def test_a_list_within_one_event_is_no_table_of_cases(tmp_path, sheet):
    event = {"date": "2026-03-02", "zip": "02130", "transfers": [NOTE, NOTE]}
    file = read(tmp_path, json.dumps(event), name="a.json", sheet=sheet)
    assert not file.cases and [refusal.reason for _, refusal in file.refused] == ["missing_region"]


@pytest.mark.parametrize(
    "data",
    [
        [list(RECORDS[0]), *(list(each.values()) for each in RECORDS), []],
        {name: [each[name] for each in RECORDS] for name in RECORDS[0]},
    ],
    ids=["a blank row", "columns as lists"],
)
def test_json_as_spreadsheets_and_r_write_it(tmp_path, data):
    for document in (data, {"values": data}):
        assert sorted(case.count for case in read(tmp_path, json.dumps(document), name="a.json").cases) == [
            7,
            12,
        ]


def test_a_doubt_about_the_list_that_holds_the_cases_is_a_warning(tmp_path):
    text = json.dumps({"cases": {"rows": [], "notes": [NOTE]}})
    (note,) = read(tmp_path, text, name="a.json", sheet="cases").notes
    assert note.startswith("warning") and "could be in 'cases.rows'" in note
    text = json.dumps({"date": "2026-03-05", "region": "02130", "data": RECORDS})
    (note,) = read(tmp_path, text, name="a.json").notes
    assert note.startswith("warning") and "as one event; if 'data' holds its cases" in note
    assert len(read(tmp_path, text, name="a.json", sheet="data").cases) == 2
