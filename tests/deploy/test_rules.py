"""promtool runs the rules over three hours of two workers' metrics, one sample a minute."""

import re

import pytest
import yaml

from tests.deploy.files import RULES, rules, run
from tests.shared import ROOT
from tools.packages import program

UP = "up{}"
READY = "streamscan_ready{}"
OVERDUE = 'streamscan_scan_overdue_seconds{monitor="flu"}'
FAILED = 'streamscan_scans_total{monitor="flu", kind="close", status="failed"}'
WITHIN = 'streamscan_scan_duration_seconds_bucket{monitor="flu", kind="close", le="%s"}'
LOST = 'streamscan_history_lost{monitor="flu"}'
LAG = 'streamscan_consumer_lag{topic="hl7"}'
COUNTED, REFUSED = (f'streamscan_events_total{{outcome="{each}"}}' for each in ("counted", "refused"))
HL7, UNUSED = (f'streamscan_events_received_total{{topic="{each}"}}' for each in ("hl7", "events"))
TROUBLE = 'streamscan_facility_trouble{facility="st-anne", state="%s"}'
REGION = 'streamscan_regions{state="%s"}'
BACKLOG = 'streamscan_notification_backlog{receiver="pager"}'
CHECKPOINT = "streamscan_checkpoint_failures_total{}"
FAULT = 'streamscan_faults{part="%s", name="x", severity="%s"}'
CLOCK = "streamscan_clock_seconds{}"
DRILL = "streamscan_drill_overdue_seconds{}"
SHARD_LAG = 'streamscan_shard_lag{shard="3"}'
VISITS, SHARDS = "streamscan_visits_held{}", "streamscan_shards_held{}"
TOO_LATE = 'streamscan_events_total{outcome="too_late"}'

ZERO, ONE, RISING = "0x180", "1x180", "0+1x180"
HEALTHY = {
    **dict.fromkeys((UP, READY), ONE),
    **dict.fromkeys((OVERDUE, FAILED, LOST, LAG, UNUSED, BACKLOG, CHECKPOINT), ZERO),
    **{WITHIN % limit: RISING for limit in (60, 120, 300, "+Inf")},
    **dict.fromkeys((COUNTED, HL7), "0+100x180"),
    REFUSED: RISING,
    CLOCK: "2+60x180",
}


def at_the_end(minutes, value, before=0):
    return f"{before}x{180 - minutes} {value}x{minutes - 1}"


