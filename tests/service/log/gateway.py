"""A stand-in for a managed service's sign-in: it does TLS and OAUTHBEARER itself, then relays to Apache Kafka."""

import asyncio
import base64
import hashlib
import hmac
import struct
import threading
from contextlib import closing, suppress
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

_HANDSHAKE, _API_VERSIONS, _AUTHENTICATE = 17, 18, 36
_AUTHENTICATION_FAILED = 58


def signed_for_msk(token, key_id, secret_key, region):
    """Whether a token is a request to connect with a true Signature Version 4. Uses no code of AWS's."""
    url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
    query = dict(parse_qsl(url.query))
    signature = query.pop("X-Amz-Signature")
    del query["User-Agent"]
    scope = f"{query['X-Amz-Date'][:8]}/{region}/kafka-cluster/aws4_request"
    if (query["Action"], query["X-Amz-Credential"]) != ("kafka-cluster:Connect", f"{key_id}/{scope}"):
        return False
    parameters = urlencode(sorted(query.items()), quote_via=quote)
    request = f"GET\n/\n{parameters}\nhost:{url.hostname}\n\nhost\n{hashlib.sha256().hexdigest()}"
    text = f"AWS4-HMAC-SHA256\n{query['X-Amz-Date']}\n{scope}\n{hashlib.sha256(request.encode()).hexdigest()}"
    key = f"AWS4{secret_key}".encode()
    for part in (*scope.split("/"), text):
        key = hmac.digest(key, part.encode(), "sha256")
    return key.hex() == signature


class Gateway:
    """Lets in those whose token `accepts` likes. `extensions` has what came with each token."""

    def __init__(self, port, broker, certificate):
        self.address, self._port = f"127.0.0.1:{port}", port
        self._broker, self._tls = broker.split(":"), certificate.server_context()
        self.accepts, self.extensions = lambda token: False, []
        self._listening = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def __enter__(self):
        self._thread.start()
        assert self._listening.wait(60)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._ended.set)
        self._thread.join(10)

    async def _serve(self):
        self._loop, self._ended = asyncio.get_running_loop(), asyncio.Event()
        with closing(await asyncio.start_server(self._attend, "127.0.0.1", self._port, ssl=self._tls)):
            self._listening.set()
            await self._ended.wait()

    async def _attend(self, from_client, to_client):
        from_broker, to_broker = await asyncio.open_connection(*self._broker)
        with closing(to_client), closing(to_broker), suppress(OSError, EOFError):
            welcome = False
            while not welcome:
                request = await _read(from_client)
                api, version, correlation, name_length = struct.unpack_from(">hh4sh", request)
                if api == _API_VERSIONS:
                    _write(to_broker, request)
                    _write(to_client, await _read(from_broker))
                elif api == _HANDSHAKE:
                    _write(to_client, correlation + struct.pack(">hih", 0, 1, 11) + b"OAUTHBEARER")
                elif api == _AUTHENTICATE:
                    welcome = self._judge(request[10 + name_length :])
                    _write(to_client, correlation + _verdict(version, welcome))
                else:
                    return
            await asyncio.gather(_relay(from_client, to_broker), _relay(from_broker, to_client))

    def _judge(self, body):
        pairs = body.partition(b"n,,\x01")[2].partition(b"\x01\x01")[0].decode().split("\x01")
        sent = dict(pair.split("=", 1) for pair in pairs)
        token = sent.pop("auth").removeprefix("Bearer ")
        self.extensions.append(sent)
        return self.accepts(token)


def _verdict(version, welcome):
    """A SaslAuthenticate response with no message, no bytes and no end to the session."""
    code = 0 if welcome else _AUTHENTICATION_FAILED
    if version == 1:
        return struct.pack(">hhiq", code, -1, 0, 0)
    return struct.pack(">BhBBqB", 0, code, 0, 1, 0, 0)


async def _read(reader):
    return await reader.readexactly(int.from_bytes(await reader.readexactly(4)))


def _write(writer, message):
    writer.write(len(message).to_bytes(4) + message)


async def _relay(reader, writer):
    with closing(writer), suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()
