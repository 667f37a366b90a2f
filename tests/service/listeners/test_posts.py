import gzip
import json
import socket
import tracemalloc
from contextlib import ExitStack

import pytest

from streamscan.base.errors import InputError
from streamscan.cases.ledger import Ledger
from tests.readers.messages.senders import encounter, patient
from tests.service.listeners.senders import message, post

HTTP = "http = true\n"
TOKEN = "a-token-for-the-feed"
EVENT = {"date": "2024-01-05", "region": "r03"}


@pytest.mark.parametrize(
    ("body", "messages"),
    [
        (EVENT, 1),
        (json.dumps(EVENT, indent=1), 1),
        ([EVENT, EVENT], 2),
        (f"{json.dumps(EVENT)}\r\n" * 3, 3),
        (message("a") + message("b"), 2),
        ([EVENT | {"bed": "x" * 1000}] * 300, 300),
        ((f"{json.dumps(EVENT)}\n" * 3).encode("utf-8-sig"), 3),
    ],
    ids=["event", "indented", "array", "lines", "hl7", "large array", "byte order mark"],
)
def test_a_feed_that_names_no_format_takes_any(listen, body, messages):
    front = listen(HTTP)
    assert post(front.web, body) == (200, {"schema": 1, "accepted": messages, "refused": 0})
    assert len(front.visits()) == messages


def test_refusals_are_listed_without_their_content_and_the_rest_counts(listen):
    front = listen(HTTP)
    lines = [json.dumps(EVENT), json.dumps(EVENT | {"region": "98765"}), '{"Zebulon"']
    status, answer = post(front.web, "\n".join(lines))
    assert (status, answer["accepted"], answer["reason"]) == (422, 1, "unknown_region")
    assert answer["refusals"] == [
        {"message": 2, "reason": "unknown_region"},
        {"message": 3, "reason": "malformed"},
    ]
    assert "98765" not in str(answer) and "Zebulon" not in str(answer)
    assert (len(front.records), len(front.visits())) == (3, 1)


def test_events_without_ids_count_once_under_one_key_and_body(listen):
    front = listen(HTTP)
    for key, region in (("1", "r01"), ("1", "r01"), ("2", "r01"), ("2", "r02")):
        assert post(front.web, [EVENT | {"region": region}] * 2, Idempotency_Key=key)[0] == 200
    assert sorted(case.region for case in front.visits()) == ["r01"] * 4 + ["r02"] * 2


def test_each_other_failure_has_its_status(listen):
    front = listen(HTTP, "limits.batch_messages = 5")
    assert post(front.web, EVENT, feed="other")[0] == 404
    assert post(front.web, b" " * 900_001)[0] == 413
    assert post(front.web, gzip.compress(b" " * 50_000_000), Content_Encoding="gzip")[0] == 413
    assert post(front.web, "{}\n" * 6)[0] == 413
    assert post(front.web, "--x", Content_Type="multipart/form-data; boundary=x")[0] == 415
    front.is_down = True
    assert post(front.web, EVENT)[0] == 503
    assert not front.records


