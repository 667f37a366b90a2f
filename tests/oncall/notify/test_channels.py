import socket
import ssl
import subprocess
import time

import pytest
from aiosmtpd.smtp import AuthResult

from streamscan.demo.receiver import is_genuine
from streamscan.oncall.notify.channels import open_channel
from streamscan.oncall.notify.delivery import Undelivered
from streamscan.oncall.notify.http import signature
from streamscan.oncall.notify.messages import OutbreakReference, Published
from streamscan.oncall.notify.wording import of_alarm, of_test
from tests.oncall.notify.receivers import (
    PAGE,
    SECRET,
    Alertmanager,
    Hook,
    MailServer,
    Trickler,
    alarm,
    receiver,
)

ODD = "<b>Ö&</b> <!channel> @here *x* _y_ [a](b) :x: =?utf-8?q?=0D=0AX-Odd:_1?=\r\nX-Odd: 2\u2028\x1b\u202e."
FLAT = "<b>Ö&</b> <!channel> @here *x* _y_ [a](b) :x: =?utf-8?q?=0D=0AX-Odd:_1?= X-Odd: 2 ."


def note(kind="page", **more):
    published = Published.model_validate(alarm(**more))
    return of_alarm(
        published, kind, OutbreakReference(id="c1", monitor=published.monitor, since=time.time()), PAGE
    )


ODD_NAMES = note(summary=f"New cluster in {ODD}", monitor=ODD)


