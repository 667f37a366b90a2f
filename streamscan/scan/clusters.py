"""The clusters in the observed counts."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.scan import secondary as rules
from streamscan.scan.catalog import GROWING, SEARCHED
from streamscan.scan.finders import Finder, finder_for
from streamscan.scan.inputs import ScanInput, ScanTimeout, ZoneCluster
from streamscan.scan.kernels.windows import Best
from streamscan.scan.search import Frame, Search, checked
from streamscan.scan.secondary import Window
from streamscan.scan.statistics.model import fit
from streamscan.scan.threads import run_in_order
from streamscan.scan.zones import Zones


def expected_counts(data: ScanInput) -> Floats:
    """[streams, periods, regions]: the expectation that the scores use, after any conditioning."""
    data.check()
    return fit(data).expected[..., : data.region_count]


def find_clusters(
    data: ScanInput, zones: Zones, *, secondary: str = "rescan", deadline: float | None = None
) -> Iterator[ZoneCluster]:
    """The best window, and then those that the rule `secondary` lets follow it, while any scores above 0.

    `deadline` is a time on `time.monotonic`, after which it raises `ScanTimeout`. One data set is searched on
    one thread: each zone's bound depends on the best found before it.
    """
    data, zones = checked(data, zones, secondary)
    search = Search(data, np.zeros(1, dtype=np.int64))
    finder = finder_for(search, zones, for_replicates=False)(search, zones)
    if not finder.frames:
        return
    finder.take([search.observed()])
    found = _rescanned(finder, deadline) if secondary == "rescan" else _offered(finder, secondary, deadline)
    for window, regions in found:
        yield _cluster(search, zones, window, np.sort(regions))


def _rescanned(finder: Finder, deadline: float | None) -> Iterator[tuple[Window, Ints]]:
    """Each is the best window that shares no region with those before it."""
    zones = finder.zones
    taken = np.zeros(zones.region_count, np.bool_)
    while True:
        best, periods_after = Best.none(1, zones.region_count), 0
        for frame in finder.frames:
            before = _first_of(best, periods_after)
            _run(finder, frame, best, deadline)
            if _first_of(best, periods_after) != before:
                periods_after = frame.periods_after
        window = _first_of(best, periods_after)
        if window.score <= 0:
            return
        is_searched = zones.shape in SEARCHED
        regions = (
            best.regions[: window.size] if is_searched else zones.regions_of(window.outlook, window.size)
        )
        yield window, regions
        taken[regions] = True
        finder.exclude(taken)


def _first_of(best: Best, periods_after: int) -> Window:
    size, duration, outlook, sign = (
        int(each[0]) for each in (best.size, best.duration, best.outlook, best.sign)
    )
    return Window(float(best.score[0]), size, duration, periods_after, outlook, sign)


def _offered(finder: Finder, rule: str, deadline: float | None) -> Iterator[tuple[Window, Ints]]:
    offers = rules.Offers(finder.frames, finder.zones.region_count, partial(_run, finder, deadline=deadline))
    return rules.kept(list(offers), finder.zones, rule)


def _run(finder: Finder, frame: Frame, best: Best, deadline: float | None) -> None:
    task = partial(finder.run, frame, best)
    is_brief = Finder.is_brief(finder.search, finder.zones)
    if list(
        run_in_order([task], threads=1, deadline=deadline, stop=finder.search.stop, are_brief=is_brief)
    ) != [1]:
        raise ScanTimeout("the time ran out in the search for clusters")


def _cluster(search: Search, zones: Zones, window: Window, regions: Ints) -> ZoneCluster:
    listed, periods = zones.listing.regions, search.data.observed.shape[1]
    is_listed = np.isin(regions, listed)
    last = periods - window.periods_after
    cells = np.s_[:, last - window.duration : last, np.searchsorted(listed, regions[is_listed])]
    expected, by_region = search.model.expected[cells], np.zeros(len(regions))
    by_region[is_listed] = expected.sum(axis=(0, 1))
    return ZoneCluster(
        regions=tuple(regions.tolist()),
        duration=window.duration,
        score=window.score,
        observed=tuple(search.data.observed[cells].sum(axis=(1, 2)).tolist()),
        expected=tuple(expected.sum(axis=(1, 2)).tolist()),
        high=window.sign > 0,
        periods_after=window.periods_after,
        outlook=window.outlook if zones.shape in GROWING else None,
        expected_by_region=by_region,
    )
