"""The dashboard over several simulated days. A worker lives through them, and a real Prometheus holds its metrics."""

import math
import subprocess
from collections import defaultdict
from contextlib import ExitStack
from itertools import count

import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamscan.engine.job import Job
from tests.deploy.files import run
from tests.deploy.test_stack import PANELS, get
from tests.service import town
from tests.service.deployment import Deployment, until
from tests.service.live import Live, monitor
from tools.broker import free_ports
from tools.packages import program

pytestmark = pytest.mark.xdist_group("dashboard")

HOURS, STEP = 84, 240
CLOSES = [36, 38, 41, 45, 43]
"""The seconds that each takes. The first comes at the start, and the others 13 hours later and then daily."""
RESCAN = 2
RESTART, OUTBREAK = 50, 20
EMPTY_WHILE_ALL_IS_WELL = {"Facilities and streams in trouble", "Notifications", "Undelivered"}


def scrapes(folder, patch):
    """Each hour's time and metrics."""
    live = Live(
        lambda text, **settings: Deployment(folder, None, town.write_config(folder, text), **settings),
        monitor(budget=600),
    )
    closes, run_at_once = iter(CLOSES), Job.run

    def run_slowly(job, *arguments, **for_warming_up):
        result = run_at_once(job, *arguments, **for_warming_up)
        if not for_warming_up:
            live.clock.skipped += RESCAN if result.provisional else next(closes)
        return result

    patch.setattr(Job, "run", run_slowly)
    with ExitStack() as cleanup:
        cleanup.callback(live.deployment.close)
        worker, ids = live.start_here(), count()
        for hour in range(HOURS):
            day = (12 + hour) // 24
            if hour == RESTART:
                worker.stop()
                worker = live.start_here()
            if hour == OUTBREAK:
                live.outbreak("r03", day)
            live.quiet(day, 1)
            live.deployment.push([{"id": next(ids), "facility": "h", "date": live.day(day), "region": "r01"}])
            for seconds in (10, 3590):
                worker.run_for(seconds)
            yield live.clock.now(), worker.get("/metrics")[1]


def open_metrics(found):
    """Each scrape stands until the next."""
    series = defaultdict(list)
    for (at, text), (until_then, _) in zip(found, [*found[1:], (found[-1][0] + STEP, "")], strict=True):
        for sample in (each for family in text_string_to_metric_families(text) for each in family.samples):
            if not sample.name.endswith(("_created", "_bucket")):
                labels = ",".join(
                    f'{name}="{value}"' for name, value in (sample.labels | {"job": "s"}).items()
                )
                name = f"{sample.name}{{{labels}}}"
                series[name] += [f"{name} {sample.value} {t}" for t in range(int(at), int(until_then), STEP)]
    return "\n".join([*(line for name in sorted(series) for line in series[name]), "# EOF\n"])


@pytest.fixture(scope="module")
def hourly(tmp_path_factory):
    """Gives a panel's values at each hour, or None."""
    folder = tmp_path_factory.mktemp("dashboard")
    with pytest.MonkeyPatch.context() as patch:
        found = list(scrapes(folder, patch))
    (folder / "metrics").write_text(open_metrics(found))
    load = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=1000h"]
    run(program("promtool"), *load, folder / "metrics", folder / "tsdb")
    (folder / "none.yml").write_text("")
    (port,) = free_ports(1)
    flags = f"--web.listen-address=127.0.0.1:{port}", f"--config.file={folder}/none.yml"

    def hourly(panel):
        query = panel["targets"][0]["expr"].replace("$job", "s").replace("$window", "2h")
        query = query.replace("$__rate_interval", "2h")
        answers = (get(port, "/api/v1/query", query=query, time=at + 1) for at, _ in found)
        values = [[float(each["value"][1]) for each in answer["data"]["result"]] for answer in answers]
        return [max(filter(math.isfinite, own), default=None) for own in values]

    with subprocess.Popen([program("prometheus"), *flags, f"--storage.tsdb.path={folder}/tsdb"]) as process:
        try:
            until(lambda: get(port, "/api/v1/query", query="1"), "Prometheus")
            yield hourly
        finally:
            process.kill()


def titled(title):
    return next(each for each in PANELS if each["title"] == title)


def test_no_panel_is_empty_between_the_closes(hourly):
    assert all(len(panel["targets"]) == 1 for panel in PANELS)
    gaps = {panel["title"]: hourly(panel)[24:].count(None) for panel in PANELS}
    assert {title for title, hours in gaps.items() if hours > 1} <= EMPTY_WHILE_ALL_IS_WELL


def test_scans_show_as_long_as_they_took_also_after_a_restart(hourly):
    for title in ("Last scan", "Scan time: trend"):
        shown = hourly(titled(title))
        assert [shown[hour] for hour in (5, 20, RESTART + 1, 70)] == pytest.approx(CLOSES[:4], abs=1.4)
    assert hourly(titled("Mean scan"))[-1] == pytest.approx(40.6, abs=1.4)
    assert hourly(titled("Rescan time"))[30] == pytest.approx(RESCAN, abs=1.4)


def test_the_time_from_case_to_alarm_shows_from_the_first_page_on(hourly):
    shown = hourly(titled("From case to alarm"))
    assert set(shown[:OUTBREAK]) == {None} and len(set(shown[OUTBREAK:])) == 1
    assert RESCAN < shown[-1] < 10
