import gzip
import os
import shutil
from datetime import date, timedelta
from unittest import mock

import pytest

from streamscan.base.errors import InputError
from streamscan.cases.ledger import Ledger
from streamscan.service.listeners import folder, inbox
from streamscan.service.listeners.inbox import Inbox
from tests.service.deployment import until
from tests.service.listeners.senders import large_bundle, message

FOLDER = 'folder = "incoming"\nsettle = 0.05\n'
TABLE = "date,region\n2024-01-05,r01\n2024-01-05,r01\n2024-01-06,r02\n"


def drop(tmp_path, name, content):
    """Returns once it has been moved aside."""
    (draft := tmp_path / "draft").write_bytes(content if isinstance(content, bytes) else content.encode())
    path = draft.rename(tmp_path / "incoming" / name)
    until(lambda: not path.exists(), "the file to go", pause=0.01)


def names(tmp_path, where):
    return sorted(path.name for path in (tmp_path / "incoming" / where).glob("*/*"))


@pytest.mark.parametrize(
    ("name", "content", "visits"),
    [
        ("visits.csv", TABLE, 3),
        ("visits.jsonl", '{"date": "2024-01-05", "region": "r01"}\n' * 2, 2),
        ("visits.txt", message("a") + message("b"), 2),
    ],
    ids=["table", "events", "hl7"],
)
def test_a_file_that_is_dropped_twice_counts_once(listen, tmp_path, name, content, visits):
    front = listen(FOLDER)
    for again in (name, name, f"other-{name}"):
        drop(tmp_path, again, content)
        assert len(front.visits()) == visits
    assert names(tmp_path, "done") == [f"other-{name}", name.replace(".", "-2."), name]


def test_a_table_gets_the_settings_of_its_feed(listen, tmp_path):
    front = listen(
        f'{FOLDER}format = "hl7"\nfacility = "General"\ndate_order = "dmy"\ntimezone = "Asia/Tokyo"'
    )
    drop(tmp_path, "visits.csv", "time,region\n02/01/1990 09:00,r01\n")
    assert [(case.facility, case.time) for case in front.visits()] == [("General", 631_238_400)]


def test_a_file_that_cannot_be_read_is_set_aside_with_its_reason_and_reported(listen, tmp_path):
    front = listen(FOLDER, "limits.file_bytes = 100")
    drop(tmp_path, "notes.csv", "name,town\nZebulon,Springfield\n")
    drop(tmp_path, "large.csv", gzip.compress(TABLE.encode() * 5))
    until(lambda: len(front.reports) == 2, "the reports")
    assert names(tmp_path, "refused") == ["large.csv", "large.csv.why.txt", "notes.csv", "notes.csv.why.txt"]
    assert "limits.file_bytes" in next(tmp_path.rglob("large.csv.why.txt")).read_text()
    assert "Zebulon" not in str(front.reports) and not front.records


def test_a_file_that_cannot_be_read_is_not_read_again_and_again_while_it_waits_for_its_rest(listen, tmp_path):
    with mock.patch.object(folder, "read_cases", wraps=folder.read_cases) as reading:
        listen(FOLDER)
        drop(tmp_path, "scraps.jsonl", "{}\n" * 10_001)
        until(lambda: "scraps.jsonl.why.txt" in names(tmp_path, "refused"), "the reason")
    assert reading.call_count <= 2
    assert next(tmp_path.rglob("*.why.txt")).read_text().strip().endswith("remove those parts")


def test_a_file_stays_while_the_log_is_down_and_that_is_a_fault(listen, tmp_path):
    front = listen(FOLDER)
    front.is_down = True
    (path := tmp_path / "incoming" / "visits.csv").write_text(TABLE)
    until(lambda: list(front.listeners.faults()), "the fault")
    assert path.exists()
    front.is_down = False
    until(lambda: not path.exists() and not list(front.listeners.faults()), "the file to go")
    assert len(front.visits()) == 3
    shutil.rmtree(path.parent)
    until(lambda: any("cannot be read" in fault.text for fault in front.listeners.faults()), "the fault")


def test_an_upload_that_stalled_and_goes_on_loses_nothing(listen, tmp_path):
    front = listen(FOLDER)
    with (tmp_path / "incoming" / "visits.csv").open("w") as upload:
        upload.write(TABLE)
        upload.flush()
        until(lambda: names(tmp_path, "done"), "the first part")
        upload.write("2024-01-05,r01\n")
    until(lambda: front.deliveries("folder", "accepted") == 2, "the rest")
    assert len(front.visits()) == 4 and names(tmp_path, "done") == ["visits.csv"]


def test_half_of_a_row_is_withdrawn_when_the_rest_comes(listen, tmp_path):
    front = listen(FOLDER)
    with (tmp_path / "incoming" / "visits.csv").open("w") as upload:
        upload.write("date,region,syndrome\n2024-01-05,r01,fever\n2024-01-05,r01,fev")
        upload.flush()
        until(lambda: names(tmp_path, "done"), "the first part")
        upload.write("er\n")
    until(lambda: front.deliveries("folder", "accepted") == 2, "the rest")
    assert [case.labels["streams"] for case in front.visits() if not case.deleted] == [("fever",)] * 2


