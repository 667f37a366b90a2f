"""`streamscan notify`: a test message to the receivers."""

from __future__ import annotations

import time
from typing import Annotated

import typer

from streamscan.base.errors import InputError
from streamscan.cli.flags import ConfigFile
from streamscan.cli.output import say
from streamscan.config import load_config


def notify(
    config: ConfigFile,
    receivers: Annotated[
        list[str] | None, typer.Argument(help="Names of receivers. Default: all.", show_default=False)
    ] = None,
) -> None:
    """Send a test notification, and say whether each receiver took it. Needs no broker."""
    from streamscan.oncall.notify.channels import open_channel
    from streamscan.oncall.notify.delivery import Undelivered
    from streamscan.oncall.notify.wording import of_test

    settings = load_config(config)
    known = {receiver.name: receiver for receiver in settings.notify}
    if not known:
        raise InputError("there is nobody to notify: add a [[notify]] table", config)
    if unknown := set(receivers or ()) - known.keys():
        raise InputError(f"no receiver is named {min(unknown)!r}; there are {', '.join(known)}", config)
    channels = {name: open_channel(known[name]) for name in receivers or known}
    failed = False
    for name, channel in channels.items():
        try:
            trouble = channel.send(of_test(name, settings.web.url, time.time()))
        except Undelivered as error:
            trouble = str(error)
        failed |= bool(trouble)
        say(f"failed  {name}: {trouble}" if trouble else f"ok      {name}", "red" if trouble else None)
    raise typer.Exit(int(failed))
