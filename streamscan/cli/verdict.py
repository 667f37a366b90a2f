"""`streamscan verdict`: an answer to an alarm."""

from __future__ import annotations

from typing import Annotated

import typer

from streamscan.cli.flags import ConfigFile
from streamscan.cli.output import say
from streamscan.config import load_config, open_site


def verdict(
    alarm_id: Annotated[
        str, typer.Argument(help="As `streamscan alarms` shows it, or the end of the alarm's link.")
    ],
    state: Annotated[str, typer.Argument(help="acknowledged, confirmed or dismissed.")],
    config: ConfigFile,
    by: Annotated[str, typer.Option(metavar="NAME", help="Who you are.")],
    note: Annotated[str | None, typer.Option(help="For your colleagues. Name no patient.")] = None,
) -> None:
    """Say that you are on an alarm, or that it is real or not. The page shows it, and receivers are told."""
    from streamscan.oncall.web.answers import answer_from
    from streamscan.service.commands.lookup import give_verdict
    from streamscan.service.log import connect

    answer, site = answer_from({"state": state, "by": by, "note": note}), open_site(load_config(config))
    with connect(site.config) as client:
        given = give_verdict(client, site, alarm_id, answer)
    say(f"The outbreak {given.outbreak_id} is {given.state} by {given.by}.")
