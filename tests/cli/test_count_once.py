import json

import pytest

from streamscan.config import load_config, open_site
from streamscan.engine.replay import replay
from streamscan.oncall.triage.linelist import line_list
from streamscan.readers.files import ReadOptions, read_cases
from streamscan.readers.files.casefile import ContentIds
from tests.readers.messages.intake import KEY, NOW, cases
from tests.readers.messages.senders import adt
from tests.shared import shared

RULE = '[[count_once]]\nstreams = ["shigella"]\nper = "household"\ndays = 14\n'
MONITOR = '[[monitor]]\nname = "shigella"\nstreams = ["shigella"]\nmax_duration = 7\nhistory = 56\n'
HEADER = "date,region,stream,Street Address,Apt\n"


def configure(folder, rule=RULE, key=KEY, regions=None):
    (folder / "map.csv").write_text("region,x,y\n02130,0,0\n02131,1,0\n")
    top = f'patient_key = "{key}"\n' * bool(key)
    (folder / "s.toml").write_text(f'{top}[regions]\nfile = "{regions or "map.csv"}"\n{MONITOR}{rule}')
    return folder / "s.toml"


def read(folder, name, text, **settings):
    site = open_site(load_config(configure(folder, **settings)))
    (folder / name).write_text(text)
    return site, read_cases(folder / name, site.parser, now=NOW)


@pytest.mark.parametrize("rule, counted, pages", [("", 5, [["R14"]]), (RULE, 1, [])])
def test_five_cases_at_one_address_page_only_without_the_rule(tmp_path, rule, counted, pages):
    folder = shared("cases", "monitoring", "household")
    site = open_site(load_config(configure(tmp_path, rule, regions=folder / "map.csv")))
    file, engine = read_cases(folder / "cases.csv", site.parser, now=2e9), site.engine()
    alarms = [alarm for record in replay(engine, file.cases, 1) for alarm in record.alarms]
    assert [list(alarm.regions) for alarm in alarms if alarm.page] == pages
    day = engine.calendar.period_of("2026-11-05")
    assert engine.ledger.tally().total(None, None, day, day) == counted


def test_a_line_list_has_each_household_once(tmp_path):
    folder = shared("cases", "monitoring", "household")
    more = "".join(f"x{i},2026-11-05,R14,shigella,{i // 2 + 2} Family Lane\n" for i in range(12))
    text = (folder / "cases.csv").read_text() + more
    (tmp_path / "cases.csv").write_text(text)
    site = open_site(load_config(configure(tmp_path, regions=folder / "map.csv")))
    found = read_cases(tmp_path / "cases.csv", site.parser, now=2e9).cases
    page = next(alarm for record in replay(site.engine(), found, 1) for alarm in record.alarms if alarm.page)
    assert len(line_list(site.engine(), page, found)) == page.observed == 7


def test_a_rule_without_a_key_says_how_to_make_one(streamscan, tmp_path):
    status, _, errors = streamscan("check", "--offline", "--config", configure(tmp_path, key=None))
    assert status and "[[count_once]] needs patient_key" in errors and "openssl rand -hex 32" in errors


EVENT = {"date": "2026-03-03", "region": "02130", "Address": "5 Birch Rd"}
FILES = {
    "a.csv": f"{HEADER}2026-03-03,02130,shigella,5 Birch Rd,2\n2026-03-03,99,shigella,6 Birch Rd,\n",
    "a.jsonl": f'{json.dumps(EVENT)}\n{json.dumps(EVENT | {"region": "99"})}\n{{"address": "5 Birch Rd",}}\n',
    "b.jsonl": f"{json.dumps(EVENT | {'id': '1'})}\n{json.dumps(EVENT | {'id': '2', 'date': 'x'})}\n",
    "a.hl7": adt() + adt(number="", patient=""),
}


