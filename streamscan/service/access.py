"""Signing in to Kafka. Every client, of whichever library, takes its options from here."""

from __future__ import annotations

import ssl
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn
from aiokafka.protocol.metadata import MetadataRequest

from streamscan.config.kafka import KafkaSettings
from streamscan.errors import InputError


class Unreachable(InputError):
    """No broker answers. Unlike a wrong password, that may pass."""


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    """Keyword arguments for aiokafka's clients."""
    return {"bootstrap_servers": settings.brokers, "client_id": "streamscan", **security(settings)}


def blocking_options(settings: KafkaSettings) -> dict[str, Any]:
    """Keyword arguments for kafka-python's clients."""
    return client_options(settings)


def security(settings: KafkaSettings) -> dict[str, Any]:
    transport = "SSL" if settings.tls else "PLAINTEXT"
    options = {"security_protocol": transport, "ssl_context": _tls(settings) if settings.tls else None}
    if not settings.sasl:
        return options
    if not settings.username:
        raise InputError("kafka.sasl needs kafka.username, or STREAMSCAN_KAFKA__USERNAME")
    return options | {
        "security_protocol": f"SASL_{transport}",
        "sasl_mechanism": settings.sasl,
        "sasl_plain_username": settings.username,
        "sasl_plain_password": _password(settings),
    }


def _password(settings: KafkaSettings) -> str:
    if settings.password_file:
        try:
            return settings.password_file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
            raise InputError(f"cannot read kafka.password_file: {cause}", settings.password_file) from None
    if not settings.password:
        raise InputError("kafka.sasl needs kafka.password_file, or STREAMSCAN_KAFKA__PASSWORD")
    return settings.password.get_secret_value()


def _tls(settings: KafkaSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"cannot load kafka.ca_file as PEM: {error.strerror}", settings.ca_file) from None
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
    failures = []
    for broker in settings.brokers:
        host, _, port = broker.rpartition(":")
        try:
            connection = await create_conn(host.strip("[]"), int(port), request_timeout_ms=10_000, **options)
            try:
                await connection.send(MetadataRequest([]))
            finally:
                connection.close()
            return
        except errors.UnsupportedSaslMechanismError:
            raise InputError(f"Kafka at {broker} does not offer {settings.sasl}; mend kafka.sasl") from None
        except errors.IllegalSaslStateError:
            raise InputError(f"Kafka at {broker} does not use SASL; remove kafka.sasl") from None
        except (errors.SaslAuthenticationFailed, errors.AuthenticationFailedError):
            raise InputError(
                f"authentication failed: Kafka at {broker} refused the user {settings.username!r} with "
                f"{settings.sasl}; mend kafka.username or the password"
            ) from None
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"cannot trust the TLS certificate of Kafka at {broker} ({error.verify_message}); "
                "mend kafka.ca_file or the broker's name in kafka.bootstrap"
            ) from None
        except ConnectionRefusedError:
            failures.append(f"{broker}: connection refused")
        except (OSError, errors.KafkaError) as error:
            failures.append(f"{broker}: {str(error) or type(error).__name__}")
    raise Unreachable(
        f"cannot reach Kafka ({'; '.join(failures)}). Is it running, and do kafka.bootstrap, kafka.tls and "
        "kafka.sasl match its listener?"
    )
