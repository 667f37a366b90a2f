"""Where a table's cases are: in a column of regions, or at coordinates of their own."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.base.geography.matching import RegionMatcher, may_be_address
from streamscan.base.geography.placing import Placer
from streamscan.readers.files.tables.columns import bare, candidates
from streamscan.readers.files.tables.numbers import numbers
from streamscan.readers.files.tables.rows import Labelled
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.messages.addresses import is_named_for_an_address

OUTSIDE = "(outside the map)"
"""In place of coordinates that are in no region, so that they go no further."""
_SHORTEST_CODE = 6
_LIKE_A_POINT = re.compile("geo|wkt|point|location")


class Points(NamedTuple):
    """The coordinates of a table's rows."""

    points: Floats
    """[rows, 2], with east first. NaN where a row has none."""
    are_degrees: bool
    columns: tuple[int, int]


class Placing(NamedTuple):
    """Each row's region as it will be matched."""

    cells: list[str]
    column: int | None
    """That of the regions, if there is one."""
    used: set[int | None]
    """All columns that say where."""


def points_of(sheet: Sheet) -> Points | None:
    for east, north, are_degrees in (("longitude", "latitude", True), ("x", "y", False)):
        if (across := sheet.find(east)) is not None and (up := sheet.find(north)) is not None:
            are_degrees = are_degrees or sheet.options.coordinates == "latlon"
            cells = [numbers(sheet, column, "degrees" if are_degrees else "real") for column in (across, up)]
            points = np.array(cells, np.float64).T.reshape(-1, 2)
            if are_degrees:  # A geocoder puts what it cannot find at 0, 0.
                points[(points == 0).all(axis=1)] = np.nan
                for row in np.flatnonzero((abs(points) > [360, 90]).any(axis=1)).tolist():
                    sheet.reject(row, "the latitude and longitude are not on Earth; are they swapped?")
                    points[row] = np.nan
            return Points(points, are_degrees, (across, up))
    return None


def region_cells(sheet: Sheet, matcher: RegionMatcher, placer: Placer) -> Placing:
    """A region that is given comes first."""
    if matcher.catch_all:
        return _without_map(sheet, matcher.catch_all)
    cells, column = [""] * len(sheet.rows), None
    if candidates(sheet.header, "region", sheet.options):
        column = sheet.region_column(matcher)
        cells = _with_check_digits(sheet, _by_their_codes(sheet.texts(column), matcher), matcher)
        cells = _without_namesakes(sheet, cells, matcher)
    has_regions = any(matcher.is_id(cell) or matcher.is_name(cell) for cell in set(cells))
    unplaced = [row for row, cell in enumerate(cells) if not (cell and has_regions)]
    if not unplaced or (found := points_of(sheet)) is None:
        if column is None:
            sheet.need("region")
        return Placing(cells, column, {column})
    if not placer.takes(degrees=found.are_degrees):
        raise sheet.error(
            unplaced[0],
            "the cases have latitudes and longitudes, but the map has x and y in no known projection",
        )
    cells = list(cells)
    is_known = np.asarray(np.isfinite(found.points[unplaced]).all(axis=1))
    located = [row for row, known in zip(unplaced, is_known, strict=True) if known]
    for row, region in zip(
        located, placer.place(found.points[located], degrees=found.are_degrees), strict=True
    ):
        cells[row] = region or OUTSIDE
    sheet.note_rows(located, "rows were placed by their coordinates")
    return Placing(cells, column, {column, *found.columns, *_address_columns(sheet)})


def _by_their_codes(cells: list[str], matcher: RegionMatcher) -> list[str]:
    """Where the values have labels, either may be what the map knows."""
    if not (labelled := [cell for cell in set(cells) if type(cell) is Labelled]):
        return cells
    by_label = sum(matcher.is_id(cell) or matcher.is_name(cell) for cell in labelled)
    if sum(matcher.is_id(cell.code) for cell in labelled) <= by_label:
        return list(map(str, cells))
    return [getattr(cell, "code", cell) for cell in cells]


def _with_check_digits(sheet: Sheet, cells: list[str], matcher: RegionMatcher) -> list[str]:
    """Brazil's health data leave out the last digit of the census's codes."""
    codes = {cell for cell in set(cells) if cell.isdecimal() and len(cell) >= _SHORTEST_CODE}
    if not codes or any(map(matcher.is_id, codes)):
        return cells
    shortened = Counter(region[:-1] for region in matcher.exact)
    whole = {region[:-1]: region for region in matcher.exact if region[:-1] in codes}
    if not whole or max(shortened.values()) > 1:
        return cells
    sheet.note("its ids are those of the map without their last digit, and were matched so")
    return list(map(whole.get, cells, cells))


def _address_columns(sheet: Sheet) -> set[int]:
    """No id may be made from an address, so the columns that may hold one count as used."""
    names = enumerate(map(bare, sheet.header))
    return {i for i, name in names if is_named_for_an_address(name) or _LIKE_A_POINT.search(name)}


def _without_map(sheet: Sheet, catch_all: str) -> Placing:
    """A region that is given places nothing, but still tells rows and running totals apart."""
    used = _address_columns(sheet)
    for axis in ("latitude", "longitude", "x", "y"):
        used.update(candidates(sheet.header, axis, sheet.options))
    columns = candidates(sheet.header, "region", sheet.options)
    if not columns:
        return Placing([catch_all] * len(sheet.rows), None, {*used})
    cells = sheet.texts(columns[0])
    kept = {cell for cell in set(cells) if cell and not may_be_address(cell)}
    return Placing([cell if cell in kept else catch_all for cell in cells], columns[0], {*used, columns[0]})


def _without_namesakes(sheet: Sheet, cells: list[str], matcher: RegionMatcher) -> list[str]:
    """Where only names are given, those of another state must not be taken for the map's."""
    column = next(iter(candidates(sheet.header, "state", sheet.options)), None)
    if column is None:
        return cells
    states, names_of = sheet.values(column), defaultdict(set)
    for cell, state in zip(cells, states, strict=True):
        if state and not cell.isdigit():
            names_of[state.casefold()].add(cell)
    on_map = {state: set(filter(matcher.is_name, names)) for state, names in names_of.items()}
    share = {state: len(on_map[state]) / len(names) for state, names in names_of.items()}
    if not any(share.values()):
        return cells
    # A state with few of its names on the map is not on it, even where it alone has a name.
    home = max(share, key=lambda state: (len(on_map[state]), share[state]))
    abroad = {state for state in share if share[state] < share[home] / 2}
    for state in sorted(share.keys() - abroad - {home}):
        if shared := on_map[state] & on_map[home]:
            sheet.warn(
                f"{min(shared)!r} is in both {home!r} and {state!r}, and was counted as one region; "
                "if they are two, give ids with --column region=NAME"
            )
    return [
        f"{cell}, {state}" if state.casefold() in abroad and cell in on_map[state.casefold()] else cell
        for cell, state in zip(cells, states, strict=True)
    ]
