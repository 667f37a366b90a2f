"""Decides what one receiver is told of each alarm.

An alarm's own `page` is true once for everyone. A receiver that hears only some monitors or places, or only
strong clusters, may not be given that message, so each receiver keeps its own account of what it has been told.
The watch list reaches receivers only in the daily message.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from streamscan.base.models import Model
from streamscan.config.notify import Receiver
from streamscan.oncall.notify import wording
from streamscan.oncall.notify.messages import (
    Kind,
    Notification,
    OutbreakReference,
    Published,
    PublishedNotice,
    abridged,
)
from streamscan.oncall.notify.scope import Scope
from streamscan.oncall.verdicts import Verdict, Verdicts

_REMEMBERED = 1000
_MONITOR_REMOVED = "the monitor that followed this outbreak was removed or renamed"
_SCANS_LOST = "streamscan has lost its scan records. This outbreak may go on, and will then be reported anew"


class PagedOutbreak(Model):
    """An outbreak that a receiver was paged for, and whose end it has not heard."""

    outbreak: OutbreakReference
    outbreak_ids: tuple[str, ...]
    """There are several after a merger."""
    clusters: dict[str, str]
    """The monitor of each open cluster. The first is the one that people get updates of."""
    latest: Notification
    held_until: float | None = None
    """For a receiver with `escalate_after`: it has not been paged yet, and hears nothing of this outbreak."""
    verdict: str | None = None
    """The id of the last verdict that was dealt with."""
    changes_of_verdict: int = 0
    """Keeps the ids of their messages apart, as a verdict may come to stand a second time."""
    outgrown: str | None = None
    """The id of a dismissal since which the outbreak has doubled, and which so holds back no more updates."""

    @property
    def is_held(self) -> bool:
        return self.held_until is not None

    def in_group(self, group_id: str) -> PagedOutbreak:
        latest = self.latest.in_group(group_id)
        return self.model_copy(update={"outbreak": latest.outbreak, "latest": latest})

    def abridged(self) -> PagedOutbreak:
        """Only one that is held keeps its alarm."""
        if self.latest.alarm is None:
            return self
        latest = self.latest.model_copy(update={"alarm": abridged(self.latest.alarm)})
        return self.model_copy(update={"latest": latest})


class Account(Model):
    """What a receiver has been told."""

    incidents: tuple[PagedOutbreak, ...] = ()
    """The name is that of the stored key."""
    heard: tuple[str, ...] = ()
    """The ids of the latest alarms and notices, which may come again, and of the clusters that ended."""
    scan_log: str | None = None
    """The id of the scans topic that follows these outbreaks."""

    def after(self, id: str, old: PagedOutbreak | None = None, new: PagedOutbreak | None = None) -> Account:
        others = tuple(paged for paged in self.incidents if paged is not old)
        incidents, heard = (*others, new) if new else others, (*self.heard, id)[-_REMEMBERED:]
        return Account(incidents=incidents, heard=heard, scan_log=self.scan_log)

    def without(self, outbreak: OutbreakReference | None) -> Account:
        others = tuple(paged for paged in self.incidents if paged.outbreak != outbreak)
        return self.model_copy(update={"incidents": others})

    def with_group(self, outbreak: OutbreakReference | None, group_id: str) -> Account:
        """Notes the page that listed this outbreak."""
        incidents = (
            each.in_group(group_id) if each.outbreak == outbreak else each for each in self.incidents
        )
        return self.model_copy(update={"incidents": tuple(incidents)})

    def abridged(self) -> Account:
        return self.model_copy(update={"incidents": tuple(paged.abridged() for paged in self.incidents)})

    def without_the_stalest(self) -> Account:
        """Without a quarter of the outbreaks that have paged, those longest without news. Held pages all stay."""
        paged = [each.outbreak.id for each in self.incidents if not each.is_held]
        stalest = set(paged[: math.ceil(len(paged) / 4)])
        others = tuple(each for each in self.incidents if each.outbreak.id not in stalest)
        return self.model_copy(update={"incidents": others})

    def following(self, cluster_id: str | None) -> PagedOutbreak | None:
        return next((each for each in self.incidents if cluster_id in each.clusters), None)

    def knowing(self, outbreak_id: str) -> PagedOutbreak | None:
        return next((each for each in self.incidents if outbreak_id in each.outbreak_ids), None)


Step = tuple[Notification | None, Account]
"""What to send, and the account once it is sent."""


@dataclass(frozen=True)
class Router:
    """Takes one receiver's account through each alarm and notice."""

    receiver: Receiver
    page: str
    """The address of the web page."""
    mask_below: int = 0
    verdicts: Verdicts = field(default_factory=Verdicts)
    busiest: Callable[[Published], int] = lambda alarm: alarm.observed or 0
    """The most cases that an alarm's regions have in one of its periods."""
    with_merged: Callable[[str], list[str]] = lambda outbreak_id: [outbreak_id]
    """An outbreak's id and those of all that have merged into it, whether or not this receiver heard of them."""
    scope: Scope = field(default_factory=Scope)
    present_name: Callable[[str], str] = lambda monitor: monitor
    """An alarm may have waited since before its monitor was renamed."""

    def alarm(self, account: Account, alarm: Published, raised: float) -> Step:
        if alarm.tier == "watch" or alarm.id in account.heard or alarm.cluster_id in account.heard:
            return None, account
        paged = account.following(alarm.cluster_id)
        if alarm.status == "ended":
            return self._end(account, paged, alarm) if paged else (None, account.after(_mark(alarm)))
        if not paged and not self._wants(alarm):
            return None, account
        if paged := paged or account.knowing(alarm.outbreak_id) or self._merging_into(account, alarm):
            clusters = paged.clusters | {alarm.cluster_id: alarm.monitor}
            return self._update(account, paged, alarm, clusters)

        outbreak = OutbreakReference(id=alarm.cluster_id, monitor=alarm.monitor, since=raised)
        page = self._word(alarm, "page", outbreak)
        paged = PagedOutbreak(
            outbreak=outbreak,
            outbreak_ids=(alarm.outbreak_id,),
            clusters={alarm.cluster_id: alarm.monitor},
            latest=_without_alarm(page),
        )
        if wait := self.receiver.escalate_after:
            held = paged.model_copy(update={"held_until": raised + wait, "latest": page})
            return None, account.after(_mark(alarm), new=held)
        return page, account.after(_mark(alarm), new=paged)

    def _merging_into(self, account: Account, alarm: Published) -> PagedOutbreak | None:
        """A merger may be what makes a cluster strong enough. It pages only if the known part was dismissed."""
        known = filter(None, map(account.knowing, self.with_merged(alarm.outbreak_id)))
        return next((paged for paged in known if not self._dismissal(paged)), None)

    def escalation(self, account: Account, now: float) -> Step:
        """The page that was held back, once its time is up without a verdict."""
        paged = min(self._unanswered(account), key=self._due, default=None)
        if paged is None or now < self._due(paged):
            return None, account
        page = wording.of_escalation(paged.latest, self.receiver.escalate_after or 0)
        sent = paged.model_copy(update={"held_until": None, "latest": _without_alarm(paged.latest)})
        return page, account.after(page.id, paged, sent)

    def next_escalation(self, account: Account) -> float | None:
        """When it falls due."""
        return min(map(self._due, self._unanswered(account)), default=None)

    def _unanswered(self, account: Account) -> list[PagedOutbreak]:
        held = (paged for paged in account.incidents if paged.is_held)
        return [paged for paged in held if not self._verdict(paged)]

    def _due(self, paged: PagedOutbreak) -> float:
        """Of merged outbreaks, the first that nobody has answered sets the time."""
        assert paged.held_until and self.receiver.escalate_after
        paged_at, wait = self.verdicts.paged_at, self.receiver.escalate_after
        due = {each: paged_at[each] + wait for each in self._parts(paged)[1:] if each in paged_at}
        unanswered = [each for each in self._parts(paged) if not self.verdicts.standing(each)]
        return min((due.get(each, paged.held_until) for each in unanswered), default=paged.held_until)

    def verdict(self, account: Account) -> Step:
        """News of the verdict on an outbreak that the receiver was paged for: another one, or none any more."""
        for paged in (each for each in account.incidents if not each.is_held):
            verdict, number = self._verdict(paged), paged.changes_of_verdict + 1
            if verdict and verdict.id != paged.verdict:
                news = wording.of_verdict(verdict, paged.latest, number)
            elif paged.verdict and self._is_partly_dismissed(paged):
                news = wording.of_lapsed_verdict(paged.latest, number)
            else:
                continue
            changes = {"verdict": verdict and verdict.id, "changes_of_verdict": number}
            account = account.after(news.id, paged, paged.model_copy(update=changes))
            return news if self.receiver.updates else None, account
        return None, account

    def reminders(self, account: Account) -> list[Notification]:
        """The last word on each open outbreak, with its verdict."""
        return [
            wording.of_verdict(verdict, paged.latest, paged.changes_of_verdict)
            if (verdict := self._verdict(paged))
            else paged.latest
            for paged in account.incidents
            if not paged.is_held
        ]

    def _verdict(self, paged: PagedOutbreak) -> Verdict | None:
        """One from before the outbreak reached the receiver's regions or streams was another office's."""
        verdict = self.verdicts.standing(*self._parts(paged))
        is_local = self.receiver.regions or self.receiver.streams
        if verdict and is_local and verdict.at < paged.outbreak.since:
            return None
        return verdict

    def _is_partly_dismissed(self, paged: PagedOutbreak) -> bool:
        """And the rest not answered, so that no verdict stands."""
        return not self._verdict(paged) and bool(self.verdicts.history(*self._parts(paged)))

    def _parts(self, paged: PagedOutbreak) -> list[str]:
        """The ids of the outbreaks that make it up. The first is the one that this receiver was paged for."""
        return list(dict.fromkeys(part for each in paged.outbreak_ids for part in self.with_merged(each)))

    def notice(self, account: Account, notice: PublishedNotice) -> Step:
        if not self.receiver.notices or notice.id in account.heard or not self.scope.has_notice(notice):
            return None, account
        return wording.of_notice(notice, self.page), account.after(notice.id)

    def drill(self, account: Account, alarm: Published, now: float, *, pages: bool) -> Step:
        """A drill passes every limit. Its alert in Alertmanager ends by itself, after it has had time to page."""
        if not self.receiver.drills or alarm.id in account.heard:
            return None, account
        kind: Kind = "page" if pages else "drill"
        if alarm.status == "ended":
            if not pages or self.receiver.type == "alertmanager":
                return None, account
            kind = "end"
        return wording.of_drill(alarm, kind, self.page, now), account.after(alarm.id)

    def orphan(self, account: Account, is_removed: Callable[[str], bool]) -> Step:
        """The end of an outbreak whose open clusters are all of monitors that no longer exist."""
        for paged in account.incidents:
            if all(map(is_removed, paged.clusters.values())):
                end = wording.of_orphan(paged.latest, _MONITOR_REMOVED)
                return None if paged.is_held else end, account.after(end.id, old=paged)
        return None, account

    def move_to(self, account: Account, scan_log: str) -> Step:
        """One step towards an account of this scans topic. What another topic followed will never end by itself."""
        if account.scan_log == scan_log:
            return None, account
        if account.scan_log is None:
            return None, account.model_copy(update={"scan_log": scan_log})
        if (paged := next((each for each in account.incidents if not each.is_held), None)) is None:
            return None, Account(scan_log=scan_log)  # The new topic may give the old ids to new alarms.
        end = wording.of_orphan(paged.latest, _SCANS_LOST)
        return end, account.after(end.id, old=paged)

    def _wants(self, alarm: Published) -> bool:
        """A figure that is not known silences nothing."""
        receiver, days = self.receiver, alarm.recurrence_days
        at_most = self.mask_below - 1 if alarm.observed is None and self.mask_below else alarm.observed
        return (
            receiver.hears(self.present_name(alarm.monitor))
            and self.scope.has_alarm(alarm)
            and (days is None or days >= (receiver.min_recurrence or 0))
            and (at_most is None or at_most >= (receiver.min_cases or 0))
        )

    def _end(self, account: Account, paged: PagedOutbreak, alarm: Published) -> Step:
        clusters = {id: monitor for id, monitor in paged.clusters.items() if id != alarm.cluster_id}
        heir = alarm.merged_into
        if heir and heir not in account.heard and not account.following(heir):
            clusters[heir] = alarm.monitor  # It was too weak for this receiver, and goes on.
        if (other := account.following(heir)) and other is not paged:
            ids = tuple(dict.fromkeys((*other.outbreak_ids, *paged.outbreak_ids)))
            account = account.after(alarm.id, other, other.model_copy(update={"outbreak_ids": ids}))
        if clusters:
            return self._update(account, paged, alarm, clusters)
        end = None if paged.is_held else self._word(alarm, "end", paged.outbreak)
        return end, account.after(_mark(alarm), old=paged)

    def _dismissal(self, paged: PagedOutbreak) -> Verdict | None:
        """One that holds back updates."""
        verdict = self._verdict(paged)
        return verdict if verdict and verdict.state == "dismissed" and verdict.id != paged.outgrown else None

    def _update(
        self, account: Account, paged: PagedOutbreak, alarm: Published, clusters: dict[str, str]
    ) -> Step:
        """A program gets the news of every cluster. People would read the same news once for each monitor."""
        update = self._word(alarm, "update", paged.outbreak)
        leading = alarm.cluster_id == next(iter(clusters))
        changes: dict[str, object] = {
            "clusters": clusters,
            "outbreak_ids": tuple(dict.fromkeys((*paged.outbreak_ids, alarm.outbreak_id))),
        }
        if leading:
            changes["latest"] = update if paged.is_held else _without_alarm(update)
        listens = self.receiver.updates and not paged.is_held
        told = listens and (leading or self.receiver.type == "webhook")
        if listens and (verdict := self._dismissal(paged)):  # Any of its clusters may be the one that grows.
            told = alarm.status != "ended" and verdict.is_outgrown_by(alarm.monitor, self.busiest(alarm))
            if told:
                changes["outgrown"] = verdict.id
                update = wording.with_details(update, first=[wording.OUTGROWN])
        account = account.after(_mark(alarm), paged, paged.model_copy(update=changes))
        return update if told else None, account

    def _word(self, alarm: Published, kind: Kind, outbreak: OutbreakReference) -> Notification:
        return wording.of_alarm(alarm, kind, outbreak, self.page)


def _mark(alarm: Published) -> str:
    """What is remembered of an alarm. After a cluster's end, none of its alarms is news."""
    return alarm.cluster_id if alarm.status == "ended" else alarm.id


def _without_alarm(notification: Notification) -> Notification:
    """An account is stored with each change, and an alarm may name thousands of regions."""
    return notification.model_copy(update={"alarm": None})
