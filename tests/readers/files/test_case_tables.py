import gzip
import tracemalloc
from datetime import date, datetime
from itertools import product

import pytest

from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.cases.case import NOT_REPORTED
from streamscan.readers.files import ReadOptions, read_cases
from streamscan.readers.files import text as text_files
from streamscan.readers.files.tables.case_parts import case_sheet
from streamscan.readers.files.tables.case_table import table_events
from streamscan.readers.files.tables.plain_counts import plain_cases
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.settings import IntakeSettings
from tests.readers.files.files import SAVED, read, said, workbook, write
from tests.readers.messages.intake import KEY, MAP, NOW, counted, instant, parse, parser

CLEAN = "region,date,count,stream\n02130,2026-03-04,1200,fièvre\n08059,2026-03-14,0,rash\n10001,2026-03-04,3,rash\n"
DAYS = date(2026, 3, 4), date(2026, 3, 14)


def dated(*cells, header="region,date"):
    return "\n".join([header, *(f'02130,"{cell}"' for cell in cells)])


def test_the_clean_file(tmp_path):
    found = read(tmp_path, CLEAN)
    assert [(each.region, each.time, each.count, each.labels["streams"]) for each in found.cases] == [
        ("02130", instant("2026-03-04"), 1200, ("fièvre",)),
        ("08059", instant("2026-03-14"), 0, ("rash",)),
        ("10001", instant("2026-03-04"), 3, ("rash",)),
    ]
    assert (found.refused, found.notes) == ([], [])


@pytest.mark.parametrize("how", SAVED)
def test_however_it_was_saved_it_gives_the_same_cases_and_ids(tmp_path, how):
    found = read(tmp_path, SAVED[how](CLEAN))
    assert (found.cases, found.refused) == (read(tmp_path, CLEAN).cases, [])


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("region,date,count,stream", " ZIP Code ,Visit Date,Cases (n),Syndrome"),
        ("02130", "2130"),
        ("02130", "2130.0"),
        ("02130", '="02130"'),
        ("02130", "'02130"),
        ("1200", '"1,200"'),
        ("1200", "1 200"),
        ("1200", "1200.0"),
        ("1200", "1.2e3"),
        ("1200", "\uff11\uff12\uff10\uff10"),
    ],
)
def test_other_spellings_of_headers_ids_and_numbers(tmp_path, clean, typed):
    assert read(tmp_path, CLEAN.replace(clean, typed)).cases == read(tmp_path, CLEAN).cases


@pytest.mark.parametrize(
    "spelling",
    [
        "%m/%d/%Y",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%d-%b-%y",
        "%d%b%Y",
        "%Y%m%d",
        "%Y-%m-%d UTC",
        "%Y/%m/%d",
        "%A, %B %d, %Y",
        "%G-W%V-%u",
    ],
)
def test_spellings_of_dates(tmp_path, spelling):
    found = read(tmp_path, dated(*(day.strftime(spelling) for day in DAYS)))
    assert found.cases == read(tmp_path, dated(*DAYS)).cases


def test_a_workbook_with_typed_cells(tmp_path):
    rows = [
        ["zip", "date", "n"],
        [2130, datetime(2026, 3, 4), 2.0],
        [8059.0, 46095, 1],
        ["10001", datetime(2026, 3, 4, 9, 30), None],
    ]
    found = read(tmp_path, workbook(one=rows), "cases.xlsx")
    assert [(each.region, each.time, each.count) for each in found.cases] == [
        ("02130", instant("2026-03-04"), 2),
        ("08059", instant("2026-03-14"), 1),
        ("10001", instant("2026-03-04T09:30"), None),
    ]


