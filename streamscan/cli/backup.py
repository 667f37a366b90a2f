"""`streamscan backup`: a copy of the embedded log."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from streamscan.base.errors import InputError
from streamscan.cli.flags import ConfigFile
from streamscan.cli.output import say
from streamscan.config import load_config


def backup(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The copy to write.")],
    config: ConfigFile,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Copy the embedded log as it is at one moment. The worker may keep running. The copy holds patient data."""
    from streamscan.service.log.embedded import file
    from streamscan.service.log.embedded.store import Store
    from streamscan.service.log.embedded.upkeep import back_up

    settings = load_config(config)
    if settings.log is None:
        raise InputError("names no embedded log; on Kafka, replication keeps the topics safe", config)
    if target.resolve() in file.all_files(settings.log):
        raise InputError("is part of the log itself; name another file", target)
    if target.exists() and not force:
        raise InputError("exists already: name another file, or replace it with --force", target)
    with file.for_a_command(settings.log), closing(Store(settings.log, settings.kafka.prefix)) as store:
        try:
            back_up(store, target)
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror or error}", target) from None
    say(f"Wrote {target}, {target.stat().st_size / 1e6:,.1f} MB.")
