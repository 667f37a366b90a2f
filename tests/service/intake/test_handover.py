import orjson
import pytest

from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.settings import FeedSettings, IntakeSettings
from streamscan.service.intake.handover import Handover
from tests.service.listeners.senders import message

NOW = 1_704_456_000
EVENT = {"id": "v1", "date": "2024-01-05", "region": "r03"}


@pytest.mark.parametrize(
    ("payload", "is_kept"),
    [
        (message(), True),
        (orjson.dumps(EVENT), True),
        (orjson.dumps([EVENT, EVENT | {"id": None}]), False),
        (orjson.dumps(EVENT | {"date": "2024-01-08"}), False),
    ],
    ids=["hl7", "event", "no id", "in the future at first"],
)
def test_intake_gets_what_the_parser_would_give_it(payload, is_kept):
    parser = Parser(IntakeSettings(), Regions.build(["r03"], [(0, 0)]), Calendar())
    handover, feed = Handover(parser), FeedSettings(name="ed", http=True)
    ahead = handover.parse_ahead(payload, now=NOW, feed=feed)
    later = {"source": "topic:0:7", "now": NOW + 5 * 86_400, "feed": feed}
    assert (taken := handover.parse(payload, **later)) == parser.parse(payload, **later)
    assert (taken is ahead) == is_kept
