"""The channel of each type of receiver."""

from __future__ import annotations

from streamscan.notify.delivery import Channel
from streamscan.notify.http import Alertmanager, Slack, Webhook
from streamscan.notify.mail import Mail
from streamscan.notify.settings import Receiver

CHANNELS: dict[str, type[Channel]] = {
    "webhook": Webhook,
    "slack": Slack,
    "alertmanager": Alertmanager,
    "email": Mail,
}


def open_channel(receiver: Receiver) -> Channel:
    """Connects to nothing yet. Raises `InputError` if a file that the receiver names cannot be read."""
    return CHANNELS[receiver.type](receiver)
