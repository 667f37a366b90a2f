"""Apache Kafka on loopback, fetched once from Maven Central.

`python -m tools.broker [--port 9092]` runs it in the foreground; `--fetch` only fills the cache.
"""

from __future__ import annotations

import argparse
import base64
import fcntl
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from tools import packages

VERSION = "4.1.0"

_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>streamscan</groupId><artifactId>broker</artifactId><version>1</version><packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""

_HOW_TO_INSTALL = """Apache Kafka needs Java 17 or later, and Maven to fetch it. Install them and try again:
  Debian, Ubuntu:  sudo apt-get install default-jre-headless maven
  Fedora:          sudo dnf install java-latest-openjdk-headless maven
  macOS:           brew install openjdk maven"""

_QUICK_JVM = ["-Xms128m", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]


class BrokerError(RuntimeError):
    """The broker cannot be fetched or started."""


def _java() -> str | None:
    """A Java that is new enough."""
    for folder in (Path(os.environ.get("JAVA_HOME", ""), "bin"), None, "/opt/homebrew/opt/openjdk/bin"):
        if java := shutil.which("java", path=folder):
            said = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
            if (major := re.search(r'version "(\d+)', said)) and int(major[1]) >= 17:
                return java
    return None


def fetch(install: bool = False) -> list[str]:
    """The command that runs a class of Kafka's. With `install`, Java and Maven are installed if missing."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "streamscan")
    jars = cache / f"kafka-{VERSION}"

    def equipped() -> str | None:
        return _java() if jars.is_dir() or shutil.which("mvn") else None

    cache.mkdir(parents=True, exist_ok=True)
    with open(cache / "kafka.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if install and not equipped():
            packages.install(
                apt=["default-jre-headless", "maven"],
                dnf=["java-latest-openjdk-headless", "maven"],
                brew=["openjdk", "maven"],
            )
        if not (java := equipped()):
            raise BrokerError(_HOW_TO_INSTALL)
        if not jars.is_dir():
            print(f"Fetching Apache Kafka {VERSION} into {jars}", file=sys.stderr)
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                Path(scratch, "pom.xml").write_text(_POM)
                maven = ["mvn", "-B", "-q", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
                done = subprocess.run(maven, cwd=scratch, capture_output=True, text=True)
                if done.returncode:
                    raise BrokerError(f"Maven could not fetch Apache Kafka:\n{done.stdout}{done.stderr}")
                Path(scratch, "jars").rename(jars)
    return [java, *_QUICK_JVM, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{jars}/*"]


def free_ports(count: int) -> list[int]:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [held.getsockname()[1] for held in sockets]
    for held in sockets:
        held.close()
    return ports


def reserved_ports(count: int) -> list[int]:
    """Free ports for a server that is slow to start, and binds with SO_REUSEADDR.

    A closed connection lingers on each, so for a minute the system gives the port to nobody else.
    """
    ports = []
    for _ in range(count):
        with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()):
            server.accept()[0].close()
            ports.append(server.getsockname()[1])
    return ports


def _listed(of_listener: Mapping[str, str], separator: str) -> str:
    return ",".join(f"{name}{separator}{value}" for name, value in of_listener.items())


class Broker:
    """One KRaft node that keeps its data in `folder`. It can be stopped and started again.

    `secure` holds the properties of a second, SASL_SSL listener, and `scram` the users to create for it.
    `listeners` gives the name and protocol of further ones, whose addresses are then in `addresses`.
    `advertised` gives another address for any of those, where something stands in front of it.
    `settings` are any other properties of the broker, and `java_properties` those of its JVM.
    """

    def __init__(
        self,
        folder: Path,
        port: int | None = None,
        secure: Mapping[str, str] | None = None,
        scram: Sequence[str] = (),
        settings: Mapping[str, object] | None = None,
        listeners: Mapping[str, str] | None = None,
        advertised: Mapping[str, str] | None = None,
        java_properties: Mapping[str, object] | None = None,
    ) -> None:
        listeners = listeners or {}
        spare, controller, secure_port, *more_ports = reserved_ports(3 + len(listeners))
        self.port = port or spare
        self.bootstrap = f"127.0.0.1:{self.port}"
        self.secure_bootstrap = f"127.0.0.1:{secure_port}"
        self.log = folder / "broker.log"
        self._java = [*fetch(), *(f"-D{name}={value}" for name, value in (java_properties or {}).items())]
        self._file = folder / "server.properties"
        self._process: subprocess.Popen[bytes] | None = None

        self.addresses = {"PLAINTEXT": self.bootstrap}
        if secure:
            self.addresses["SASL_SSL"] = self.secure_bootstrap
        for name, number in zip(listeners, more_ports, strict=True):
            self.addresses[name] = f"127.0.0.1:{number}"
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", "SASL_SSL": "SASL_SSL", **listeners}
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@127.0.0.1:{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": _listed({**self.addresses, "CONTROLLER": f"127.0.0.1:{controller}"}, "://"),
            "advertised.listeners": _listed({**self.addresses, **(advertised or {})}, "://"),
            "listener.security.protocol.map": _listed(protocols, ":"),
            "log.dirs": folder / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "log.cleaner.dedupe.buffer.size": 4 << 20,
            "log.index.size.max.bytes": 1 << 20,
            "num.io.threads": 2,
            "num.network.threads": 2,
            "transaction.state.log.num.partitions": 1,
            **(secure or {}),
            **(settings or {}),
        }
        folder.mkdir(parents=True, exist_ok=True)
        self._file.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        options = [f"--cluster-id={cluster}", f"--config={self._file}", "--ignore-formatted"]
        options += [f"--add-scram={user}" for user in scram]
        done = subprocess.run(
            [*self._java, "kafka.tools.StorageTool", "format", *options], capture_output=True
        )
        if done.returncode:
            raise BrokerError(f"Kafka could not format its storage:\n{(done.stdout + done.stderr).decode()}")

    def _answers(self) -> bool:
        """Whether an ApiVersions request gets a reply."""
        try:
            with socket.create_connection(("127.0.0.1", self.port), timeout=1) as connection:
                connection.sendall(bytes.fromhex("0000000a 0012 0000 00000001 0000"))
                return bool(connection.recv(4))
        except OSError:
            return False

    def start(self, timeout: float = 180) -> None:
        try:
            socket.create_server(("127.0.0.1", self.port)).close()
        except OSError as error:
            raise BrokerError(f"Port {self.port} is taken ({error.strerror}).") from None
        with open(self.log, "ab") as log:
            command = [*self._java, "kafka.Kafka", str(self._file)]
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        deadline = time.monotonic() + timeout
        while not self._answers():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise BrokerError(f"Kafka did not start:\n{self.log.read_text()[-4000:]}")
            time.sleep(0.1)

    def stop(self, how: signal.Signals = signal.SIGKILL) -> None:
        if self._process:
            self._process.send_signal(how)
            self.wait()

    def wait(self) -> int:
        return self._process.wait() if self._process else 0

    def __enter__(self) -> Broker:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--fetch", action="store_true", help="fetch Kafka and exit")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        fetch(install=True)
        if arguments.fetch:
            return
        with tempfile.TemporaryDirectory() as folder, Broker(Path(folder), arguments.port) as broker:
            print(f"Apache Kafka {VERSION} is on {broker.bootstrap}. Ctrl-C stops it and deletes its data.")
            sys.stdout.flush()
            broker.wait()
            raise BrokerError(f"Kafka stopped:\n{broker.log.read_text()[-4000:]}")
    except BrokerError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
