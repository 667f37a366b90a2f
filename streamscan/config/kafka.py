"""The `[kafka]` table of the configuration."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationInfo, field_validator, model_validator

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?")


class Retention(BaseModel):
    """Days for which Kafka keeps each topic that the worker creates."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    events: float = Field(7, gt=0, description="Feed topics, which hold messages as they were sent.")
    cases: float | None = Field(None, gt=0, description="The case log. Default: from the longest look-back.")
    dead_letters: float = Field(14, gt=0, description="Refused messages, as they were sent.")
    alarms: float = Field(365, gt=0, description="Alarms and feed notices.")


class KafkaSettings(BaseModel):
    """Where the brokers are, how to sign in, and how to lay out new topics.

    Relative paths start at the `base` folder of the validation context, if there is one.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    bootstrap: str = Field("127.0.0.1:9092", description="Brokers as host:port, separated by commas.")
    prefix: str = Field(
        "streamscan",
        pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,199}$",
        description="Starts the name of every topic and consumer group.",
    )
    partitions: int = Field(6, ge=1, le=1000, description="Of new topics; the most workers that share work.")
    replication: int | None = Field(None, ge=1, description="Of new topics. Default: the broker's.")
    retention: Retention = Retention()
    max_record_bytes: int = Field(
        16 << 20, ge=1 << 20, le=64 << 20, description="`max.message.bytes` of scans, alarms and progress."
    )
    segment_hours: float = Field(
        12, gt=0, le=24 * 365, description="`segment.ms`: the longest that a record outlives its retention."
    )
    session_timeout: float = Field(
        15, ge=1, le=300, description="Seconds of silence after which others take over a worker's share."
    )

    tls: bool = Field(False, description="Encrypt, and verify the brokers' certificates.")
    ca_file: Path | None = Field(None, description="PEM authorities to trust. Default: the system's.")
    cert_file: Path | None = Field(None, description="PEM client certificate, for mutual TLS.")
    key_file: Path | None = Field(None, description="Its unencrypted key, unless `cert_file` holds it.")

    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None

    @field_validator("bootstrap", mode="before")
    @classmethod
    def _addresses(cls, value: Any) -> str:
        addresses = []
        for address in value if isinstance(value, list) else str(value).split(","):
            found = _ADDRESS.fullmatch(str(address).strip())
            if not found or not 0 < int(found[2] or 9092) < 65536:
                raise ValueError("write each broker as host:port, such as kafka-1:9092,kafka-2:9092")
            addresses.append(f"{found[1]}:{found[2] or 9092}")
        if not addresses:
            raise ValueError("name at least one broker")
        return ",".join(addresses)

    @field_validator("sasl", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.upper() or None if isinstance(value, str) else value

    @field_validator("ca_file", "cert_file", "key_file", "password_file")
    @classmethod
    def _beside_the_file(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        return path and Path((info.context or {}).get("base", ""), path.expanduser())

    @model_validator(mode="after")
    def _complete(self) -> KafkaSettings:
        if not self.tls and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError("ca_file, cert_file and key_file need tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if not self.sasl and (self.username or self.password or self.password_file):
            raise ValueError("a username or password needs sasl: PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512")
        return self

    @property
    def brokers(self) -> list[str]:
        return self.bootstrap.split(",")
