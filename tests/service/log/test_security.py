"""Every client against every way of signing in. One broker has a listener for each."""

import asyncio
import os
import time
from contextlib import ExitStack
from functools import partial

import kafka.errors
import pytest
from aiokafka import AIOKafkaClient
from aiokafka.errors import KafkaError as AioKafkaError
from kafka import KafkaAdminClient

from streamscan.base.errors import InputError
from streamscan.config import Config
from streamscan.config.kafka import KafkaSettings
from streamscan.service.log import connect
from streamscan.service.log.kafka.access import Unreachable, blocking_options, client_options, sign_in
from tests.service import town
from tests.service.deployment import until
from tests.service.log.gateway import Gateway, signed_for_msk
from tests.service.log.issuers import ISSUER, SECRET, Certificate, IdentityProvider, Realm, jwks
from tests.service.log.offline_aws import KEY_ID, SECRET_KEY, aws  # noqa: F401
from tools.broker import Broker, reserved_ports

PASSWORD = "correct-horse"
CONFIG = 'clock = "manual"\n' + town.monitor("all", history=7, calibration="model")
SESSION_SECONDS = 4
_LOGIN = "org.apache.kafka.common.security"

pytestmark = [pytest.mark.xdist_group("secured"), pytest.mark.usefixtures("aws")]


class Secured:
    """The broker, and what its listeners trust."""

    def __init__(self, folder, stack):
        self.certificate, self.client, self.stranger = (
            Certificate(folder, name) for name in ("broker", "client", "stranger")
        )
        self.realm = Realm(folder)
        self.realm.start()
        stack.callback(self.realm.stop)
        self.keytab = self.realm.keytab("scout")
        keys = folder / "jwks.json"
        keys.write_text(jwks(self.certificate))
        (gateway_port,) = reserved_ports(1)
        broker = Broker(
            folder,
            secure=_of_listener("SASL_SSL", _PASSWORDS),
            scram=[f"SCRAM-SHA-512=[name=scout,password={PASSWORD}]"],
            listeners={"MUTUAL": "SSL", "OAUTH": "SASL_SSL", "KERBEROS": "SASL_SSL", "RELAYED": "PLAINTEXT"},
            advertised={"RELAYED": f"127.0.0.1:{gateway_port}"},
            settings={
                "ssl.keystore.type": "PEM",
                "ssl.keystore.location": self.certificate.both,
                **_of_listener("MUTUAL", _mutual(self.client)),
                **_of_listener("OAUTH", _oauth(keys)),
                **_of_listener("KERBEROS", _kerberos(self.realm.keytab("kafka/127.0.0.1"))),
            },
            java_properties={
                "java.security.krb5.conf": self.realm.config,
                "org.apache.kafka.sasl.oauthbearer.allowed.urls": f"file:{keys}",
            },
        )
        stack.enter_context(broker)
        self.gateway = stack.enter_context(
            Gateway(gateway_port, broker.addresses["RELAYED"], self.certificate)
        )
        self.addresses = broker.addresses | {"RELAYED": self.gateway.address}

    def listener(self, name):
        return {"bootstrap": self.addresses[name], "tls": True, "ca_file": self.certificate.file}


def _of_listener(name, properties):
    return {f"listener.name.{name.lower()}.{key}": value for key, value in properties.items()}


_PASSWORDS = {
    "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
    "plain.sasl.jaas.config": f'{_LOGIN}.plain.PlainLoginModule required user_scout="{PASSWORD}";',
    "scram-sha-512.sasl.jaas.config": f"{_LOGIN}.scram.ScramLoginModule required;",
}


def _mutual(client):
    return {
        "ssl.client.auth": "required",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": client.file,
    }


def _oauth(keys):
    package = f"{_LOGIN}.oauthbearer"
    return {
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "oauthbearer.sasl.jaas.config": f"{package}.OAuthBearerLoginModule required;",
        "oauthbearer.sasl.server.callback.handler.class": f"{package}.OAuthBearerValidatorCallbackHandler",
        "oauthbearer.connections.max.reauth.ms": 3_600_000,  # so a session ends when its token does
        # Without this one, Kafka 4.1.0 checks neither the signature nor the audience.
        "sasl.oauthbearer.jwt.validator.class": f"{package}.BrokerJwtValidator",
        "sasl.oauthbearer.jwks.endpoint.url": f"file:{keys}",
        "sasl.oauthbearer.expected.issuer": ISSUER,
        "sasl.oauthbearer.expected.audience": "kafka",
        "sasl.oauthbearer.clock.skew.seconds": 0,
    }


