"""Signing in to Kafka. Every client, of whichever library, takes its options from here."""

from __future__ import annotations

import asyncio
import ssl
import threading
from collections.abc import Callable
from typing import Any

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.metadata import MetadataRequest

from streamscan.base.errors import InputError
from streamscan.config.kafka import KafkaSettings
from streamscan.service.log.kafka import kerberos
from streamscan.service.log.kafka.key_files import read_secret, trusting
from streamscan.service.log.kafka.msk import MskSigner
from streamscan.service.log.kafka.oauth import TokenEndpoint
from streamscan.service.log.kafka.tokens import AsyncProvider, BlockingProvider, Issuer, IssuerDown, Tokens

_ISSUERS: dict[str, Callable[[KafkaSettings], Issuer]] = {
    "OAUTHBEARER": TokenEndpoint,
    "AWS_MSK_IAM": MskSigner,
}
"""Where each mechanism gets its tokens. To the brokers, all of them are OAUTHBEARER."""

_TOKENS: dict[KafkaSettings, Tokens] = {}
_FINDING_TOKENS = threading.Lock()


class Unreachable(InputError):
    """No broker answers, or nobody who issues tokens or tickets. Unlike a wrong password, that may pass."""


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    """Keyword arguments for aiokafka's clients."""
    return {"bootstrap_servers": settings.brokers, "client_id": "streamscan", **security(settings)}


def blocking_options(settings: KafkaSettings) -> dict[str, Any]:
    """Keyword arguments for kafka-python's clients."""
    options = client_options(settings)
    if settings.sasl in _ISSUERS:
        options["sasl_oauth_token_provider"] = BlockingProvider(_tokens(settings), settings.oauth_extensions)
    return options


def security(settings: KafkaSettings) -> dict[str, Any]:
    """The options that concern TLS and SASL, as aiokafka takes them. Nothing is asked of the network yet."""
    transport = "SSL" if settings.tls else "PLAINTEXT"
    options = {"security_protocol": transport, "ssl_context": _tls(settings) if settings.tls else None}
    if not settings.sasl:
        return options
    return options | {"security_protocol": f"SASL_{transport}"} | _sasl(settings)


