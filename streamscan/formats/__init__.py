"""Files: tables however they were saved, GeoJSON, SaTScan's and FleXScan's files, and files of messages."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamscan.formats.aliases import read_aliases
    from streamscan.formats.casefile import CaseFile, Message
    from streamscan.formats.cases import read_cases
    from streamscan.formats.denominators import read_controls, read_expected, read_population
    from streamscan.formats.maps import read_regions
    from streamscan.formats.options import ReadOptions

__all__ = [
    "CaseFile",
    "Message",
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
    "Message": "casefile",
    "ReadOptions": "options",
    "read_aliases": "aliases",
    "read_cases": "cases",
    "read_controls": "denominators",
    "read_expected": "denominators",
    "read_population": "denominators",
    "read_regions": "maps",
}


def __getattr__(name: str) -> Any:
    """The readers load on first use, so that importing the options does not import NumPy."""
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