@pytest.mark.parametrize(
    ("content", "flag", "options", "settled"),
    [
        (dated("03/04/2026", "05/04/2026"), "--date-order", {"date_order": "dmy"}, ("2026-04-03", None)),
        (dated("03/04/2026", "05/04/2026"), "--date-order", {"date_order": "mdy"}, ("2026-03-04", None)),
        (dated("26/03/04", "26/03/05"), "--date-order", {"date_order": "ymd"}, ("2026-03-04", None)),
        (
            "region,date,count\n02130,2026-03-04,1.000",
            "--decimal",
            {"decimal": "comma"},
            ("2026-03-04", 1000),
        ),
        ("region,date,count\n02130,2026-03-04,1.000", "--decimal", {"decimal": "point"}, ("2026-03-04", 1)),
        (
            "home,date\n02130,2026-03-04",
            "--column region=",
            {"column": ["region=Home"]},
            ("2026-03-04", None),
        ),
        (
            workbook(a=[["zip", "date"], [2130, "2026-01-01"]], b=[["zip", "date"], [2130, "2026-03-04"]]),
            "--sheet",
            {"sheet": "b"},
            ("2026-03-04", None),
        ),
    ],
    ids=range(7),
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(tmp_path, content, flag, options, settled):
    with pytest.raises(InputError, match=flag):
        read(tmp_path, content)
    first = read(tmp_path, content, **options).cases[0]
    assert (first.time, first.count) == (instant(settled[0]), settled[1])


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", None, "is empty"),
        ("region,count\n02130,1", 1, "no date column"),
        ("region,date,date\n02130,2026-03-04,2026-03-05", 1, "two columns"),
        (CLEAN.replace("03-14", "02-30"), 3, "'2026-02-30' is not a date"),
        (CLEAN.replace("2026-03-14", "24179"), 3, "SAS"),
        (CLEAN.replace("2026-03-14", "0226-03-14"), 3, "before 1900"),
        (dated("14/03/2026", "03/14/2026"), 3, "different orders"),
        (CLEAN.replace(",3,", ",2.5,"), 4, "not a whole number"),
        (CLEAN.replace(",3,", ",inf,"), 4, "not a number"),
        (CLEAN.replace(",3,", ",1e15,"), 4, "limit"),
        (CLEAN.replace("1200", "1,200"), 2, "has 5 cells"),
        (CLEAN.replace("fièvre", '"fièvre'), 2, "quotation mark"),
        (CLEAN.replace(",rash", ',"rash'), 3, "quotation mark"),
        (CLEAN + "02130,2026-0", 5, "not a date"),
        ("id,region,date\n1.23457E+15,02130,2026-03-04", 2, "rounded by a spreadsheet"),
        (gzip.compress(CLEAN.encode())[:-9], None, "cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", None, "save it as .xlsx"),
        (workbook(a=[["region"]])[:-30], None, "damaged"),
    ],
    ids=range(18),
)
def test_a_bad_file_names_its_line_and_cause(tmp_path, content, line, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(tmp_path, content)
    assert (error.value.file.name, error.value.line) == ("cases.csv", line)


def test_a_misspelt_column_flag_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="no count column"):
        read(tmp_path, "region,date,ill\n02130,2026-03-04,7", column=["count=il"])
    assert "--column count=" in said(read(tmp_path, "region,date,ill\n02130,2026-03-04,7"))[-1]


