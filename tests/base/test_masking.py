from streamscan.base.masking import mask

ALARM = {"id": "x", "observed": 4, "expected": 0.2, "relative_risk": 20.0, "score": 8.2, "p_value": 0.001}


def test_a_small_count_goes_with_all_that_would_give_it_away():
    hidden = dict.fromkeys(["observed", "expected", "relative_risk", "score"])
    assert mask(ALARM, 5) == ALARM | hidden | {"masked": True}
    assert mask(ALARM, 4) == mask(ALARM, 0) == ALARM


def test_one_small_stream_hides_its_complement():
    streams = {"a": {"observed": 38, "expected": 9.0}, "b": {"observed": 2, "expected": 1.0}}
    masked = mask(ALARM | {"observed": 40, "streams": streams}, 5)
    assert masked["observed"] == 40
    assert [count["observed"] for count in masked["streams"].values()] == [None, None]


def test_a_scan_record_loses_its_cells_and_the_score_of_a_small_cluster():
    masked = mask({"score": 8.2, "clusters": [ALARM], "alarms": [ALARM], "tracks": [{"cells": {"a": 4}}]}, 5)
    assert masked["score"] is masked["clusters"][0]["observed"] is masked["alarms"][0]["observed"] is None
    assert "tracks" not in masked
