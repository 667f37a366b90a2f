"""Prints the notifications that are posted to a port on loopback, if their signature is right.

python -m streamscan.demo.receiver PORT SECRET
"""

import base64
import hmac
import json
import sys
import time
from contextlib import suppress
from email.message import Message
from http.server import BaseHTTPRequestHandler, HTTPServer


def is_genuine(secret: str, headers: Message, body: bytes) -> bool:
    """Whether streamscan signed this body within the last five minutes."""
    id, timestamp = headers.get("webhook-id", ""), headers.get("webhook-timestamp", "")
    digest = hmac.digest(secret.encode(), f"{id}.{timestamp}.".encode() + body, "sha256")
    signed = hmac.compare_digest(
        headers.get("webhook-signature", "").encode(), b"v1," + base64.b64encode(digest)
    )
    return signed and abs(time.time() - int(timestamp)) < 300


class PrintingHandler(BaseHTTPRequestHandler):
    """Prints each notification once."""

    seen: set[str] = set()

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        genuine = is_genuine(sys.argv[2], self.headers, body)
        if genuine and (notification := json.loads(body))["id"] not in self.seen:
            self.seen.add(notification["id"])
            lines = [
                "{kind}: {summary}".format(**notification),
                *notification["details"],
                notification["url"],
            ]
            print(*lines, sep="\n  ", flush=True)
        self.send_response(204 if genuine else 401)
        self.end_headers()

    def log_message(self, format: str, *arguments: object) -> None:
        pass


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with HTTPServer(("127.0.0.1", int(sys.argv[1])), PrintingHandler) as server, suppress(KeyboardInterrupt):
        print(f"Listening on port {server.server_port}", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    main()
