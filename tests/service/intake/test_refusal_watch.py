import numpy as np

from streamscan.base.errors import Refusal
from streamscan.cases.batch import Cases
from streamscan.cases.case import Case
from streamscan.service.intake.refusal_watch import RefusalWatch
from streamscan.service.intake.sorting import Sorted
from streamscan.service.log.records import Record

RECORD = Record("feed", 0, 0, 0, None, b"", ())


def mishaps(watch, accepted=(), refused=(), reason="unknown_region", now=0):
    done = Sorted(cases=Cases.of([Case(facility, "", 0, "r") for facility in accepted]))
    done.refused = [(RECORD, [Refusal(reason, "", facility)]) for facility in refused]
    return list(watch.news(done, now))


def news(*arguments, **named):
    return [each.text for each in mishaps(*arguments, **named) if each.facilities]


def test_it_goes_on_until_messages_are_accepted_also_by_a_worker_that_starts_later():
    watch = RefusalWatch()
    (first,) = mishaps(watch, refused=["St. Anne"] * 200)
    assert not mishaps(watch, ["General"] * 50, now=80_000)
    assert first.as_fault(80_000).severity == "open"
    for each in (watch, RefusalWatch([first])):
        (over,) = mishaps(each, ["St. Anne"] * 10, now=80_000)
        assert over.as_fault(80_000).severity == "past" and "St. Anne" in over.text
        assert not mishaps(each, ["St. Anne"], ["General"], now=90_000)


def test_a_hospital_that_is_refused_whole_is_named_among_others_that_are_well():
    watch = RefusalWatch()
    told = [news(watch, ["General"] * 50, ["St. Anne"]) for _ in range(12)]
    assert [bool(each) for each in told] == [False] * 9 + [True, False, False]
    assert "from St. Anne were refused, as their regions are not on the map" in told[9][0]
    assert news(watch, refused=["St. Anne"], now=100)
    assert not news(watch, ["St. Anne"] * 10, ["St. Anne"], now=200)


def test_patients_from_across_the_border_are_no_fault():
    watch, is_foreign = RefusalWatch(), np.random.default_rng(0).random(20_000) < 0.2
    assert not any(news(watch, refused=["h"]) if each else news(watch, ["h"]) for each in is_foreign)


def test_a_wrong_map_is_one_fault_and_so_is_what_cannot_be_read():
    (text,) = news(RefusalWatch(), refused=[f"h{n}" for n in range(500)] * 10)
    assert "497 more facilities" in text
    (text,) = news(RefusalWatch(), refused=[""] * 10, reason="malformed")
    assert "of the feed feed were refused, mostly as malformed" in text