def test_limits_on_span_and_unpacked_size(tmp_path, monkeypatch):
    hourly = Parser(IntakeSettings(), MAP, Calendar("hour"))
    with pytest.raises(InputError, match="limit of 100,000 periods"):
        read(tmp_path, dated("1926-03-04", "2026-03-04"), using=hourly)
    monkeypatch.setattr(text_files, "LARGEST_FILE", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        read(tmp_path, gzip.compress(b"\n" * 2000))


def test_a_limit_on_the_streams_of_a_file(tmp_path):
    with pytest.raises(InputError, match="more than 1,000 streams"):
        read(tmp_path, "region,date,stream\n" + "".join(f"02130,2026-03-04,s{i}\n" for i in range(1001)))


def test_repaired_ids_are_said_and_unknown_regions_are_named(tmp_path):
    found = read(tmp_path, "region,date\n8059,2026-03-04\n99999,2026-03-04\n,2026-03-04\n10001,2062-03-04\n")
    assert [each.region for each in found.cases] == ["08059"]
    assert "'8059' to '08059'" in found.notes[0]
    assert [(line, each.reason) for line, each in found.refused] == [
        (3, "unknown_region"),
        (4, "missing_region"),
        (5, "future_time"),
    ]
    assert "'99999'" in found.refused[0][1].detail


def test_blank_optional_cells_do_not_drop_the_row(tmp_path):
    header = "region,date,count,stream,id,facility,updated,deleted,sex"
    using = parser(covariates=["sex"])
    found = read(
        tmp_path,
        f"{header}\n02130,2026-03-04,,,,,,,\n02130,2026-03-04,NA,NA,NA,NA,NA,NA,NA\n02130,2026-03-04",
        using=using,
    )
    assert counted(found.cases, using) == {("2026-03-04", "02130"): 2}
    assert [case.count for case in found.cases] == [None, NOT_REPORTED, None]


def test_equal_rows_add_up_and_a_file_sent_twice_counts_once(tmp_path):
    rows = ["02130,2026-03-04,2", "02130,2026-03-04,2", "02130,2026-03-04,1"]
    first, again = (
        read(tmp_path, "\n".join(["region,date,count", *each])).cases for each in (rows, rows[::-1])
    )
    assert counted(first + again, parser()) == {("2026-03-04", "02130"): 5}


def test_a_refused_row_sent_again_after_a_fix_counts_once(tmp_path):
    content = "region,date,count\n10118,2026-03-04,2\n"
    [letter] = read(tmp_path, content).messages()
    mended = parser(aliases={"10118": "10001"})
    assert parse(letter.payload, mended) == read(tmp_path, content, using=mended).cases


def test_a_date_in_updated_is_the_start_of_that_day(tmp_path):
    [found] = read(tmp_path, "id,region,date,updated\na,02130,03/04/2026,03/14/2026").cases
    assert (found.id, found.time, found.updated) == ("a", instant("2026-03-04"), instant("2026-03-14") * 1000)


def test_an_essence_export_gives_the_same_cases_through_a_topic(tmp_path):
    export = (
        "Date,Time,Region,Zipcode,HospitalName,Age,Sex,C_BioSense_ID,C_Unique_Patient_ID,ChiefComplaintOrig,"
        "DischargeDiagnosis,Category_flat\n"
        '03/04/2026,02:05 PM,MA_Bos,2130,Mercy,3,F,2026.03.04.77_1,MRN1,"Fever,\n""bad"" cough",;R50.9;,;ILI;Resp;\n'
        "03/05/2026,12:10 AM,NY_New York,10001,Mercy,40,M,2026.03.05.77_2,MRN2,denies cough,;S62;A08.4;,none\n"
    )
    using = parser(starter_streams=True, patient_key=KEY, covariates=["sex"])
    found = read(tmp_path, export, using=using)
    assert [(*each[:4], using.classifier(each.labels)) for each in found.cases] == [
        (
            "Mercy",
            "2026.03.04.77_1",
            instant("2026-03-04T14:05"),
            "02130",
            {"ILI", "Resp", "respiratory", "influenza-like"},
        ),
        ("Mercy", "2026.03.05.77_2", instant("2026-03-05T00:10"), "10001", {"gastrointestinal"}),
    ]
    payloads = [message.payload for message in found.messages()]
    assert [each for payload in payloads for each in parse(payload, using)] == found.cases
    assert not any(b"cough" in payload or b"MRN" in payload for payload in payloads)


def test_a_file_with_no_rows_and_a_missing_file(tmp_path):
    assert read_cases(write(tmp_path, "none.csv", "region,date\n"), parser(), now=NOW).cases == []
    with pytest.raises(InputError, match="no such file"):
        read_cases(tmp_path / "absent.csv", parser(), now=NOW)


def test_a_category_in_other_letter_case_is_the_same_and_said_so(tmp_path):
    rows = ["rash,F", "RASH ,f", "rash,F"]
    content = "region,date,stream,sex\n" + "".join(f"02130,2026-03-04,{row}\n" for row in rows)
    found = read(tmp_path, content, using=parser(covariates=["sex"]))
    assert [each.labels for each in found.cases] == [{"streams": ("rash",), "sex": ("F",)}] * 3
    assert "'RASH' as 'rash'" in found.notes[0]


def test_data_that_looks_like_a_remark_or_a_footer_is_data(tmp_path):
    content = "complaint,region,date\n# left wrist,02130,2026-03-04\nNote: cough,02130,2026-03-04\n"
    assert len(read(tmp_path, content).cases) == 2


def test_choices_that_could_lose_cases_are_said(tmp_path):
    content = "id,zip,onset date,visit date\n7,02130,2026-03-01,2026-03-04\n7,02130,2026-03-02,2026-03-05\n"
    assert said(read(tmp_path, content))[:2] == [
        "note: cases.csv: the date was read from 'visit date'; --column date=NAME picks another column",
        "warning: cases.csv: 1 row with the id of a row of another date counted as one visit with that. "
        "If the ids start again, say --daily-ids",
    ]
    assert "leaves 1 of 2" in said(read(tmp_path, content.replace("03-05", "03-04")))[1]


def test_days_written_as_midnight_utc_are_said_to_fall_on_the_day_before(tmp_path):
    assert "the day before in America/New_York" in read(tmp_path, dated("2026-03-04T00:00:00Z")).notes[0]


def test_a_plain_table_gives_the_cases_that_its_rows_give_one_by_one():
    parser = Parser(
        IntakeSettings(), Regions.build(["01", "b"], [(0, 0), (1, 1)]), Calendar("day", "Asia/Tokyo")
    )
    rows = product(["1", "B"], ["2025-01-06", "2025-01-07T23:30"], ["0", "7", "NA", ""])
    data = "\n".join(map(",".join, [("region", "date", "count"), *rows])).encode()
    events = table_events(
        case_sheet("x.csv", data, parser, ReadOptions(), []), parser, parser.times(None), None
    )
    one_by_one = [parser.outcomes(event, "", 2e9, parser.times(None))[0] for _, event in events]
    assert len(set(one_by_one)) == 16
    assert plain_cases(events, parser, parser.times(None), 2e9) == one_by_one
    assert plain_cases(events, parser, parser.times(None), now=1736100000) is None


@pytest.mark.parametrize("region", ["02130", "99999"], ids=["counted", "refused"])
def test_the_messages_of_a_table_take_memory_by_their_size(tmp_path, region):
    rows = "".join(f"v{number},{region},2026-03-04\n" for number in range(5000))
    tracemalloc.start()
    try:
        messages = list(read(tmp_path, f"id,region,date\n{rows}").messages())
        assert tracemalloc.get_traced_memory()[1] < 2500 * len(messages)
    finally:
        tracemalloc.stop()
