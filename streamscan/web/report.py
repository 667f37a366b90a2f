"""The page's views of a finished run, as one file that needs no server."""

from __future__ import annotations

import asyncio
from functools import partial
from pathlib import Path

from streamscan.engine.engine import Engine
from streamscan.engine.job import Job
from streamscan.engine.preparing import one_off_job
from streamscan.formats.results import write_file
from streamscan.web.board import Board, Document
from streamscan.web.document import page


def write_report(path: Path, engine: Engine, title: str, one_off: bool = False) -> None:
    """Of the records that the engine has accepted. `one_off` says that `Engine.analyse` made them."""
    board = Board(engine, job=partial(_one_off, engine) if one_off else None)
    saved = asyncio.run(_gather(board, title))
    if one_off:
        saved["monitors"]["feeds"] = []  # Their health was not judged.
    write_file(path, page(saved).encode())


def _one_off(engine: Engine, monitor: str, period: int) -> Job:
    return one_off_job(engine.ledger, engine.monitors[monitor], period)


async def _gather(board: Board, title: str) -> Document:
    clusters = [story.shown.cluster_id for parts in board.outbreaks.parts.values() for story in parts]
    return {
        "monitors": board.monitors() | {"note": title},
        "alarms": board.alarms(),
        "map": await board.map(),
        "clusters": {cluster: await board.alarm(cluster) for cluster in clusters},
        "overviews": [await board.overview(monitor) for monitor in board.engine.monitors],
    }
