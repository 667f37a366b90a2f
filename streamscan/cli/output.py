"""What commands print. Text from files and feeds is never read as markup or as a terminal's escapes."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import orjson

from streamscan.base import words
from streamscan.readers.files.text import WARNING, printable

if TYPE_CHECKING:
    from rich.console import Console

Item = TypeVar("Item")

_STYLES = {"new": "bold red", "ongoing": "yellow", "ended": "green"}


@cache
def console(stderr: bool = False) -> Console:
    """rich is loaded when there is something to print, which a command with --json may never have."""
    from rich.console import Console

    return Console(markup=False, emoji=False, highlight=False, stderr=stderr)


def say(text: str, style: str | None = None) -> None:
    console().print(printable(text), style=style, soft_wrap=True)


def note(text: str, style: str | None = None) -> None:
    """A remark beside the result, on standard error."""
    console(stderr=True).print("\n".join(map(printable, text.split("\n"))), style=style, soft_wrap=True)


def tell(remark: str) -> None:
    note(remark, "yellow" if remark.startswith(WARNING) else None)


def print_json(message: Mapping[str, Any]) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.write(orjson.dumps(message, option=orjson.OPT_APPEND_NEWLINE))
    sys.stdout.buffer.flush()


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], right: Sequence[str] = ()) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for header in headers:
        table.add_column(header, justify="right" if header in right else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    (console() if console().is_terminal else Console(width=200)).print(table)


def progress(items: Sequence[Item], description: str) -> Iterator[Item]:
    """The items, with a bar on standard error if that is a terminal."""
    from rich.progress import Progress

    err = console(stderr=True)
    with Progress(console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False) as bar:
        yield from bar.track(items, description=description)


def chance(cluster: Mapping[str, Any]) -> str:
    p_value = cluster["p_value"]
    return "-" if p_value is None else words.chance(p_value)


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _counts(counts: Mapping[str, Any]) -> list[str]:
    return [_figure(counts["observed"], ","), _figure(counts["expected"], ",.2f")]


def print_clusters(clusters: Sequence[Mapping[str, Any]], with_ends: bool = False) -> None:
    """The figures in a table, and below it the names, which would not fit beside them."""
    figures = ["Regions", "Cases", "Expected", "Ratio", "Score", "p", "Until" if with_ends else "Recurrence"]
    rows = []
    for rank, cluster in enumerate(clusters, 1):
        days = cluster["recurrence_days"]
        recurrence = "-" if days is None else words.recurrence(days, cluster["p_value"])
        rows.append(
            [
                rank,
                cluster["start"][:16],
                len(cluster["regions"]),
                *_counts(cluster),
                _figure(cluster["relative_risk"], ".2f"),
                _figure(cluster["score"], ".6f"),
                chance(cluster),
                cluster["end"][:16] if with_ends else recurrence,
            ]
        )
        for name, count in cluster["streams"].items() if len(cluster["streams"]) > 1 else ():
            rows.append(["", f" {name}", "", *_counts(count)])
    print_table(["", "Since", *figures], rows, figures)
    say("")
    for rank, cluster in enumerate(clusters, 1):
        say(f"{rank:<2} {words.places(cluster['names'], named=30)}")


def print_alarms(alarms: Iterable[Mapping[str, Any]], as_json: bool = False) -> None:
    """Alarms as they are published, one at a time, so that it serves a live topic too."""
    for alarm in alarms:
        if as_json:
            print_json(alarm)
            continue
        facts = [f"monitor {alarm['monitor']}", f"alarm {alarm['id']}"]
        if alarm["status"] != "ended":
            if alarm["score"] is not None:
                facts.append(f"score {alarm['score']:.1f}")
            if alarm["p_value"] is not None:
                facts.append(f"p {chance(alarm)}")
            if alarm["outbreak_id"] != alarm["cluster_id"] and alarm["status"] == "new":
                facts.append("part of a known outbreak")
            if alarm["also_found_by"]:
                facts.append(f"also found by {', '.join(alarm['also_found_by'])}")
        lead = f"{alarm['period']}  "
        say(lead + alarm["summary"], None if alarm.get("tier") == "watch" else _STYLES[alarm["status"]])
        if alarm.get("page") and alarm.get("why"):
            say(" " * len(lead) + alarm["why"])
        say(" " * len(lead) + ", ".join(facts), "dim")
