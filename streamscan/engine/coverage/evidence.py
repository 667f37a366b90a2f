"""How unlikely the counts must be before they are taken for a gap in reporting."""

from __future__ import annotations

EVIDENCE = 9.0
"""The log likelihood ratio that proves an outage or a start: by chance about 1 in 10,000."""
LOW_SHARE = 0.3
"""A period with less than this share of the usual visits may be part of an outage."""
BACKLOG_RISE = 1.5
"""After an outage, a period with more than this many times the usual visits may hold its backlog."""
