"""A FHIR server's subscription treats a feed's address as that of another FHIR server."""

from __future__ import annotations

from datetime import UTC, datetime

import orjson
from aiohttp import web

RESOURCE = "{resource:[A-Z][A-Za-z]+(?:/[^/]+)?}"
"""What follows the feed's address, such as Encounter/7."""


def deletion(resource: str, now: float) -> bytes:
    """The bundle that says what a DELETE request does."""
    entry = {"request": {"method": "DELETE", "url": resource}}
    sent = datetime.fromtimestamp(now, UTC).isoformat()
    return orjson.dumps(
        {"resourceType": "Bundle", "type": "transaction", "timestamp": sent, "entry": [entry]}
    )


def as_outcome(answer: web.Response) -> web.Response:
    """HAPI FHIR reads the answer as a resource, and takes one that is none for a failure."""
    error = orjson.loads(answer.text or "{}").get("error")
    if error:
        issue = {"severity": "error", "code": "processing", "diagnostics": error}
    else:
        issue = {"severity": "information", "code": "informational", "diagnostics": "stored"}
    answer.body = orjson.dumps({"resourceType": "OperationOutcome", "issue": [issue]})
    answer.content_type = "application/fhir+json"
    return answer
