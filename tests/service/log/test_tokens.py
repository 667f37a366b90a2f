"""Getting and keeping tokens, and the settings for signing in. No broker is needed."""

import asyncio
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor

import kafka.errors
import pytest
from pydantic import ValidationError

from streamscan.base.errors import InputError
from streamscan.config import load_config
from streamscan.config.kafka import KafkaSettings
from streamscan.service.log.kafka.access import (
    Unreachable,
    blocking_options,
    client_options,
    security,
    sign_in,
)
from streamscan.service.log.kafka.msk import MskSigner
from streamscan.service.log.kafka.oauth import TokenEndpoint
from streamscan.service.log.kafka.tokens import IssuerDown, Token, Tokens
from tests.service import town
from tests.service.log.gateway import signed_for_msk
from tests.service.log.issuers import SECRET, Certificate, IdentityProvider
from tests.service.log.offline_aws import KEY_ID, SECRET_KEY, aws  # noqa: F401
from tools.broker import free_ports

OAUTH = {"sasl": "OAUTHBEARER", "oauth_token_url": "https://login.test/token", "oauth_client_id": "scout"}
MSK = {"sasl": "AWS_MSK_IAM", "tls": True, "aws_region": "us-east-2"}

pytestmark = pytest.mark.usefixtures("aws")


class Counter:
    """Issues "1", "2" and so on, each good for 100 seconds of its own clock."""

    def __init__(self):
        self.now, self.asked, self.meanwhile = 0, 0, lambda: None
        self.tokens = Tokens(self, clock=lambda: self.now)

    def issue(self):
        self.asked += 1
        self.meanwhile()
        return Token(str(self.asked), 100)

    def at(self, now):
        self.now = now
        return self.tokens.current()


def raising(error):
    def fail(*_):
        raise error

    return fail


def test_a_token_is_kept_and_replaced_before_it_expires():
    issuer = Counter()
    assert [issuer.at(now) for now in (0, 74, 75, 149, 500)] == ["1", "1", "2", "2", "3"]


@pytest.mark.parametrize("error", [IssuerDown("down"), InputError("refused")])
def test_the_old_token_serves_while_it_lasts_and_the_issuer_is_spared(error):
    issuer = Counter()
    issuer.at(0)
    issuer.meanwhile = raising(error)
    assert [issuer.at(now) for now in (80, 81, 99)] == ["1", "1", "1"]
    with pytest.raises(type(error)):
        issuer.at(100)
    assert issuer.asked == 3
    issuer.meanwhile = lambda: None
    assert issuer.at(101) == "4"


def test_a_slow_renewal_holds_up_nobody_who_has_a_token():
    issuer, slow = Counter(), threading.Barrier(2, timeout=60)
    issuer.at(0)
    issuer.meanwhile = lambda: (slow.wait(), slow.wait())
    with ThreadPoolExecutor(1) as pool:
        renewal = pool.submit(issuer.at, 80)
        slow.wait()
        assert issuer.at(81) == "1"
        slow.wait()
        assert renewal.result() == "2"


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return Certificate(tmp_path_factory.mktemp("issuer"), "issuer")


@pytest.fixture
def provider(certificate):
    with IdentityProvider(certificate, tls=False) as provider:
        yield provider


def settings_for(provider, **changes):
    nobody = f"127.0.0.1:{free_ports(1)[0]}"
    ours = {"bootstrap": nobody, "oauth_token_url": provider.url, "oauth_client_secret": SECRET}
    return KafkaSettings(**OAUTH | ours | changes)


def test_all_clients_threads_and_loops_share_one_token(provider):
    settings = settings_for(provider)

    def ask(number):
        if number % 2:
            return blocking_options(settings.model_copy())["sasl_oauth_token_provider"].token()
        return asyncio.run(client_options(settings)["sasl_oauth_token_provider"].token())

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(ask, range(16))) == set(provider.issued)
    assert provider.requests == 1


