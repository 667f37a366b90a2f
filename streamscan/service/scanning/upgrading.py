"""What must wait while a worker of release 0.1.0 is still running."""

from __future__ import annotations

from streamscan.engine.engine import Engine
from streamscan.service.log.peers import Peers


def held_back(engine: Engine, monitor: str, peers: Peers) -> str | None:
    """Why a monitor must not scan while a worker of release 0.1.0 may lead, and so notify."""
    if not peers.include_first_release:
        return None
    state = engine.records.state(monitor)
    if state.settings.watch:
        return "that release would page for its watch list"
    if state.sequence == 0 and any(other.sequence > 1 for other in engine.records.states().values()):
        return "that release would end the outbreaks of a monitor that it does not know"
    return None
