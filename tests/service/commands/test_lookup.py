"""The commands beside a worker count the same scan records as it does."""

from orjson import dumps

from streamscan.config import open_site
from streamscan.service.intake import caselog
from streamscan.service.log import connect
from tests.service import town
from tests.service.live import monitor

TODAY = town.FIRST_DAY.toordinal() + 19


def test_a_line_list_finds_the_alarm_that_was_published_after_two_rescans_paged_at_once(deploy):
    deployment = deploy(monitor("first") + monitor("second", statistic="persistent"), log="embedded")
    site, topics = open_site(deployment.config), deployment.topics
    engine, rows = site.engine(), town.counts(20, outbreaks=[(19, 12, 60)])
    cases = [
        case for i, row in enumerate(rows) for case in site.parser.parse(dumps(row), source=str(i), now=2e9)
    ]
    engine.add(cases)
    paged, lost = (
        engine.detector.conclude(engine.prepare(name, TODAY, True).run(), 0) for name in engine.monitors
    )
    assert engine.records.accept(paged) and not engine.records.accept(lost)

    # The loser's outbreak grows by a region before it is scanned again, and so gets another id.
    more = site.parser.parse(dumps({"date": "2024-01-20", "region": "r13", "count": 60}), source="x", now=2e9)
    engine.add(more)
    redone = engine.scan("second", TODAY, 0, provisional=True)
    assert redone.sequence == lost.sequence and redone.alarms[0].id != lost.alarms[0].id
    with connect(deployment.config) as client:
        client.create_missing(1e7)
        for value in caselog.pack([*cases, *more], "UTC"):
            client.send(topics.cases, value, None, 0)
        for number, record in enumerate((paged, lost, redone)):
            client.send(topics.scans, record.to_json(), b"%d" % number, 0)

    visits = deployment.json("linelist", redone.alarms[0].id)
    assert sum(visit["count"] for visit in visits) == redone.alarms[0].observed
    assert "no alarm has the id" in deployment.command("linelist", lost.alarms[0].id, status=2)[1]
