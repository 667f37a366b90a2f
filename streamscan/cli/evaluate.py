"""`streamscan evaluate`: what the monitors would detect, on the user's own map and history."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from streamscan.base.errors import InputError
from streamscan.cli.flags import AsJson, ConfigFile, Threads, with_flags
from streamscan.cli.inputs import read_site_cases, site_from
from streamscan.cli.output import console, note, print_json, print_table, say
from streamscan.cli.watching import promise
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.text import printable

if TYPE_CHECKING:
    from streamscan.evaluation import progress
    from streamscan.evaluation.areas import Area
    from streamscan.evaluation.detection import Detection
    from streamscan.evaluation.methods import Method
    from streamscan.evaluation.outbreaks import Scenario
    from streamscan.evaluation.past_cases import PastCases
    from streamscan.evaluation.power import Power
    from streamscan.evaluation.sensitivity import Sensitivity

Repeated = list[str] | None

_FLOO = ["1,20", "2,20", "4,14"]
_PLUME = [200]
_REPLAYS = 5


def _soon(help: str, metavar: str | None = None, **limits: Any) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="How soon (Neill)", **limits)


def _exactly(help: str, metavar: str | None = None, **limits: Any) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="How exactly (Takahashi)", **limits)


@with_flags(options=ReadOptions)
def evaluate(
    config: ConfigFile,
    cases: Annotated[
        Path | None,
        typer.Argument(metavar="[CASES]", help="Past cases. Without them, only power is measured."),
    ] = None,
    stream: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The one to evaluate. Default for families: the commonest."),
    ] = None,
    report: Annotated[Path, typer.Option(metavar="FILE", help="The HTML report.")] = Path("evaluation.html"),
    replays: Annotated[
        int | None,
        typer.Option(
            min=0,
            show_default=False,
            help=f"With outbreaks scaled to CASES; 0 skips them. Default: enough for --outbreaks, up to {_REPLAYS}.",
        ),
    ] = None,
    outbreaks: Annotated[int, _soon("Outbreaks of each kind; 0 skips this part.", min=0)] = 30,
    floo: Annotated[Repeated, _soon("A linear onset. Default: 1,20 2,20 4,14.", "DELTA,DAYS")] = None,
    floo_region: Annotated[
        Repeated, _soon("A region that each FLOO strikes. Default: one at random.", "ID")
    ] = None,
    plume: Annotated[list[int] | None, _soon("A wind-driven release. Default: 200.", "CASES", min=1)] = None,
    vary: Annotated[
        Repeated,
        _soon(
            "Variants of the first monitor. Default: statistic=emerging,persistent max_duration=1,3,7.",
            "SETTING=A,B",
        ),
    ] = None,
    false_alarms: Annotated[float, _soon("False alarms a month at which settings are compared.")] = 1.0,
    since: Annotated[str | None, _soon("The first period tested.", "DATE")] = None,
    until: Annotated[str | None, _soon("The last period tested.", "DATE")] = None,
    trials: Annotated[int, _exactly("Data sets for each area and day; 0 skips this part.", min=0)] = 200,
    areas: Annotated[Path | None, _exactly("A table of area,region. Default: three areas.", "FILE")] = None,
    risk: Annotated[Repeated, _exactly("Relative risks of one area, or of all.", "[AREA=]RR,RR")] = None,
    cases_per_period: Annotated[float | None, _exactly("Default: the mean of CASES, or 100.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the simulated outbreaks.")] = 0,
    threads: Threads = None,
    as_json: AsJson = False,
    *,
    options: ReadOptions,
) -> None:
    """Measure how soon and how exactly simulated outbreaks are found, and rank settings."""
    from streamscan.evaluation import tables
    from streamscan.evaluation.detection import evaluate_detection
    from streamscan.evaluation.one_stream import commonest_stream, for_stream
    from streamscan.evaluation.past_cases import PastCases
    from streamscan.evaluation.power import evaluate_power, unsuited
    from streamscan.evaluation.report import html_report
    from streamscan.readers.files.results import write_file

    site, past = site_from(config, options), []
    if cases:
        site, file = read_site_cases(site, cases)
        past = file.cases
    site.engine()  # refuses a monitor that lacks a file
    history = PastCases(site.config, site.regions, past, site.denominators, site.parser.classifier)
    note(f"note: the configuration promises {promise(site.config)}")
    if stream is None and (stream := commonest_stream(history)):
        note(
            f"note: its families are evaluated on the whole of the stream {stream!r}; --stream names another"
        )
    history, monitors = for_stream(history, stream), []
    for monitor in history.settings.monitor if trials else ():
        if reason := unsuited(monitor):
            note(f"note: the power of {monitor.name!r} is not measured: {reason}")
        else:
            monitors.append(monitor)
    if not (monitors or (cases and (outbreaks or replays))):
        raise InputError("there is nothing to evaluate: give CASES and --outbreaks, or --trials")
    _positive(false_alarms, "--false-alarms")
    volume = (float(history.usual.sum()) or 100.0) if cases_per_period is None else cases_per_period
    outbreak_areas = (
        _areas(history, areas, risk or [], _positive(volume, "--cases-per-period")) if monitors else []
    )
    if report.is_dir() or not report.exists():
        write_file(report, b"")  # a bad path should not cost a long run
        report.unlink()

    detection = None
    with _progress_bar() as bar:
        if cases and outbreaks:
            detection = evaluate_detection(
                history,
                _methods(history, vary),
                _scenarios(history, floo, floo_region or [], plume),
                outbreaks=outbreaks,
                false_alarms=false_alarms,
                since=_period(history, since, "--since"),
                until=_period(history, until, "--until"),
                seed=seed,
                threads=threads or site.config.threads,
                progress=bar,
            )
        hearing = (
            _hearing(history, replays, outbreaks, seed, threads or site.config.threads, bar) if cases else []
        )
        power = evaluate_power(
            history, monitors, outbreak_areas, trials=trials, cases_per_period=volume, seed=seed, progress=bar
        )

    unit = site.config.period
    about = f"{config.name}: {len(site.regions):,} regions, {volume:,.1f} cases per {unit}. Outbreaks are simulated."
    write_file(report, html_report(hearing, detection, power, unit, about).encode())
    if as_json:
        print_json(
            tables.as_json(hearing, detection, power, site.regions.ids)
            | {"false_pages": site.config.promises()}
        )
    else:
        _print(hearing, detection, power, unit)
    note(f"The report, with plots, is in {report}.")


@contextmanager
def _progress_bar() -> Iterator[progress.Progress]:
    """A bar for each stage on a terminal, and a line for each stage elsewhere."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=console(stderr=True), transient=True, disable=not console(stderr=True).is_terminal
    ) as bar:

        def stage(name: str, steps: int) -> progress.Step:
            if not console(stderr=True).is_terminal:
                note(name)
            task = bar.add_task(printable(name), total=steps)
            return lambda: bar.advance(task)

        yield stage


