"""The channel of each type of receiver."""

from __future__ import annotations

from streamscan.config.notify import Receiver
from streamscan.oncall.notify.delivery import Channel
from streamscan.oncall.notify.http import Alertmanager, Slack, Webhook
from streamscan.oncall.notify.mail import Mail

CHANNELS: dict[str, type[Channel]] = {
    "webhook": Webhook,
    "slack": Slack,
    "alertmanager": Alertmanager,
    "email": Mail,
}


def open_channel(receiver: Receiver) -> Channel:
    """Connects to nothing yet. Raises `InputError` if a file that the receiver names cannot be read."""
    return CHANNELS[receiver.type](receiver)
