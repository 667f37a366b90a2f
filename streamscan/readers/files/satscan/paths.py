"""Finds the files of a project that was copied from another computer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path, PureWindowsPath

_FOLDERS_UP = 4


def places_of(named: str, home: Path) -> Iterator[Path]:
    """What exists of a path that a file in the folder `home` names, the likeliest first.

    First as it stands, and then its bare name in `home`. Then ever shorter ends of it are tried there and in the
    folders above, since a project keeps its own folders when it is moved.
    """
    path = PureWindowsPath(named)
    yield from (each for each in (home / named.replace("\\", "/"), home / path.name) if each.exists())
    parts = path.parts[1:] if path.anchor else path.parts
    above = home.resolve().parents[:_FOLDERS_UP]
    for start in range(len(parts)):
        for folder in (home, *(above if start < len(parts) - 1 else ())):
            if found := _in_any_case(folder, parts[start:]):
                yield found


def moved_with(folder: PureWindowsPath, file: PureWindowsPath, found: Path) -> Path | None:
    """Where a folder is now, if it was copied in one project with a file and the file's own folder."""
    here = found.resolve()
    pairs = zip(reversed(file.parts), reversed(here.parts), strict=False)
    kept = sum(1 for _ in takewhile(lambda pair: pair[0].lower() == pair[1].lower(), pairs))
    if not 2 <= kept < min(len(file.parts), len(here.parts)) or not folder.is_relative_to(
        file.parents[kept - 1]
    ):
        return None
    return _in_any_case(here.parents[kept - 1], folder.relative_to(file.parents[kept - 1]).parts)


def _in_any_case(folder: Path, parts: Sequence[str]) -> Path | None:
    """Windows takes no heed of letter case."""
    for part in parts:
        try:
            alike = [folder / part] if (folder / part).exists() else []
            alike = alike or [each for each in folder.iterdir() if each.name.lower() == part.lower()]
        except OSError:
            return None
        if len(alike) != 1:
            return None
        folder = alike[0]
    return folder