def _sasl(settings: KafkaSettings) -> dict[str, Any]:
    if settings.sasl in _ISSUERS:
        provider = AsyncProvider(_tokens(settings), settings.oauth_extensions)
        return {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": provider}
    if settings.sasl == "GSSAPI":
        kerberos.prepare(settings.kerberos_keytab_file)
        return {
            "sasl_mechanism": "GSSAPI",
            "sasl_kerberos_service_name": settings.kerberos_service or "kafka",
        }
    if not settings.username:
        raise InputError("kafka.sasl needs kafka.username, or STREAMSCAN_KAFKA__USERNAME")
    return {
        "sasl_mechanism": settings.sasl,
        "sasl_plain_username": settings.username,
        "sasl_plain_password": read_secret(settings.password, settings.password_file, "password"),
    }


def _tokens(settings: KafkaSettings) -> Tokens:
    """One for all clients that have these settings."""
    with _FINDING_TOKENS:
        if settings not in _TOKENS:
            _TOKENS[settings] = Tokens(_ISSUERS[str(settings.sasl)](settings))
        return _TOKENS[settings]


def _tls(settings: KafkaSettings) -> ssl.SSLContext:
    context = trusting(settings.ca_file, "kafka.ca_file")
    if settings.cert_file:
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError as error:
            cause = f"cannot load kafka.cert_file and its unencrypted key as PEM: {error.strerror}"
            raise InputError(cause, settings.cert_file) from None
    return context


async def sign_in(settings: KafkaSettings) -> None:
    """Returns once one broker has let us in. The clients themselves only say that they found none."""
    options = security(settings)
    if settings.sasl in _ISSUERS:
        try:
            await asyncio.to_thread(_tokens(settings).current)
        except IssuerDown as error:
            raise Unreachable(str(error)) from None
    failures = []
    for broker in settings.brokers:
        try:
            await _ask_for_metadata(broker, options)
            return
        except ConnectionRefusedError:
            failures.append(f"{broker}: connection refused")
        except (OSError, errors.KafkaError) as error:
            if mistake := _mistake(error, broker, settings):
                raise InputError(mistake) from None
            if isinstance(error, kerberos.NoTicket):
                raise Unreachable(str(error)) from None
            failures.append(f"{broker}: {str(error) or type(error).__name__}")
    raise Unreachable(
        f"cannot reach Kafka ({'; '.join(failures)}). Is it running, and do kafka.bootstrap, kafka.tls and "
        "kafka.sasl match its listener?"
    )


async def _ask_for_metadata(broker: str, options: dict[str, Any]) -> None:
    host, _, port = broker.rpartition(":")
    connection = _Connection(host.strip("[]"), int(port), request_timeout_ms=10_000, **options)
    try:
        await connection.connect()
        await connection.send(MetadataRequest([]))
    finally:
        connection.close()


class _Connection(AIOKafkaConnection):
    """Notices that a token was refused. aiokafka takes the refusal for a welcome, and is then cut off."""

    def authenticator_oauth(self) -> _ReadsTheAnswer:
        return _ReadsTheAnswer(super().authenticator_oauth())


class _ReadsTheAnswer:
    """An OAUTHBEARER exchange. The broker accepts a token with an empty answer (RFC 7628)."""

    def __init__(self, exchange: Any) -> None:
        self._exchange = exchange

    async def step(self, answer: bytes | None) -> Any:
        if answer:
            raise errors.SaslAuthenticationFailed
        return await self._exchange.step(answer)


def _mistake(error: Exception, broker: str, settings: KafkaSettings) -> str | None:
    """What to mend, unless the failure may pass."""
    if isinstance(error, errors.UnsupportedSaslMechanismError):
        return f"Kafka at {broker} does not offer {settings.sasl}; mend kafka.sasl"
    if isinstance(error, errors.IllegalSaslStateError):
        return f"Kafka at {broker} does not use SASL; remove kafka.sasl"
    if isinstance(error, errors.SaslAuthenticationFailed | errors.AuthenticationFailedError):
        return f"authentication failed: Kafka at {broker} refused {_what_was_refused(settings)}"
    if isinstance(error, kerberos.NoTicket) and not error.may_pass(settings.kerberos_keytab_file):
        return (
            f"{error}. Mend kafka.kerberos_keytab_file or run kinit; and check krb5.conf, "
            "kafka.kerberos_service and the broker's name in kafka.bootstrap"
        )
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"cannot trust the TLS certificate of Kafka at {broker} ({error.verify_message}); "
            "mend kafka.ca_file or the broker's name in kafka.bootstrap"
        )
    if not _objects_to_our_certificate(error):
        return None
    if not settings.cert_file:
        return f"Kafka at {broker} wants a client certificate; set kafka.cert_file and kafka.key_file"
    return (
        f"Kafka at {broker} refused the client certificate; kafka.cert_file must be in date, "
        "and signed by an authority that the broker trusts"
    )


def _what_was_refused(settings: KafkaSettings) -> str:
    """The broker's own words are left out, as they could quote what we sent."""
    if settings.sasl == "OAUTHBEARER":
        return (
            f"the token of the client {settings.oauth_client_id!r}; check kafka.oauth_scope and "
            "kafka.oauth_extensions, and the issuer and audience that the broker expects"
        )
    if settings.sasl == "AWS_MSK_IAM":
        return (
            "the AWS credentials; check kafka.aws_region, and that their policy allows kafka-cluster:Connect"
        )
    if settings.sasl == "GSSAPI":
        return "the Kerberos ticket; check kafka.kerberos_service, and that the broker accepts our principal"
    return f"the user {settings.username!r} with {settings.sasl}; mend kafka.username or the password"


def _objects_to_our_certificate(error: Exception) -> bool:
    """With TLS 1.3 the broker's alert comes after the handshake, as the cause of a lost connection."""
    alert = error if isinstance(error, ssl.SSLError) else error.__cause__
    if not isinstance(alert, ssl.SSLError):
        return False
    _, _, objection = (alert.reason or "").partition("_ALERT_")
    return "CERTIFICATE" in objection or objection == "UNKNOWN_CA"
