"""The keys with which a `[[feed]]` listens. docs/configuration.md describes them."""

from __future__ import annotations

import re
from ipaddress import ip_address, ip_network
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from streamscan.base.settings import Names, RelativePath, Seconds, Settings, Token, is_loopback

_ADDRESS = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):)?(\d{1,5})")


def _host_and_port(address: str) -> tuple[str, int]:
    if not (found := _ADDRESS.fullmatch(address)) or int(found[3]) > 65535:
        raise ValueError('write an address and a port, such as "127.0.0.1:2575"')
    return found[1] or found[2] or "127.0.0.1", int(found[3])


def _checked_address(address: str) -> str:
    _host_and_port(address)
    return address


def _as_text(port: Any) -> Any:
    return str(port) if type(port) is int else port


class Listening(Settings):
    """How a feed's messages arrive, other than through its topic."""

    mllp: Annotated[str, BeforeValidator(_as_text), AfterValidator(_checked_address)] | None = Field(
        None, description="Listen for HL7 at `host:port`."
    )
    allow: Names = Field((), description="The addresses and networks that may connect by MLLP.")
    cert_file: RelativePath | None = Field(
        None, description="A PEM certificate, which turns on TLS for MLLP."
    )
    key_file: RelativePath | None = Field(
        None, description="Its unencrypted key, unless `cert_file` holds it."
    )
    client_ca_file: RelativePath | None = Field(
        None, description="Admit only client certificates from this authority."
    )
    http: bool = Field(False, description="Take posts at `/api/feeds/NAME`.")
    token: Token = Field(
        None, description="The bearer token of posts. Required off loopback or behind a proxy."
    )
    folder: RelativePath | None = Field(None, description="A folder to watch.")
    settle: Seconds = Field(5, gt=0, le=3600, description="How long a file must stay unchanged to be read.")
    keep_done: Seconds | None = Field(
        None, ge=86_400, description="How long files stay in `done/`. Default: for ever."
    )

    @field_validator("allow")
    @classmethod
    def _are_networks(cls, allowed: tuple[str, ...]) -> tuple[str, ...]:
        for text in allowed:
            try:
                ip_network(text)
            except ValueError:
                raise ValueError(f"{text!r} is not an address or a network, such as 10.2.0.0/16") from None
        return allowed

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        needs = {
            "allow": "mllp",
            "cert_file": "mllp",
            "key_file": "cert_file",
            "client_ca_file": "cert_file",
            "token": "http",
            "keep_done": "folder",
        }
        for key, needed in needs.items():
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} has no effect without {needed}")
        if self.mllp and not (is_loopback(self.mllp_address[0]) or self.allow or self.client_ca_file):
            raise ValueError(
                f"anyone who reaches {self.mllp} could send cases: name the senders' addresses in allow, or "
                "require client certificates with cert_file, key_file and client_ca_file"
            )
        return self

    @property
    def listens(self) -> bool:
        return bool(self.mllp or self.http or self.folder)

    @property
    def mllp_address(self) -> tuple[str, int]:
        return _host_and_port(self.mllp or "")

    def allows(self, host: str) -> bool:
        return not self.allow or any(ip_address(host) in ip_network(each) for each in self.allow)
