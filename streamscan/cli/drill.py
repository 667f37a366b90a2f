"""`streamscan drill`: a made-up outbreak through the running service."""

from __future__ import annotations

from typing import Annotated

import typer

from streamscan.cli.flags import AsJson, ConfigFile
from streamscan.cli.output import note, print_json, say
from streamscan.config import load_config
from streamscan.service.drill.messages import Step


def drill(
    config: ConfigFile,
    page: Annotated[bool, typer.Option("--page", help="Really page, as for an outbreak.")] = False,
    timeout: Annotated[
        float | None,
        typer.Option(min=0.1, max=3600, metavar="SECONDS", help="For each step. Default: drill.timeout."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Send a made-up outbreak from every feed to every receiver, and time each step. Real counts stay as they are."""
    from streamscan.service.drill.run import run_drill

    settings = load_config(config)
    if timeout:
        settings = settings.model_copy(
            update={"drill": settings.drill.model_copy(update={"timeout": timeout})}
        )

    def tell(step: Step) -> None:
        if as_json:
            print_json(step.to_dict())
        elif step.error:
            say(f"failed {step.seconds:6.2f} s  {step.title}: {step.error}", "red")
        else:
            say(f"ok     {step.seconds:6.2f} s  {step.title}")

    if failed := run_drill(settings, tell, page=page).failed:
        note(f"The drill failed at the step {failed.title}.", "red")
        raise typer.Exit(1)
    untold = [receiver.name for receiver in settings.notify if not receiver.drills]
    note("The drill passed." + (f" It left out {', '.join(untold)}, with drills = false." if untold else ""))
    if not settings.notify:
        note(
            "warning: there is no [[notify]] table, so an alarm would reach nobody but subscribers", "yellow"
        )
