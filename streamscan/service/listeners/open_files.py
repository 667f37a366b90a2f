"""Keeps the listeners from using up the files that a process may have open, which pages and probes need too."""

from __future__ import annotations

import asyncio
import logging
import sys
from contextlib import suppress

from streamscan.config import Config

ACCEPTED_AT_ONCE = 8
"""The `backlog` of a server. asyncio accepts so many in each turn of its loop."""
_QUEUED = 512
_UNCOUNTED = 8 * ACCEPTED_AT_ONCE
"""Connections of one port that are accepted and not yet counted, or cut off and not yet closed."""
_OWN_FILES = 256
"""For the log, checkpoints and receivers."""
_FEWEST = 8
_WINDOWS_SOCKETS = 512 - 128
"""The event loop fails with more than 512. The rest are for the broker."""

log = logging.getLogger(__name__)


def connections_allowed(config: Config) -> int:
    """On each port. It raises the process's limit as far as that takes and the system allows."""
    wanted, ports = config.limits.connections, 1 + sum(bool(feed.mllp) for feed in config.feed)
    needed = _OWN_FILES + ports * (wanted + _UNCOUNTED)
    if sys.platform == "win32":
        share = _WINDOWS_SOCKETS // ports
        # A connection is counted three turns of the loop after it was accepted.
        allowed = max(share - 3 * ACCEPTED_AT_ONCE, share // 2, 1)
        why = "on Windows all ports share a few hundred"
    else:
        limit = _raise_limit(needed)
        allowed = max((limit - _OWN_FILES) // ports - _UNCOUNTED, _FEWEST)
        why = f"this process may open only {limit:,} files: raise that limit to {needed:,} (ulimit -n, LimitNOFILE)"
    if allowed < wanted:
        log.warning(f"each port takes {allowed:,} connections, since {why}")
    return min(allowed, wanted)


def _raise_limit(needed: int) -> int:
    try:
        import resource
    except ImportError:
        return needed
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return needed
    with suppress(OSError, ValueError):
        most = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def lengthen_queue(server: asyncio.Server) -> None:
    """Connections that wait in the system's queue take none of our files."""
    for listening in server.sockets:
        with listening.dup() as same:
            same.listen(_QUEUED)
