"""What `init`, `check` and `evaluate` say of a configuration's monitors."""

from __future__ import annotations

from collections.abc import Iterator

from streamscan.base.words import counted, places
from streamscan.config.template import Sample
from streamscan.engine.settings import EngineSettings

_NAMED = 60


def promise(settings: EngineSettings) -> str:
    """As in "about 2 false pages a year in all: homes 1, waves 1"."""
    if all(monitor.any_case for monitor in settings.monitor):
        return "an alarm for any case, with no test and so no rate of false pages"
    promises = settings.promises()
    total = f"{sum(promises.values()):.3g}"
    parts = [f"{name} {pages:.2g}" for name, pages in promises.items() if pages]
    each = f": {places(parts, named=8, noun='monitors')}" if len(parts) > 1 else ""
    return f"at most about {total} false page{'' if total == '1' else 's'} a year in all{each}"


def watched(sample: Sample, settings: EngineSettings) -> Iterator[str]:
    what = (
        f"{counted(len(sample.streams), 'stream')}, and any new one" if sample.streams else "all cases as one"
    )
    ways = ["by home"]
    if settings.group_fields:
        ways.append("by age group")
    if any(monitor.place == "facility" for monitor in settings.monitor):
        ways.append(f"at each of {sample.facilities:,} hospitals")
    if any(monitor.preset == "wave" for monitor in settings.monitor):
        ways.append("for waves")
    yield f"It watches {what}: {places(ways)}."
    for window in sorted({pace.max_duration for pace in sample.paces.values()}):
        names = sorted(
            name or "the cases in no stream"
            for name, pace in sample.paces.items()
            if pace.max_duration == window
        )
        if sample.streams:
            yield f"  In clusters of up to {counted(window, sample.period)}: {places(names, _NAMED, 'streams')}."
    if sample.starter_streams and sample.in_no_stream:
        yield f"It leaves out {counted(sample.in_no_stream, 'visit')} that no rule puts in a stream."
    else:
        yield "It leaves out no case that was counted."
    yield f"It promises {promise(settings)}."
