"""Servers on loopback that take notifications. Each is down until it is entered."""

import email.policy
import json
import socket
import subprocess
import threading
import time
import urllib.request
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from streamscan.config.notify import Receiver
from tests.service.deployment import until
from tests.shared import require
from tools.broker import free_ports
from tools.packages import MissingProgram, program

SECRET = "a-secret-for-the-tests"
PAGE = "https://streamscan.example.org"

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def settings(type="webhook", **more):
    """The keys of a `[[notify]]` table. Without a `url` nothing may be sent to it."""
    needed = {
        "webhook": {"secret": SECRET},
        "email": {"url": "smtp://mail.invalid", "to": ["on-call@example.org"], "sender": "scan@example.org"},
    }
    return {"name": type, "type": type, "url": "http://hook.invalid"} | needed.get(type, {}) | more


def receiver(type="webhook", **more):
    return Receiver.model_validate(settings(type, **more))


def table(type="webhook", **more):
    return "[[notify]]\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in settings(type, **more).items())


def alarm(cluster="c1", status="new", day=1, **more):
    """As it stands on the topic."""
    return {
        "schema": 1,
        "id": f"{cluster}-{status}-{day}",
        "cluster_id": cluster,
        "outbreak_id": "o1",
        "status": status,
        "monitor": "first",
        "period": f"2024-03-{day:02}",
        "summary": f"Cluster {cluster} is {status}.",
        "regions": ["r1"],
        "observed": 12,
        "relative_risk": 4.0,
        "recurrence_days": 200.0,
    } | more


class Hook:
    """Answers each POST with the next of `answers`, a status and headers, and then with 200."""

    def __init__(self, *answers, tls=None):
        (self.port,) = free_ports(1)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}/hook/private-path"
        self.requests, self._answers, self._tls = [], list(answers), tls
        self.refuses = lambda body: False

    @property
    def bodies(self):
        return [json.loads(body) for _, body in self.requests]

    def __enter__(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                hook.requests.append(
                    (self.headers, self.rfile.read(int(self.headers["Content-Length"] or 0)))
                )
                status, headers = hook._answers.pop(0) if hook._answers else (200, {})
                status = 400 if hook.refuses(hook.requests[-1][1]) else status
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()

            do_GET = do_POST

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class Trickler:
    """Sends `at_once` to whoever connects, and then a byte every hundredth of a second, for a minute."""

    def __init__(self, at_once=b"", tls=None):
        self._at_once, self._tls, self._server = at_once, tls, socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self.was_cut_off = threading.Event()

    def _serve(self):
        try:
            plain = self._server.accept()[0]
            with self._tls.wrap_socket(plain, server_side=True) if self._tls else plain as connection:
                connection.sendall(self._at_once)
                for _ in range(6000):
                    connection.sendall(b"x")
                    time.sleep(0.01)
        except OSError:
            self.was_cut_off.set()

    def __enter__(self):
        threading.Thread(target=self._serve, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.close()


class MailServer:
    """`refusals` holds what it answers to a recipient."""

    def __init__(self, **options):
        (self.port,) = free_ports(1)
        self.url = f"{'smtps' if 'ssl_context' in options else 'smtp'}://127.0.0.1:{self.port}"
        self.letters, self.recipients, self.refusals = [], [], {}
        self._server = Controller(
            self, "127.0.0.1", self.port, server_hostname="test", ready_timeout=60, **options
        )

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.refusals:
            envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        self.recipients.append(envelope.rcpt_tos)
        self.letters.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop()


class Alertmanager:
    """The real one, without clustering. It passes each alert and its end on to `hook`."""

    def __init__(self, folder, hook):
        try:
            binary = program("alertmanager")
        except MissingProgram as missing:
            require(False, str(missing))
        (port,) = free_ports(1)
        self.url, self._log = f"http://127.0.0.1:{port}", folder / "alertmanager.log"
        route = {"receiver": "hook", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
        config = {"route": route, "receivers": [{"name": "hook", "webhook_configs": [{"url": hook.url}]}]}
        (folder / "alertmanager.yml").write_text(json.dumps(config))
        self._command = [
            binary,
            f"--config.file={folder / 'alertmanager.yml'}",
            f"--storage.path={folder / 'alertmanager'}",
            f"--web.listen-address=127.0.0.1:{port}",
            "--cluster.listen-address=",
        ]

    def firing(self):
        with _DIRECT.open(f"{self.url}/api/v2/alerts", timeout=60) as answer:
            return json.load(answer)

    def _answers(self):
        assert self._process.poll() is None, self._log.read_text()
        with suppress(OSError):
            return self.firing() is not None

    def __enter__(self):
        with open(self._log, "ab") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        until(self._answers, "Alertmanager")
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
