import re
import tomllib

import pytest

from streamscan.config import load_config
from streamscan.service.listeners.posts import check_tokens
from tests.deploy.files import DEPLOY, load, run, tool
from tools.broker import VERSION
from tools.packages import program

COMPOSE = DEPLOY / "compose.yaml"
SERVICES = load(COMPOSE)["services"]


def test_it_fits_the_compose_specification():
    run(tool("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", COMPOSE)


@pytest.mark.parametrize("name", SERVICES)
def test_ports_are_on_loopback_and_mounts_exist(name):
    assert all(port.startswith("127.0.0.1:") for port in SERVICES[name].get("ports", []))
    for source in (volume.split(":")[0] for volume in SERVICES[name]["volumes"]):
        assert (DEPLOY / source).exists() if source.startswith(".") else source in load(COMPOSE)["volumes"]


def test_the_services_know_each_other_by_name_and_port():
    prometheus = load(DEPLOY / "prometheus" / "prometheus.yml")
    config = tomllib.loads((DEPLOY / "streamscan.toml").read_text())
    workers = prometheus["scrape_configs"][0]["static_configs"][0]["targets"]
    assert [target.split(":")[0] for target in workers] == [name for name in SERVICES if "worker" in name]
    for address in (
        *workers,
        *prometheus["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"],
        load(DEPLOY / "grafana" / "datasource.yml")["datasources"][0]["url"],
        config["notify"][0]["url"],
    ):
        name, port = re.fullmatch(r"(?:http://)?(.+):(\d+)", address).groups()
        assert SERVICES[name]["ports"][0].endswith(f":{port}")
    assert (
        f"//{config['kafka']['bootstrap']}," in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    )
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{VERSION}"


@pytest.mark.parametrize("name", ["worker-1", "worker-2"])
def test_the_workers_publish_their_listeners(name):
    config = load_config(DEPLOY / "streamscan.toml", SERVICES[name]["environment"])
    (feed,) = config.feed
    check_tokens(config)
    assert any(port.endswith(f":{feed.mllp_address[1]}") for port in SERVICES[name]["ports"])
    assert any(feed.folder.is_relative_to(volume.split(":")[1]) for volume in SERVICES[name]["volumes"])


def test_prometheus_takes_its_configuration():
    run(program("promtool"), "check", "config", DEPLOY / "prometheus" / "prometheus.yml")


@pytest.mark.parametrize(
    ("alert", "receiver"), [("StreamscanOutbreak", "epidemiologists"), ("StreamscanLag", "operators")]
)
def test_alertmanager_routes(alert, receiver):
    file = DEPLOY / "alertmanager" / "alertmanager.yml"
    routed = run(program("amtool"), "config", "routes", "test", f"--config.file={file}", f"alertname={alert}")
    assert routed.strip() == receiver
