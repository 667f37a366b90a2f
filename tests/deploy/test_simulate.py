from collections import Counter
from contextlib import nullcontext
from unittest import mock

import orjson
import pytest

from streamscan.cli import main
from streamscan.demo.live_feed import HOUR, LiveFeed
from tests.deploy.files import trial_config

ONSET = 1_800_000_000
DAY = 24 * HOUR


@pytest.fixture(scope="module")
def feed():
    return LiveFeed(5000, ONSET)


def test_a_week_has_the_volume_asked_for(feed):
    visits = list(feed.visits(ONSET - 8 * DAY, ONSET - DAY))
    assert len({case.id for case in visits}) == len(visits) == pytest.approx(7 * 5000, rel=0.03)


def test_visits_do_not_depend_on_how_time_is_cut_or_on_the_run(feed):
    cuts = range(ONSET - HOUR, ONSET + HOUR, 450)
    pieces = [case for start in cuts for case in feed.visits(start, start + 450)]
    assert sorted(pieces) == sorted(feed.visits(ONSET - HOUR, ONSET + HOUR))
    earlier = ONSET - 2 * DAY, ONSET - DAY
    assert list(LiveFeed(5000, ONSET + 77).visits(*earlier)) == list(feed.visits(*earlier))


def test_the_outbreak_and_the_outage(feed):
    before, during = (list(feed.visits(start, start + HOUR)) for start in (ONSET - DAY, ONSET))
    ill = [sum(case.region in feed.outbreak for case in visits) for visits in (before, during)]
    assert ill[1] > 5 * ill[0]
    assert Counter(case.facility for case in before)[feed.silent] > 0
    assert Counter(case.facility for case in during)[feed.silent] == 0


def simulate(tmp_path, status):
    with pytest.raises(SystemExit) as ended:
        main(["simulate", "--config", str(trial_config(tmp_path)), "--visits", "500"])
    assert ended.value.code == status


def test_it_sends_each_visit_once_as_the_clock_passes_it(tmp_path, monkeypatch):
    """The clock stalls and steps back, as a real one may."""
    client = mock.Mock()
    clock = mock.Mock(**{"time.side_effect": [ONSET + s for s in (0, 900, 900, 300, 7200)]})
    clock.sleep.side_effect = [None] * 4 + [KeyboardInterrupt]
    monkeypatch.setattr("streamscan.cli.simulate.time", clock)
    monkeypatch.setattr("streamscan.cli.simulate.signal", mock.Mock())
    monkeypatch.setattr("streamscan.service.log.connect", lambda settings: nullcontext(client))
    monkeypatch.setattr("streamscan.service.log.kafka.admin.administer", mock.MagicMock())
    simulate(tmp_path, status=130)
    sent = [orjson.loads(call.args[1])["id"] for call in client.send.call_args_list]
    assert len(set(sent)) == len(sent)
    assert {case.id for case in LiveFeed(500, ONSET + 60).visits(ONSET - 8 * DAY, ONSET + 7200)} <= set(sent)


def test_it_keeps_out_of_real_topics(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("STREAMSCAN_KAFKA__PREFIX", "streamscan")
    monkeypatch.setattr("streamscan.service.log.connect", lambda settings: pytest.fail("it connected"))
    simulate(tmp_path, status=2)
    assert "kafka.prefix" in capsys.readouterr().err
