import json
import logging

from streamscan.service.monitoring.json_logging import JsonFormatter


def test_text_from_a_feed_cannot_forge_a_log_line_or_steer_a_terminal():
    text = 'St Anne\n{"level": "error"}\x1b[2J\u202e\x9b'
    line = JsonFormatter().format(logging.makeLogRecord({"msg": text, "facility": text}))
    assert line.isprintable()
    assert json.loads(line)["message"] == json.loads(line)["facility"] == text
