import json
import os
from pathlib import Path
from unittest import mock

import helm_python as helm
import kubernetes_validate
import pytest
import yaml

from streamscan import __version__
from streamscan.cli import main
from streamscan.config import load_config
from streamscan.demo.feed import MAP
from tests.deploy.files import CHART, DEPLOY, MAP_IN_IMAGE, border, load, rules, run
from tools.packages import program

PRODUCTION = load(CHART / "values-production.yaml") | {"files": {"map.geojson": MAP.read_text()}}
UNUSUAL = {
    "persistence": {"enabled": False},
    "disruptionBudget": {"maxUnavailable": "50%"},
    "image": {"tag": "1.10", "pullSecrets": ["pull"]},
    "existingConfigMaps": ["denominators"],
    "kafka": {
        "tls": {"enabled": True, "existingSecret": "client", "certKey": "tls.crt", "keyKey": "tls.key"}
    },
    "web": {"behindProxy": True},
    "config": load(CHART / "values.yaml")["config"]
    + '[[feed]]\nname = "ed"\nhttp = true\nmllp = "0.0.0.0:2575"\nallow = ["10.0.0.0/8"]\n',
    "secrets": {"STREAMSCAN_FEED__0__TOKEN": {"name": "feeds", "key": "ed"}},
    "listeners": {
        "mllpPorts": [2575],
        "http": True,
        "type": "LoadBalancer",
        "annotations": {"internal": "true"},
        "loadBalancerSourceRanges": ["10.0.0.0/8"],
    },
    "env": {"STREAMSCAN_THREADS": 2},
    "args": ["--accept-lost-history"],
    "podLabels": {"team": "epi"},
    "podAnnotations": {"prometheus.io/scrape": "true"},
    "nodeSelector": {"pool": "health"},
    "tolerations": [{"operator": "Exists"}],
    "affinity": {"podAntiAffinity": {}},
    "priorityClassName": "high",
    "serviceAccountName": "scanner",
    "volumes": [{"name": "maps", "persistentVolumeClaim": {"claimName": "maps"}}],
    "volumeMounts": [{"name": "maps", "mountPath": "/maps"}],
}
each_values = pytest.mark.parametrize(
    "values", [{}, PRODUCTION, UNUSUAL], ids=["default", "production", "unusual"]
)


def render(values, name="flu", chart=CHART):
    with helm.Chart.load(chart) as loaded:
        loaded.validate_schema(values)
        files = loaded.render(values, name=name, namespace="health")
    texts = [text for path, text in files.items() if path.endswith(".yaml")]
    return [resource for text in texts for resource in yaml.safe_load_all(text) if resource]


def first(resources, kind):
    return next(resource for resource in resources if resource["kind"] == kind)


def pod(resources):
    return first(resources, "StatefulSet")["spec"]["template"]


def mount(resources, root):
    """Lays out the pod's files under `root` as the kubelet would, and returns its environment."""
    spec = pod(resources)["spec"]
    (worker,) = spec["containers"]
    volumes = {volume["name"]: volume for volume in spec["volumes"]}
    config_maps = {
        each["metadata"]["name"]: each["data"] for each in resources if each["kind"] == "ConfigMap"
    }
    for point in worker["volumeMounts"]:
        folder = Path(f"{root}{point['mountPath']}")
        folder.mkdir(parents=True)
        for source in volumes.get(point["name"], {}).get("projected", {}).get("sources", []):
            if secret := source.get("secret"):
                files = {
                    item["path"]: f"https://{secret['name']}.test/{item['key']}" for item in secret["items"]
                }
            else:
                files = config_maps.get(source["configMap"]["name"], {})
            for name, text in files.items():
                (folder / name).write_text(text.replace(MAP_IN_IMAGE, str(MAP)))
    return {
        each["name"]: f"{root}{each['value']}" if each["value"].startswith("/") else each["value"]
        for each in worker["env"]
    }


def configured(values, root):
    environment = mount(render(values), root)
    return load_config(Path(environment["STREAMSCAN_CONFIG"]), environment)


