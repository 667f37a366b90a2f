"""The starter rules of 0.1.0 hold until its visits are out of sight, so that better rules look like no outbreak."""

from streamscan.cases.case import Case, Mark
from streamscan.engine.engine import Engine
from streamscan.engine.replay import replay
from streamscan.engine.settings import EngineSettings
from tests.readers.messages.intake import CALENDAR, MAP, ZIPS, case, parser

NEW = parser(starter_streams=True)
FIRST, UPGRADE, DAYS = CALENDAR.period_of("2026-01-01"), 20, 45
MONITOR = {
    "name": "gut",
    "streams": ["gastrointestinal"],
    "history": 14,
    "max_duration": 1,
    "calibration": "model",
}


def visit(day, region, typed, count=20):
    event = {"id": f"{day}/{region}/{typed}", "date": CALENDAR.label(FIRST + day), "region": region}
    found = case(event | {"count": count, "complaint": typed}, NEW)
    if day >= UPGRADE:
        return found
    old_tags = {tag for rule in NEW.rules._first_rules for tag in (each.tag for each in rule.conditions)}
    labels = {name: tuple(tag for tag in tags if tag in old_tags) for name, tags in found.labels.items()}
    return Case(*found[:7], labels, marks=Mark.LEGACY)


def test_nobody_is_paged_for_the_change_and_outbreaks_are_found_throughout():
    cases = [visit(day, code, typed) for day in range(DAYS) for code in ZIPS for typed in ("vomiting", "V/D")]
    cases += [visit(UPGRADE + 1, ZIPS[0], "nausea", 100), visit(DAYS - 1, ZIPS[5], "puking", 100)]
    settings = EngineSettings(clock="manual", timezone=CALENDAR.timezone, monitor=[MONITOR])
    records = list(replay(Engine(settings, MAP, classifier=NEW.classifier), cases))
    pages = [alarm for record in records for alarm in record.alarms if alarm.page]
    assert [(alarm.period, alarm.regions, alarm.observed) for alarm in pages] == [
        (CALENDAR.label(FIRST + UPGRADE + 1), (ZIPS[0],), 120),
        (CALENDAR.label(FIRST + DAYS - 1), (ZIPS[5],), 140),
    ]
    assert {record.status for record in records[UPGRADE:]} == {"ok"}
