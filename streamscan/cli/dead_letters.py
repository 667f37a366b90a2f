"""`streamscan dead-letters`: what was refused and why, and a second try after a fix."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamscan.base.errors import InputError
from streamscan.cli.flags import AsJson, ConfigFile
from streamscan.cli.output import note, print_json, print_table
from streamscan.config import load_config

if TYPE_CHECKING:
    from streamscan.service.intake.dead_letters import Letter


def dead_letters(
    config: ConfigFile,
    reason: Annotated[str | None, typer.Option(help="Only records refused for this reason.")] = None,
    resubmit: Annotated[
        bool, typer.Option("--resubmit", help="Send them to their feeds again. Restart the workers first.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Summarise refused messages by reason, or resubmit them after a fix. Nothing is counted twice."""
    from streamscan.readers.messages.parser import REASONS
    from streamscan.service.intake import dead_letters as topic
    from streamscan.service.log import connect

    if reason is not None and reason not in REASONS:
        raise InputError(f"--reason: {reason!r} is not one of {', '.join(REASONS)}")
    with connect(load_config(config)) as client:
        standing = topic.standing(client.read(client.topics.dead_letters))
        letters = [each for each in standing if reason in (None, *each.fields["reasons"])]
        if resubmit:
            sent = topic.resubmit(client, letters)
            if as_json:
                print_json({"resubmitted": sent, "too_large": len(letters) - sent})
            note(f"Resubmitted {sent:,} records. Any that are refused again will be listed again.")
            if sent < len(letters):
                note(
                    f"warning: {len(letters) - sent:,} could not be kept whole; their senders must repeat them"
                )
            return
    summary = [row for row in _by_reason(letters) if reason in (None, row["reason"])]
    if as_json:
        for row in summary:
            print_json(row)
    elif summary:
        print_table(
            ["Reason", "Messages", "First", "Last", "For example"],
            map(list, map(dict.values, summary)),
            ["Messages"],
        )
    else:
        note("No dead letters.")


def _by_reason(letters: list[Letter]) -> list[dict[str, Any]]:
    messages: Counter[str] = Counter()
    times: dict[str, list[str]] = {}
    examples: dict[str, str] = {}
    for letter in letters:
        messages.update(letter.fields["reasons"])
        examples |= letter.fields["details"]
        for reason in letter.fields["reasons"]:
            times.setdefault(reason, []).append(letter.fields["refused_at"])
    return [
        {
            "reason": reason,
            "messages": count,
            "first": min(times[reason]),
            "last": max(times[reason]),
            "example": examples[reason],
        }
        for reason, count in messages.most_common()
    ]
