from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.engine.alarms.matching import OutbreakMatcher
from streamscan.engine.alarms.messages import Thresholds
from streamscan.engine.alarms.paging import OtherCluster, Pager
from streamscan.engine.alarms.tracking import RareCluster, Tracker
from streamscan.engine.clusters.cluster import Cluster

CALENDAR = Calendar()
DAY = CALENDAR.period_of("2026-03-01")
# Each letter is a region on a line, with nine empty regions around it, so that no two letters touch.
_PLACES = {
    f"{letter}{near or ''}": (100 * i + near, 0) for i, letter in enumerate("abcdex") for near in range(10)
}
KINSHIP = OutbreakMatcher(Regions.build(list(_PLACES), list(_PLACES.values())), CALENDAR)


def seen(regions, day, cases=20, start=None, tier="alarm"):
    """A cluster with `cases` in each region on `start`, by default the day itself."""
    label = CALENDAR.label(DAY + (day if start is None else start))
    cluster = Cluster(
        regions=tuple(regions),
        names=tuple(regions.upper()),
        start=label,
        end=CALENDAR.label(DAY + day),
        duration=1,
        observed=cases * len(regions),
        expected=4.0,
        relative_risk=5.0,
        score=30.0,
        p_value=0.0001,
        recurrence_days=10_000,
    )
    return RareCluster(
        cluster=cluster,
        tier=tier,
        thresholds=Thresholds(model=0.01),
        cells={r: {label: cases} for r in regions},
    )


class Watch:
    def __init__(self):
        self.tracks = []

    def _step(self, day, others, act):
        changes = act(Tracker("m", DAY + day, CALENDAR, 3))
        pager = Pager(
            "m", CALENDAR.label(DAY + day), KINSHIP, [OtherCluster(*other, window=3) for other in others]
        )
        self.tracks, alarms = pager.announce(changes)
        return alarms

    def close(self, day, *found, recount=lambda cluster: cluster.observed, others=(), goes_on=False):
        return self._step(
            day, others, lambda tracker: tracker.close(self.tracks, found, recount, lambda _: goes_on)
        )

    def rescan(self, day, *found):
        return self._step(day, (), lambda tracker: tracker.rescan(self.tracks, found))


def told(alarms):
    return [(alarm.status, alarm.reason, alarm.page) for alarm in alarms]


def test_one_id_survives_growth_drift_and_a_quiet_day():
    watch = Watch()
    steps = [["a"], ["abc"], ["cd"], [], ["de"], [], [], []]
    alarms = [watch.close(day, *(seen(zone, day) for zone in zones)) for day, zones in enumerate(steps)]
    ongoing = [("ongoing", None, False)]
    assert list(map(told, alarms)) == [
        [("new", None, True)],
        *(ongoing, ongoing, [], ongoing, []),
        [("ended", "subsided", False)],
        [],
    ]
    published = [alarm for step in alarms for alarm in step]
    assert len({alarm.cluster_id for alarm in published}) == 1
    assert len({alarm.id for alarm in published}) == len(published)
    assert published[0].summary == "New cluster in A: 20 cases on 2026-03-01 where 4.0 were expected."


def test_ongoing_is_published_only_for_cases_that_no_earlier_alarm_held():
    watch = Watch()
    watch.close(0, seen("ab", 0))
    assert watch.close(1, seen("a", 1, start=0)) == []
    assert watch.close(2, seen("ab", 2, start=0)) == []
    assert told(watch.close(3, seen("ab", 3, cases=21, start=0))) == [("ongoing", None, False)]


def test_clusters_that_merge_go_on_as_the_older():
    watch = Watch()
    (older,) = watch.close(0, seen("a", 0))
    _, younger = watch.close(1, seen("c", 1), seen("a", 1))
    ongoing, ended = watch.close(2, seen("abc", 2))
    assert (ongoing.cluster_id, ongoing.status) == (older.cluster_id, "ongoing")
    assert (ended.cluster_id, ended.reason, ended.merged_into) == (
        younger.cluster_id,
        "merged",
        older.cluster_id,
    )


def test_a_part_that_splits_off_is_reported_without_a_page():
    watch = Watch()
    (whole,) = watch.close(0, seen("abc", 0))
    _, part = watch.close(1, seen("a", 1), seen("c", 1))
    assert (part.status, part.page, part.outbreak_id) == ("new", False, whole.cluster_id)


def test_withdrawn_cases_end_a_cluster_at_once():
    watch = Watch()
    watch.close(0, seen("a", 0))
    assert told(watch.close(1, recount=lambda cluster: 5)) == [("ended", "withdrawn", False)]


