"""The documents that show clusters with their counts: an alarm with its outbreak, and a monitor's last scan."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.clusters.cluster import Cluster, member_of
from streamscan.engine.families.family_job import FamilyJob
from streamscan.oncall.extent import Extent, extent_of
from streamscan.oncall.outbreaks import Outbreak, Outbreaks, ToldCluster
from streamscan.oncall.web.beside_table import beside_table
from streamscan.oncall.web.entries import Document, entry_of, masked
from streamscan.oncall.web.explainer import Explainer, Subject
from streamscan.oncall.web.members import member_rows
from streamscan.oncall.web.outbreak_view import OutbreakCounts
from streamscan.oncall.web.scores import scores
from streamscan.oncall.web.snapshot import Snapshot

if TYPE_CHECKING:
    from streamscan.oncall.web.drawing import Drawing

_AFTERMATH = 7
"""The periods shown after a cluster's window."""


def _subject_of(alarm: Alarm) -> Subject:
    return Subject(alarm.monitor, member_of(alarm.member))


class ClusterViews:
    """Each call works its document out anew."""

    def __init__(self, outbreaks: Outbreaks, explainer: Explainer, now: Callable[[], float | None]) -> None:
        self._outbreaks, self._engine = outbreaks, outbreaks.engine
        self._explainer, self._now = explainer, now
        self._drawn: asyncio.Future[tuple[Drawing, Document]] | None = None

    async def alarm(self, cluster_id: str, before: ToldCluster) -> tuple[Document, Alarm | None]:
        """Also the alarm whose visits are to be described. The records may have moved on since `before`."""
        engine, told = self._engine, self._outbreaks.cluster(cluster_id) or before
        alarm, outbreak = told.shown, self._outbreaks.of(told)
        subject = _subject_of(alarm)
        last = self._last_shown(alarm.monitor, alarm.end)
        extent = extent_of(engine, outbreak)
        view: Document = {
            "alarm": entry_of(self._outbreaks, told),
            "messages": [masked(engine, each) for each in told.alarms],
            "related": [entry_of(self._outbreaks, part) for part in outbreak.clusters if part is not told],
            "scores": scores(
                engine, subject, engine.monitors[alarm.monitor].scanning(last), outbreak, alarm.regions
            ),
            "outline": await self._outline(alarm.regions if alarm.place == "region" else alarm.homes),
            "counts": await self._counts(subject, alarm),
        }
        whole = await self._outbreak(outbreak, extent)
        if (counts := whole["counts"]) and view["counts"] and alarm.place == extent.place:
            view["counts"] = beside_table(view["counts"], counts, engine.regions.position, engine.calendar)
        if counts and counts["observed"] is not None:
            return view | {"outbreak": whole}, extent.as_alarm(engine, counts["expected"] or 0)
        return view | {"outbreak": whole}, alarm if self._is_on_the_map(alarm) else None

    def _is_on_the_map(self, cluster: Cluster) -> bool:
        return cluster.place == "facility" or bool(self._engine.regions.positions(cluster.regions))

    async def _counts(self, subject: Subject, cluster: Cluster) -> Document | None:
        if not self._is_on_the_map(cluster):
            return None
        end = self._engine.calendar.period_of(cluster.end)
        last = self._last_shown(subject.monitor, cluster.end)
        return await self._explainer.counts(subject, end, last, cluster)

    async def _outbreak_counts(
        self, outbreak: Outbreak, extent: Extent, snapshot: Snapshot
    ) -> Document | None:
        """They are the same on the pages of all its clusters, or one would show what another hides."""
        engine, calendar = self._engine, self._engine.calendar
        if not (self._is_on_the_map(extent.lead) and engine.counted.remembers(calendar.start(extent.first))):
            return None
        told = [each for part in (outbreak, *outbreak.merged) for each in part.clusters if snapshot.floor > 1]
        messages = [alarm for each in told for alarm in each.alarms]
        shown = [each.shown for each in told]
        clusters = [(alarm, await self._counts(_subject_of(alarm), alarm)) for alarm in shown]
        last = self._last_shown(extent.lead.monitor, calendar.label(extent.last))
        counts = await asyncio.to_thread(
            OutbreakCounts.of(snapshot, extent, last).to_dict, clusters, messages
        )
        if counts["map"]:
            subject = _subject_of(extent.lead)
            counts["map"]["lacking"] = await self._explainer.lacking(subject, extent.first, extent.last)
        return counts

    async def _outbreak(self, outbreak: Outbreak, extent: Extent) -> Document:
        engine, calendar = self._engine, self._engine.calendar
        snapshot = Snapshot.of(self._outbreaks, self._now())
        own = self._outbreaks.with_merged(outbreak.id)
        others = [each for each in snapshot.alarms if each.outbreak_id not in own]
        counts = await self._outbreak_counts(outbreak, extent, snapshot)
        # Beside the counts that are shown, the total from the records could give hidden ones away.
        held = None if engine.settings.mask_below > 1 else outbreak.observed
        ids = [row["region"] for row in counts["regions"]] if counts else list(extent.names)
        return {
            "began": calendar.label(extent.first),
            "until": calendar.end_label(extent.last),
            "duration": extent.last + 1 - extent.first,
            "place": extent.place,
            "regions": ids if extent.place == "region" else list(extent.regions),
            "names": [extent.names[each] for each in ids],
            "streams": None if extent.selection is None else sorted(extent.selection),
            "group": dict([extent.group] if extent.group else []),
            "observed": counts["observed"] if counts else held,
            "outline": await self._outline(extent.regions),
            "counts": counts,
            "overlaps": [
                {"cluster_id": each.lead.cluster_id, "names": list(each.names.values())}
                for each in others
                if extent.shares_cases_with(each)
            ],
        }

    async def overview(self, name: str, stream: str | None, rank: int | None) -> Document:
        engine, last = self._engine, self._last_scanned(name)
        monitor, state = engine.monitors[name], engine.records.state(name)
        view: Document = {"monitor": name, "counts": None, "stream": None, "rank": None, "outline": None}
        view |= {key: [] for key in ("clusters", "cluster_ids", "scores", "members")}
        if state.closed is None or state.last_close is None or last is None:
            return view
        record, listed = state.last_close, state.last_close.clusters
        if monitor.settings.each and isinstance(
            job := await self._explainer.job(name, state.closed), FamilyJob
        ):
            rows = await asyncio.to_thread(member_rows, job, record, engine.settings.mask_below)
            streams = [row["stream"] for row in rows]
            alarming = sorted(state.in_tier("alarm"), key=lambda known: -known.last.cluster.score)
            wanted = [stream, *(known.last.cluster.member.get("stream") for known in alarming), *streams]
            view |= {"members": rows, "stream": next((each for each in wanted if each in streams), None)}
        subject = Subject(name, () if view["stream"] is None else (("stream", view["stream"]),))
        ids = [
            next((known.cluster_id for known in record.tracks if known.last.cluster == each), None)
            for each in listed
        ]
        view |= {
            "clusters": masked(engine, record)["clusters"],
            "cluster_ids": ids,
            "scores": scores(engine, subject, monitor.scanning(last)),
        }
        if rank is None or not 1 <= rank <= len(listed):
            counts = await self._explainer.counts(subject, monitor.last_scanned(state.closed), last, None)
            return view | {"counts": counts}
        cluster = listed[rank - 1]
        return view | {
            "rank": rank,
            "counts": await self._counts(Subject(name, member_of(cluster.member)), cluster),
            "outline": await self._outline(cluster.regions if cluster.place == "region" else ()),
        }

    def _last_shown(self, monitor: str, end: str) -> int:
        """Of a chart whose cluster ends then."""
        period = self._engine.calendar.period_of(end)
        return max(period, min(self._last_scanned(monitor) or period, period + _AFTERMATH))

    def _last_scanned(self, name: str) -> int | None:
        """The open period if the monitor looks at it, or else the last whose cases it has scanned."""
        engine = self._engine
        open_period = None if (now := self._now()) is None else engine.schedule.open_period(name, now)
        period = engine.records.state(name).closed if open_period is None else open_period
        return None if period is None else engine.monitors[name].last_scanned(period)

    async def _outline(self, regions: Sequence[str]) -> Document | None:
        zone = self._engine.regions.positions(regions)
        return await asyncio.to_thread((await self._drawing())[0].outline, zone) if zone else None

    async def map(self) -> Document:
        return (await self._drawing())[1]

    async def _drawing(self) -> tuple[Drawing, Document]:
        def draw() -> tuple[Drawing, Document]:
            from streamscan.oncall.web.drawing import Drawing  # It loads SciPy and Shapely.

            drawing = Drawing(self._engine.regions)
            return drawing, drawing.to_dict()

        self._drawn = self._drawn or asyncio.ensure_future(asyncio.to_thread(draw))
        return await asyncio.shield(self._drawn)
