"""Files: tables however they were saved, GeoJSON, SaTScan's and FleXScan's files, and files of messages."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamscan.readers.files.casefile import CaseFile, FileMessage
    from streamscan.readers.files.cases import read_cases
    from streamscan.readers.files.denominators import read_controls, read_expected, read_population
    from streamscan.readers.files.maps.aliases import read_aliases
    from streamscan.readers.files.maps.regions import read_regions
    from streamscan.readers.files.options import ReadOptions

__all__ = [
    "CaseFile",
    "FileMessage",
    "ReadOptions",
    "read_aliases",
    "read_cases",
    "read_controls",
    "read_expected",
    "read_population",
    "read_regions",
]

_MODULES = {
    "CaseFile": "casefile",
    "FileMessage": "casefile",
    "ReadOptions": "options",
    "read_aliases": "maps.aliases",
    "read_cases": "cases",
    "read_controls": "denominators",
    "read_expected": "denominators",
    "read_population": "denominators",
    "read_regions": "maps.regions",
}


def __getattr__(name: str) -> Any:
    """The readers load on first use, so that importing the options does not import NumPy."""
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
