"""The chart on a real API server: `make kubernetes`. No pod runs, so the tests say which are ready."""

import json
import shlex
import subprocess
import uuid
from contextlib import ExitStack

import pytest

from tests.deploy.files import CHART, border, load
from tests.deploy.test_chart import PRODUCTION, UNUSUAL
from tests.service.deployment import until
from tests.shared import ROOT
from tools.kubernetes import Cluster, ClusterError

NAME = "streamscan"
NO_OPERATOR = {"serviceMonitor": {"enabled": False}, "rules": {"enabled": False}}
LISTENING = {"listeners": {"mllpPorts": [2575], "http": True}}
RANGES = {"listeners": {"mllpPorts": [2575], "loadBalancerSourceRanges": ["10.0.0.0/8"]}}


class Namespace:
    """It holds one release."""

    def __init__(self, cluster):
        self._cluster, self._name = cluster, f"test-{uuid.uuid4().hex[:8]}"
        cluster.run("kubectl", "create", "namespace", self._name)

    def kubectl(self, *arguments, text=""):
        return self._cluster.run("kubectl", "-n", self._name, *arguments, text=text)

    def helm(self, *arguments, text=""):
        return self._cluster.run("helm", "-n", self._name, *arguments, text=text)

    def install(self, values, chart=CHART):
        """Or upgrade. Returns the notes."""
        return self.helm("upgrade", "--install", NAME, chart, "--values=-", text=json.dumps(values))

    def get(self, kinds, *more):
        return json.loads(self.kubectl("get", kinds, *more, "--output=json") or "{}").get("items", [])

    def history(self):
        return [each["status"] for each in json.loads(self.helm("history", NAME, "--output=json"))]

    def resources(self):
        """What Helm has made, its own Secrets included."""
        kinds = "statefulsets,services,poddisruptionbudgets,configmaps,secrets"
        return {
            (each["kind"], each["metadata"]["name"]): each.get("spec") or each["data"]
            for each in self.get(kinds)
        }

    def claimed(self):
        (workers,) = self.get("statefulsets")
        return workers["spec"]["volumeClaimTemplates"][0]["spec"]["resources"]["requests"]["storage"]

    def pods(self):
        until(lambda: len(self.get("pods")) == 2, "the pods")
        return {each["metadata"]["name"]: each["metadata"]["uid"] for each in self.get("pods")}

    def set_status(self, kind, name, status):
        self.kubectl("patch", kind, name, "--subresource=status", "--patch", json.dumps({"status": status}))

    def routed(self, service):
        """The pods that get its traffic, once it knows of both."""

        def endpoints():
            slices = self.get("endpointslices", f"--selector=kubernetes.io/service-name={service}")
            return [endpoint for each in slices for endpoint in each["endpoints"] or ()]

        until(lambda: len(endpoints()) == 2, f"the endpoints of {service}")
        return sorted(each["targetRef"]["name"] for each in endpoints() if each["conditions"]["ready"])


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as cleanup:
        yield Cluster(tmp_path_factory.mktemp("cluster"), cleanup)


