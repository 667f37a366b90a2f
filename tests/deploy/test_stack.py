"""The compose stack without its containers or Grafana: the same files, run by the real programs."""

import json
import math
import re
import subprocess
import urllib.parse
import urllib.request
from contextlib import ExitStack

import pytest
import yaml

from tests.deploy.files import DEPLOY, RULES, load, rules, trial_config
from tests.service.deployment import Deployment, until
from tools.broker import free_ports
from tools.packages import program

pytestmark = pytest.mark.xdist_group("stack")

PANELS = load(DEPLOY / "grafana" / "dashboard.json")["panels"]
_VARIABLES = {"$job": "streamscan", "$window": "1h", "$__rate_interval": "1h"}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(port, path, **query):
    """None while nothing answers."""
    try:
        with _DIRECT.open(
            f"http://127.0.0.1:{port}{path}?{urllib.parse.urlencode(query)}", timeout=30
        ) as answer:
            return json.load(answer)
    except OSError:
        return None


class Stack:
    def __init__(self, folder, kafka, cleanup):
        self._folder, self._cleanup = folder, cleanup
        self.prometheus, self.alertmanager, web = free_ports(3)
        config = load(DEPLOY / "prometheus" / "prometheus.yml")
        config["global"]["scrape_interval"] = "200ms"
        config["rule_files"] = [str(RULES)]
        config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{web}"]}]
        config["alerting"]["alertmanagers"][0]["static_configs"] = [
            {"targets": [f"127.0.0.1:{self.alertmanager}"]}
        ]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        self._serve(
            "prometheus", self.prometheus, folder / "prometheus.yml", f"--storage.tsdb.path={folder}/tsdb"
        )
        routes = DEPLOY / "alertmanager" / "alertmanager.yml"
        self._serve(
            "alertmanager", self.alertmanager, routes, f"--storage.path={folder}", "--cluster.listen-address="
        )

        settings = {"WEB__PORT": web, "GRACE": 0, "NOTIFY__0__URL": f"http://127.0.0.1:{self.alertmanager}"}
        deployment = Deployment(folder, kafka, trial_config(folder), KAFKA__PREFIX="simulated", **settings)
        cleanup.callback(deployment.close)
        deployment.command("simulate", "--history-only", "--visits", 4000, "--outbreak-in", -1800)
        until(lambda: self.values("up"), "the first scrape, which must precede the first scan")
        self.worker = deployment.start().ready()

    def _serve(self, name, port, config, *flags):
        command = [program(name), f"--web.listen-address=127.0.0.1:{port}", f"--config.file={config}", *flags]
        process = self._cleanup.enter_context(subprocess.Popen(command))
        self._cleanup.callback(process.kill)

    def values(self, query):
        for variable, value in _VARIABLES.items():
            query = query.replace(variable, value)
        answer = get(self.prometheus, "/api/v1/query", query=query)
        values = [float(series["value"][1]) for series in answer["data"]["result"]] if answer else []
        return [value for value in values if math.isfinite(value)]

    def panel(self, title):
        return self.values(next(each for each in PANELS if each["title"] == title)["targets"][0]["expr"])


@pytest.fixture(scope="module")
def stack(kafka, tmp_path_factory):
    with ExitStack() as cleanup:
        yield Stack(tmp_path_factory.mktemp("stack"), kafka, cleanup)


def test_the_simulated_outbreak_reaches_the_epidemiologists(stack):
    def outbreaks():
        alerts = get(stack.alertmanager, "/api/v2/alerts", filter='monitor="respiratory"') or []
        counties = re.compile("Fairfield|Licking|Perry")
        return [alert for alert in alerts if counties.search(alert["annotations"]["summary"])]

    alert = stack.worker.until(outbreaks, "the outbreak's alert", timeout=120)[0]
    assert alert["receivers"] == [{"name": "epidemiologists"}]
    assert alert["generatorURL"].startswith("http://127.0.0.1:8080")


def test_every_query_of_the_dashboard_returns_data(stack):
    for panel in PANELS:
        for target in panel["targets"]:
            query = target["expr"].removesuffix(" or vector(0)")
            stack.worker.until(lambda query=query: stack.values(query), f"data for {query}", timeout=120)
    assert stack.values('streamscan_facility_trouble{facility="ED 6", state="silent"}') == [1]
    in_trouble = stack.values('count(streamscan_facility_trouble{state=~"silent|low"})')
    assert stack.panel("Silent facilities") == in_trouble  # On some days chance makes a second one low.
    until(lambda: stack.panel("Workers ready") == [1], "the worker to show as ready", timeout=30)
    until(lambda: stack.panel("Active clusters")[0] >= 1, "the outbreak to show", timeout=30)


def test_the_rules_select_series_that_a_worker_has(stack):
    selectors = {found for rule in rules() for found in re.findall(r"\w+\{.*?\}", rule["expr"])}
    assert len(selectors) >= len(rules())
    for selector in selectors:
        stack.worker.until(lambda selector=selector: stack.values(selector), selector, timeout=120)
