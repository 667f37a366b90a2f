"""The page's views of a finished run, as one file that needs no server."""

from __future__ import annotations

import asyncio
from pathlib import Path

from streamscan.engine.engine import Engine
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.web.board import Board
from streamscan.oncall.web.document import page
from streamscan.oncall.web.entries import Document
from streamscan.readers.files.results import write_file

_OPENED_CLUSTERS = 20
"""Of a scan's list. Each has a map of its own."""


def write_report(path: Path, engine: Engine, title: str, one_off: bool = False) -> None:
    """Of the records that the engine has accepted. `one_off` says that `Engine.analyse` made them."""
    board = Board(Outbreaks(engine), one_off=one_off)
    saved = asyncio.run(_gather(board, title))
    if one_off:
        saved["monitors"]["feeds"] = []  # Their health was not judged.
    write_file(path, page(saved).encode())


async def _gather(board: Board, title: str) -> Document:
    clusters = [told.shown.cluster_id for outbreak in board.outbreaks.all() for told in outbreak.clusters]
    overviews = [await board.overview(monitor) for monitor in board.engine.monitors]
    overviews += [
        await board.overview(view["monitor"], rank=rank)
        for view in list(overviews)
        for rank, cluster_id in enumerate(view["cluster_ids"][:_OPENED_CLUSTERS], 1)
        if cluster_id is None
    ]
    return {
        "monitors": await board.monitors() | {"note": title},
        "alarms": board.alarms(),
        "map": await board.map(),
        "clusters": {cluster: await board.alarm(cluster) for cluster in clusters},
        "overviews": overviews,
    }
