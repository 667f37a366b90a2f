import json

import pytest

from streamscan.config import load_config, open_site
from streamscan.engine.replay import replay
from streamscan.oncall.triage.linelist import line_list
from streamscan.readers.files import read_cases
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


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_no_id_can_be_worked_out_from_an_address_without_the_key(tmp_path, name):
    def id_of(text, key):
        return read(tmp_path, name, text, key=key)[1].cases[0].id

    assert ContentIds.has_made(first := id_of(FILES[name], KEY))
    assert first == id_of(FILES[name].replace("Birch Rd", "BIRCH ROAD"), KEY)
    assert first not in (id_of(FILES[name], KEY + "2"), id_of(FILES[name].replace("Birch", "Elm"), KEY))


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
