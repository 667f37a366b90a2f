"""When the certificates run out that a worker shows, or that it asks of senders."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from streamscan.config import Config
from streamscan.oncall.health.faults import Fault, Part
from streamscan.readers.messages.settings import FeedSettings

_NOTICE_SECONDS = 28 * 86_400
_NOTICE_SHARE = 1 / 4
"""Of a short life. Whatever renews such certificates does so with a third left."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Validity:
    """Of one certificate."""

    part: Part
    name: str
    title: str
    begins: float
    ends: float
    is_needed: bool
    """Whether no connection can be made without it."""

    def warning(self, now: float) -> str | None:
        if now < self.begins:
            return f"{self.title} is not valid before {_when(self.begins)}"
        if now > self.ends:
            return f"{self.title} expired on {_when(self.ends)}"
        notice = min(_NOTICE_SECONDS, _NOTICE_SHARE * (self.ends - self.begins))
        return f"{self.title} expires on {_when(self.ends)}" if now > self.ends - notice else None

    def shuts_out(self, now: float) -> bool:
        return self.is_needed and not self.begins <= now <= self.ends


def _when(moment: float) -> str:
    return f"{datetime.fromtimestamp(max(moment, 0), UTC):%Y-%m-%d at %H:%M} UTC"


def of_feed(feed: FeedSettings) -> list[Validity]:
    owner = f"of feed {feed.name}"
    return [
        *_read(feed.cert_file, "feed", feed.name, f"cert_file {owner}", are_alternatives=False),
        *_read(feed.client_ca_file, "feed", feed.name, f"client_ca_file {owner}", are_alternatives=True),
    ]


def of_broker(config: Config) -> list[Validity]:
    file = None if config.log else config.kafka.cert_file
    return _read(file, "log", "", "kafka.cert_file", are_alternatives=False)


def of_all(config: Config) -> list[Validity]:
    return [*(each for feed in config.feed for each in of_feed(feed)), *of_broker(config)]


def expiry_faults(validities: Iterable[Validity], now: float) -> Iterator[Fault]:
    for each in validities:
        if warning := each.warning(now):
            yield Fault(each.part, each.name, "open", warning)


def _read(
    path: Path | None, part: Part, name: str, setting: str, *, are_alternatives: bool
) -> list[Validity]:
    """Of a chain the first is needed, and of alternatives the one that lasts longest."""
    if path is None:
        return []
    from cryptography import x509

    try:
        certificates = x509.load_pem_x509_certificates(path.read_bytes())
    except (OSError, ValueError, x509.InvalidVersion):
        log.warning(f"cannot tell when {setting} expires")
        return []
    if are_alternatives:
        certificates.sort(key=lambda each: each.not_valid_after_utc, reverse=True)
    found: dict[str, Validity] = {}
    for each in certificates:
        subject = each.subject.rfc4514_string()
        title = f"the certificate {subject} in {setting}" if subject else f"the certificate in {setting}"
        begins, ends = each.not_valid_before_utc.timestamp(), each.not_valid_after_utc.timestamp()
        # An authority that was renewed may stand in the file twice.
        found.setdefault(subject, Validity(part, name, title, begins, ends, is_needed=not found))
    return list(found.values())
