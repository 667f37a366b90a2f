import json
import logging
import re

from streamscan.service.monitoring.json_logging import JsonFormatter
from streamscan.service.monitoring.metrics import Metrics
from tests.shared import ROOT


def test_the_manual_lists_every_metric():
    served = {
        (family.name.removeprefix("streamscan_") + "_total" * (family.type == "counter"), family.type)
        for family in Metrics().registry.collect()
        if family.name.startswith("streamscan_")
    }
    manual = (ROOT / "docs" / "metrics.md").read_text()
    assert served <= set(re.findall(r"^\| `(\w+)` \| (counter|gauge|histogram) ", manual, re.MULTILINE))


def test_text_from_a_feed_cannot_forge_a_log_line_or_steer_a_terminal():
    text = 'St Anne\n{"level": "error"}\x1b[2J\u202e\x9b'
    line = JsonFormatter().format(logging.makeLogRecord({"msg": text, "facility": text}))
    assert line.isprintable()
    assert json.loads(line)["message"] == json.loads(line)["facility"] == text
