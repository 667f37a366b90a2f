from unittest import mock

import numpy as np
import pytest

from streamscan.oncall.notify import wording
from streamscan.oncall.notify.messages import OutbreakReference, Published
from streamscan.service.delivery import alarm_lookup as lookup
from tests.oncall.triage.town import HISTORY, STRUCK, alarmed, usual, visits

CHILDREN = "The cases are mostly ages 5 to 17."


@pytest.fixture
def paged():
    rng = np.random.default_rng(0)
    engine, alarm = alarmed(
        usual(rng) + [case for at in STRUCK for case in visits(rng, HISTORY, at, 20, age=10)]
    )
    outbreak = OutbreakReference(id=alarm.cluster_id, monitor=alarm.monitor, since=0)
    return engine, wording.of_alarm(Published(**alarm.to_dict()), "page", outbreak, "http://localhost")


def test_receivers_and_retries_share_a_briefing_for_five_minutes(paged, monkeypatch):
    engine, page = paged
    shared = lookup.AlarmLookup(lambda: engine)

    def details(at, *, in_full=False):
        monkeypatch.setattr(lookup, "monotonic", lambda: at)
        return shared.briefed(page, in_full=in_full).details

    assert CHILDREN in details(0) and "By sex" not in str(details(0))
    engine.add(
        [case for at in STRUCK for case in visits(np.random.default_rng(at), HISTORY, at, 200, age=80)]
    )
    assert CHILDREN in details(299, in_full=True) and "By sex" in str(details(299, in_full=True))
    assert "The cases are mostly ages 65 and over." in details(300)


def test_a_page_goes_out_although_its_briefing_fails(paged):
    engine, page = paged
    with mock.patch.object(engine, "briefing", side_effect=ZeroDivisionError):
        assert lookup.AlarmLookup(lambda: engine).briefed(page, in_full=True) == page