def send(notification, type="webhook", **settings):
    return open_channel(receiver(type, **settings)).send(notification)


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """Its file, and a server's context."""
    key, file = (tmp_path_factory.mktemp("tls") / "file.pem" for _ in range(2))
    request = (
        "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*request.split(), "-keyout", key, "-out", file], check=True, capture_output=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(file, key)
    return file, context


def test_the_signature_is_that_of_the_example_of_standard_webhooks():
    secret, id = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek"
    signed = signature(secret, id, 1614265330, b'{"test": 2432232314}')
    assert signed == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


def test_a_webhook_is_signed_and_carries_the_alarm():
    with Hook() as hook:
        send(ODD_NAMES, url=hook.url, token="abc")
    ((headers, body),), (sent,) = hook.requests, hook.bodies
    assert is_genuine(SECRET, headers, body)
    assert not is_genuine(SECRET, headers, body + b" ") and not is_genuine("another", headers, body)
    assert (headers["Authorization"], headers["webhook-id"]) == ("Bearer abc", "c1-new-1")
    assert (sent["schema"], sent["kind"], sent["url"]) == (1, "page", f"{PAGE}/alarms/c1")
    assert (sent["summary"], sent["alarm"]["monitor"]) == (f"New cluster in {FLAT}", ODD)


def test_names_stay_text_in_slack():
    with Hook() as hook:
        send(ODD_NAMES, "slack", url=hook.url)
        send(note(summary="In St. Mary's: 3 since 14:00.", monitor="flu_like"), "slack", url=hook.url)
    *lines, link = hook.bodies[0]["text"].splitlines()
    assert link == f"<{PAGE}/alarms/c1|Open the alarm>" and len(lines) == 2
    for line in lines:
        assert "&lt;b&gt;Ö&amp;&lt;/b&gt; &lt;!channel&gt;" in line
        assert not any(markup in line for markup in ("<", "@here", "*", "_y_", "](", ":x:"))
    assert hook.bodies[1]["text"].startswith("ALARM. In St. Mary's: 3 since 14:00.\nMonitor flu_like,")


def test_names_stay_text_in_a_letter_and_the_end_joins_its_thread():
    with MailServer() as server:
        send(ODD_NAMES, "email", url=server.url)
        send(note("end", status="ended"), "email", url=server.url)
    page, end = server.letters
    assert "X-Odd" not in page and page.get_content_type() == "text/plain"
    assert page["Subject"] == f"[streamscan] ALARM. New cluster in {FLAT}".replace("=?", "= ?")
    lines = page.get_content().splitlines()
    assert (lines[0], lines[-1]) == (f"ALARM. New cluster in {FLAT}", f"{PAGE}/alarms/c1")
    assert lines[2] == f"Monitor {FLAT}, scan of 2024-03-01."
    assert end["In-Reply-To"] == page["Message-ID"] != end["Message-ID"]


def test_alertmanager_takes_odd_names_a_test_and_an_update_of_the_same_alert(tmp_path):
    with Hook() as hook, Alertmanager(tmp_path, hook) as manager:
        send(note(monitor=ODD), "alertmanager", url=manager.url)
        send(ODD_NAMES, "alertmanager", url=f"{manager.url}/api/v2/alerts")
        (alert,) = manager.firing()
        assert (alert["labels"]["monitor"], alert["annotations"]["summary"]) == (
            FLAT,
            f"New cluster in {FLAT}",
        )
        send(note("end", status="ended", monitor=ODD), "alertmanager", url=f"{manager.url}/")
        send(of_test("x", PAGE, time.time()), "alertmanager", url=manager.url, labels={"severity": "info"})
        (test,) = manager.firing()
        assert (test["labels"]["alertname"], test["labels"]["severity"]) == ("StreamscanTest", "info")


@pytest.mark.parametrize(
    ("answer", "cause", "pause"),
    [
        ((500, {}), "it answered 500 Internal Server Error", 0),
        ((429, {"Retry-After": "30"}), "it answered 429 Too Many Requests", 30),
        ((302, {"Location": "/login"}), "it answered 302 Found", 0),
    ],
)
def test_only_a_success_counts(answer, cause, pause):
    with Hook(answer) as hook, pytest.raises(Undelivered) as failure:
        send(note(), url=hook.url)
    assert (str(failure.value), failure.value.retry_after, len(hook.requests)) == (cause, pause, 1)


@pytest.mark.parametrize(("type", "scheme"), [("slack", "http"), ("email", "smtp")])
def test_a_server_that_is_down_or_silent_is_named_so(type, scheme):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        url = f"{scheme}://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(Undelivered, match="Connection refused"):
            send(note(), type, url=url)
        server.listen()
        with pytest.raises(Undelivered, match=r"in time|timed out"):
            send(note(), type, url=url, timeout=0.05)


@pytest.mark.parametrize(
    ("type", "scheme", "at_once"),
    [
        ("slack", "http", b""),
        ("slack", "http", b"HTTP/1.1 200 OK\r\nX-Slow: "),
        ("slack", "https", b"HTTP/1.1 500 No\r\nX-Slow: "),
        ("email", "smtp", b"220-"),
        ("email", "smtps", b"220 hello\r\n250-"),
    ],
)
def test_an_answer_that_trickles_is_cut_off(certificate, type, scheme, at_once):
    file, context = certificate
    with Trickler(at_once, context if scheme.endswith("s") else None) as server:
        with pytest.raises(Undelivered, match="did not answer in time") as failure:
            send(note(), type, url=f"{scheme}://{server.address}", timeout=1, ca_file=str(file))
        assert not failure.value.refused and server.was_cut_off.wait(30)


@pytest.mark.parametrize("way", ["https", "smtps", "starttls"])
def test_a_certificate_must_be_trusted(certificate, way):
    file, context = certificate
    server, settings = {
        "https": lambda: (Hook(tls=context), {}),
        "smtps": lambda: (MailServer(ssl_context=context), {"type": "email"}),
        "starttls": lambda: (MailServer(tls_context=context), {"type": "email", "starttls": True}),
    }[way]()
    with server:
        with pytest.raises(Undelivered, match="certificate is not trusted"):
            send(note(), url=server.url, **settings)
        send(note(), url=server.url, ca_file=file, **settings)
    assert len(server.requests if way == "https" else server.letters) == 1


@pytest.mark.filterwarnings("ignore:Session.login_data")
def test_a_mail_server_gets_the_password_only_under_encryption(certificate):
    def check(server, session, envelope, mechanism, given):
        return AuthResult(success=given.password == b"right", handled=False)

    settings = {"type": "email", "starttls": True, "ca_file": certificate[0], "username": "scan"}
    with MailServer() as plain, pytest.raises(Undelivered, match="offers no encryption"):
        send(note(), url=plain.url, password="right", **settings)
    with MailServer(tls_context=certificate[1], authenticator=check, auth_required=True) as server:
        with pytest.raises(Undelivered, match="refused the username or password"):
            send(note(), url=server.url, password="wrong", **settings)
        send(note(), url=server.url, password="right", **settings)
    assert len(server.letters) == 1


def test_a_deferred_recipient_gets_the_letter_later_and_the_others_once():
    here, full, gone = to = ["here@example.org", "full@example.org", "gone@example.org"]
    with MailServer() as server:
        channel = open_channel(receiver("email", url=server.url, to=to))
        server.refusals = {full: "452 mailbox full", gone: "550 no such user"}
        for _ in range(2):
            with pytest.raises(Undelivered, match="452 mailbox full"):
                channel.send(note())
        del server.refusals[full]
        assert channel.send(note()) is None
        assert "gone@example.org (550 no such user)" in channel.send(note(day=2))
        server.refusals = dict.fromkeys(to, "554 relay denied")
        with pytest.raises(Undelivered, match="relay denied"):
            channel.send(note(day=3))
    assert server.recipients == [[here], [full], [here, full]]