@pytest.mark.parametrize("element", [b"0", b"{}", b"[]"])
def test_a_small_gzip_of_many_elements_is_refused_in_little_memory(listen, element):
    front = listen(HTTP)
    packed = gzip.compress(b"[" + b",".join([element] * (890_000 // (len(element) + 1))) + b"]")
    tracemalloc.start()
    try:
        assert post(front.web, packed, Content_Encoding="gzip")[0] == 413
        assert tracemalloc.get_traced_memory()[1] < 60_000_000
    finally:
        tracemalloc.stop()


def test_an_element_that_is_nested_too_deep_costs_no_other(listen):
    front = listen(HTTP, "limits.message_bytes = 500")
    status, answer = post(front.web, f"[{json.dumps(EVENT)}, {'[' * 300}{']' * 300}]")
    assert (status, answer["accepted"], answer["refused"]) == (422, 1, 1)


def test_a_token_is_needed_where_there_is_one(listen):
    front = listen(f'{HTTP}token = "{TOKEN}"', 'web.token = "the-token-of-the-page"')
    for given in ("", "Bearer the-token-of-the-page", TOKEN):
        assert post(front.web, EVENT, Authorization=given)[0] == 401
    assert post(front.web, EVENT, Authorization=f"Bearer {TOKEN}", Host="feeds.example.org")[0] == 200
    assert (len(front.records), front.deliveries("http", "denied")) == (1, 3)


@pytest.mark.parametrize(
    "header", [{"Origin": "https://a.test"}, {"Host": "a.test"}, {"X_Forwarded_For": "10.0.0.1"}]
)
def test_without_a_token_no_browser_or_proxy_can_post(listen, header):
    front = listen(HTTP)
    assert post(front.web, EVENT, **header)[0] == 403 and not front.records


@pytest.mark.parametrize(
    ("feed", "more", "complaint"),
    [
        (HTTP, 'web.host = "0.0.0.0"', "STREAMSCAN_FEED__0__TOKEN"),
        (HTTP, "web.behind_proxy = true", "anyone who reaches"),
        (f'{HTTP}token = "{TOKEN}"', f'web.token = "{TOKEN}"', "not the same as web.token"),
        (f'{HTTP}token = "short"', "", "16 characters"),
    ],
)
def test_unsafe_settings_are_refused(listen, feed, more, complaint):
    with pytest.raises(InputError, match=complaint):
        listen(feed, more)


def test_slow_senders_are_cut_off_and_keep_nobody_out(listen):
    front = listen(HTTP, "limits.connections = 5\nlimits.transfer = 0.3")
    with ExitStack() as stack:
        slow = [
            stack.enter_context(socket.create_connection(("127.0.0.1", front.web), 60)) for _ in range(20)
        ]
        slow[-1].sendall(b"POST /api/feeds/ed HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{")
        assert post(front.web, EVENT)[0] == 200
        assert slow[-1].recv(100).startswith(b"HTTP/1.1 408")
        assert slow[0].recv(100) == b""
    assert len(front.records) == 1


def test_a_listener_with_a_topic_of_its_own_takes_any_format_too(listen):
    assert post(listen(HTTP + 'topic = "ed"').web, message())[0] == 200


@pytest.mark.parametrize(
    "sent",
    [
        b"\x0bPID|Zebulon\r\n\r\n",
        b"POST /api/feeds/ed HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\nZebulon\r\n",
    ],
)
def test_what_is_not_http_is_neither_logged_nor_sent_back(listen, caplog, sent):
    with socket.create_connection(("127.0.0.1", listen(HTTP).web), 60) as line:
        line.sendall(sent)
        answer = line.makefile("rb").read()
    assert b" 400 " in answer and b"Zebulon" not in answer and "Zebulon" not in caplog.text


def test_a_fhir_subscription_may_put_and_delete_and_gets_a_resource_for_an_answer(listen):
    front = listen(HTTP)
    for resource in (encounter(), patient(code="r03")):
        path = f"ed/{resource['resourceType']}/{resource['id']}"
        status, answer = post(front.web, resource, path, "PUT")
        assert (status, answer["resourceType"]) == (200, "OperationOutcome")
    assert post(front.web, b"", "ed/Encounter/enc", "DELETE")[0] == 200
    ledger = Ledger(front.site.regions, front.site.config.calendar)
    totals = []
    for record in front.records:
        ledger.add(front.site.parser.parse(record.value, source="", now=2e9))
        tallies = ledger.tally()
        totals.append(tallies.summed(None, tallies.first_period, tallies.first_period).sum())
    assert totals == [0, 1, 0]

    status, answer = post(front.web, "<Encounter/>", "ed/Encounter/enc", "PUT")
    assert (status, answer["issue"][0]["severity"]) == (422, "error")
    assert post(front.web, encounter(), "other/Encounter/enc", "PUT")[0] == 404
