"""Those who vouch for a client, all on loopback: a certificate, an OAuth token endpoint and a Kerberos realm."""

import base64
import json
import math
import os
import socket
import ssl
import subprocess
import threading
import time
import uuid
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address
from urllib.parse import parse_qsl, unquote_plus

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.service.deployment import until
from tools.broker import reserved_ports
from tools.packages import program

SECRET = "battery: staple+horse%"
ISSUER = "https://issuer.test"


def openssl(*arguments, stdin=None):
    return subprocess.run(["openssl", *arguments], input=stdin, check=True, capture_output=True).stdout


class Certificate:
    """Signed by its own key, and good for 127.0.0.1."""

    def __init__(self, folder, name):
        self.key, self.file, self.both = (folder / f"{name}-{part}.pem" for part in ("key", "cert", "both"))
        request = (
            f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
        )
        openssl(*request.split(), "-keyout", self.key, "-out", self.file)
        self.both.write_text(self.key.read_text() + self.file.read_text())

    def server_context(self):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.both)
        return context


def dated_certificate(name, begins, ends):
    """As PEM with its key, signed by that key and good for 127.0.0.1. The times are in days from now."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    builder = x509.CertificateBuilder(
        subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now + timedelta(begins),
        now + timedelta(ends),
    ).add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), critical=False)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (private + builder.sign(key, hashes.SHA256()).public_bytes(pem)).decode()


def _base64(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def jwks(certificate):
    """The public key, as a broker reads it."""
    modulus = openssl("rsa", "-in", certificate.key, "-noout", "-modulus").decode().partition("=")[2]
    key = {"kty": "RSA", "kid": "only", "alg": "RS256", "n": _base64(bytes.fromhex(modulus)), "e": "AQAB"}
    return json.dumps({"keys": [key]})


class IdentityProvider(ThreadingHTTPServer):
    """Gives the client `scout` signed JWTs, whose audience is the scope that it asks for.

    While `answer` is a status, a body and headers, every request gets those instead.
    """

    def __init__(self, certificate, tls=True):
        super().__init__(("127.0.0.1", 0), _TokenRequest)
        if tls:
            self.socket = certificate.server_context().wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}/{uuid.uuid4().hex}/token"
        self.signing_key, self.secret, self.seconds, self.answer = certificate.key, SECRET, 600, None
        self.requests, self.issued = 0, []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def respond(self, authorization, form):
        self.requests += 1
        if self.answer:
            return self.answer
        pair = base64.b64decode(authorization.removeprefix("Basic ")).decode()
        if [unquote_plus(part) for part in pair.split(":")] != ["scout", self.secret]:
            return 401, {"error": "invalid_client", "error_description": f"{pair} is wrong"}, {}
        if form["grant_type"] != "client_credentials":
            return 400, {"error": "unsupported_grant_type"}, {}
        self.issued.append(self._jwt(form.get("scope", "nobody")))
        return 200, {"access_token": self.issued[-1], "token_type": "Bearer", "expires_in": self.seconds}, {}

    def _jwt(self, audience):
        now = time.time()
        claims = {"iss": ISSUER, "sub": "scout", "aud": audience, "jti": uuid.uuid4().hex}
        claims |= {"iat": math.floor(now), "exp": math.ceil(now + self.seconds)}
        signed = ".".join(
            _base64(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "only"}, claims)
        )
        signature = openssl("dgst", "-sha256", "-sign", self.signing_key, stdin=signed.encode())
        return f"{signed}.{_base64(signature)}"


class _TokenRequest(BaseHTTPRequestHandler):
    """Passes a request on to the provider."""

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()))
        status, content, headers = self.server.respond(self.headers["Authorization"], form)
        body = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST

    def log_message(self, *_):
        pass


_KRB5_CONF = """[libdefaults]
default_realm = STREAMSCAN.TEST
dns_lookup_kdc = false
dns_lookup_realm = false
dns_canonicalize_hostname = false
rdns = false
udp_preference_limit = 1
[realms]
STREAMSCAN.TEST = {{
  kdc = 127.0.0.1:{port}
  kdc_listen = 127.0.0.1:{port}
  kdc_tcp_listen = 127.0.0.1:{port}
  database_name = {folder}/principals
  key_stash_file = {folder}/stash
}}
[logging]
default = FILE:{folder}/kerberos.log
"""


class Realm:
    """MIT's KDC with a database of its own. Under `environment`, nothing of the system's Kerberos is read."""

    def __init__(self, folder):
        self.folder, self.config, (self._port,) = folder, folder / "krb5.conf", reserved_ports(1)
        self.config.write_text(_KRB5_CONF.format(folder=folder, port=self._port))
        self.environment = {
            "KRB5_CONFIG": str(self.config),
            "KRB5_KDC_PROFILE": str(self.config),
            "KRB5CCNAME": f"FILE:{folder}/no-tickets",
            "KRB5_CLIENT_KTNAME": f"FILE:{folder}/no-keytab",
        }
        self.run("kdb5_util", "create", "-s", "-P", "master")

    def run(self, name, *arguments):
        command = [program(name), *arguments]
        subprocess.run(command, env=os.environ | self.environment, check=True, capture_output=True)

    def keytab(self, principal, *options):
        """Adds a principal, and returns the file with its keys."""
        file = self.folder / f"{principal.partition('/')[0]}.keytab"
        self.run("kadmin.local", "-p", "admin", "addprinc", "-randkey", *options, principal)
        self.run("kadmin.local", "-p", "admin", "ktadd", "-k", file, principal)
        return file

    def _answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._port)):
            return True

    def start(self):
        self._kdc = subprocess.Popen([program("krb5kdc"), "-n"], env=os.environ | self.environment)
        until(self._answers, "the KDC", timeout=60, pause=0.02)

    def stop(self):
        self._kdc.kill()
        self._kdc.wait()

    @contextmanager
    def away(self):
        self.stop()
        try:
            yield
        finally:
            self.start()
