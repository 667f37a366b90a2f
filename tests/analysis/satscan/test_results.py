"""SaTScan's own results for its parameter files."""

import json

import numpy as np
import pytest

from tests.cli.test_reference import assert_same, assert_same_null, assert_same_p_value
from tests.shared import SHARED, shared

NAMES = sorted(path.stem for path in SHARED.glob("satscan/*.prm")) or ["any"]


def tied_with(cluster, clusters):
    """SaTScan lists clusters of equal score and size in either order."""
    tied = [each for each in clusters if abs(each["score"] - cluster["score"]) < 1e-5]
    return [each for each in tied if len(each["regions"]) == len(cluster["regions"])]


@pytest.mark.parametrize("name", [name for name in NAMES if name != "network_germany"])
def test_satscans_clusters_in_its_order(name, streamscan, tmp_path):
    peer = json.loads(shared("satscan", f"{name}.json").read_text())
    run = streamscan("scan", shared("satscan", f"{name}.prm"), "--json", "--null-scores", tmp_path / "null")
    clusters = run.json()[0]["clusters"]
    assert len(clusters) >= len(peer["clusters"])
    for ours, theirs in zip(clusters, peer["clusters"], strict=False):
        assert ours in tied_with(theirs, clusters)
        same = [
            each for each in tied_with(theirs, clusters) if set(each["regions"]) == set(theirs["regions"])
        ]
        assert_same(same[0] if same else ours, theirs)
        assert_same_p_value(ours, theirs)
    assert_same_null(np.loadtxt(tmp_path / "null"), peer["null_maximum"])


def test_a_network_has_true_shortest_paths(streamscan, tmp_path):
    """SaTScan prints 600.013, since it never shortens a path that it has found."""
    peer = json.loads(shared("satscan", "network_germany.json").read_text())
    run = streamscan(
        "scan", shared("satscan", "network_germany.prm"), "--json", "--null-scores", tmp_path / "n"
    )
    assert run.json()[0]["clusters"][0]["score"] == pytest.approx(595.326, abs=5e-4)
    assert_same_null(np.loadtxt(tmp_path / "n"), peer["null_maximum"])