@each_values
def test_it_lints(values):
    report = helm.lint(CHART, values, strict=True, kube_version="1.33.0")
    assert not report["errors"]
    assert [message["error"] for message in report["messages"]] == ["icon is recommended"]


@each_values
@pytest.mark.parametrize("kubernetes", ["1.27", "1.35"])
def test_kubernetes_would_take_it(values, kubernetes):
    native = [each for each in render(values) if not each["apiVersion"].startswith("monitoring.coreos.com")]
    assert {each["kind"] for each in native} == {"ConfigMap", "Service", "StatefulSet", "PodDisruptionBudget"}
    for resource in native:
        kubernetes_validate.validate(resource, kubernetes, strict=True)


@each_values
def test_the_pod_passes_check(values, tmp_path, capsys):
    with mock.patch.dict(os.environ, mount(render(values), tmp_path)), pytest.raises(SystemExit) as ended:
        main(["check", "--offline"])
    assert ended.value.code == 0
    assert "88 regions" in capsys.readouterr().out


@each_values
def test_selectors_and_mounts_find_their_targets(values):
    resources = render(values, name="a" * 53)
    workers, template = first(resources, "StatefulSet"), pod(resources)
    for resource in resources:
        assert len(resource["metadata"]["name"]) <= 63
        if selector := resource.get("spec", {}).get("selector"):
            assert selector.get("matchLabels", selector).items() <= template["metadata"]["labels"].items()
    volumes = [volume["name"] for volume in template["spec"]["volumes"]]
    volumes += [claim["metadata"]["name"] for claim in workers["spec"].get("volumeClaimTemplates", [])]
    assert sorted(point["name"] for point in template["spec"]["containers"][0]["volumeMounts"]) == sorted(
        volumes
    )


def test_senders_reach_the_listeners_of_ready_workers(tmp_path):
    resources, (feed,) = render(UNUSUAL), configured(UNUSUAL, tmp_path).feed
    (service,) = (each["spec"] for each in resources if each["metadata"]["name"].endswith("-feeds"))
    named = {port["name"]: port["containerPort"] for port in pod(resources)["spec"]["containers"][0]["ports"]}
    assert [named[port["targetPort"]] for port in service["ports"]] == [feed.mllp_address[1], 8080]
    assert (
        "publishNotReadyAddresses" not in service and feed.token.get_secret_value() == "https://feeds.test/ed"
    )
    assert not any(each["metadata"]["name"].endswith("-feeds") for each in render({}))


def test_an_embedded_log_is_not_split_over_pods():
    embedded = {"config": 'log = "/var/lib/streamscan/log.db"\n' + UNUSUAL["config"]}
    assert first(render(embedded | {"replicas": 1}), "StatefulSet")["spec"]["replicas"] == 1
    with pytest.raises(helm.HelmError, match="needs replicas: 1"):
        render(embedded)


MORE = {"volumeMounts": [{"name": "more", "mountPath": "/more"}]}


@pytest.mark.parametrize(
    ("line", "values", "named"),
    [
        ('log = "streamscan.db"', {}, "/etc/streamscan/streamscan.db, which is read-only"),
        ("log='/tmp/log.db'  # for now", {}, "is lost with the pod"),
        ('log = "/var/lib/streamscan/../log.db"', {}, "is in no volume"),
        ('log = "/var/lib/streamscan-old/log.db"', {}, "is in no volume"),
        ('log = "/var/lib/streamscan/log.db"', {"persistence": {"enabled": False}}, "is lost with the pod"),
        ('log = "/var/lib/streamscan/log.db"', {"env": {"STREAMSCAN_LOG": "/log.db"}}, "is in no volume"),
        (
            'log = "/more/log.db"',
            MORE | {"volumes": [{"name": "more", "emptyDir": {}}]},
            "is lost with the pod",
        ),
        ('feed = [{name = "ed", folder = "incoming"}]', {}, "the folder of feed 0"),
        (
            '[[feed]]\nname = "a"\ntopic = "a"\n[[feed]]\nname = "b"\nfolder = "/tmp/in"',
            {},
            "the folder of feed 1",
        ),
        ('log = "/more/log.db"', MORE | {"volumes": [{"name": "more", "nfs": {"path": "/"}}]}, None),
        ('# log = "streamscan.db"', {}, None),
        ('[[feed]]\nname = "ed"\nfolder = "/var/lib/streamscan/incoming"', {}, None),
    ],
)
def test_what_the_worker_writes_must_lie_in_a_lasting_volume(line, values, named):
    values = values | {"replicas": 1, "config": f"{line}\n{load(CHART / 'values.yaml')['config']}"}
    if named is None:
        assert render(values)
    else:
        with pytest.raises(helm.HelmError, match=named):
            render(values)


