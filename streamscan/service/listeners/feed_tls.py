"""The certificates of an MLLP port."""

from __future__ import annotations

import ssl
from dataclasses import dataclass

from streamscan.base.errors import InputError
from streamscan.readers.messages.settings import FeedSettings
from streamscan.service import certificates


@dataclass(frozen=True)
class FeedTls:
    """As the files were at one moment."""

    context: ssl.SSLContext | None
    validities: list[certificates.Validity]

    @classmethod
    def load(cls, feed: FeedSettings) -> FeedTls:
        """It blocks, and raises `InputError`."""
        return cls(_context(feed), certificates.of_feed(feed))


def _context(feed: FeedSettings) -> ssl.SSLContext | None:
    if feed.cert_file is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    what = "cert_file and its unencrypted key_file"
    try:
        context.load_cert_chain(feed.cert_file, feed.key_file, password="")
        if feed.client_ca_file:
            what = "client_ca_file"
            context.load_verify_locations(feed.client_ca_file)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise InputError(f"feed {feed.name}: cannot load {what} as PEM: {error.strerror}") from None
    return context