def _hearing(
    history: PastCases,
    replays: int | None,
    outbreaks: int,
    seed: int,
    threads: int | None,
    bar: progress.Progress,
) -> list[Sensitivity]:
    from streamscan.evaluation.sensitivity import configurations, measure_sensitivity, rounds_for

    if replays is None:
        replays = min(rounds_for(history, outbreaks), _REPLAYS)
        if outbreaks and not replays:
            note("note: the history is too short to count pages and outbreaks found in replays")
    return [
        measure_sensitivity(
            history, label, monitors, rounds=replays, seed=seed, threads=threads, progress=bar
        )
        for label, monitors in (configurations(history).items() if replays else ())
    ]


def _positive(value: str | float, flag: str) -> float:
    try:
        if 0 < float(value) < math.inf:
            return float(value)
    except ValueError:
        pass
    raise InputError(f"{flag}: {value!r} is not a number above 0")


def _period(history: PastCases, label: str | None, flag: str) -> int | None:
    try:
        return None if label is None else history.settings.calendar.period_of(label)
    except (ValueError, OverflowError):
        raise InputError(f"{flag}: {label!r} is not a date such as 2020-06-17") from None


def _methods(history: PastCases, vary: Repeated) -> list[Method]:
    from streamscan.evaluation.methods import DEFAULT_VARIATIONS, Method, comparisons, variants

    variations = {}
    for text in vary or ():
        name, _, values = text.partition("=")
        if not values.strip():
            raise InputError(
                f"--vary: write a setting and its values, such as max_duration=1,3,7, not {text!r}"
            )
        variations[name.strip().replace("-", "_")] = tuple(dict.fromkeys(map(str.strip, values.split(","))))
    monitors = history.settings.monitor
    varied, refused = variants(monitors[0], variations or DEFAULT_VARIATIONS, history.settings.period)
    if vary and not varied:
        raise InputError(f"--vary: {refused[0]}")
    for reason in refused:
        note(f"note: left out {reason}")
    return [
        *(Method(f"monitor {each.name}", each, "monitor") for each in monitors),
        *varied,
        *comparisons(monitors[0]),
    ]


def _scenarios(
    history: PastCases, floo: Repeated, struck: list[str], plume: list[int] | None
) -> list[Scenario]:
    from streamscan.evaluation.outbreaks import Floo, Plume

    if not floo and not plume:
        floo, plume = _FLOO, _PLUME
    ids = sorted({region.strip() for text in struck for region in text.split(",")})
    if unknown := [region for region in ids if region not in history.regions.position]:
        raise InputError(f"--floo-region: {unknown[0]!r} is not on the map")
    scenarios: list[Scenario] = []
    for text in floo or ():
        delta, _, days = (part.strip() for part in text.partition(","))
        if not (delta.isdecimal() and days.isdecimal() and 1 <= int(delta) <= 10**6 and int(days) >= 2):
            raise InputError(f"--floo: write the daily rise and the length, such as 2,20, not {text!r}")
        scenarios.append(Floo(int(delta), int(days), tuple(history.regions.positions(ids))))
    return [*scenarios, *map(Plume, plume or ())]


def _areas(history: PastCases, path: Path | None, risk: list[str], volume: float) -> list[Area]:
    from streamscan.evaluation.areas import default_areas, read_areas, with_risks
    from streamscan.evaluation.outbreaks import Terrain

    risks: dict[str, list[float]] = {}
    for name, _, values in (text.rpartition("=") for text in risk):
        risks.setdefault(name, []).extend(_positive(value, "--risk") for value in values.split(","))
    terrain = Terrain.of(history.regions, history.weights)
    areas = read_areas(path, history.regions) if path else default_areas(history.regions, terrain)
    return list(dict.fromkeys(with_risks(areas, risks, terrain, volume)))


def _print(hearing: list[Sensitivity], detection: Detection | None, power: list[Power], unit: str) -> None:
    from streamscan.evaluation.tables import detection_tables, power_table, sensitivity_table

    shown = [sensitivity_table(hearing, unit)] if hearing else []
    shown += detection_tables(detection, unit) if detection else []
    shown += [power_table(power, unit)] if power else []
    for table in shown:
        say(table.title, "bold")
        say(table.caption, "dim")
        print_table(table.headers, table.rows, table.headers[table.labels :])
        say("")
    if detection:
        say("The fastest settings:", "bold")
        for line in detection.contenders[0].method.toml().splitlines():
            say(line)
