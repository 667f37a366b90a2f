"""When the certificates run out that a worker shows, or that it asks of senders."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING

from streamscan.config import Config
from streamscan.oncall.health.faults import Fault, Part
from streamscan.readers.messages.settings import FeedSettings

if TYPE_CHECKING:
    from cryptography import x509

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
    file: str
    """The setting that names it."""
    would_do: bool
    """Whether connections can be made while it is in date: the first of a chain, or any authority."""

    def is_in_date(self, now: float) -> bool:
        return self.begins <= now <= self.ends

    def warning(self, now: float) -> str | None:
        if now < self.begins:
            return f"{self.title} is not valid before {_when(self.begins)}"
        if now > self.ends:
            return f"{self.title} expired on {_when(self.ends)}"
        notice = min(_NOTICE_SECONDS, _NOTICE_SHARE * (self.ends - self.begins))
        return f"{self.title} expires on {_when(self.ends)}" if now > self.ends - notice else None


def lockouts(validities: Iterable[Validity], now: float) -> Iterator[tuple[str, str | None]]:
    """For each file, its feed, and why no connection can be made with it, if so."""
    for _, same_file in groupby((each for each in validities if each.would_do), key=attrgetter("file")):
        first, *others = same_file
        is_open = any(each.is_in_date(now) for each in (first, *others))
        yield first.name, None if is_open else first.warning(now)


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


def expiry_faults(validities: Sequence[Validity], now: float) -> Iterator[Fault]:
    """An authority that stands ready for later is none, nor is one that has been renewed under the same name."""
    for each in validities:
        if not (warning := each.warning(now)):
            continue
        in_date = [
            other
            for other in validities
            if other.file == each.file and other.would_do and other.is_in_date(now)
        ]
        is_renewed = any(other.title == each.title and other.ends > each.ends for other in in_date)
        stands_ready = each.would_do and now < each.begins and in_date
        if not (is_renewed or stands_ready):
            yield Fault(each.part, each.name, "open", warning)


def _read(
    path: Path | None, part: Part, name: str, setting: str, *, are_alternatives: bool
) -> list[Validity]:
    """OpenSSL takes certificates that this reader does not, and none of them may keep a worker from running."""
    if path is None:
        return []
    from cryptography import x509

    try:
        return [
            Validity(
                part,
                name,
                f"the certificate {_subject(each) or f'number {place + 1}'} in {setting}",
                each.not_valid_before_utc.timestamp(),
                each.not_valid_after_utc.timestamp(),
                file=setting,
                would_do=are_alternatives or place == 0,
            )
            for place, each in enumerate(x509.load_pem_x509_certificates(path.read_bytes()))
        ]
    except Exception:
        log.warning(f"cannot tell when {setting} expires")
        return []


def _subject(certificate: x509.Certificate) -> str:
    """Empty if it is in an old encoding."""
    with suppress(ValueError):
        return certificate.subject.rfc4514_string()
    return ""
