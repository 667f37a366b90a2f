"""`streamscan run`: the worker."""

from __future__ import annotations

import logging
import os
import sys
from functools import partial
from typing import Annotated, Literal

import typer

from streamscan.base.errors import InputError
from streamscan.cli.flags import ConfigFile
from streamscan.config import load_config, open_site

log = logging.getLogger(__name__)


def run(
    config: ConfigFile,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        typer.Option(envvar="STREAMSCAN_LOG_LEVEL", case_sensitive=False, help="Logs are JSON, on stderr."),
    ] = "info",
    accept_lost_history: Annotated[
        bool,
        typer.Option(
            "--accept-lost-history", help="Have all workers scan with what is left of the case log."
        ),
    ] = False,
) -> None:
    """Run a worker: take in the feeds, scan each period and publish alarms. Creates missing topics."""
    import asyncio

    from streamscan.service.memory import share_one_heap
    from streamscan.service.process import serve, set_by, start_again

    # Windows' default loop stops listening if a client resets its connection early, and can reset none itself.
    loop = asyncio.SelectorEventLoop()
    hung_up = set_by(loop, "SIGHUP")  # Before the slow imports, or it would end the process.

    from streamscan.service.log.interface import StartAgain
    from streamscan.service.monitoring.json_logging import log_as_json
    from streamscan.service.reloading import Reloader
    from streamscan.service.worker import Worker

    async def work() -> None:
        await serve(Worker(site, accept_lost_history), Reloader(site.config, load, hung_up))

    share_one_heap()
    load = partial(load_config, config, dict(os.environ))
    site = open_site(load())
    site.config.check_shards()
    log_as_json(log_level)
    status = 0
    try:
        loop.run_until_complete(work())
    except StartAgain as reason:
        log.error(f"starting again: {reason}")
        logging.shutdown()
        # An operator accepted one loss, not the next.
        start_again([word for word in sys.orig_argv if word != "--accept-lost-history"])
    except InputError as error:
        log.critical(str(error))
        status = 2
    except Exception:
        log.critical("the worker failed", exc_info=True)
        status = 1
    logging.shutdown()
    os._exit(status)  # A scan cannot be interrupted, and the interpreter would wait for its threads.
