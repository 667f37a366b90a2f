"""A first configuration, with comments, fitted to a sample of cases."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from streamscan.base.holidays import country_of
from streamscan.base.periods import PeriodUnit, Weekday
from streamscan.engine.monitors.recommended import recommended

MOST_MONITORS = 8
DESCRIBED = ("age_group", "sex", "facility")

_PURPOSES = {
    "": "# Finds local outbreaks. `streamscan evaluate` measures how well it does on your own history.",
    "-wave": "# Pages once when the whole map rises.",
}

ENDING = """
[drill]
every = "1d"  # sends a made-up outbreak from the feeds to every receiver, and pages nobody
# heartbeat_url = "https://example.org/ping/abc"  # is called after each drill that passes

# Where senders deliver: docs/listeners.md. A feed may have any of the three ways.
# [[feed]]
# name = "hospital"
# mllp = "127.0.0.1:2575"  # HL7 over MLLP
# http = true  # POST /api/feeds/hospital, on the web port
# folder = "incoming"  # files of messages, or tables

[kafka]  # The brokers are used unless `log` names a file.
bootstrap = "127.0.0.1:9092"
# prefix = "streamscan"  # starts the name of every topic

[web]
# port = 8080
# url = "https://streamscan.example.org"  # where links in notifications lead

# Who is told of alarms: a webhook, slack, alertmanager or email. `streamscan notify` sends a test.
# [[notify]]
# name = "on-call"
# type = "email"
# url = "smtp://mail.example.org:587"
# sender = "streamscan@example.org"
# to = ["on-call@example.org"]
# escalate_after = "15m"  # for a second receiver: only pages that nobody has acknowledged by then
# daily = "08:00"  # says each morning whether the scans ran
"""


@dataclass(frozen=True)
class Sample:
    """What a user's files show."""

    period: PeriodUnit
    week_start: Weekday
    periods: int
    """From the first case to the last."""
    cases: int
    streams: Mapping[str, int]
    """The cases of each stream."""
    gaps: Mapping[str | None, float]
    """The periods between a typical region's reports: of each stream, and under None of all cases."""
    delays: Mapping[str | None, int | None]
    """Likewise the periods that most reports take, or None where they are prompt."""
    in_no_stream: int
    starter_streams: bool
    """Whether the streams come from the starter rules."""
    regions: int
    describe_by: tuple[str, ...] = ()
    """The fields of `DESCRIBED` that most cases have."""

    @property
    def is_late(self) -> bool:
        return any(delay is not None for delay in self.delays.values())


def opening(
    timezone: str, period: PeriodUnit, week_start: Weekday = "monday", *, embedded: bool
) -> list[str]:
    log = key_line("log", "streamscan.db", "keeps everything in this file, and needs no Kafka")
    return [
        "# Settings of streamscan. `streamscan check --config FILE` validates them.",
        "# Paths are relative to this file. docs/configuration.md describes every key.",
        "",
        log if embedded else f"# {log}",
        key_line("timezone", timezone, "periods follow it, and so do times without an offset"),
        key_line("period", period, "hour, day, week, month or year"),
        *([key_line("week_start", week_start)] if period == "week" else []),
        *([_holidays(timezone)] if period in ("hour", "day", "week") else []),
        key_line("grace", "15m", "a period is scanned this long after it ends: allow for your feeds' delay"),
        "# " + key_line("mask_below", 5, "hides counts from 1 to 4 in alarms and on the page"),
    ]


def _holidays(timezone: str) -> str:
    country = country_of(timezone)
    line = key_line(
        "holidays", country or "US", 'a country, a part of one such as "DE-NW", or a list of dates'
    )
    return line if country else f"# {line}"


def render(
    sample: Sample, timezone: str, regions: Mapping[str, str], files: Mapping[str, Any], *, embedded: bool
) -> str:
    """`regions` and `files` are the keys of those tables."""
    lines = opening(timezone, sample.period, sample.week_start, embedded=embedded)
    described = key_line(
        "describe_by", sample.describe_by or DESCRIBED, "says who is affected, and keeps these"
    )
    lines.append(described if sample.describe_by else f"# {described}")
    if sample.starter_streams:
        lines += [
            "",
            "# Puts visits in streams by complaint and diagnosis. These rules are NOT clinically validated:",
            "# `streamscan classify` shows what they match.",
            key_line("starter_streams", True),
        ]
    lines += ["", "[regions]", *(key_line(*each) for each in regions.items())]
    lines += ["", "# How to read files that do not speak for themselves.", "[files]"]
    lines += [key_line(*each) for each in files.items()]
    examples = {"column": ["region=PatientZip"], "date_order": "dmy"}
    lines += [f"# {key_line(key, value)}" for key, value in examples.items() if key not in files]
    return "\n".join([*lines, *_monitors(sample), ENDING])


def _monitors(sample: Sample) -> Iterator[str]:
    commonest = sorted(sample.streams, key=lambda name: (-sample.streams[name], name))
    watched: list[str | None] = [*commonest[:MOST_MONITORS]]
    left = commonest[MOST_MONITORS:]
    if left or not watched or (sample.in_no_stream and not sample.starter_streams):
        watched.append(None)
    names: list[str] = []
    for place, stream in enumerate(watched):
        for ending, choices in recommended(
            sample.period, sample.gaps[stream], sample.regions, sample.delays[stream]
        ).items():
            name = ("all" if stream is None else stream[:90]) + ending
            names.append(f"{name}-{len(names) + 1}" if name in names else name)
            yield from ("", _PURPOSES[ending]) if place == 0 else ("",)
            yield from ("[[monitor]]", key_line("name", names[-1]))
            yield (
                key_line("streams", [stream]) if stream else "# It names no streams, so it counts every case."
            )
            yield from (
                key_line(key, value, reason if place == 0 or key == "delays" else "")
                for key, value, reason in choices
            )
    if left:
        yield from ("", f"# Rarer streams have no monitor of their own: {_value(left[:50])}")


def key_line(key: str, value: Any, remark: str = "") -> str:
    return f"{key} = {_value(value)}" + (f"  # {remark}" if remark else "")


def _value(value: Any) -> str:
    """TOML reads JSON's texts, numbers and lists. What would not print is escaped."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
