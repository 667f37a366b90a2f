"""An evaluation is of one stream. This gives the plain monitors that a configuration's come to for it."""

from __future__ import annotations

from streamscan.base.errors import InputError
from streamscan.cases.case import named_streams
from streamscan.engine.coverage.notices import nearest_stream
from streamscan.engine.families.members import Members
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.monitors.presets import pace_for
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.evaluation.past_cases import PastCases


def commonest_stream(history: PastCases) -> str | None:
    """Of those that its families watch. None if it has no family of streams."""
    families = [each for each in history.settings.monitor if "stream" in each.each and not each.any_case]
    if not families or not history.periods:
        return None
    tallies, first, last = history.tallies, history.periods[0], history.periods[-1]
    streams = families[0].streams or tallies.streams or [""]
    return max(streams, key=lambda name: tallies.total(frozenset([name]), None, first, last))


def for_stream(history: PastCases, stream: str | None) -> PastCases:
    """With each family's member for the whole of that stream, and its share of the budget.

    Monitors of facilities or single cases are left out, since the simulated outbreaks are no test of them.
    """
    if stream and stream not in history.tallies.streams:
        raise InputError(
            f"--stream: no case is in {stream!r}{nearest_stream(stream, history.tallies.streams)}"
        )
    tested = [each for each in history.settings.budgeted() if each.place == "region" and not each.any_case]
    watching = [each for each in tested if stream in (None, *each.streams) or not each.streams]
    if not watching:
        raise InputError("there is nothing to evaluate: no monitor tests those cases by the patients' homes")
    plain = [each for each in tested if not each.follows_data and each not in watching]
    return history.with_monitors(*(_spelt_out(history, each, stream) for each in watching), *plain)


def _spelt_out(history: PastCases, settings: MonitorSettings, stream: str | None) -> MonitorSettings:
    if not settings.follows_data:
        return settings
    calendar = history.settings.calendar
    monitor = Monitor(settings, history.regions, calendar, history.denominators)
    members = Members(
        monitor, history.tallies, history.periods, has_rules=history.classifier is not named_streams
    )
    member = (("stream", stream),) if stream is not None and "stream" in settings.each else ()
    if history.periods:
        pace = members.pace(member, members.tallies(member), before=None)
    else:
        pace = settings.paced(pace_for(calendar.unit, gap=0, delay=None))
    keys = members.scanner(member, pace).settings.model_dump(exclude_unset=True, exclude_none=True)
    if settings.each:  # It stands for one member, and must not be pasted over the family.
        keys["name"] = f"{settings.name}-{stream or 'all'}"[:100]
    return MonitorSettings.model_validate({key: keys[key] for key in keys if key not in ("each", "preset")})
