"""Hospitals' ends of the wire."""

import http.client
import json
import socket
from datetime import datetime

import hl7

from tests.hl7_feed import Visit, adt
from tests.readers.messages.senders import bundle, encounter, patient, reference


def message(number="V1", region="r03", time=datetime(2024, 1, 5, 12)):
    return adt(Visit(number, time, region)).encode()


def large_bundle(photo_bytes=1_000_000):
    """With one visit on the map and one off it."""
    on_the_map = encounter("here"), patient(code="r01", photo=[{"data": "A" * photo_bytes}])
    off_it = encounter("away", subject=reference("Patient/visitor")), patient("visitor", code="98765")
    return json.dumps(bundle(*on_the_map, *off_it)).encode()


def frame(payload):
    return b"\x0b" + payload + b"\x1c\r"


class Line:
    """One MLLP connection."""

    def __init__(self, port, tls=None, source="127.0.0.1"):
        self.socket = socket.create_connection(("127.0.0.1", port), 60, (source, 0))
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self._unread = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def answer(self):
        """Raises `ConnectionError` once the other end has hung up."""
        while b"\x1c\r" not in self._unread:
            if not (more := self.socket.recv(65536)):
                raise ConnectionError
            self._unread += more
        answer, self._unread = self._unread.split(b"\x1c\r", 1)
        assert answer.startswith(b"\x0bMSH")
        return answer[1:]

    def code(self):
        return str(hl7.parse(self.answer().decode()).segment("MSA")[1])

    def send(self, payload):
        self.socket.sendall(frame(payload))
        return self.code()


def post(port, body, feed="ed", method="POST", **headers):
    """The status and the answer."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        body = json.dumps(body) if isinstance(body, dict | list) else body
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, f"/api/feeds/{feed}", body, named)
        response = connection.getresponse()
        return response.status, json.loads(response.read())
    finally:
        connection.close()
