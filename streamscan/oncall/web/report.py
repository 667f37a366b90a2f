"""The page's views of a finished run, as one file that needs no server."""

from __future__ import annotations

import asyncio
from pathlib import Path

from streamscan.engine.engine import Engine
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.web.board import Board, Document
from streamscan.oncall.web.document import page
from streamscan.readers.files.results import write_file


def write_report(path: Path, engine: Engine, title: str, one_off: bool = False) -> None:
    """Of the records that the engine has accepted. `one_off` says that `Engine.analyse` made them."""
    board = Board(Outbreaks(engine), one_off=one_off)
    saved = asyncio.run(_gather(board, title))
    if one_off:
        saved["monitors"]["feeds"] = []  # Their health was not judged.
    write_file(path, page(saved).encode())


async def _gather(board: Board, title: str) -> Document:
    clusters = [told.shown.cluster_id for outbreak in board.outbreaks.all() for told in outbreak.clusters]
    return {
        "monitors": await board.monitors() | {"note": title},
        "alarms": board.alarms(),
        "map": await board.map(),
        "clusters": {cluster: await board.alarm(cluster) for cluster in clusters},
        "overviews": [await board.overview(monitor) for monitor in board.engine.monitors],
    }