# What differs from health on both workers, or on each of a pair, and all the alerts that then fire.
SCENARIOS = {
    "health": ({}, []),
    "no workers": (dict.fromkeys(HEALTHY, "_"), ["Down"]),
    "none ready": ({READY: at_the_end(12, 0, before=1)}, ["Down"]),
    "a restart of all": ({READY: at_the_end(7, 0, before=1)}, []),
    "one dead": ({UP: (ONE, ZERO), READY: (ONE, "_")}, ["WorkerDown"]),
    "one not ready": ({READY: (ONE, ZERO)}, ["WorkerDown"]),
    "overdue": ({OVERDUE: "0x150 0+60x29"}, ["ScanOverdue"]),
    "a scan of ten minutes": ({OVERDUE: "0x169 0+60x10"}, []),
    "a failed scan": ({FAILED: (ZERO, at_the_end(5, 1))}, ["ScanFailed"]),
    "a failure two hours ago": ({FAILED: at_the_end(120, 1)}, []),
    "slow": ({WITHIN % 60: ZERO, WITHIN % 120: ZERO}, ["ScansSlow"]),
    "scans of 90 seconds": ({WITHIN % 60: ZERO}, []),
    "lost history": ({LOST: (ZERO, at_the_end(10, 1))}, ["HistoryLost"]),
    "lag": ({LAG: at_the_end(15, 12_000)}, ["Lag"]),
    "a backlog that is soon read": ({LAG: at_the_end(7, 500_000)}, []),
    "a lag that both workers see counts once": ({LAG: "6000x180"}, []),
    "a stuck shard": ({FAULT % ("shard", "open"): at_the_end(17, 1)}, ["ShardFault"]),
    "a shard is counted again": ({FAULT % ("shard", "open"): at_the_end(7, 1)}, []),
    "a shard falls behind": ({SHARD_LAG: at_the_end(15, 2000)}, ["ShardLag"]),
    "one worker is slow to read the tallies": ({SHARD_LAG: (ZERO, "2000x180")}, []),
    "one shard has most visits": ({VISITS: ("4000000x180", "900000x180"), SHARDS: ONE}, ["VisitsUneven"]),
    "two shards beside one": ({VISITS: ("4000000x180", "2000000x180"), SHARDS: ONE}, []),
    "a worker without a shard": ({VISITS: ("4000000x180", ZERO), SHARDS: (ONE, ZERO)}, []),
    "ids come round again": ({TOO_LATE: RISING}, ["TooLate"]),
    "a few late corrections": ({TOO_LATE: at_the_end(7, 4)}, []),
    "a burst of refusals": ({REFUSED: "0x170 0+50x9"}, ["Refusals"]),
    "a few refusals on a quiet night": ({COUNTED: ZERO, REFUSED: at_the_end(7, 4)}, []),
    "a feed stops": ({HL7: "0+100x50 5000x129", UNUSED: RISING}, ["FeedSilent"]),
    "no feed ever began": ({HL7: ZERO}, ["FeedSilent", "FeedSilent"]),
    "a feed pauses": ({HL7: "0+100x100 10000x79"}, []),
    "one worker takes in all": ({HL7: (ZERO, RISING)}, []),
    "a silent facility": ({TROUBLE % "silent": ONE}, ["FacilitySilent"]),
    "a facility joins": ({TROUBLE % "joining": ONE}, []),
    "a silent region": ({REGION % "silent": ONE}, ["RegionSilent"]),
    "a silent stream": ({FAULT % ("stream", "open"): ONE}, ["StreamSilent"]),
    "a region joins": ({REGION % "joining": ONE}, []),
    "a receiver is down": ({BACKLOG: (ZERO, at_the_end(15, 1))}, ["NotificationsStuck"]),
    "a delivery is retried": ({BACKLOG: at_the_end(7, 1)}, []),
    "alarms are blocked": ({FAULT % ("alarms", "blind"): (ZERO, at_the_end(7, 1))}, ["AlarmsBlocked"]),
    "a feed is gone": ({FAULT % ("feed", "open"): at_the_end(12, 1)}, ["FeedBroken"]),
    "a feed changes its leader": ({FAULT % ("feed", "open"): at_the_end(2, 1)}, []),
    "records expired": ({FAULT % ("feed", "past"): at_the_end(2, 1)}, ["RecordsLost"]),
    "a message is set aside": ({FAULT % ("receiver", "past"): at_the_end(2, 1)}, ["NotificationSetAside"]),
    "no drill passes": ({DRILL: "0x140 0+60x39"}, ["DrillMissed"]),
    "a drill passes at its second try": ({DRILL: "0x169 0+60x10"}, []),
    "half a rollout": ({FAULT % ("group", "open"): at_the_end(25, 1)}, ["Fault"]),
    "a monitor gathers history": ({FAULT % ("monitor", "open"): ONE}, []),
    "one clock is a day ahead": ({CLOCK: ("0+60x180", "86400+60x180")}, ["ClockWrong"]),
    "a full disk": ({CHECKPOINT: (ZERO, "0+6x180")}, ["CheckpointFailing"]),
    "one failed checkpoint": ({CHECKPOINT: at_the_end(8, 1)}, []),
}


def promtool_test(name, changes, firing):
    series = [
        {
            "series": metric.replace("{", f'{{job="streamscan", instance="{worker}", '),
            "values": values if isinstance(values, str) else values[worker],
        }
        for metric, values in (HEALTHY | changes).items()
        for worker in (0, 1)
    ]
    expected = [
        {"labels": f'{{alertname="Streamscan{alert}", job="streamscan"}}', "value": firing.count(alert)}
        for alert in set(firing)
    ]
    query = 'count by (alertname, job) (ALERTS{alertstate="firing"})'
    check = {"expr": query, "eval_time": "180m", "exp_samples": expected}
    return {"name": name, "interval": "1m", "input_series": series, "promql_expr_test": [check]}


def test_each_rule_fires_and_stays_quiet(tmp_path):
    tests = [promtool_test(name, *scenario) for name, scenario in SCENARIOS.items()]
    file = tmp_path / "tests.yml"
    file.write_text(yaml.safe_dump({"rule_files": [str(RULES)], "evaluation_interval": "5m", "tests": tests}))
    assert "SUCCESS" in run(program("promtool"), "test", "rules", file)


@pytest.mark.parametrize("rule", rules(), ids=lambda rule: rule["alert"])
def test_a_rule_has_a_scenario_and_a_runbook_entry(rule):
    name = rule["alert"]
    assert any(name.removeprefix("Streamscan") in firing for _, firing in SCENARIOS.values())
    page, anchor = rule["annotations"]["runbook"].split("#")
    assert anchor == name.lower()
    assert f"\n### {name}\n" in (ROOT / page).read_text()
    selectors = re.findall(r"\b(?:up|streamscan_\w+)\b(\{job=\"streamscan\")?", rule["expr"])
    assert selectors and all(selectors), "the chart could not tie this rule to its release"
