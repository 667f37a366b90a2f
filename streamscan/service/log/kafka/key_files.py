"""Reads the secrets and authorities that `[kafka]` names, with errors that name the setting."""

from __future__ import annotations

import ssl
from pathlib import Path

from pydantic import SecretStr

from streamscan.base.errors import InputError


def read_secret(given: SecretStr | None, file: Path | None, key: str) -> str:
    """The value of `kafka.<key>`, or the text of `kafka.<key>_file`."""
    if file:
        try:
            return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
            raise InputError(f"cannot read kafka.{key}_file: {cause}", file) from None
    if not given:
        raise InputError(f"kafka.sasl needs kafka.{key}_file, or STREAMSCAN_KAFKA__{key.upper()}")
    return given.get_secret_value()


def trusting(ca_file: Path | None, setting: str) -> ssl.SSLContext:
    """Verifies servers by the authorities in the file, or else by the system's."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"cannot load {setting} as PEM: {error.strerror}", ca_file) from None