@pytest.mark.parametrize(
    ("answer", "passes", "message"),
    [
        ((503, SECRET.encode(), {}), True, "answered 503"),
        ((429, {}, {}), True, "answered 429"),
        ((200, b'{"access_token": "staple', {"Content-Length": 500}), True, "IncompleteRead"),
        ((401, {"error": SECRET}, {}), False, "mend kafka.oauth_client_id or kafka.oauth_client_secret"),
        ((400, {"error": "invalid_client", "error_description": SECRET}, {}), False, "oauth_client_secret"),
        ((400, {"error": "invalid_scope"}, {}), False, "mend kafka.oauth_scope"),
        ((404, b"<html>", {}), False, "404 with no token; check kafka.oauth_token_url"),
        ((200, [SECRET], {}), False, "200 with no token"),
        ((200, {"access_token": "staple\x01auth=other"}, {}), False, "200 with no token"),
        ((302, b"", {"Location": "/elsewhere"}), False, "redirects"),
        ((307, b"", {"Location": "/elsewhere"}), False, "redirects"),
    ],
)
def test_each_answer_is_explained_and_none_is_quoted(provider, answer, passes, message):
    provider.answer, settings = answer, settings_for(provider)
    with pytest.raises(InputError, match=message) as at_the_start:
        asyncio.run(sign_in(settings))
    assert isinstance(at_the_start.value, Unreachable) == passes
    assert provider.requests == 1

    with pytest.raises(ConnectionError, match=message) as in_aiokafka:
        asyncio.run(client_options(settings)["sasl_oauth_token_provider"].token())
    with pytest.raises(kafka.errors.KafkaConnectionError, match=message) as in_kafka_python:
        blocking_options(settings)["sasl_oauth_token_provider"].token()
    for raised in (at_the_start, in_aiokafka, in_kafka_python):
        assert "staple" not in "".join(traceback.format_exception(raised.value))


def test_an_endpoint_that_is_down_is_waited_for(provider):
    closed = f"http://127.0.0.1:{free_ports(1)[0]}/token"
    with pytest.raises(Unreachable, match=r"cannot reach the token endpoint .*refused"):
        asyncio.run(sign_in(settings_for(provider, oauth_token_url=closed)))


@pytest.mark.parametrize(
    ("stated", "seconds"), [(3600, 3600), ("3599", 3599), (None, 60), (-1, 60), ("inf", 60)]
)
def test_the_lifetime_is_read_however_it_is_written(provider, stated, seconds):
    provider.answer = 200, {"access_token": "opaque", "expires_in": stated}, {}
    assert TokenEndpoint(settings_for(provider)).issue() == Token("opaque", seconds)


def test_a_private_authority_must_be_named(certificate):
    with IdentityProvider(certificate) as provider:
        with pytest.raises(InputError, match=r"cannot trust .* mend kafka\.oauth_ca_file"):
            TokenEndpoint(settings_for(provider)).issue()
        assert TokenEndpoint(settings_for(provider, oauth_ca_file=certificate.file)).issue()


def test_a_new_secret_in_the_file_needs_no_restart(provider, tmp_path):
    file = tmp_path / "secret"
    file.write_text(SECRET + "\n")
    endpoint = TokenEndpoint(settings_for(provider, oauth_client_secret=None, oauth_client_secret_file=file))
    assert endpoint.issue()
    provider.secret = "rotated"
    file.write_text("rotated")
    assert endpoint.issue()


def test_an_msk_token_is_signed_and_not_kept_for_long():
    token = MskSigner(KafkaSettings(**MSK)).issue()
    assert signed_for_msk(token.text, KEY_ID, SECRET_KEY, "us-east-2")
    assert token.seconds == 300


