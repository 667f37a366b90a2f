from collections import Counter

from streamscan.readers.messages.reading import Ignored
from streamscan.service.intake.ignored_watch import IgnoredWatch
from streamscan.service.intake.sorting import Sorted

LAB = Ignored("no_visit", "HL7 ORU^R01")


def news(watch, ignored, counted=0, what=LAB, now=0):
    done = Sorted(Counter(lab=ignored + counted, other=5), ignored=+Counter({("lab", what): ignored}))
    return [each.as_fault(now) for each in watch.news(done, now)]


def test_a_feed_that_is_ignored_whole_is_a_fault_until_a_visit_comes():
    watch = IgnoredWatch()
    assert not news(watch, 99)
    (fault,) = news(watch, 1)
    assert (fault.name, fault.severity) == ("lab", "open") and "HL7 ORU^R01 tells of no visit" in fault.text
    assert not news(watch, 500, now=60)
    assert [each.severity for each in news(watch, 1, now=4000)] == ["open"]
    assert [each.severity for each in news(watch, 0, counted=1, now=4100)] == ["past"]
    assert not news(watch, 99, now=4200)


def test_other_messages_between_the_visits_are_no_fault():
    watch = IgnoredWatch()
    assert not any(news(watch, 90) or news(watch, 9, counted=1) for _ in range(20))


def test_messages_that_are_still_marked_as_tests_are_named():
    (fault,) = news(IgnoredWatch(), 100, what=Ignored("test_message"))
    assert "marked as tests" in fault.text
