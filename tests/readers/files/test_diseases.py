import pytest

from streamscan.cases.case import named_streams
from streamscan.readers.files import ReadOptions
from streamscan.readers.files.tables.diseases import stream_column
from streamscan.readers.files.tables.opening import read_sheet
from tests.readers.files.files import read, write
from tests.readers.messages.intake import parser

TABLE = "region,date,disease\n02130,2026-03-01,measles\n"


def column_of(folder, text, **options):
    return stream_column(
        read_sheet(write(folder, "cases.csv", text), [("date",)], ReadOptions(**options), [])
    )


def ignored(file):
    return [note for note in file.notes if "is ignored" in note]


@pytest.mark.parametrize(
    "name", ["disease", "Pathogen", "Condition Name", "organism", "Krankheit", "ERREGER"]
)
def test_a_column_of_diseases_is_found(tmp_path, name):
    assert column_of(tmp_path, TABLE.replace("disease", name)) == name


def test_no_column_is_offered_beside_one_of_streams_nor_if_it_is_blank_or_free_text(tmp_path):
    assert column_of(tmp_path, "date,disease,syndrome\n2026-03-01,measles,rash\n") is None
    assert column_of(tmp_path, TABLE, column=["stream=kind"]) is None
    assert column_of(tmp_path, "date,disease,pathogen\n2026-03-01,,STEC\n") == "pathogen"
    assert (
        column_of(tmp_path, "date,condition\n" + "".join(f"2026-03-01,ill {i}\n" for i in range(1001)))
        is None
    )


def test_unasked_the_column_is_no_stream_and_rows_keep_their_released_ids(tmp_path):
    file = read(tmp_path, TABLE)
    assert [(case.id, case.labels) for case in file.cases] == [("6c5f14df5f64224f955d-1", None)]
    assert ignored(file) == [
        "cases.csv: the column 'disease' is ignored; to take it for the streams, say --column stream=disease "
        "(rows that were sent without it would count again)"
    ]


def test_a_column_that_is_used_is_not_said_to_be_ignored(tmp_path):
    file = read(tmp_path, TABLE, column=["stream=disease"])
    assert (set(named_streams(file.cases[0].labels)), file.notes) == ({"measles"}, [])
    by_rule = parser(stream=[{"name": "rash", "where": {"disease": ["measles"]}}])
    assert ignored(read(tmp_path, TABLE, using=by_rule)) == []


def test_a_disease_that_is_split_into_streams_is_noted(tmp_path):
    file = read(tmp_path, TABLE + "02130,2026-03-01,Hepatitis A; acute\n", column=["stream=disease"])
    assert file.notes == ["cases.csv: ; or | in 'disease' was read as joining several streams, on line 3"]


def test_a_flag_replaces_only_the_columns_of_its_role():
    own = ReadOptions(column=["stream=disease", "Region=Town"], date_order="dmy", weeks="iso")
    merged = own.overridden_by(ReadOptions(column=["region=zip", "age=years"], weeks="mmwr"))
    assert merged.column == ("stream=disease", "region=zip", "age=years")
    assert (merged.date_order, merged.weeks) == ("dmy", "mmwr")
    assert own.overridden_by(ReadOptions()) == own