@pytest.mark.parametrize("name", FILES)
def test_no_address_is_sent_of_rows_that_count_or_are_refused(tmp_path, name):
    site, file = read(tmp_path, name, FILES[name])
    payloads = [message.payload for message in file.messages()]
    assert len(payloads) == len(file.cases) + len(file.refused) and file.refused and file.cases[0].address
    assert "birch" not in repr([payloads, file.notes, file.refused]).lower()
    assert cases(payloads, site.parser) == file.cases


@pytest.mark.parametrize("line", ["{}", "[{}, 5]"])
def test_nor_under_a_feed_with_an_encoding_of_its_own(tmp_path, line):
    feed = '[[feed]]\nname = "ed"\ntopic = "ed"\nencoding = "cp1252"\n'
    site = open_site(load_config(configure(tmp_path, RULE + feed)))
    refused = json.dumps({"date": "2026-03-01", "region": "99", "Straße": "Birkenweg 5"}, ensure_ascii=False)
    (path := tmp_path / "a.jsonl").write_text(f"{json.dumps(EVENT)}\n{line.format(refused)}\n", "cp1252")
    file = read_cases(path, site.parser, now=NOW, options=ReadOptions(feed="ed"))
    _, letter = file.messages()
    assert b"2026-03-01" in letter.payload and b"Birken" not in letter.payload


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
@pytest.mark.parametrize("street", ["5 Birch Rd", "Birch Rd"])
def test_a_rule_changes_no_id_and_other_addresses_give_other_ids(tmp_path, name, street):
    def id_at(street, rule=RULE):
        return read(tmp_path, name, FILES[name].replace("5 Birch Rd", street), rule=rule)[1].cases[0].id

    assert ContentIds.has_made(id_at(street))
    assert id_at(street) == id_at(street, rule="") != id_at(street.replace("Birch", "Elm"))


def counted(site, *files):
    engine = site.engine()
    for file in files:
        engine.add(file.cases)
    day = engine.calendar.period_of("2026-03-03")
    return engine.ledger.tally().total(None, None, day, day)


def test_a_file_that_is_sent_again_under_a_new_rule_gains_its_households(tmp_path):
    text = HEADER + "2026-03-03,02130,shigella,5 Birch Rd,\n2026-03-03,02130,flu,5 Birch Rd,\n" * 2
    _, before = read(tmp_path, "a.csv", text, rule="")
    site, after = read(tmp_path, "a.csv", text)
    assert (counted(site, before), counted(site, before, after)) == (4, 3)


def test_ids_that_leave_the_address_out_change_only_in_the_streams_of_the_rule(tmp_path):
    def placed(*rows, **settings):
        text = "".join(f"2026-03-03,0,0,{row}\n" for row in rows)
        return read(tmp_path, "a.csv", f"date,x,y,stream,address\n{text}", **settings)

    def id_of(row, **settings):
        return placed(row, **settings)[1].cases[0].id

    assert id_of("flu,5 Birch Rd") == id_of("flu,5 Birch Rd", rule="")
    birch, elm = "shigella,5 Birch Rd", "shigella,7 Elm St"
    assert id_of(birch) == id_of("shigella,5 BIRCH ROAD") != id_of(birch, key=KEY + "2")
    site, first = placed(birch, elm)
    assert counted(site, first, placed(elm, birch)[1]) == 2


@pytest.mark.parametrize(
    "text, per, warns",
    [
        ("date,region,stream\n2026-03-03,02130,shigella\n", "household", True),
        ("date,region,stream\n2026-03-03,02130,flu\n", "household", False),
        (f"{HEADER}2026-03-03,02130,shigella,unknown,\n", "household", True),
        (FILES["a.csv"], "household", False),
        (FILES["a.csv"], "patient", True),
    ],
)
def test_a_file_that_lacks_what_a_rule_needs_gets_a_warning(tmp_path, text, per, warns):
    _, file = read(tmp_path, "a.csv", text, rule=RULE.replace("household", per))
    assert any(note.startswith("warning") and f"a {per} once" in note for note in file.notes) == warns
