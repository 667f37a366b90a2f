"""Where the hospitals are: a map like any other, whose ids are the facilities' own."""

from __future__ import annotations

from contextlib import suppress

from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.readers.files.maps.regions import read_regions
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.opening import read_sheet
from streamscan.readers.files.text import Source


def read_facilities(path: Source, notes: list[str] | None = None) -> Regions:
    """`[files]` speaks of the other map. A hospital's ZIP code or county must not be taken for its id."""
    options = ReadOptions()
    with suppress(InputError):
        sheet = read_sheet(path, [("facility",)], options, [])
        options = ReadOptions(region_id=sheet.header[sheet.need("facility")])
    return read_regions(path, options=options, notes=notes)
