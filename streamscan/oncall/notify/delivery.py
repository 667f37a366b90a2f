"""What all ways of reaching a receiver share."""

from __future__ import annotations

import ssl
from collections.abc import Sequence

from streamscan.base.errors import InputError
from streamscan.config.notify import Receiver
from streamscan.oncall.notify.messages import Notification


class Undelivered(Exception):
    """The text says why, and holds no secret."""

    def __init__(self, cause: str, retry_after: float = 0, *, refused: bool = False) -> None:
        super().__init__(cause)
        self.retry_after = retry_after
        """Seconds that the receiver asked to be left alone."""
        self.refused = refused
        """Whether the receiver may object to this message alone."""


class Channel:
    """Its calls block, and raise `Undelivered`. Make one at a time."""

    def __init__(self, receiver: Receiver) -> None:
        self.receiver = receiver
        try:
            self.tls = ssl.create_default_context(cafile=receiver.ca_file)
        except OSError as error:
            cause = "holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(
                f"ca_file of the receiver {receiver.name!r}: {cause}", receiver.ca_file
            ) from None

    def send(self, notification: Notification) -> str | None:
        """Returns a warning if some of those it was meant for can never get it."""
        raise NotImplementedError

    def remind(self, outbreaks: Sequence[Notification]) -> None:
        """Repeat the open outbreaks, if the receiver may forget them."""


def connection_failure(error: BaseException) -> Undelivered:
    if isinstance(error, ssl.SSLCertVerificationError):
        return Undelivered(f"its certificate is not trusted ({error.verify_message}); see ca_file")
    if isinstance(error, TimeoutError):
        return Undelivered("it did not answer in time")
    if isinstance(error, OSError) and error.strerror:
        return Undelivered(f"the connection failed: {error.strerror}")
    return Undelivered(f"the connection failed: {type(error).__name__}")