def test_secrets_reach_their_settings(tmp_path):
    config = configured(PRODUCTION, tmp_path)
    assert (config.kafka.tls, config.kafka.sasl, config.kafka.username) == (
        True,
        "SCRAM-SHA-512",
        "streamscan",
    )
    assert config.kafka.password_file.read_text() == "https://streamscan.test/kafka-password"
    assert config.kafka.ca_file.read_text() == "https://kafka-ca.test/ca.crt"
    assert config.web.token.get_secret_value() == "https://streamscan.test/web-token"
    assert config.notify[0].url.get_secret_value() == "https://streamscan.test/slack-url"
    managers = [each.address.hostname for each in config.notify if each.type == "alertmanager"]
    assert [host.split(".")[0] for host in managers] == [f"alertmanager-main-{n}" for n in range(3)]


def signing_in(mechanism, **values):
    return {"kafka": {"tls": {"enabled": True}, "sasl": {"mechanism": mechanism, **values}}}


def test_oauth_reaches_its_settings(tmp_path):
    oauth = {
        "tokenUrl": "https://login.test/token",
        "clientId": "0123",
        "scope": "kafka offline",
        "extensions": {"identityPoolId": "pool-2", "logicalCluster": "lkc-1"},
        "caSecret": "login-ca",
    }
    kafka = configured(signing_in("OAUTHBEARER", existingSecret="client", oauth=oauth), tmp_path).kafka
    assert (kafka.sasl, kafka.oauth_token_url) == ("OAUTHBEARER", "https://login.test/token")
    assert (kafka.oauth_client_id, kafka.oauth_scope) == ("0123", "kafka offline")
    assert dict(kafka.oauth_extensions) == oauth["extensions"]
    assert kafka.oauth_client_secret_file.read_text() == "https://client.test/client-secret"
    assert kafka.oauth_ca_file.read_text() == "https://login-ca.test/ca.crt"


def test_msk_takes_a_region_and_a_service_account(tmp_path):
    values = signing_in("AWS_MSK_IAM", aws={"region": "us-east-2"}) | {"serviceAccountName": "scanner"}
    kafka = configured(values, tmp_path).kafka
    assert (kafka.sasl, kafka.aws_region) == ("AWS_MSK_IAM", "us-east-2")
    assert pod(render(values))["spec"]["serviceAccountName"] == "scanner"


def test_kerberos_finds_its_keytab_and_realm(tmp_path):
    values = signing_in(
        "GSSAPI", existingSecret="scout", kerberos={"service": "bus", "configFile": "krb5.conf"}
    )
    environment = mount(render(values | {"files": {"krb5.conf": "[libdefaults]"}}), tmp_path)
    kafka = load_config(Path(environment["STREAMSCAN_CONFIG"]), environment).kafka
    assert (kafka.sasl, kafka.kerberos_service) == ("GSSAPI", "bus")
    assert kafka.kerberos_keytab_file.read_text() == "https://scout.test/keytab"
    assert Path(environment["KRB5_CONFIG"]).read_text() == "[libdefaults]"


