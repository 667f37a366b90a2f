"""The `[kafka]` table of the configuration."""

from __future__ import annotations

import re
from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from streamscan.base.settings import RelativePath, is_loopback

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?")

_KEYS_OF_MECHANISM = {
    "OAUTHBEARER": (
        "oauth_token_url",
        "oauth_client_id",
        "oauth_client_secret",
        "oauth_client_secret_file",
        "oauth_scope",
        "oauth_extensions",
        "oauth_ca_file",
    ),
    "AWS_MSK_IAM": ("aws_region",),
    "GSSAPI": ("kerberos_service", "kerberos_keytab_file"),
}
"""The mechanisms that take no username and password, and what they take instead."""


class TopicRetention(BaseModel):
    """Days for which Kafka keeps each topic that the worker creates."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    events: float = Field(7, gt=0, description="Feeds, which hold messages as they were sent.")
    cases: float | None = Field(
        None, gt=0, description="The case log; at least the longest look-back. Default: that plus 30."
    )
    dead_letters: float = Field(14, gt=0, description="Refused messages.")
    alarms: float = Field(365, gt=0, description="Alarms and feed notices.")


class KafkaSettings(BaseModel):
    """Where the brokers are, how to sign in, and how to lay out new topics.

    Relative paths start at the `base` folder of the validation context, if there is one.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    bootstrap: str = Field("127.0.0.1:9092", description="Brokers, in a list or separated by commas.")
    prefix: str = Field(
        "streamscan",
        pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,199}$",
        description="Starts the name of every topic and consumer group.",
    )
    partitions: int = Field(
        6,
        ge=1,
        le=1000,
        description="Of new feed topics and scan requests; the most workers that share work.",
    )
    shards: int = Field(
        1, ge=1, le=256, description="Of a new case log; the most workers that share the visits."
    )
    shard_groups: tuple[tuple[str, ...], ...] = Field(
        (), description="Lists of facilities, HL7 senders and FHIR feeds that must lie in one shard."
    )
    replication: int | None = Field(None, ge=1, description="Of new topics. Default: the broker's.")
    retention: TopicRetention = Field(
        TopicRetention(), description="The days for which new topics keep their records."
    )
    max_record_bytes: int = Field(
        16 << 20,
        ge=1 << 20,
        le=64 << 20,
        description="The largest record of new scan, alarm and progress topics.",
    )
    segment_hours: float = Field(
        12, gt=0, le=24 * 365, description="The longest that a record outlives its retention."
    )
    compression: Literal["gzip", "none"] = Field(
        "gzip", description="Of scans, alarms and the workers' notes."
    )
    session_timeout: float = Field(
        15, ge=1, le=300, description="Seconds of silence after which others take over a worker's share."
    )

    tls: bool = Field(False, description="Encrypt, and verify the brokers' certificates.")
    ca_file: RelativePath | None = Field(None, description="PEM authorities to trust. Default: the system's.")
    cert_file: RelativePath | None = Field(None, description="PEM client certificate, for mutual TLS.")
    key_file: RelativePath | None = Field(
        None, description="Its unencrypted key, unless `cert_file` holds it."
    )

    sasl: (
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM", "GSSAPI"] | None
    ) = Field(None, description="How to sign in.")
    username: str | None = Field(None, description="For PLAIN and SCRAM.")
    password: SecretStr | None = Field(None, description="Goes with `username`.")
    password_file: RelativePath | None = Field(None, description="In place of `password`.")

    oauth_token_url: str | None = Field(None, description="The token endpoint. OAUTHBEARER requires it.")
    oauth_client_id: str | None = Field(None, description="OAUTHBEARER requires it.")
    oauth_client_secret: SecretStr | None = Field(None, description="Sent by HTTP Basic.")
    oauth_client_secret_file: RelativePath | None = Field(
        None, description="In its place; read for each new token."
    )
    oauth_scope: str | None = Field(None, description="Scopes, separated by spaces.")
    oauth_extensions: tuple[tuple[str, str], ...] = Field(
        (), description="SASL extensions: a table, or `name=value,name=value`."
    )
    oauth_ca_file: RelativePath | None = Field(None, description="As `ca_file`, for the token endpoint.")

    aws_region: str | None = Field(
        None, pattern=r"^[a-z]+(-[a-z0-9]+)+$", description="AWS_MSK_IAM requires it."
    )

    kerberos_service: str | None = Field(
        None, pattern=r"^[^\s/@]+$", description="The first part of the brokers' principal. Default: kafka."
    )
    kerberos_keytab_file: RelativePath | None = Field(
        None, description="A keytab. Default: the ticket from `kinit`."
    )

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

    @field_validator("shard_groups", mode="before")
    @classmethod
    def _lists_in_a_list(cls, groups: Any) -> Any:
        if isinstance(groups, str) or (
            isinstance(groups, list) and any(isinstance(each, str) for each in groups)
        ):
            raise ValueError('write a list of lists, such as [["A", "B"], ["C", "D"]]')
        return groups

    @field_validator("shard_groups")
    @classmethod
    def _in_one_group_each(cls, groups: tuple[tuple[str, ...], ...]) -> tuple[tuple[str, ...], ...]:
        names = [name for group in groups for name in set(group)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{twice[0]!r} is in two groups: make them one")
        return groups

    @field_validator("sasl", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.upper() or None if isinstance(value, str) else value

    @field_validator("oauth_token_url")
    @classmethod
    def _safe_for_a_secret(cls, url: str | None) -> str | None:
        if url is None:
            return None
        try:
            address = urlsplit(url)
            host = (address.hostname or "").encode("idna")
            well_formed = re.fullmatch(r"[!-~]+", url) and host and address.port != 0
        except ValueError:
            well_formed = False
        if not well_formed or address.scheme not in ("http", "https"):
            raise ValueError("write a URL, such as https://login.example.org/oauth2/token")
        if "@" in address.netloc:
            raise ValueError("put the client's id and secret in their own keys, and not in the URL")
        if address.scheme == "http" and not is_loopback(host.decode()):
            raise ValueError("use https: plain http would show the secret, and is for loopback only")
        return url

    @field_validator("oauth_extensions", mode="before")
    @classmethod
    def _as_pairs(cls, value: Any) -> Any:
        if isinstance(value, str):
            parts = [pair.partition("=") for pair in value.split(",") if pair.strip()]
            return [(name.strip(), text.strip()) for name, _, text in parts]
        return list(value.items()) if isinstance(value, dict) else value

    @field_validator("oauth_extensions")
    @classmethod
    def _fit_for_sasl(cls, pairs: tuple[tuple[str, str], ...]) -> tuple[tuple[str, str], ...]:
        """As RFC 7628 has them."""
        for name, value in pairs:
            if name == "auth" or not re.fullmatch(r"[A-Za-z]+", name) or not re.fullmatch(r"[ -~]+", value):
                raise ValueError('each needs a name of letters, other than "auth", and a value in ASCII')
        return pairs

    @model_validator(mode="after")
    def _complete(self) -> KafkaSettings:
        if not self.tls and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError("ca_file, cert_file and key_file need tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        takes_password = self.sasl and self.sasl not in _KEYS_OF_MECHANISM
        if not takes_password and (self.username or self.password or self.password_file):
            raise ValueError("a username or password needs sasl: PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512")
        return self

    @model_validator(mode="after")
    def _fits_the_mechanism(self) -> KafkaSettings:
        for mechanism, keys in _KEYS_OF_MECHANISM.items():
            for key in keys:
                if getattr(self, key) and self.sasl != mechanism:
                    raise ValueError(f'{key} needs sasl = "{mechanism}"')
        if self.sasl == "OAUTHBEARER" and not (self.oauth_token_url and self.oauth_client_id):
            raise ValueError('sasl = "OAUTHBEARER" needs oauth_token_url and oauth_client_id')
        if self.oauth_client_secret and self.oauth_client_secret_file:
            raise ValueError("give oauth_client_secret or oauth_client_secret_file, not both")
        if self.sasl == "AWS_MSK_IAM" and not (self.aws_region and self.tls):
            raise ValueError('sasl = "AWS_MSK_IAM" needs aws_region and tls = true')
        return self

    @property
    def brokers(self) -> list[str]:
        return self.bootstrap.split(",")
