"""`streamscan demo`: a simulated outbreak through the real engine, with no broker."""

from __future__ import annotations

import os
import signal
import socket
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from streamscan.base.errors import InputError, cause_of
from streamscan.base.words import places
from streamscan.cli.output import console, print_alarms, say

if TYPE_CHECKING:
    from streamscan.demo.feed import DemoFeed
    from streamscan.engine.records.record import ScanRecord

_HOST, _PORT = "127.0.0.1", 8080
_COMPILING = "Compiling the scan kernels (only the first run does)"


def demo(
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help=f"Of the page, on loopback. Default: {_PORT}, or any if it is taken."
        ),
    ] = None,
    no_web: Annotated[bool, typer.Option("--no-web", help="Print the alarms and exit.")] = False,
) -> None:
    """Watch a simulated outbreak become an alarm. Needs no broker."""
    import asyncio

    from streamscan.demo.feed import HISTORY_DAYS, LIVE_DAYS, MEASLES_REGION, STRUCK_HOSPITAL, demo_feed

    listener = None if no_web else _listen(port)
    feed = demo_feed()
    names = [feed.regions.names[i] for i in feed.regions.positions(feed.outbreak)]
    say(
        f"Simulated emergency visits in the {len(feed.regions)} counties of Ohio (map: US Census Bureau, us-atlas)."
    )
    say(
        f"{HISTORY_DAYS} days of history are loaded; then {len(feed.live):,} visits arrive over {LIVE_DAYS} days."
    )
    onset = feed.settings.calendar.label(feed.outbreak_start)
    say(f"On {onset} a respiratory outbreak begins in {places(names)}.")
    measles = feed.regions.names[feed.regions.position[MEASLES_REGION]]
    say(f"Beside it, measles appears in {measles}, and one day brings many overdoses to {STRUCK_HOSPITAL}.")
    say("")
    if listener is None:
        return _replay(feed)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # A shell's background job starts out deaf to it.
    runner = asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)  # As a worker has.
    with listener, suppress(KeyboardInterrupt), runner:
        runner.run(_serve(feed, listener))


def _tell(record: ScanRecord) -> None:
    print_alarms(alarm.to_dict() for alarm in record.alarms)


def _replay(feed: DemoFeed) -> None:
    from streamscan.engine.engine import Engine
    from streamscan.engine.replay import replay
    from streamscan.engine.warm_up import warm_up

    engine = Engine(feed.settings, feed.regions)
    with console(stderr=True).status(_COMPILING):
        warm_up(engine.monitors.values())
    engine.add(feed.history)
    for record in replay(engine, feed.live):
        _tell(record)


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((_HOST, _PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        cause = cause_of(error)
        raise InputError(f"cannot listen on {_HOST}:{port} ({cause}); choose another --port") from None


async def _serve(feed: DemoFeed, listener: socket.socket) -> None:
    import asyncio
    import webbrowser

    from streamscan.demo.player import LiveDemo

    watched = sys.stdout.isatty()
    url = f"http://{_HOST}:{listener.getsockname()[1]}/"
    live = LiveDemo(feed, 2.5 if watched else 1.5, _tell)
    async with live.serving(listener):
        say(f"The on-call page is at {url} (Ctrl-C stops it).", "bold")
        say("")
        with console(stderr=True).status(_COMPILING):
            await live.load()
        # Without a display, Linux would start a text browser in this terminal.
        if watched and (sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)):
            asyncio.get_running_loop().run_in_executor(None, webbrowser.open, url)
        await live.play()
        say("")
        say(f"The feed has ended. The page stays at {url} until Ctrl-C.")
        while True:  # On Windows, Ctrl-C does not wake the loop.
            await asyncio.sleep(0.5)