def _kerberos(keytab):
    keys = f'useKeyTab=true storeKey=true keyTab="{keytab}" principal="kafka/127.0.0.1@STREAMSCAN.TEST"'
    return {
        "sasl.enabled.mechanisms": "GSSAPI",
        "sasl.kerberos.service.name": "kafka",
        "gssapi.sasl.jaas.config": f"com.sun.security.auth.module.Krb5LoginModule required {keys};",
    }


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with ExitStack() as stack:
        yield Secured(tmp_path_factory.mktemp("secured"), stack)


def deploy_with(deploy, settings):
    variables = {f"KAFKA__{key.upper()}": value for key, value in settings.items()}
    return deploy(CONFIG, settings["bootstrap"], **variables)


def finds_an_outbreak(deployment):
    """That takes all three libraries: kafka-python sends, aiokafka takes in, and Faust hands out the scans."""
    cases = town.write_cases(deployment.folder / "cases.csv", town.counts(12, outbreaks=[(10, 3, 50)]))
    deployment.command("send", cases, "--replay")
    return any("r03" in alarm["regions"] for alarm in deployment.json("alarms"))


def refusal(settings):
    """The words of an error that ends a worker's wait."""
    with pytest.raises(InputError) as raised:
        asyncio.run(sign_in(KafkaSettings(**settings)))
    assert not isinstance(raised.value, Unreachable), raised.value
    return str(raised.value)


def fails_as_kafka_does(settings):
    """Neither library lets out an error that the worker would not wait through."""

    async def bootstrap():
        await AIOKafkaClient(**client_options(settings)).bootstrap()

    with pytest.raises((AioKafkaError, OSError)):
        asyncio.run(bootstrap())
    with pytest.raises(kafka.errors.KafkaError):
        KafkaAdminClient(**blocking_options(settings), bootstrap_timeout_ms=500)


# Passwords


def test_the_worker_and_the_commands_sign_in(deploy, secured, tmp_path):
    bootstrap, certificate = secured.addresses["SASL_SSL"], secured.certificate.file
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
    right = secured.listener("SASL_SSL") | {"sasl": "SCRAM-SHA-512"}
    settings = KafkaSettings(**right | {"username": "scout", "password": PASSWORD} | mistake)
    with pytest.raises(InputError, match=message), connect(Config.model_construct(kafka=settings)):
        pass


# Mutual TLS


def test_a_client_certificate_signs_in(deploy, secured):
    certificate = {"cert_file": secured.client.file, "key_file": secured.client.key}
    deployment = deploy_with(deploy, secured.listener("MUTUAL") | certificate)
    deployment.start()
    assert finds_an_outbreak(deployment)


def test_a_missing_or_untrusted_client_certificate_is_named(secured):
    listener = secured.listener("MUTUAL")
    assert "wants a client certificate; set kafka.cert_file" in refusal(listener)
    assert "refused the client certificate" in refusal(listener | {"cert_file": secured.stranger.both})


# OAuth


@pytest.fixture
def provider(secured):
    with IdentityProvider(secured.certificate) as provider:
        yield provider


@pytest.fixture
def oauth(secured, provider):
    return secured.listener("OAUTH") | {
        "sasl": "OAUTHBEARER",
        "oauth_token_url": provider.url,
        "oauth_ca_file": secured.certificate.file,
        "oauth_client_id": "scout",
        "oauth_client_secret": SECRET,
        "oauth_scope": "kafka",
    }


def test_a_worker_outlasts_its_tokens_and_their_issuer(deploy, provider, oauth):
    deployment = deploy_with(deploy, oauth)
    provider.seconds, provider.answer = SESSION_SECONDS, (503, b"", {})
    worker = deployment.start("--log-level", "debug")
    waiting = worker.until(lambda: worker.logs("waiting for Kafka"), "the first failure")
    assert "token endpoint" in waiting[0]["error"]
    provider.answer = None
    worker.ready()

    # Only a client whose session the broker has ended needs a token, and says that it cannot connect.
    for answer, words in ((503, b"", {}), "answered 503"), ((401, b"", {}), "kafka.oauth_client_secret"):
        provider.answer, before = answer, len(worker.logs())
        worker.until(lambda: words in str(worker.logs()[before:]), words)  # noqa: B023
    worker.until(lambda: worker.logs("Unable connect"), "a session to end")
    provider.seconds, provider.answer = 600, None

    assert finds_an_outbreak(deployment)
    worker.ready()
    log = worker.log_file.read_text()
    assert "staple" not in log
    assert not any(token.rpartition(".")[2] in log for token in provider.issued)


def test_a_command_outlasts_its_token(provider, oauth):
    provider.seconds = SESSION_SECONDS
    with KafkaAdminClient(**blocking_options(KafkaSettings(**oauth))) as client:
        provider.seconds = 600
        client.list_topics()
        until(lambda: len(provider.issued) > 1, "the idle client to sign in again", timeout=60)
        time.sleep(2)
        client.list_topics()