def test_a_cluster_that_another_monitor_has_is_named_and_does_not_page():
    first = Watch()
    (paged,) = first.close(0, seen("ab", 0))
    apart, same = Watch().close(0, seen("bc", 0), seen("x", 0), others=[("first", first.tracks[0])])
    assert (same.page, same.outbreak_id, same.also_found_by) == (False, paged.outbreak_id, ("first",))
    assert (apart.page, apart.also_found_by) == (True, ())


def test_a_provisional_alarm_pages_once_and_the_close_confirms_or_ends_it():
    watch = Watch()
    kept, dropped = watch.rescan(1, seen("a", 1), seen("x", 1))
    assert kept.provisional and kept.page
    assert watch.rescan(1, seen("ab", 1, cases=30)) == []
    assert watch.close(0) == []  # the day before, at the end of its grace
    confirmed, ended = watch.close(1, seen("a", 1))
    assert (confirmed.cluster_id, confirmed.provisional, confirmed.page) == (kept.cluster_id, False, False)
    assert (ended.cluster_id, ended.reason) == (dropped.cluster_id, "not_confirmed")


def test_an_entry_of_the_watch_list_pages_once_it_grows_and_stays_an_alarm():
    watch = Watch()
    tiers = ["watch", "watch", "alarm", "watch", "alarm"]
    alarms = [watch.close(day, seen("a", day, tier=tier))[0] for day, tier in enumerate(tiers)]
    assert [(alarm.status, alarm.tier, alarm.page) for alarm in alarms] == [
        ("new", "watch", False),
        ("ongoing", "watch", False),
        ("ongoing", "alarm", True),
        ("ongoing", "alarm", False),
        ("ongoing", "alarm", False),
    ]
    assert len({alarm.cluster_id for alarm in alarms}) == 1
    assert [alarm.summary.split(" cluster")[0] for alarm in alarms[:3]] == [
        "Watching a new",
        "Still watching the",
        "New",
    ]


def test_an_entry_pages_early_and_its_close_does_not_page_again():
    watch = Watch()
    (entry,) = watch.close(0, seen("a", 0, tier="watch"))
    (early,) = watch.rescan(1, seen("a", 1))
    assert (early.cluster_id, early.provisional, early.page) == (entry.cluster_id, True, True)
    assert watch.rescan(1, seen("a", 1, cases=30)) == []
    (confirmed,) = watch.close(1, seen("a", 1, cases=30))
    assert (confirmed.tier, confirmed.provisional, confirmed.page) == ("alarm", False, False)
    assert confirmed.id != early.id


def test_an_alarm_that_merges_with_an_older_entry_goes_on_without_a_page():
    watch = Watch()
    watch.close(0, seen("a", 0, tier="watch"))
    _, alarm = watch.close(1, seen("c", 1), seen("a", 1, tier="watch"))
    ended, ongoing = watch.close(2, seen("abc", 2))
    assert (ended.tier, ended.merged_into) == ("watch", alarm.cluster_id)
    assert (ongoing.cluster_id, ongoing.page) == (alarm.cluster_id, False)


def test_another_monitors_entry_keeps_no_alarm_from_paging():
    first = Watch()
    first.close(0, seen("a", 0, tier="watch"))
    (alarm,) = Watch().close(0, seen("a", 0), others=[("first", first.tracks[0])])
    assert alarm.page


def test_a_cluster_that_ends_takes_no_new_neighbour_into_its_outbreak():
    watch = Watch()
    watch.close(0, seen("a", 0))
    neighbour = seen("a", 1)
    neighbour = neighbour.model_copy(
        update={"cluster": neighbour.cluster.model_copy(update={"regions": ("a1",)})}
    )
    assert told(watch.close(1, neighbour, recount=lambda cluster: 0)) == [
        ("ended", "withdrawn", False),
        ("new", None, True),
    ]


def test_an_alarm_stays_open_while_its_own_counts_are_raised_and_pages_no_more():
    watch = Watch()
    (first,) = watch.close(0, seen("a", 0))
    assert [watch.close(day, goes_on=True) for day in range(1, 6)] == [[]] * 5
    (again,) = watch.close(6, seen("a", 6))
    assert (again.cluster_id, again.page) == (first.cluster_id, False)


def test_cases_that_an_alarm_has_held_do_not_page_once_its_circle_has_left_them():
    watch = Watch()
    (whole,) = watch.close(0, seen("abx", 0))
    watch.close(1, seen("a", 1))
    _, new_cases, old_cases = watch.close(2, seen("a", 2), seen("b", 2, start=0), seen("x", 2))
    assert (old_cases.regions, new_cases.regions) == (("b",), ("x",))
    assert (old_cases.page, old_cases.outbreak_id, new_cases.page) == (False, whole.outbreak_id, True)
