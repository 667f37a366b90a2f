import ssl
from contextlib import suppress

import pytest

from streamscan.config import load_config
from streamscan.service.certificates import expiry_faults, lockouts, of_all
from tests.service import town
from tests.service.listeners.senders import Line, message
from tests.service.live import DAY, Live, fault, faults, monitor
from tests.service.log.issuers import dated_certificate, openssl

FEED = '[[feed]]\nname = "ed"\nmllp = "127.0.0.1:0"\ncert_file = "server.pem"\n'
FINE, SOON, OVER = (-10, 355), (-345, 20), (-365, -1)


def judged(folder, server=(("server", *FINE),), authorities=(("ca", *FINE),)):
    for name, certificates in (("server", server), ("hospitals", authorities)):
        (folder / f"{name}.pem").write_text("".join(dated_certificate(*each) for each in certificates))
    file = town.write_config(folder, f'{FEED}client_ca_file = "hospitals.pem"\n{monitor()}')
    validities, now = of_all(load_config(file, {})), (folder / "server.pem").stat().st_mtime
    fatal = [why for _, why in lockouts(validities, now)]
    return [(each.text.split(" 20")[0], each.text in fatal) for each in expiry_faults(validities, now)]


@pytest.mark.parametrize(
    ("days", "said"),
    [
        (FINE, []),
        ((-335, 30), []),
        (SOON, [("expires on", False)]),
        (OVER, [("expired on", True)]),
        ((1, 365), [("is not valid before", True)]),
        ((-4, 2), []),
        ((-5, 1), [("expires on", False)]),
    ],
)
def test_the_warning_comes_four_weeks_ahead_or_in_the_last_quarter_of_a_short_life(tmp_path, days, said):
    title = "the certificate CN=server in cert_file of feed ed"
    assert judged(tmp_path, [("server", *days)]) == [
        (f"{title} {words}", is_fatal) for words, is_fatal in said
    ]


def test_an_authority_shuts_all_out_only_if_no_other_is_left(tmp_path):
    old = "the certificate CN=old in client_ca_file of feed ed expired on"
    assert judged(tmp_path, authorities=[("old", *OVER)]) == [(old, True)]
    assert judged(tmp_path, authorities=[("old", *OVER), ("other", *FINE)]) == [(old, False)]
    assert judged(tmp_path, authorities=[("old", *OVER), ("old", *FINE)]) == []
    assert judged(tmp_path, authorities=[("present", *FINE), ("next", 7, 900)]) == []


def test_a_name_in_an_old_encoding_is_left_out(tmp_path):
    (tmp_path / "openssl.cnf").write_text("[req]\nstring_mask = default\ndistinguished_name = none\n[none]\n")
    request = (
        f"req -x509 -utf8 -newkey rsa:2048 -nodes -days 2 -subj /O=Universität -config {tmp_path}/openssl.cnf"
    )
    openssl(*request.split(), "-keyout", tmp_path / "key.pem", "-out", tmp_path / "server.pem")
    (only,) = of_all(load_config(town.write_config(tmp_path, FEED + monitor()), {}))
    assert (only.title, only.ends - only.begins) == (
        "the certificate number 1 in cert_file of feed ed",
        2 * DAY,
    )


def test_the_rest_of_a_chain_is_watched_too(tmp_path):
    assert judged(tmp_path, [("server", *FINE), ("between", *SOON)]) == [
        ("the certificate CN=between in cert_file of feed ed expires on", False)
    ]


def test_so_is_the_certificate_for_the_broker(tmp_path):
    (tmp_path / "client.pem").write_text(dated_certificate("worker", *OVER))
    file = town.write_config(tmp_path, f'kafka = {{tls = true, cert_file = "client.pem"}}\n{monitor()}')
    (only,) = of_all(load_config(file, {}))
    assert (only.part, only.title) == ("log", "the certificate CN=worker in kafka.cert_file")


def test_a_worker_warns_ahead_and_takes_a_renewed_file_by_itself(deploy, tmp_path):
    (file := tmp_path / "server.pem").write_text(dated_certificate("server", -335, 30))
    live = Live(deploy, monitor() + FEED, log="embedded")
    worker = live.start_here().ready()
    assert not faults(worker, "feed")
    live.clock.shift = 3 * DAY
    assert fault(worker, "feed", "expires on")["severity"] == "open"

    file.write_text("half of a")
    assert "earlier certificates serve on" in fault(worker, "feed", "cannot load cert_file")["text"]
    file.write_text(dated_certificate("server", *FINE))
    worker.until(lambda: not faults(worker, "feed"), "the renewal")

    def send():
        with suppress(ssl.SSLError), Line(worker.mllp_port, ssl.create_default_context(cafile=file)) as line:
            return line.send(message())

    assert worker.beside(send) == "AA"


def test_check_and_the_drill_fail_once_it_has_expired(deploy, tmp_path):
    (file := tmp_path / "server.pem").write_text(dated_certificate("server", *SOON))
    live = Live(deploy, monitor() + FEED, log="embedded")
    live.start().ready()
    assert "warning: the certificate CN=server" in live.deployment.command("check")[1]
    assert live.deployment.json("drill")[-1]["step"] == "certificate"
    file.write_text(dated_certificate("server", *OVER))
    assert "expired on" in live.deployment.command("check", status=2)[1]
    assert "certificate ed: the certificate CN=server" in live.deployment.command("drill", status=1)[0]