def test_a_token_that_the_broker_refuses_is_named(secured, provider, oauth):
    assert "refused the token of the client 'scout'" in refusal(oauth | {"oauth_scope": "another-audience"})
    provider.signing_key = secured.stranger.key
    assert "refused the token of the client 'scout'" in refusal(oauth)


def test_a_listener_without_oauth_is_named(secured, oauth):
    assert "does not offer OAUTHBEARER" in refusal(oauth | secured.listener("SASL_SSL"))


def test_a_secret_that_is_refused_later_is_trouble_with_kafka(oauth):
    fails_as_kafka_does(KafkaSettings(**oauth | {"oauth_client_secret": "revoked"}))


def test_extensions_go_with_the_one_token(secured, provider, oauth):
    extensions = {"logicalCluster": "lkc-1", "identityPoolId": "pool-2"}
    secured.gateway.accepts, secured.gateway.extensions = provider.issued.__contains__, []
    for listener in ("OAUTH", "RELAYED"):
        settings = KafkaSettings(**oauth | secured.listener(listener), oauth_extensions=extensions)
        with (
            connect(Config.model_construct(kafka=settings)),
            KafkaAdminClient(**blocking_options(settings)) as client,
        ):
            client.list_topics()
    assert len(secured.gateway.extensions) > 1
    assert all(sent == extensions for sent in secured.gateway.extensions)
    assert len(provider.issued) == 2


# Amazon MSK, against a stand-in


@pytest.fixture
def msk(secured):
    secured.gateway.accepts = partial(
        signed_for_msk, key_id=KEY_ID, secret_key=SECRET_KEY, region="us-east-2"
    )
    return secured.listener("RELAYED") | {"sasl": "AWS_MSK_IAM", "aws_region": "us-east-2"}


def test_aws_credentials_sign_in(deploy, msk):
    deployment = deploy_with(deploy, msk)
    deployment.start()
    assert finds_an_outbreak(deployment)


def test_refused_aws_credentials_are_named(msk, monkeypatch):
    assert "refused the AWS credentials; check kafka.aws_region" in refusal(msk | {"aws_region": "eu-west-1"})
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another")
    assert "refused the AWS credentials" in refusal(msk | {"prefix": "with-no-token-yet"})


# Kerberos


@pytest.fixture
def kerberos(secured, monkeypatch):
    for name, value in secured.realm.environment.items():
        monkeypatch.setenv(name, value)
    return secured.listener("KERBEROS") | {"sasl": "GSSAPI"}


def test_a_keytab_signs_in(deploy, secured, kerberos):
    deployment = deploy_with(deploy, kerberos | {"kerberos_keytab_file": secured.keytab})
    deployment.start()
    assert finds_an_outbreak(deployment)
    assert not os.path.exists(secured.realm.environment["KRB5CCNAME"].removeprefix("FILE:"))


def test_a_ticket_from_kinit_signs_in(secured, kerberos, monkeypatch, tmp_path):
    secured.realm.run("kinit", "-k", "-t", secured.keytab, "-c", tmp_path / "tickets", "scout")
    monkeypatch.setenv("KRB5CCNAME", str(tmp_path / "tickets"))
    asyncio.run(sign_in(KafkaSettings(**kerberos)))


def test_a_keytab_replaces_an_expired_ticket_unless_the_kdc_is_away(secured, kerberos):
    keytab = secured.realm.keytab("brief", "-maxlife", "3 seconds")
    settings = KafkaSettings(**kerberos, kerberos_keytab_file=keytab)
    for _ in range(2):
        asyncio.run(sign_in(settings))
        time.sleep(4)
    with secured.realm.away():
        with pytest.raises(Unreachable, match="Ticket expired"):
            asyncio.run(sign_in(settings))
        fails_as_kafka_does(settings)


def test_a_kdc_that_is_away_is_waited_for(secured, kerberos):
    settings = KafkaSettings(**kerberos, kerberos_keytab_file=secured.realm.keytab("early"))
    with secured.realm.away(), pytest.raises(Unreachable, match="Cannot contact any KDC"):
        asyncio.run(sign_in(settings))
    asyncio.run(sign_in(settings))


def test_each_mistake_with_kerberos_is_named(secured, kerberos):
    assert "or run kinit" in refusal(kerberos)
    assert "cannot read kafka.kerberos_keytab_file" in refusal(kerberos | {"kerberos_keytab_file": "absent"})
    unknown_service = {"kerberos_keytab_file": secured.keytab, "kerberos_service": "other"}
    assert "not found in Kerberos database" in refusal(kerberos | unknown_service)
    stale = secured.realm.keytab("stale")
    secured.realm.run("kadmin.local", "-p", "admin", "cpw", "-randkey", "stale")
    assert "Mend kafka.kerberos_keytab_file" in refusal(kerberos | {"kerberos_keytab_file": stale})
