"""Every client against a SASL_SSL listener."""

import subprocess

import pytest

from streamscan.config.kafka import KafkaSettings
from streamscan.errors import InputError
from streamscan.service.client import connect
from tests.service import town
from tools.broker import Broker

PASSWORD = "correct-horse"
CONFIG = 'clock = "manual"\n' + town.monitor("all", history=7, calibration="model")
_LOGIN = "org.apache.kafka.common.security"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The listener's address, and the certificate that it signed for itself."""
    folder = tmp_path_factory.mktemp("secured")
    key, certificate, both = (folder / name for name in ("key.pem", "certificate.pem", "both.pem"))
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    both.write_text(key.read_text() + certificate.read_text())
    listener = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": both,
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "plain.sasl.jaas.config": f'{_LOGIN}.plain.PlainLoginModule required user_scout="{PASSWORD}";',
        "scram-sha-512.sasl.jaas.config": f"{_LOGIN}.scram.ScramLoginModule required;",
    }
    properties = {f"listener.name.sasl_ssl.{name}": value for name, value in listener.items()}
    with Broker(
        folder, secure=properties, scram=[f"SCRAM-SHA-512=[name=scout,password={PASSWORD}]"]
    ) as broker:
        yield broker.secure_bootstrap, certificate


pytestmark = pytest.mark.xdist_group("secured")


def test_the_worker_and_the_commands_sign_in(deploy, secured, tmp_path):
    bootstrap, certificate = secured
    (tmp_path / "password").write_text(PASSWORD + "\n")
    deployment = deploy(
        CONFIG, bootstrap, KAFKA__TLS="true", KAFKA__CA_FILE=certificate, KAFKA__USERNAME="scout"
    )
    scram = {"KAFKA__SASL": "SCRAM-SHA-512", "KAFKA__PASSWORD_FILE": "password"}
    plain = {"KAFKA__SASL": "PLAIN", "KAFKA__PASSWORD": PASSWORD}

    worker = deployment.start("--log-level", "debug", **scram)
    cases = town.write_cases(tmp_path / "cases.csv", town.counts(12, outbreaks=[(10, 3, 50)]))
    deployment.command("send", cases, "--replay", **plain)
    assert any("r03" in alarm["regions"] for alarm in deployment.json("alarms", **scram))

    impostor = deployment.start(**plain | {"KAFKA__PASSWORD": "wrong-horse"})
    assert impostor.process.wait(120) == 2
    assert "refused the user 'scout'" in impostor.logs()[-1]["message"]
    assert "horse" not in worker.log_file.read_text() + impostor.log_file.read_text()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"password": "wrong"}, "refused the user 'scout' with SCRAM-SHA-512"),
        ({"username": "stranger"}, "refused the user 'stranger'"),
        ({"sasl": "SCRAM-SHA-256"}, "does not offer SCRAM-SHA-256"),
        ({"ca_file": None}, "cannot trust the TLS certificate"),
        ({"ca_file": __file__}, "cannot load kafka.ca_file"),
        ({"password": None}, "needs kafka.password_file"),
        ({"password": None, "password_file": "absent"}, "cannot read kafka.password_file"),
        ({"tls": False, "ca_file": None}, "kafka.tls and kafka.sasl match"),
        ({"sasl": None, "username": None, "password": None}, "kafka.tls and kafka.sasl match"),
    ],
)
def test_each_mistake_is_named(secured, mistake, message):
    right = {"bootstrap": secured[0], "tls": True, "ca_file": secured[1], "sasl": "SCRAM-SHA-512"}
    settings = KafkaSettings(**right | {"username": "scout", "password": PASSWORD} | mistake)
    with pytest.raises(InputError, match=message), connect(settings):
        pass
