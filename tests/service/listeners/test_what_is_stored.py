import json

import pytest

from tests.readers.messages.intake import KEY
from tests.readers.messages.senders import adt
from tests.service.deployment import until
from tests.service.listeners.senders import Line, post
from tests.service.listeners.test_folder import FOLDER, drop

HOUSEHOLDS = f'patient_key = "{KEY}"\ncount_once = [{{ per = "household", days = 14 }}]'
DISEASES = 'files.column = ["stream=disease"]'
EVENT = {"date": "2024-01-05", "region": "r03"}
MEASLES = EVENT | {"disease": "measles"}


def test_http_and_mllp_store_only_the_hash_of_an_address(listen):
    front = listen('http = true\nmllp = "127.0.0.1:0"', HOUSEHOLDS)
    assert post(front.web, EVENT | {"address": {"line1": "5 Birch Rd"}})[0] == 200
    assert post(front.web, EVENT | {"region": "98765", "streetAddress": "5 Birch Rd"})[0] == 422
    assert post(front.web, '{"address": "5 Birch Rd')[1]["reason"] == "malformed"
    with Line(front.mllp) as line:
        assert line.send(adt(address="5 Birch Road^^Town^MA^r03").encode()) == "AA"
    assert len(front.records) == 4 and not [each for each in front.records if b"Birch" in each.value]
    posted, sent = front.visits()
    assert posted.address == sent.address is not None


def test_an_array_that_hashes_make_too_large_for_one_record_is_split(listen):
    front = listen("http = true", HOUSEHOLDS)
    events = [EVENT | {"id": n, "address": f"{n} Elm"} for n in range(3000)]
    assert len(json.dumps(events)) < 256 * 1024
    assert post(front.web, events) == (200, {"schema": 1, "accepted": 3000, "refused": 0})


def test_a_posted_event_whose_disease_is_not_read_is_a_fault_once(listen):
    front = listen("http = true", DISEASES)
    assert "warning" not in post(front.web, [EVENT, MEASLES | {"streams": ["measles"]}])[1]
    for _ in range(2):
        status, answer = post(front.web, MEASLES)
        assert status == 200 and 'fields = { stream = "disease" }' in answer["warning"]
    assert front.reports == [("feed", "ed", f"in the feed ed, {answer['warning']}", "streams")]


def test_a_dropped_event_whose_disease_is_not_read_is_a_fault(listen, tmp_path):
    front = listen(FOLDER, DISEASES)
    drop(tmp_path, "a.jsonl", json.dumps(MEASLES) + "\n")
    until(lambda: front.reports, "the fault", pause=0.01)
    [why] = (tmp_path / "incoming").glob("done/*/*.why.txt")
    assert "'disease' of JSON events is ignored" in why.read_text() and front.reports[0][3] == "streams"


@pytest.mark.parametrize("event", [MEASLES, EVENT | {"streams": ["measles"]}])
def test_the_advice_gives_events_their_stream(listen, event):
    front = listen('http = true\nfields = { stream = "disease" }', DISEASES)
    assert post(front.web, event) == (200, {"schema": 1, "accepted": 1, "refused": 0})
    assert [case.labels for case in front.visits()] == [{"streams": ("measles",)}]
