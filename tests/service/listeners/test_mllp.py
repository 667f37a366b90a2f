import gc
import select
import socket
import ssl
import time
from contextlib import ExitStack

import hl7
import pytest

from streamscan.base.errors import InputError
from streamscan.readers.messages.parser import REASONS
from streamscan.service.listeners import acknowledgements
from tests import hl7_feed
from tests.service.deployment import until
from tests.service.listeners.senders import Line, frame, message
from tests.service.log.issuers import Certificate

MLLP = 'mllp = "127.0.0.1:0"\n'


def test_the_answer_waits_for_the_log_and_is_addressed_to_the_sender(listen):
    front, sent = listen(MLLP), hl7.parse(message().decode()).segment("MSH")
    front.is_stalled = True
    with Line(front.mllp) as line:
        line.socket.sendall(frame(message()))
        assert not select.select([line.socket], [], [], 0.3)[0]
        front.is_stalled = False
        header, verdict = hl7.parse(line.answer().decode())
    assert [record.value for record in front.records] == [message()]
    assert str(verdict) == f"MSA|AA|{sent[10]}"
    assert [str(header[i]) for i in (5, 6, 9, 11, 12)] == ["EHR", str(sent[4]), "ACK^A04^ACK", "P", "2.5.1"]


def test_frames_may_come_in_pieces_together_after_noise_or_after_one_that_broke_off(listen):
    front = listen(MLLP)
    with Line(front.mllp) as line:
        for start in range(0, len(whole := frame(message("pieces"))), 97):
            line.socket.sendall(whole[start : start + 97])
            time.sleep(0.002)
        line.socket.sendall(frame(message("a")) + b"\r\nnoise" + frame(message("b")))
        line.socket.sendall(b"\x0b" + message("half")[:200] + frame(message("c")))
        assert [line.code() for _ in range(4)] == ["AA"] * 4
    assert [case.id.partition("/")[0] for case in front.visits()] == ["pieces", "a", "b", "c"]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (message(region="98765"), "unknown_region"),
        (message(number=""), "missing_id"),
        (b"Zebulon", "malformed"),
    ],
)
def test_a_refusal_names_its_reason_and_no_patient_and_is_kept(listen, payload, reason):
    front = listen(MLLP)
    with Line(front.mllp) as line:
        line.socket.sendall(frame(payload))
        answer = line.answer().decode()
        assert line.send(message()) == "AA"
    parsed = hl7.parse(answer)
    assert str(parsed.segment("MSA")[1]) == "AE" and str(parsed.segment("ERR")[8]).startswith(reason)
    assert not any(secret in answer for secret in ("98765", "Zebulon", hl7_feed.STREET, "MRN"))
    assert front.records[0].value == payload and front.deliveries("mllp", "refused") == 1


@pytest.mark.parametrize("reason", REASONS)
def test_every_refusal_is_written_in_the_senders_own_separators(reason):
    answer = acknowledgements.refused(b"MSH,:~\\&,EHR,General,,,2024,,ADT:A08,id-7,T,2.3\rPID,1", reason)
    header, verdict, error = (line.split(b",") for line in answer.split(b"\r")[:-1])
    assert (header[8], header[10:], verdict[1:3]) == (b"ACK:A08:ACK", [b"T", b"2.3"], [b"AE", b"id-7"])
    assert len(verdict) == 4 and len(error) == 9 and error[8].startswith(reason.encode())


def test_a_message_that_cannot_be_stored_gets_a_reset_and_neither_an_answer_nor_an_orderly_close(listen):
    front = listen(MLLP)
    front.is_down = True
    with Line(front.mllp) as line, pytest.raises(ConnectionResetError):
        line.send(message())
    front.is_down = False
    with Line(front.mllp) as line:
        assert line.send(message()) == "AA"
    assert (len(front.records), front.deliveries("mllp", "retry")) == (1, 1)


def test_a_sender_whose_message_is_under_way_when_the_worker_stops_gets_a_reset(listen):
    front = listen(MLLP)
    with Line(front.mllp) as line:
        assert line.send(message()) == "AA"
        front.is_stalled = True
        line.socket.sendall(frame(message("V2")))
        front.stop_listeners()
        with pytest.raises(ConnectionResetError):
            line.answer()


def test_a_sender_that_closes_its_half_gets_all_answers_and_an_orderly_close(listen):
    with Line(listen(MLLP).mllp) as line:
        line.socket.sendall(b"".join(frame(message(f"V{number}")) for number in range(50)))
        line.socket.shutdown(socket.SHUT_WR)
        assert [line.code() for _ in range(50)] == ["AA"] * 50 and line.socket.recv(1) == b""


def test_a_message_that_is_too_large_is_refused_and_the_next_is_taken(listen):
    front = listen(MLLP)
    with Line(front.mllp) as line:
        line.socket.sendall(frame(message("large") + b"NTE|1||" + b"x" * 5_000_000))
        assert b"\rMSA|AE|A04202401051205" in (answer := line.answer()) and b"oversized" in answer
        assert line.send(message()) == "AA"
    assert len(front.records) == 1