def test_missing_aws_credentials_are_named(monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(InputError, match=r"no AWS credentials \(none were found\)"):
        MskSigner(KafkaSettings(**MSK)).issue()


def test_an_outage_at_aws_may_pass_and_a_refusal_does_not(monkeypatch):
    from botocore.exceptions import ClientError, EndpointConnectionError

    def answer(code, status):
        return ClientError(
            {"Error": {"Code": code}, "ResponseMetadata": {"HTTPStatusCode": status}}, "AssumeRole"
        )

    for error, kind in (
        (EndpointConnectionError(endpoint_url="https://sts.test"), IssuerDown),
        (answer("InternalFailure", 500), IssuerDown),
        (answer("Throttling", 400), IssuerDown),
        (answer("AccessDenied", 403), InputError),
    ):
        monkeypatch.setattr(
            "aws_msk_iam_sasl_signer.MSKAuthTokenProvider.generate_auth_token", raising(error)
        )
        with pytest.raises(kind):
            MskSigner(KafkaSettings(**MSK)).issue()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (MSK | {"prefix": "bare"}, r"needs the extra `msk`.*pip install '\.\[msk\]'"),
        ({"sasl": "GSSAPI"}, r"needs the extra `kerberos`.*pip install '\.\[kerberos\]'"),
        (OAUTH, "needs kafka.oauth_client_secret_file, or STREAMSCAN_KAFKA__OAUTH_CLIENT_SECRET"),
        (OAUTH | {"oauth_client_secret_file": "absent"}, "cannot read kafka.oauth_client_secret_file"),
        (OAUTH | {"oauth_ca_file": __file__}, "cannot load kafka.oauth_ca_file"),
    ],
)
def test_what_is_missing_is_named_before_connecting(monkeypatch, settings, message):
    for module in ("gssapi", "aws_msk_iam_sasl_signer.MSKAuthTokenProvider"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=message):
        security(KafkaSettings(**settings))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sasl": "oauthbearer"}, "needs oauth_token_url and oauth_client_id"),
        (OAUTH | {"oauth_token_url": "http://login.test/token"}, "use https"),
        (OAUTH | {"oauth_token_url": "http://127.0.0.1.login.test/token"}, "use https"),
        (OAUTH | {"oauth_token_url": "https://scout:staple@login.test/token"}, "not in the URL"),
        (OAUTH | {"oauth_token_url": "https://login.test:port/token"}, "write a URL"),
        (OAUTH | {"oauth_token_url": "https://login..test/token"}, "write a URL"),
        (OAUTH | {"oauth_token_url": "login.test/token"}, "write a URL"),
        (OAUTH | {"oauth_client_secret": "staple", "oauth_client_secret_file": "file"}, "not both"),
        (OAUTH | {"oauth_extensions": {"auth": "x"}}, "a name of letters"),
        (OAUTH | {"oauth_extensions": {"pool": "a\x01b"}}, "a name of letters"),
        (OAUTH | {"oauth_extensions": "logicalCluster"}, "a name of letters"),
        (OAUTH | {"username": "scout"}, "a username or password needs sasl: PLAIN"),
        ({"oauth_client_secret": "staple"}, 'oauth_client_secret needs sasl = "OAUTHBEARER"'),
        ({"sasl": "PLAIN", "kerberos_service": "kafka"}, 'kerberos_service needs sasl = "GSSAPI"'),
        (MSK | {"tls": False}, "needs aws_region and tls = true"),
        (MSK | {"aws_region": None}, "needs aws_region"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message) as raised:
        KafkaSettings(**settings)
    assert "staple" not in str(raised.value)


def test_the_file_takes_a_table_of_extensions_and_relative_paths(tmp_path):
    table = "".join(f'{key} = "{value}"\n' for key, value in OAUTH.items())
    table += 'oauth_client_secret_file = "secret"\noauth_extensions = { logicalCluster = "lkc-1" }\n'
    settings = load_config(town.write_config(tmp_path, f"[kafka]\n{table}{town.monitor('all')}"), {}).kafka
    assert settings.oauth_client_secret_file == tmp_path / "secret"
    assert dict(settings.oauth_extensions) == {"logicalCluster": "lkc-1"}