def test_a_file_of_refused_rows_is_a_fault_and_its_cells_stay_out_of_the_log(listen, tmp_path, caplog):
    front = listen(FOLDER)
    rows = "2024-01-05,98765,\n" * 300 + "2024-01-05,r01,Zebulon\n"
    drop(tmp_path, "visits.csv", f"date,region,updated\n{rows}")
    until(lambda: front.reports, "the report")
    assert "most rows" in front.reports[0][2] and front.deliveries("folder", "refused") == 1
    assert "line 2: unknown_region" in next(tmp_path.rglob("*.why.txt")).read_text()
    assert caplog.records and "Zebulon" not in str([vars(record) for record in caplog.records])


@pytest.mark.parametrize(
    ("folder", "more"), [(".", ""), ("data/../data", 'log = "data/log.db"'), (".streamscan", "")]
)
def test_a_folder_with_our_own_files_is_refused(listen, folder, more):
    with pytest.raises(InputError, match="holds streamscan's own files"):
        listen(f'folder = "{folder}"', more)


def test_feeds_whose_ids_could_collide_get_a_warning(listen, caplog):
    listen(f'{FOLDER}[[feed]]\nname = "lab"\nhttp = true\nfacility = "Lab"')
    assert not caplog.records
    listen(f'{FOLDER}[[feed]]\nname = "lab"\nhttp = true')
    assert "the feeds ed and lab have no `facility`" in caplog.text


def test_what_is_still_being_written_is_waited_for(tmp_path, monkeypatch):
    box = Inbox(tmp_path, settle=5)

    def arrivals(at):
        monkeypatch.setattr(inbox, "monotonic", lambda: at)
        return sorted(arrival.path.name for arrival in box.arrivals())

    for name in ("whole.csv", "growing.csv", "upload.csv.filepart", ".hidden.csv"):
        (tmp_path / name).write_text(TABLE)
    (tmp_path / "cut.csv").write_text(TABLE[:-2])
    (tmp_path / "link.csv").symlink_to("whole.csv")
    assert arrivals(0) == arrivals(4) == []
    (tmp_path / "growing.csv").write_text(TABLE * 2)
    assert arrivals(5) == ["whole.csv"]
    assert arrivals(29) == ["growing.csv", "whole.csv"]
    assert arrivals(30) == ["cut.csv", "growing.csv", "whole.csv"]

    (whole,) = (arrival for arrival in box.arrivals() if arrival.path.name == "whole.csv")
    whole.path.write_text(TABLE * 2)
    assert box.move_aside(whole, "done", []) is None and whole.path.exists()


def test_of_a_message_that_a_broker_might_not_take_the_visits_are_stored_and_the_refusals_listed(
    listen, tmp_path
):
    front = listen(FOLDER)
    drop(tmp_path, "visits.json", large_bundle())
    assert [case.region for case in front.visits() if case.is_message] == ["r01"]
    assert max(len(record.value) for record in front.records) < 1000
    until(lambda: front.deliveries("folder", "accepted"), "the remarks")
    assert "unknown_region" in next(tmp_path.rglob("*.why.txt")).read_text()


def test_half_of_a_row_is_withdrawn_when_the_whole_file_is_uploaded_anew(listen, tmp_path):
    front, whole = listen(FOLDER), "date,region,count\n2024-01-05,r01,3\n2024-01-05,r02,12\n"
    drop(tmp_path, "visits.csv", whole[:-2])
    drop(tmp_path, "another.csv", "date,region,count\n2024-01-06,r01,4\n2024-01-06,r02,50\n")
    assert sorted(case.count for case in front.visits() if not case.deleted) == [1, 3, 4, 50]
    assert "no line break" in next(tmp_path.rglob("visits.csv.why.txt")).read_text()
    drop(tmp_path, "visits.csv", whole)
    assert sorted(case.count for case in front.visits() if not case.deleted) == [3, 4, 12, 50]


@pytest.mark.parametrize(
    ("first", "rest", "visits"),
    [("date,region,id\n2024-01-05,r01,v17", "9\n", 2), (TABLE.strip(), "\n2024-01-07,r02\n", 4)],
    ids=["half an id may be a visit's", "the last row was whole"],
)
def test_no_other_row_is_withdrawn(listen, tmp_path, first, rest, visits):
    front = listen(FOLDER)
    drop(tmp_path, "visits.csv", first)
    drop(tmp_path, "visits.csv", first + rest)
    assert [bool(case.deleted) for case in front.visits()] == [False] * visits


def test_messages_that_are_not_meant_to_count_are_no_sign_of_a_useless_file(listen, tmp_path):
    front, result = listen(FOLDER), message().replace(b"ADT^A04^ADT_A01", b"ORU^R01^ORU_R01")
    drop(tmp_path, "visits.hl7", result * 3 + message(region="98765"))
    until(lambda: front.deliveries("folder", "accepted"), "the file to be counted")
    assert not front.reports


