import asyncio
from unittest import mock

import numpy as np
import pytest

from streamscan.base.waiting import REAL_TIME, WorkLock
from streamscan.oncall.notify import wording
from streamscan.oncall.notify.messages import OutbreakReference, Published
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.visit_source import OwnVisits
from streamscan.service.delivery.alarm_lookup import AlarmLookup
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


def briefed(shared, page, in_full):
    return asyncio.run(shared.briefed(page, in_full=in_full))


def test_receivers_and_retries_share_a_briefing_for_five_minutes(paged):
    engine, page = paged
    clock = mock.Mock()
    shared = AlarmLookup(Outbreaks(engine), OwnVisits(engine, WorkLock()), clock)

    def details(at, *, in_full=False):
        clock.elapsed.return_value = at
        return briefed(shared, page, in_full).details

    assert CHILDREN in details(0) and "By sex" not in str(details(0))
    engine.add(
        [case for at in STRUCK for case in visits(np.random.default_rng(at), HISTORY, at, 200, age=80)]
    )
    assert CHILDREN in details(299, in_full=True) and "By sex" in str(details(299, in_full=True))
    assert "The cases are mostly ages 65 and over." in details(300)


def test_a_page_goes_out_although_its_briefing_fails(paged):
    engine, page = paged
    with mock.patch("streamscan.oncall.triage.briefing.briefing_of", side_effect=ZeroDivisionError):
        assert (
            briefed(
                AlarmLookup(Outbreaks(engine), OwnVisits(engine, WorkLock()), REAL_TIME), page, in_full=True
            )
            == page
        )