@pytest.mark.parametrize(
    ("first_line", "values", "shards"),
    [
        ("# shards = 2", {}, 12),
        ('describe_by = ["household_size"]\npatient_scope = "facility"', {}, 12),
        ("kafka.shards = 2", {}, 2),
        ("kafka.shards = 2", {"kafka": {"shards": 3}}, 3),
        ("", {"env": {"STREAMSCAN_KAFKA__SHARDS": 4}}, 4),
        ('patient_scope = "global"', {}, 1),
        ("", {"env": {"STREAMSCAN_PATIENT_SCOPE": "global"}}, 1),
        ('count_once = [{per = "household", days = 7}]', {}, 1),
    ],
)
def test_it_chooses_shards_unless_the_settings_say_otherwise(tmp_path, first_line, values, shards):
    text = f"{first_line}\n{load(CHART / 'values.yaml')['config']}"
    key = {"secrets": {"STREAMSCAN_PATIENT_KEY": {"name": "streamscan", "key": "patient-key"}}}
    assert configured({"config": text} | key | values, tmp_path).shards == shards


def test_values_left_empty_do_not_override_the_file(tmp_path):
    text = load(CHART / "values.yaml")["config"] + '[kafka]\nbootstrap = "mine:9093"\ntls = true\n'
    config = configured({"config": text}, tmp_path)
    assert (config.kafka.bootstrap, config.kafka.tls) == ("mine:9093", True)
    assert not config.web.behind_proxy


def test_a_new_map_restarts_the_workers():
    before, after = (pod(render({"files": {"map.csv": text}}))["metadata"]["annotations"] for text in "ab")
    assert before != after


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"replicaCount": 3}, "replicaCount"),
        ({"kafka": {"sasl": {"password": "in the open"}}}, "password"),
        ({"kafka": {"sasl": {"mechanism": "PLAIN", "username": "me"}}}, "existingSecret"),
        (signing_in("OAUTHBEARER", existingSecret="client", oauth={"clientId": "me"}), "tokenUrl"),
        (signing_in("OAUTHBEARER", oauth={"tokenUrl": "https://a.test", "clientId": "me"}), "existingSecret"),
        (signing_in("", oauth={"clientSecret": "in the open"}), "clientSecret"),
        (signing_in("AWS_MSK_IAM"), "region"),
        (signing_in("GSSAPI"), "existingSecret"),
        (signing_in("GSSAPI", existingSecret="scout", username="me"), "username"),
        ({"kafka": {"tls": {"existingSecret": "ca"}}}, "enabled"),
        ({"rules": {"enabled": True}}, "serviceMonitor"),
        ({"files": {"maps/a.csv": ""}}, "maps/a.csv"),
        ({"files": {"a.csv": "x" * 2**20}}, "1 MiB"),
        ({"files": {"map.geojson": border(1_040_000, 14)}}, "compress too little"),
        ({"listeners": {"http": True, "loadBalancerSourceRanges": ["10.0.0.0/8"]}}, "needs listeners.type"),
        ({"volumeMounts": [{"name": "maps", "mountPath": "/maps"}]}, "not in volumes"),
    ],
)
def test_mistakes_are_refused(values, named):
    with pytest.raises(helm.HelmError, match=named):
        render(values)


def test_the_package_holds_rules_for_its_own_job_and_the_dashboard(tmp_path):
    package = Path(helm.package(CHART, destination=tmp_path))
    assert package.name == f"streamscan-{__version__}.tgz"
    resources = render(PRODUCTION, chart=package)
    assert pod(resources)["spec"]["containers"][0]["image"].endswith(f":{__version__}")

    (endpoint,) = first(resources, "ServiceMonitor")["spec"]["endpoints"]
    services = [each["spec"] for each in resources if each["kind"] == "Service"]
    (scraped,) = [service for service in services if service["ports"][0]["name"] == endpoint["port"]]
    assert scraped["publishNotReadyAddresses"]
    job = endpoint["relabelings"][0]["replacement"]
    assert job == "health/flu-streamscan"

    spec = first(resources, "PrometheusRule")["spec"]
    ours = [rule | {"expr": rule["expr"].replace('job="streamscan"', f'job="{job}"')} for rule in rules()]
    assert spec["groups"][0]["rules"] == ours
    (tmp_path / "rules.yml").write_text(yaml.safe_dump(spec))
    run(program("promtool"), "check", "rules", tmp_path / "rules.yml")

    (dashboard,) = [each["data"] for each in resources if "grafana_dashboard" in each["metadata"]["labels"]]
    assert json.loads(dashboard["streamscan.json"]) == load(DEPLOY / "grafana" / "dashboard.json")