def counted(front):
    ledger = Ledger(front.site.regions, front.site.config.calendar, front.site.parser.classifier)
    for record in list(front.records):
        ledger.add(front.site.parser.parse(record.value, source="", now=2e9))
    day = ledger.calendar.period_of("2024-01-05")
    return ledger.tally().total(None, [1], day, day)


@pytest.mark.parametrize(
    ("whole", "cut"),
    [
        ("date,region,age\r\n2024-01-05,r01,68\r\n".encode("utf-16"), 6),
        (b"id,date,region,facility\nk1,2024-01-05,r01,General\n", 5),
    ],
    ids=["utf-16", "in the facility"],
)
def test_a_visit_whose_row_was_cut_counts_once(listen, tmp_path, whole, cut):
    front = listen(FOLDER)
    for content in (whole[:-cut], whole):
        drop(tmp_path, "visits.csv", content)
        assert counted(front) == 1


def test_a_later_row_that_reads_like_a_withdrawn_half_counts(listen, tmp_path):
    front, half = listen(FOLDER), "date,region,age\n2024-01-05,r01,5"
    for rest, visits in (("", 1), ("7\n", 1), ("7\n2024-01-05,r01,5\n", 2), ("7\n", 2)):
        drop(tmp_path, "visits.csv", half + rest)
        assert counted(front) == visits


def test_files_that_lie_still_are_seldom_looked_at_and_one_that_grows_comes_back(tmp_path, monkeypatch):
    now, looks, look = [0.0], [], inbox.version_of
    monkeypatch.setattr(inbox, "monotonic", lambda: now[0])
    box = Inbox(tmp_path, settle=1)
    for number in range(20):
        (tmp_path / f"{number}.csv").write_text(TABLE)
    box.arrivals()
    now[0] = 1
    moved = [box.move_aside(each, "done", []) for each in box.arrivals()]
    monkeypatch.setattr(inbox, "version_of", lambda path: looks.append(path) or look(path))
    for now[0] in range(2, 3600):
        box.arrivals()
    assert 10 < looks.count(moved[0]) < 60
    moved[0].write_text(TABLE * 2)
    now[0] += 301
    box.arrivals()
    assert (tmp_path / moved[0].name).exists()


@pytest.mark.parametrize("keep", ["", 'keep_done = "30d"'])
def test_old_days_of_done_are_deleted_if_asked(listen, tmp_path, keep):
    days = {"old": "done/2020-01-01", "new": f"done/{date.today() - timedelta(20)}"}
    days |= {"refused": "refused/2020-01-01", "own": "done/kept by hand"}
    for day in days.values():
        (tmp_path / "incoming" / day).mkdir(parents=True)
        (tmp_path / "incoming" / day / "a.csv").write_text(TABLE)
    front = listen(FOLDER + keep)
    (tmp_path / "incoming" / "b.csv").write_text(TABLE)
    until(lambda: front.deliveries("folder", "accepted"), "the new file")
    left = {name for name, day in days.items() if (tmp_path / "incoming" / day / "a.csv").exists()}
    assert left == days.keys() - ({"old"} if keep else set())


def test_a_file_that_cannot_be_moved_is_a_fault_and_is_stored_once(listen, tmp_path):
    front = listen(FOLDER)
    (in_the_way := tmp_path / "incoming" / "done").symlink_to("nowhere")
    (tmp_path / "incoming" / "a.csv").write_text(TABLE)
    until(lambda: front.deliveries("folder", "retry") >= 5, "some tries")
    assert len(front.records) == 3 and "files wait" in next(front.listeners.faults()).text
    in_the_way.unlink()
    until(lambda: front.deliveries("folder", "accepted") == 1, "the move")
    assert len(front.records) == 3 and names(tmp_path, "done") == ["a.csv"]


def test_a_file_that_cannot_be_moved_is_read_again_if_only_its_content_changes(listen, tmp_path):
    front = listen(FOLDER)
    (tmp_path / "incoming" / "done").symlink_to("nowhere")
    (path := tmp_path / "incoming" / "a.csv").write_text(TABLE)
    until(lambda: front.deliveries("folder", "retry"), "a try")
    before = path.stat()
    path.write_text(TABLE.replace("r02", "r03"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    until(lambda: "r03" in {case.region for case in front.visits()}, "the new row", timeout=60)


def test_the_loss_of_done_holds_up_no_new_file(listen, tmp_path):
    front = listen(FOLDER)
    drop(tmp_path, "a.csv", TABLE)
    (done := tmp_path / "incoming" / "done").rename(tmp_path / "elsewhere")
    done.symlink_to(front.site.config.regions.file)
    (tmp_path / "incoming" / "b.csv").write_text(TABLE.replace("r02", "r03"))
    until(lambda: "r03" in {case.region for case in front.visits()}, "the new row", timeout=60)
