"""The results of SaTScan, rflexscan and scanstatistics, each from the command line that it names."""

import json

import numpy as np
import pytest

from tests.shared import SHARED, shared

NAMES = sorted(path.stem for path in SHARED.glob("reference/*.json")) or ["any"]


def reference(name):
    return json.loads(shared("reference", f"{name}.json").read_text())


def assert_same(ours, theirs):
    assert sorted(ours["regions"]) == sorted(theirs["regions"])
    assert ours["score"] == pytest.approx(theirs["score"], abs=1e-5)
    if "start" in theirs:
        assert (ours["start"], ours["end"]) == (theirs["start"], theirs["end"])
    several = isinstance(theirs["observed"], list)
    for i, counts in enumerate(ours["streams"].values() if several else [ours]):
        observed, expected = (
            theirs[name][i] if several else theirs[name] for name in ("observed", "expected")
        )
        if observed is not None:  # SaTScan prints nothing for a stream that adds nothing
            assert (counts["observed"], counts["expected"]) == (observed, pytest.approx(expected, abs=0.0051))


def assert_same_p_value(ours, theirs):
    n = theirs["replications"] + 1
    pooled = (theirs["p_value"] + ours["p_value"]) / 2
    error = np.sqrt(pooled * (1 - pooled) * (1 / n + 1 / 1000))
    assert abs(ours["p_value"] - theirs["p_value"]) <= 3.5 * error + 1 / n


def assert_same_null(maxima, null):
    both = np.sqrt(1 + len(maxima) / null["replications"])
    resampled = np.random.default_rng(0).choice(maxima, (400, len(maxima)))
    assert abs(maxima.mean() - null["mean"]) <= 3.5 * both * resampled.mean(axis=1).std()
    spread = np.quantile(resampled, 0.95, axis=1).std()
    assert abs(np.quantile(maxima, 0.95) - null["q95"]) <= 3.5 * both * spread


@pytest.mark.parametrize("name", NAMES)
def test_the_peers_clusters_and_null_maxima(name, streamscan, monkeypatch, tmp_path):
    peer = reference(name)
    monkeypatch.chdir(SHARED)
    run = streamscan("scan", *peer["arguments"].split(), "--json", "--null-scores", tmp_path / "null")
    clusters = run.json()[0]["clusters"]
    assert_same(clusters[0], peer["clusters"][0])
    covered = [region for cluster in clusters for region in cluster["regions"]]
    assert len(covered) == len(set(covered))

    # SaTScan keeps one window for each centre, so it misses some that a full rescan finds. Ours can then
    # only be stronger, and from there on the two lists avoid different regions.
    for ours, theirs in zip(clusters[1:], peer["clusters"][1:], strict=False):
        if name.startswith("satscan") and ours["score"] > theirs["score"] + 1e-5:
            break
        assert_same(ours, theirs)
    assert len(clusters) >= len(peer["clusters"])

    if peer["clusters"][0].get("p_value") is not None:
        assert_same_p_value(clusters[0], peer["clusters"][0])
    if null := peer.get("null_maximum"):
        assert_same_null(np.loadtxt(tmp_path / "null"), null)


def test_satscans_own_fever_files(streamscan):
    folder = shared("data", "nyc-fever")
    flags = reference("satscan_nyc_fever_permutation_999")["arguments"].split()[3:]
    (record,) = streamscan(
        "scan", folder / "NYCfever.cas", "--regions", folder / "NYCfever.geo", *flags, "--json"
    ).json()
    assert record["clusters"][0]["score"] == pytest.approx(3.845418, abs=1e-6)


def test_satscans_own_new_mexico_files(streamscan):
    folder, peer = shared("data", "new-mexico"), reference("satscan_new_mexico_poisson_covariates_to1989")
    files = [folder / "nm.cas", "--regions", folder / "nm.geo", "--population", folder / "nm.pop"]
    (record,) = streamscan("scan", *files, *peer["arguments"].split()[5:], "--json").json()
    assert_same(record["clusters"][0], peer["clusters"][0])
