"""Kubernetes' control plane on loopback, fetched once from conda-forge. It has no kubelet, so no pod runs.

`python -m tools.kubernetes` fills the cache.
"""

from __future__ import annotations

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from tools.broker import reserved_ports

VERSION = "1.34"

_PACKAGES = [f"kubernetes-server={VERSION}", f"kubernetes-client={VERSION}", "kubernetes-helm=4", "etcd"]
_CONTROLLERS = "statefulset,endpointslice,serviceaccount,garbagecollector"
_START_SECONDS = 180


class ClusterError(RuntimeError):
    """The control plane cannot be fetched or started, or has refused a command."""


def fetch() -> Path:
    """The folder that holds the programs."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "streamscan")
    prefix = cache / f"kubernetes-{VERSION}"
    if not (fetched := prefix / ".fetched").exists():
        if not (installer := next(filter(shutil.which, ["micromamba", "mamba", "conda"]), None)):
            raise ClusterError("Kubernetes comes from conda-forge. Install micromamba, mamba or conda.")
        print(f"Fetching Kubernetes {VERSION}, etcd and Helm into {prefix}", file=sys.stderr)
        shutil.rmtree(prefix, ignore_errors=True)
        options = ["--quiet", "--yes", f"--prefix={prefix}", "--override-channels", "--channel=conda-forge"]
        if subprocess.run([installer, "create", *options, *_PACKAGES]).returncode:
            raise ClusterError(f"{installer} could not fetch {', '.join(_PACKAGES)}")
        fetched.touch()
    return prefix / "bin"


class Cluster:
    """etcd, the API server and some controllers, with their files in `folder`. They end with `cleanup`."""

    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        self._programs, self._folder, self._cleanup = fetch(), folder, cleanup
        self._kubeconfig = folder / "kubeconfig"
        # Nothing is inherited, so that no command can find the user's own cluster.
        self._environment = {"HOME": str(folder), "KUBECONFIG": str(self._kubeconfig)}
        self._servers: dict[str, subprocess.Popen[bytes]] = {}
        store, peers, api = reserved_ports(3)
        self._start_etcd(f"http://127.0.0.1:{store}", f"http://127.0.0.1:{peers}")
        self._start_api(f"http://127.0.0.1:{store}", api)
        self._wait_until_ready()
        self._serve(
            "kube-controller-manager",
            f"--kubeconfig={self._kubeconfig}",
            f"--controllers={_CONTROLLERS}",
            "--leader-elect=false",
            "--secure-port=0",
        )

    def run(self, program: str, *arguments: object, text: str = "") -> str:
        """What `kubectl` or `helm` prints, given `text` as its input."""
        command = [str(part) for part in (self._programs / program, *arguments)]
        done = subprocess.run(
            command, input=text, capture_output=True, text=True, env=self._environment, timeout=120
        )
        if done.returncode:
            raise ClusterError(done.stderr)
        return done.stdout

    def _start_etcd(self, clients: str, peers: str) -> None:
        self._serve(
            "etcd",
            f"--data-dir={self._folder / 'etcd'}",
            f"--listen-client-urls={clients}",
            f"--advertise-client-urls={clients}",
            f"--listen-peer-urls={peers}",
            f"--initial-advertise-peer-urls={peers}",
            f"--initial-cluster=default={peers}",
        )

    def _start_api(self, store: str, port: int) -> None:
        folder, token = self._folder, secrets.token_hex(16)
        (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        subprocess.run(
            ["openssl", "genrsa", "-out", folder / "accounts.key"], check=True, capture_output=True
        )
        server = {"server": f"https://127.0.0.1:{port}", "certificate-authority": "apiserver.crt"}
        kubeconfig = {
            "clusters": [{"name": "local", "cluster": server}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "contexts": [{"name": "local", "context": {"cluster": "local", "user": "admin"}}],
            "current-context": "local",
        }
        self._kubeconfig.touch(mode=0o600)
        self._kubeconfig.write_text(json.dumps(kubeconfig))
        self._serve(
            "kube-apiserver",
            f"--etcd-servers={store}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",  # It would refuse that address.
            f"--secure-port={port}",
            f"--cert-dir={folder}",
            f"--token-auth-file={folder / 'tokens.csv'}",
            "--authorization-mode=RBAC",
            "--service-cluster-ip-range=10.96.0.0/16",
            f"--service-account-issuer=https://127.0.0.1:{port}",
            f"--service-account-key-file={folder / 'accounts.key'}",
            f"--service-account-signing-key-file={folder / 'accounts.key'}",
        )

    def _serve(self, program: str, *flags: str) -> None:
        with open(self._folder / f"{program}.log", "wb") as log:
            process = subprocess.Popen(
                [self._programs / program, *flags], stdout=log, stderr=log, env=self._environment
            )
        self._servers[program] = self._cleanup.enter_context(process)
        self._cleanup.callback(process.kill)

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while True:
            for program, process in self._servers.items():
                if process.poll() is not None:
                    said = (self._folder / f"{program}.log").read_text()[-2000:]
                    raise ClusterError(f"{program} has ended:\n{said}")
            try:
                self.run("kubectl", "get", "--raw=/readyz")
                return
            except ClusterError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(1)


if __name__ == "__main__":
    try:
        fetch()
    except ClusterError as error:
        sys.exit(str(error))
