"""Kerberos. The system's library gets and renews the tickets, and each Kafka library does its own exchange."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import aiokafka.conn
import kafka.errors
from kafka.net.sasl import register_sasl_mechanism
from kafka.net.sasl.gssapi import SaslMechanismGSSAPI

from streamscan.base.errors import InputError

_KDC_UNREACHABLE = 2529639068
_KDC_NOT_RESOLVED = 2529639132
_KDC_UNAVAILABLE = 2529638941
_TICKET_EXPIRED = 2529638944


class NoTicket(ConnectionError):
    """Kerberos could not vouch for us to a broker."""

    def __init__(self, error: Any) -> None:
        reasons = error.get_all_statuses(error.min_code, False) if error.min_code else [str(error)]
        super().__init__(f"Kerberos gave no ticket for Kafka ({'; '.join(reasons)})")
        self._code = error.min_code

    def may_pass(self, keytab: Path | None) -> bool:
        """Whether the KDC was away. With a keytab, that is also why a ticket expires without a successor."""
        if self._code == _TICKET_EXPIRED:
            return keytab is not None
        return self._code in (_KDC_UNREACHABLE, _KDC_NOT_RESOLVED, _KDC_UNAVAILABLE)


def prepare(keytab: Path | None) -> None:
    """Readies the whole process, since neither Kafka library takes credentials or an exchange as an option."""
    try:
        import gssapi  # noqa: F401
    except (ImportError, OSError):
        raise InputError(
            'kafka.sasl = "GSSAPI" needs the extra `kerberos`: install a C compiler and the Kerberos headers '
            "(Debian: libkrb5-dev), then run pip install '.[kerberos]' in streamscan's source, or pip install gssapi"
        ) from None
    aiokafka.conn.SaslGSSAPIAuthenticator = _AsyncExchange
    register_sasl_mechanism("GSSAPI", _BlockingExchange, overwrite=True)
    if keytab:
        _use(keytab)


def _use(keytab: Path) -> None:
    """The tickets stay in memory, apart from any that the user has from `kinit`."""
    try:
        keytab.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read kafka.kerberos_keytab_file: {error.strerror}", keytab) from None
    path = keytab.absolute()
    variables = {
        "KRB5_CLIENT_KTNAME": f"FILE:{path}",
        "KRB5CCNAME": f"MEMORY:streamscan-{hashlib.sha256(bytes(path)).hexdigest()[:16]}",
    }
    for name, value in variables.items():
        if os.environ.get(name) != value:  # Later on, other threads read the environment.
            os.environ[name] = value


class _AsyncExchange(aiokafka.conn.SaslGSSAPIAuthenticator):
    """aiokafka's exchange, failing as a connection does. A `GSSError` would end the client's own tasks."""

    async def step(self, payload: bytes | None) -> Any:
        from gssapi.exceptions import GSSError

        try:
            return await super().step(payload)
        except GSSError as error:
            raise NoTicket(error) from None


class _BlockingExchange(SaslMechanismGSSAPI):
    """kafka-python's exchange, failing with an error after which it tries again."""

    def __init__(self, **config: Any) -> None:
        with _as_connection_error():
            super().__init__(**config)

    def receive(self, auth_bytes: bytes) -> None:
        with _as_connection_error():
            super().receive(auth_bytes)


@contextmanager
def _as_connection_error() -> Iterator[None]:
    from gssapi.exceptions import GSSError

    try:
        yield
    except GSSError as error:
        raise kafka.errors.KafkaConnectionError(str(NoTicket(error))) from None
