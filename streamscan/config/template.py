"""A first configuration, with comments, fitted to a sample of cases."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from streamscan.base.holidays import country_of
from streamscan.base.periods import PeriodUnit, Weekday
from streamscan.engine.monitors.presets import FEWEST_REGIONS, Pace, rarities
from streamscan.engine.monitors.settings import largest_cluster
from streamscan.engine.settings import YEAR

DESCRIBED = ("age_group", "sex", "facility")
MOST_FALSE_PAGES = 24
"""A year. Up to this, each stream and monitor gets what it would have alone."""

_OPTIONS = """
# Pages for a single case.
# [[monitor]]
# name = "single-cases"
# streams = ["botulism", "measles"]
# any_case = true

# Counts a household, or a patient, once. It needs a `patient_key` at the top of this file, and a household one shard.
# [[count_once]]
# streams = ["shigellosis"]
# per = "household"
# days = 14

# Keeps a festival or a known outbreak out of what is taken as usual.
# [[exclude]]
# first = 2026-07-03
# last = 2026-07-05
# regions = ["39049"]"""

_ENDING = """
[drill]
every = "1d"  # sends a made-up outbreak from the feeds to every receiver, and pages nobody
# heartbeat_url = "https://example.org/ping/abc"  # is called after each drill that passes

# Where senders deliver: docs/feeds.md. A feed may have any of the three ways.
# [[feed]]
# name = "hospital"
# mllp = "127.0.0.1:2575"  # HL7 over MLLP
# http = true  # POST /api/feeds/hospital, on the web port
# folder = "incoming"  # files of messages, or tables
# keep_done = "30d"  # files that were taken in are deleted after this
# daily_ids = true  # if its visits are numbered from 1 each day

[kafka]  # The brokers are used unless `log` names a file.
bootstrap = "127.0.0.1:9092"
{shards}
# prefix = "streamscan"  # starts the name of every topic
# compression = "none"  # for a provider that takes no gzip

[web]
# port = 8080
# url = "https://streamscan.example.org"  # where links in notifications lead
# explorer = false  # free choice of counts can defeat mask_below

# Who is told of alarms: a webhook, slack, alertmanager or email. `streamscan notify` sends a test.
# [[notify]]
# name = "on-call"
# type = "email"
# url = "smtp://mail.example.org:587"
# sender = "streamscan@example.org"
# to = ["on-call@example.org"]
# escalate_after = "15m"  # for a second receiver: only pages that nobody has acknowledged by then
# daily = "08:00"  # says each morning whether the scans ran
# regions = ["39049"]  # for a local office, which then hears only of its own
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
    paces: Mapping[str, Pace]
    """What suits each stream, or under "" all cases if there are no streams."""
    in_no_stream: int
    starter_streams: bool
    """Whether the streams come from the starter rules."""
    regions: int
    facilities: int
    describe_by: tuple[str, ...] = ()
    """The fields of `DESCRIBED` that most cases have."""

    @property
    def is_late(self) -> bool:
        return any(pace.delays for pace in self.paces.values())


def opening(
    timezone: str, period: PeriodUnit, week_start: Weekday = "monday", *, embedded: bool
) -> list[str]:
    log = key_line("log", "streamscan.db", "keeps everything in this file, and needs no Kafka")
    visit_days = key_line(
        "visit_days", 60, "a visit can be corrected for so long; after that only its count stays"
    )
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
        *([visit_days] if period in ("hour", "day") else []),
        "# " + key_line("mask_below", 5, "hides counts from 1 to 4 in alarms and on the page"),
    ]


def ending(*, embedded: bool) -> str:
    shards = key_line("shards", 12, "up to so many workers share the visits")
    return _ENDING.format(shards=f"# {shards}" if embedded else shards)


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
    monitors = _monitors(sample)
    lines.append(key_line("false_pages", _budget(sample, len(monitors)), "a year, shared by all monitors"))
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
    examples = {
        "column": ["region=PatientZip"],
        "date_order": "dmy",
        "where": ["measure=cases"],
        "add_up": ["lab"],
    }
    lines += [f"# {key_line(key, value)}" for key, value in examples.items() if key not in files]
    for purpose, keys in monitors.items():
        lines += ["", f"# {purpose}", "[[monitor]]", *(key_line(*each) for each in keys.items())]
    return "\n".join([*lines, _OPTIONS, ending(embedded=embedded)])


def _monitors(sample: Sample) -> dict[str, dict[str, Any]]:
    """The keys of each, under its purpose. The first to see an outbreak pages, so the wave's comes last."""
    streams = ["stream"] if sample.streams else []
    ages = ["age_group"] if "age_group" in sample.describe_by else []
    what = "every stream, new ones included" if streams else "all cases"
    names = ("outbreaks", "hospitals", "waves") if streams else ("all", "all-hospitals", "all-wave")
    is_slow = sample.period in ("month", "year")
    local = (
        {"statistic": "kulldorff", "max_regions": largest_cluster(sample.regions)}
        if is_slow
        else {"preset": "local"}
    )
    monitors: dict[str, dict[str, Any]] = {
        f"Finds local outbreaks in {what}{', whole and by age' if ages else ''}. Its windows follow the data.": {
            "name": names[0],
            "each": [*streams, *ages],
            **local,
        }
    }
    if "facility" in sample.describe_by:
        monitors["Finds a rise at one hospital, wherever its patients live."] = {
            "name": names[1],
            "each": streams,
            "place": "facility",
        }
    if not is_slow and sample.regions >= FEWEST_REGIONS:
        monitors["Pages once when the whole map rises."] = {
            "name": names[2],
            "each": streams,
            "preset": "wave",
        }
    return {
        purpose: {key: value for key, value in keys.items() if value} for purpose, keys in monitors.items()
    }


def _budget(sample: Sample, monitors: int) -> float:
    alone = YEAR / rarities(sample.period)[0]
    budget = float(f"{min(alone * monitors * len(sample.paces), MOST_FALSE_PAGES):.2g}")
    return int(budget) if budget.is_integer() else budget


def key_line(key: str, value: Any, remark: str = "") -> str:
    return f"{key} = {_value(value)}" + (f"  # {remark}" if remark else "")


def _value(value: Any) -> str:
    """TOML reads JSON's texts, numbers and lists. What would not print is escaped."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