@pytest.fixture
def namespace(cluster):
    return Namespace(cluster)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The chart of 0.2.0."""
    folder = tmp_path_factory.mktemp("released")
    archive = subprocess.check_output(["git", "archive", "296f274", "helm", "deploy"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder / "helm" / "streamscan"


@pytest.mark.parametrize(
    "values", [{}, PRODUCTION | NO_OPERATOR, UNUSUAL], ids=["default", "production", "unusual"]
)
def test_it_installs_and_uninstalls(namespace, values):
    namespace.install(values)
    assert namespace.history() == ["deployed"]
    namespace.helm("uninstall", NAME)
    assert not namespace.resources()


def test_it_upgrades_from_the_last_release_and_goes_back(namespace, released):
    values = (
        load(released / "values-production.yaml") | NO_OPERATOR | LISTENING | {"files": PRODUCTION["files"]}
    )
    namespace.install(values, released)
    before = namespace.resources()
    assert "WARNING" not in namespace.install(values)
    assert "publishNotReadyAddresses" not in namespace.resources()["Service", f"{NAME}-feeds"]
    namespace.helm("rollback", NAME)
    assert namespace.history() == ["superseded", "superseded", "deployed"]
    after = namespace.resources()
    assert all(after[kind, name] == was for (kind, name), was in before.items() if kind != "Secret")


def test_senders_reach_only_ready_pods_and_prometheus_all(namespace):
    def create(kind, name, **more):
        resource = {"apiVersion": "v1", "kind": kind, "metadata": {"name": name}, **more}
        namespace.kubectl("create", "--filename=-", text=json.dumps(resource))

    namespace.install(LISTENING)
    create("Node", "node")
    for number, (pod, ready) in enumerate(zip(namespace.pods(), ["True", "False"], strict=True), 1):
        create("Binding", pod, target={"name": "node"})
        conditions = [{"type": "Ready", "status": ready}]
        namespace.set_status(
            "pod", pod, {"phase": "Running", "podIP": f"192.0.2.{number}", "conditions": conditions}
        )
    assert namespace.routed(f"{NAME}-feeds") == namespace.routed(NAME) == [f"{NAME}-0"]
    assert namespace.routed(f"{NAME}-workers") == [f"{NAME}-0", f"{NAME}-1"]


def test_the_notes_enlarge_the_volumes_and_no_pod_stops(namespace, released):
    storage = {"apiVersion": "storage.k8s.io/v1", "kind": "StorageClass", "metadata": {"name": "growing"}}
    storage |= {"provisioner": "example.org/none", "allowVolumeExpansion": True}
    namespace.kubectl("create", "--filename=-", text=json.dumps(storage))
    small, large = ({"persistence": {"storageClass": "growing", "size": size}} for size in ("1.5Gi", "20Gi"))
    namespace.install(small, released)
    with pytest.raises(ClusterError, match="Forbidden"):
        namespace.install(large, released)
    assert "WARNING" not in namespace.install(small)

    notes = namespace.install(large).partition("WARNING")[2]
    assert namespace.claimed() == "1536Mi"
    until(
        lambda: len(
            {each["metadata"]["labels"]["controller-revision-hash"] for each in namespace.get("pods")}
        ),
        "pods",
    )
    for pod in namespace.pods():
        namespace.set_status("pvc", f"state-{pod}", {"phase": "Bound"})
    last = f"{NAME}-0"
    running = namespace.pods()[last]
    for line in notes.splitlines():
        if line.startswith("  kubectl"):
            namespace.kubectl(*shlex.split(line)[1:])
    assert "WARNING" not in namespace.install(large)
    assert namespace.claimed() == "20Gi"
    assert [each["spec"]["resources"]["requests"]["storage"] for each in namespace.get("pvc")] == ["20Gi"] * 2
    assert namespace.pods()[last] == running


@pytest.mark.parametrize(
    ("values", "named"),
    [
        (RANGES, "needs listeners.type"),
        (
            {
                "listeners": LISTENING["listeners"]
                | {"type": "LoadBalancer", "loadBalancerSourceRanges": ["10.0.0.1"]}
            },
            "Ranges",
        ),
        ({"persistence": {"storageClass": "fast"}}, "storageClass cannot change"),
        ({"persistence": {"enabled": False}}, "enabled cannot change"),
        ({"volumeMounts": [{"name": "maps", "mountPath": "/maps"}]}, "not in volumes"),
        ({"volumeMounts": [{"name": "tmp", "mountPath": "/var/lib/streamscan"}]}, "mounted already"),
    ],
)
def test_what_would_leave_half_a_release_changes_nothing(namespace, released, values, named):
    namespace.install({}, released)
    before, values = namespace.resources(), values | {"files": {"new.csv": "new"}}
    with pytest.raises(ClusterError, match=named):
        namespace.install(values)
    assert namespace.resources() == before
    with pytest.raises(ClusterError):
        namespace.install(values, released)
    assert namespace.history() == ["deployed", "failed"]


@pytest.mark.parametrize("decimals", [5, 8, 14])
def test_the_largest_map_that_the_chart_takes_fits_helms_secret(namespace, decimals):
    whole = border(2**20, decimals)
    for size in range(1_040_000, 700_000, -20_000):
        try:
            namespace.install(PRODUCTION | NO_OPERATOR | {"files": {"map.geojson": whole[:size]}})
            break
        except ClusterError as refusal:
            assert "compress too little" in str(refusal)
    assert namespace.history() == ["deployed"]


def test_a_map_that_overflowed_the_secret_is_refused_by_name(namespace, released):
    values = {"files": {"map.geojson": border(1_040_000, 14)}}
    with pytest.raises(ClusterError, match=r"Secret .* Too long"):
        namespace.install(values, released)
    with pytest.raises(ClusterError, match="compress too little"):
        namespace.install(values)


def test_a_map_that_the_last_release_took_stays(namespace, released):
    values = {"files": {"map.geojson": border(1_000_000, 6)}}
    with pytest.raises(ClusterError, match="compress too little"):
        namespace.install(values)
    namespace.install(values, released)
    namespace.install(values)
    assert namespace.history() == ["superseded", "deployed"]
