"""Which rows and dates are read, and what is said of it."""

import pytest

from streamscan.base.errors import InputError
from tests.readers.files.files import read, said
from tests.readers.messages.intake import counted, instant, parser
from tests.readers.messages.senders import adt

TABLE = """date,region,Label,cases,rate
2026-03-04,02130,"Hepatitis A, acute",2,0.5
2026-03-04,02130,Anthrax,0,0
2026-03-04,10001,Mumps,5,1.5
2026-03-04,10001,Rate,0.25,1
"""


@pytest.mark.parametrize(
    ("where", "cases"),
    [
        (["label=hepatitis a,  ACUTE"], 2),
        (["Label=Mumps", "Label=Hepatitis A, acute"], 7),
        (["Label!=Rate", "Label!=Anthrax", "region=2130"], 2),
    ],
)
def test_where_chooses_rows(tmp_path, where, cases):
    assert said(read(tmp_path, TABLE, where=where))[-1] == (
        f"note: cases.csv: counted {cases} cases, from the column 'cases', and ignored 'Label', 'rate'"
    )


def test_a_mistake_in_where_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="--where names the column 'disease', which is not among"):
        read(tmp_path, TABLE, where=["disease=Mumps"])
    with pytest.raises(InputError, match=r"'Mumsp', which no row has in 'Label'; there are .*'Mumps'"):
        said(read(tmp_path, TABLE, where=["Label=Mumsp"]))
    assert "'Mumsp'" in said(read(tmp_path, TABLE, where=["Label=Mumsp", "Label=Mumps"]))[0]
    assert "--where is for tables" in read(tmp_path, adt(), "a.hl7", where=["a=b"]).notes[0]


@pytest.mark.parametrize("column", [["date=onset", "date=report"], ["date=onset", "report"]])
def test_another_date_stands_in_for_a_blank_one(tmp_path, column):
    content = "onset,report,region\n01/03/2026,04/03/2026,02130\n,14/03/2026,02130\nNA,,02130\n"
    found = read(tmp_path, content, column=column)
    assert [case.time for case in found.cases] == [instant("2026-03-01"), instant("2026-03-14")]
    assert found.notes == ["cases.csv: 'report' stood in for a blank 'onset', on line 3"]
    assert [line for line, _ in found.refused] == [4]


def test_blank_dates_bring_the_offer_of_another(tmp_path):
    found = read(tmp_path, "onset_date,report_date,region\n2026-03-01,2026-03-04,02130\n,2026-03-14,02130\n")
    assert "--column date=onset_date,report_date" in found.notes[-1]


@pytest.mark.parametrize(
    ("period", "first"),
    [
        ("2026SunW1", "2026-01-04"),
        ("2026WedW2", "2026-01-07"),
        ("2026SatW1", "2026-01-03"),
        ("2026W1", "2025-12-29"),
        ("W1 2026-01-04 - 2026-01-10", "2026-01-04"),
        ("2026-01-04/2026-01-10", "2026-01-04"),
        ("04.01.2026 bis 10.01.2026", "2026-01-04"),
        ("1/25/2026 - 1/31/2026", "2026-01-25"),
        ("Jan 4, 2026 to Jan 10, 2026", "2026-01-04"),
    ],
)
def test_weeks_by_their_days(tmp_path, period, first):
    assert read(tmp_path, f'period,region\n"{period}",02130\n').cases[0].time == instant(first)


def test_ids_that_start_again(tmp_path):
    content = "id,date,region\n" + "".join(f"{n},2026-03-0{day},02130\n" for day in "123" for n in "12")
    assert said(read(tmp_path, content))[0].startswith("warning: cases.csv: 4 rows with the id of")
    found = read(tmp_path, content, daily_ids=True)
    assert list(counted(found.cases, parser()).values()) == [2, 2, 2]
    assert said(found) == ["note: cases.csv: counted 6 cases, one for each row"]


def test_the_last_word_counts_visits_and_not_their_versions(tmp_path):
    rows = [
        "a,02130,2026-03-04,2026-03-05,9,",
        "a,02130,2026-03-03,2026-03-06,4,",
        "b,02130,2026-03-04,,1,true",
    ]
    found = read(tmp_path, "\n".join(["id,region,date,updated,count,deleted", *rows]))
    assert "counted 4 cases" in said(found)[-1] and not any("warning" in each for each in said(found))
    assert said(read(tmp_path, adt() + adt("A03", 2), "a.hl7"))[-1].endswith(
        "counted 1 case, from 2 messages"
    )


def test_a_row_of_data_is_not_taken_for_the_header(tmp_path):
    with pytest.raises(InputError, match=r"line 1: no region column among .*'shire'"):
        read(tmp_path, "n,fell_ill,seen_on,shire\n1,4/13/2026,4/14/2026,A\n")


def test_a_count_under_an_unknown_name_is_pointed_out(tmp_path):
    rows = [f"2026-03-0{day},{region},7," for day in "1234" for region in ("02130", "10001")]
    found = read(tmp_path, "\n".join(["date,region,Tote,TextValue", *rows]))
    assert said(found)[0].endswith("if 'Tote' holds counts, say --column count=NAME")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('<?xml version="1.0"?>\n<ClinicalDocument xmlns="urn:hl7-org:v3"/>', "CDA"),
        ('<Bundle xmlns="http://hl7.org/fhir"/>', "FHIR as XML"),
        ("<!DOCTYPE html><html>", "HTML"),
        ("<rows>\n<row/></rows>".encode("utf-16"), "is XML"),
        (b"ARROW1\0\0", "Feather"),
        (adt().replace("ADT^A04", "ORU^R01"), r"ORU\^R01"),
    ],
)
def test_what_is_not_read_is_refused_by_its_name(tmp_path, content, name):
    with pytest.raises(InputError, match=name):
        said(read(tmp_path, content))