def test_a_single_message_overtakes_large_batches(listen):
    front = listen(MLLP)
    batch = frame(b"".join(message(f"v{i}") for i in range(300)))
    with ExitStack() as stack:
        single, *others = (stack.enter_context(Line(front.mllp)) for _ in range(13))
        for line in others:
            line.socket.sendall(batch)
        until(lambda: front.records, "the first batch", pause=0.001)
        assert single.send(message("single")) == "AA"
        assert {line.code() for line in others} == {"AA"}
    assert front.records[-1].value != message("single")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_is_not_for_mllp(listen, encoding):
    front = listen(MLLP)
    with Line(front.mllp) as line:
        assert (line.send('{"date": "2024-01-05", "region": "r01"}'.encode(encoding)), front.records) == (
            "AE",
            [],
        )


def test_a_crowd_of_idle_and_slow_connections_keeps_nobody_out(listen):
    front = listen(MLLP, "limits.connections = 10")
    with ExitStack() as stack:
        regular = stack.enter_context(Line(front.mllp))
        assert regular.send(message("first")) == "AA"
        quiet_neighbour = stack.enter_context(Line(front.mllp, source="127.0.0.2"))
        crowd = [stack.enter_context(Line(front.mllp)) for _ in range(40)]
        crowd[-1].socket.sendall(b"\x0bMSH|")
        newcomer = stack.enter_context(Line(front.mllp))
        assert [line.send(message()) for line in (newcomer, regular, quiet_neighbour)] == ["AA"] * 3
        assert front.metrics.registry.get_sample_value("streamscan_mllp_connections", {"feed": "ed"}) == 10


@pytest.mark.parametrize(("limit", "sent"), [("idle", b""), ("transfer", b"\x0bMSH|")])
def test_a_connection_that_takes_too_long_is_closed(listen, limit, sent):
    with Line(listen(MLLP, f"limits.{limit} = 0.2").mllp) as line, pytest.raises(ConnectionError):
        line.socket.sendall(sent)
        line.answer()


def test_only_allowed_addresses_get_in_and_no_browser(listen):
    front = listen(MLLP + 'allow = ["127.0.0.2/31"]')
    with Line(front.mllp, source="127.0.0.3") as line:
        assert line.send(message()) == "AA"
        with pytest.raises(ConnectionError):
            line.socket.sendall(b"POST / HTTP/1.1\r\n\r\n" + frame(message()))
            line.answer()
    with pytest.raises(ConnectionError), Line(front.mllp) as line:
        line.send(message())
    assert (len(front.records), front.deliveries("mllp", "denied")) == (1, 2)


def test_tls_takes_only_a_certificate_of_the_named_authority(listen, tmp_path):
    server, hospital, stranger = (Certificate(tmp_path, name) for name in ("server", "hospital", "stranger"))
    front = listen(
        f'{MLLP}cert_file = "server-cert.pem"\nkey_file = "server-key.pem"\nclient_ca_file = "hospital-cert.pem"'
    )

    def send(certificate):
        tls = ssl.create_default_context(cafile=server.file)
        if certificate:
            tls.load_cert_chain(certificate.both)
        with Line(front.mllp, tls) as line:
            return line.send(message())

    with Line(front.mllp):  # It never begins its handshake.
        assert send(hospital) == "AA"
    for certificate in (stranger, None):
        with pytest.raises(OSError):
            send(certificate)
    until(lambda: front.deliveries("mllp", "denied") == 2, "the count")
    assert len(front.records) == 1


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_sender_that_is_cut_off_in_its_handshake_is_no_error(listen, tmp_path, caplog):
    Certificate(tmp_path, "server")
    front = listen(f'{MLLP}cert_file = "server-cert.pem"\nkey_file = "server-key.pem"', "limits.idle = 0.1")
    for _ in range(2):
        with Line(front.mllp) as line, pytest.raises(ConnectionResetError):
            line.answer()
    front.stop_listeners()
    gc.collect()  # Some releases of Python tell of a failed task only then.
    assert not [each for each in caplog.records if each.levelname == "ERROR"]


@pytest.mark.parametrize(
    ("feed", "complaint"),
    [
        ('mllp = "0.0.0.0:2575"', "anyone who reaches 0.0.0.0:2575"),
        ('mllp = "[::]:2575"\ncert_file = "server.pem"', "anyone who reaches"),
        ('mllp = "localhost"', "an address and a port"),
        (MLLP + 'allow = ["10.0.0.1/8"]', "not an address or a network"),
        (MLLP + 'format = "json"', "mllp carries HL7"),
        (MLLP + 'client_ca_file = "ca.pem"', "no effect without cert_file"),
        (MLLP + 'cert_file = "missing.pem"', "cannot load cert_file"),
        ('http = true\nallow = ["10.0.0.0/8"]', "no effect without mllp"),
        ("", "needs a topic, or one of"),
    ],
)
def test_unsafe_or_idle_settings_are_refused(listen, feed, complaint):
    with pytest.raises(InputError, match=complaint):
        listen(feed)


def test_a_port_in_use_is_named(listen):
    port = listen(MLLP).mllp
    with pytest.raises(InputError, match=f"feed ed cannot listen on {port} .Address already in use"):
        listen(f"mllp = {port}")
